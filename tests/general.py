"""The whole model in plain Python, written from its description alone, and random mixtures of it.

A `world` is a dict of the keywords of `Scenario`, in plain numbers and lists.
"""

import functools
import itertools
import math

import numpy as np

MOVES = {"idle": (0, 0, 0), "hold": (1, 0, 0), "lose": (1, 1, 0), "deliver": (1, 1, 1)}


def mixture(seed, N, T, **fixed):
    """A tiny world in which each feature is on or off by chance."""
    rng = np.random.default_rng([seed, N, T])

    def maybe(value, default):
        return value if rng.random() < 0.5 else default

    m, A_max, E_p = int(rng.integers(1, 3)), maybe(3, 1), fixed.get("E_p", maybe(1, 0))
    K_max, arrivals = rng.integers(2, 4, N).tolist(), maybe("steady", "random")
    penalties = [
        {"power": rng.uniform(0.5, 3, N).tolist(), "scale": 2},
        {"exp": 0.4},
        {"deadline": 2},
        {"table": np.sort(rng.random(max(K_max) + 1)).tolist()},
    ]
    world = {
        "harvest": (A_max * rng.uniform(0.2, 1, (T, N))).tolist(),
        "channel": rng.dirichlet(np.ones(m), (T, N)).tolist(),
        "p": rng.uniform(0.1, 1, m).tolist(),
        "B": (rng.integers(1, 3, N) + E_p).tolist(),
        "K_max": K_max,
        "E_s": 1,
        "probes": maybe(N, 1),
        "weights": rng.uniform(0.2, 1, N).tolist(),
        "E_p": E_p,
        "A_max": maybe(A_max, None),
        "drain": maybe((A_max * rng.uniform(0, 0.5, N)).tolist(), [0] * N),
        "arrivals": arrivals,
        "penalty": maybe(penalties[rng.integers(4)], None),
        "age_from": maybe(1, 0),
        "delivery": maybe(rng.uniform(0.3, 1, (T, N)).tolist(), [[1] * N] * T),
        "channel_stay": maybe(0.7, 0),
        "harvest_stay": maybe(0.6, 0) * (arrivals == "random"),
    }
    return world | fixed


def penalty(world, i, w):
    """What source i pays for a slot that ends w slots after a delivery."""
    spec, x = world["penalty"] or {"power": 1}, w + world["age_from"]
    if "table" in spec:
        return spec["table"][w]
    own = {key: value[i] if isinstance(value, list) else value for key, value in spec.items()}
    if "power" in own:
        return own.get("scale", 1) * x ** own["power"]
    return math.exp(own["exp"] * x) - 1 if "exp" in own else float(x >= own["deadline"])


def arrivals(world, t, i, last_coin):
    """(chance, units, coin) for source i in slot t + 1."""
    inflow = [row[i] - world["drain"][i] for row in world["harvest"][: t + 1]]
    if world["arrivals"] == "steady":
        return [(1, math.floor(sum(inflow) + 1e-6) - math.floor(sum(inflow[:-1]) + 1e-6), 0)]
    whole, chance = divmod(inflow[-1], 1)
    if t > 0:
        chance += world["harvest_stay"] * (last_coin - chance)
    return [(1 - chance, int(whole), 0), (chance, int(whole) + 1, 1)]


def channels(world, t, i, last):
    """The chance of each channel state of source i in slot t + 1."""
    stay = world["channel_stay"] * (t > 0)
    return [stay * (j == last) + (1 - stay) * q for j, q in enumerate(world["channel"][t][i])]


def affords(world, E):
    return world["E_p"] + world["E_s"] <= E


def after(world, i, E, K, move, units):
    """The cost, and the next E and K."""
    probed, sent, delivered = MOVES[move]
    energy = min(max(E - world["E_p"] * probed - world["E_s"] * sent + units, 0), world["B"][i])
    age = 1 if delivered else min(K + 1, world["K_max"][i])
    return penalty(world, i, 0 if delivered else K), energy, age


def slot_value(world, t, state, ahead, sources=None, charge=0.0):
    """The least expected cost of slot t + 1 plus `ahead` of the next state, trying everything.

    `state` has (E, K, last channel state, last coin) for each of the `sources`, all of it known.
    """
    sources = range(len(state)) if sources is None else sources
    weights, m = np.divide(world["weights"], sum(world["weights"])), len(world["p"])

    @functools.cache
    def played(states, actions):
        ways = []
        for i, (E, K, _, coin), j, action in zip(sources, state, states, actions, strict=True):
            success = world["p"][j] * world["delivery"][t][i]
            moves = [("deliver", success), ("lose", 1 - success)]
            ways.append([])
            for move, chance in moves if action == "send" else [(action, 1)]:
                for rate, units, next_coin in arrivals(world, t, i, coin):
                    cost, *next_state = after(world, i, E, K, move, units)
                    kept = j * (world["channel_stay"] > 0), next_coin * (world["harvest_stay"] > 0)
                    ways[-1].append((chance * rate, weights[i] * cost, (*next_state, *kept)))
        return sum(
            math.prod(chances) * (sum(costs) + ahead(next_state))
            for chances, costs, next_state in (
                zip(*way, strict=True) for way in itertools.product(*ways)
            )
        )

    def probing(probed):
        """The choice to send may hang on the probed sources' channel states, and on no others."""
        laws = [channels(world, t, i, own[2]) for i, own in zip(sources, state, strict=True)]
        choices = [("hold", "send") if n in probed else ("idle",) for n in range(len(state))]
        seen = {}
        for states in itertools.product(range(m), repeat=len(state)):
            chance = math.prod(law[j] for law, j in zip(laws, states, strict=True))
            values = [chance * played(states, actions) for actions in itertools.product(*choices)]
            key = tuple(states[n] for n in probed)
            seen[key] = np.add(seen.get(key, 0), values)
        return sum(values.min() for values in seen.values()) + charge * len(probed)

    able = [n for n, own in enumerate(state) if affords(world, own[0])]
    sizes = range(min(len(able), world["probes"]) + 1)
    return min(probing(probed) for size in sizes for probed in itertools.combinations(able, size))


def brute_force(world, start_charge=0):
    """The optimum of a scheduler that is also told each source's last channel state."""

    @functools.cache
    def value(t, state):
        if t == len(world["harvest"]):
            return 0.0
        return slot_value(world, t, state, functools.partial(value, t + 1))

    return value(0, tuple((int(start_charge * B), 1, 0, 0) for B in world["B"]))
