"""Every solver, and the simulator, against a plain enumeration of the slot."""

import itertools

import numpy as np
import pytest
import torch
from pytest import approx

from aoitorch import Scenario, evaluate, make_scenario
from aoitorch.model import slot
from aoitorch.solvers import lower_bound, optimal_cost, solve_stationary, whittle_index
from aoitorch.solvers.arms import Arms
from aoitorch.solvers.horizon import induction
from aoitorch.solvers.horizon.decoupled import Decoupled
from aoitorch.solvers.horizon.joint import Joint
from aoitorch.solvers.whittle.one_state import index_of

import general
from commands import UNTRAINED

CPU = torch.device("cpu")
INDEPENDENT = {"channel_stay": 0, "harvest_stay": 0}


def random_like(values):
    return 5 * torch.rand(values.shape, generator=torch.Generator().manual_seed(0)).double()


@pytest.mark.parametrize("seed", range(12))
def test_a_step_for_separate_sources(seed):
    world = general.mixture(seed, N=2, T=3)
    space = Decoupled(Scenario(**world), CPU)
    ahead, transition, ages = (
        random_like(space.final()),
        space.transitions(2, 3)[0],
        max(world["K_max"]),
    )
    found = space.step(space.post_decision(ahead, transition), transition, torch.tensor(0.125))
    C, X, *_ = ahead.shape
    for i in range(2):

        def read(table, E, K, last, coin, i=i):
            return table[last % C, coin, i, E * ages + K - 1].item()

        grid = range(world["B"][i] + 1), range(1, world["K_max"][i] + 1), range(C), range(X)
        for state in itertools.product(*grid):
            value = general.slot_value(world, 2, [state], lambda s: read(ahead, *s[0]), [i], 0.125)
            assert read(found, *state) == approx(value, rel=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_a_step_for_sources_that_share_a_probe(seed):
    world = general.mixture(seed, N=2, T=2, probes=1, **INDEPENDENT)
    space = Joint(Scenario(**world), CPU)
    # Values that fall with the energy and rise with the age, as the true ones do.
    ahead = random_like(space.final()).unflatten(2, world["K_max"]).cumsum(2).cumsum(3)
    ahead, transition = ahead.cumsum(0).cumsum(1).flip(0, 1), space.transitions(1, 2)[0]
    found = space.step(space.post_decision(ahead.flatten(2), transition), transition).view_as(ahead)

    def read(table, state):
        return table[*(own[0] for own in state), *(own[1] - 1 for own in state)].item()

    for E0, E1, K0, K1 in np.ndindex(ahead.shape):
        state = (E0, K0 + 1, 0, 0), (E1, K1 + 1, 0, 0)
        value = general.slot_value(world, 1, state, lambda s: read(ahead, s))
        assert read(found, state) == approx(value, rel=1e-12)


def stationary_world(seed):
    """One source of weight 1, and the arguments that describe it to the stationary solvers."""
    plain = {"delivery": [[1]], "arrivals": "random", "B": [4], "weights": [1], **INDEPENDENT}
    world = general.mixture(seed, N=1, T=1, **plain)
    model = world["harvest"][0], world["channel"][0], world["p"], 4, world["K_max"][0]
    return world, model, {k: world[k] for k in ("E_p", "A_max", "drain", "penalty", "age_from")}


@pytest.mark.parametrize("seed", range(12))
def test_stationary_values_solve_the_bellman_equation(seed):
    world, model, keywords = stationary_world(seed)
    values = solve_stationary(*model, discount=0.9, charge=0.2, **keywords).values[0].numpy()
    for (E, K), value in np.ndenumerate(values):
        state, ahead = [(E, K + 1, 0, 0)], lambda s: 0.9 * values[s[0][0], s[0][1] - 1]
        assert value == approx(general.slot_value(world, 0, state, ahead, charge=0.2), rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_a_probe_stops_paying_at_the_whittle_index(seed):
    _, (harvest, channel, *sizes), keywords = stationary_world(seed)
    index = whittle_index(harvest, channel, *sizes, discount=0.9, **keywords).index.flatten()
    n, each = len(index), torch.arange(len(index))
    keywords["drain"], copies = keywords["drain"][0], (harvest * n, channel * n, *sizes)
    if "power" in (keywords["penalty"] or {}):
        keywords["penalty"] = keywords["penalty"] | {"power": keywords["penalty"]["power"][0]}
    for nudge in (1e-6, -1e-6):
        solved = solve_stationary(*copies, discount=0.9, charge=(index + nudge).relu(), **keywords)
        assert solved.probe.flatten(1)[each, each].equal((index > 1e-6) & (nudge < 0))
    torch.testing.assert_close(index_of(Arms.of(*copies, 1, 0.9, keywords), each), index.relu())


@pytest.mark.parametrize(("N", "T"), [(1, 7), (2, 4)])
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_the_references_equal_or_bound_a_brute_force_search(seed, N, T):
    world = general.mixture(seed, N, T)
    scenario, best = Scenario(**world), general.brute_force(world)
    sticky_channel = world["channel_stay"] and len(world["p"]) > 1
    if world["probes"] >= N:
        assert lower_bound(scenario).item() == approx(best, rel=1e-10)
        exact = not (world["E_p"] and sticky_channel)
    else:
        assert 0.9 * best <= lower_bound(scenario) <= best * (1 + 1e-10)
        exact = not (sticky_channel or world["harvest_stay"])
    if exact:
        assert optimal_cost(scenario).item() == approx(best, rel=1e-10)
    else:
        with pytest.raises(ValueError, match="only a lower bound"):
            optimal_cost(scenario)


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 16))]
)
@pytest.mark.slow
def test_every_algorithm_keeps_the_model_and_none_beats_the_reference(seed):
    world = general.mixture(seed, N=2, T=24)
    scenario = Scenario(**world)
    exact = not induction.obstacle(scenario)
    floor = (optimal_cost if exact else lower_bound)(scenario).item()
    assert lower_bound(scenario) <= floor * (1 + 1e-9)
    for algo in UNTRAINED:
        if algo == "optimal" and not exact:
            continue
        result = evaluate(algo, scenario, runs=60, record=True)
        assert result.mean > floor - 4 * result.stderr, algo
        assert algo != "optimal" or result.mean < floor + 4 * result.stderr
        assert evaluate(algo, scenario, runs=3).cumulative_aoi.equal(result.cumulative_aoi[:3]), (
            algo
        )
        assert_follows_the_model(world, result.trajectory)


def assert_follows_the_model(world, path):
    """Actions are legal, and every unit of energy and every cost is accounted for."""
    assert path.energy[1:].equal(path.next_energy[:-1])
    assert (path.probed.sum(2) <= world["probes"]).all()
    for at in np.ndindex(len(path.slot), 3, 2):
        E, K, probed, sent, delivered, units = (
            int(x[at])
            for x in (path.energy, path.age, path.probed, path.sent, path.delivered, path.arrival)
        )
        (move,) = (
            name for name, does in general.MOVES.items() if does == (probed, sent, delivered)
        )
        assert general.affords(world, E) or not (sent or (probed and world["E_p"]))
        assert units in [way[1] for way in general.arrivals(world, at[0], at[2], 0)]
        found = [x[at].item() for x in (path.cost, path.next_energy, path.next_age)]
        assert found == approx(general.after(world, at[2], E, K, move, units))


@pytest.mark.parametrize("N", [1, 2])
def test_a_change_to_the_slot_reaches_the_simulator_and_the_solvers_alike(N, monkeypatch):
    def solved():
        monkeypatch.setenv("AOITORCH_CACHE", "/dev/null/none")
        source = solve_stationary([0.3], [[0.5, 0.5]], [0.8, 0.2], 3, 5)
        return optimal_cost(scenario).item(), source.gain.item()

    scenario, recharge = make_scenario(N=N, T=60, B=3, K_max=5), slot.recharge
    usual = solved()
    monkeypatch.setattr(slot, "recharge", lambda energy, units, B: recharge(energy, 2 * units, B))
    doubled, played = solved(), evaluate("optimal", scenario, runs=2000)
    assert np.less(doubled, np.multiply(usual, 0.95)).all()
    assert played.mean == approx(doubled[0], abs=3.5 * played.stderr)
