import functools
import itertools
import math
from collections import Counter

import numpy as np
import pytest
import torch
from pytest import approx

from aoitorch import evaluate, make_policy, make_scenario
from aoitorch.policies.ucrl2 import borl, indices, optimism, sw_ucrl2
from aoitorch.policies.ucrl2.pairs import StateActions
from aoitorch.solvers import extended_value_iteration, whittle_index

import plain


@pytest.mark.parametrize(
    ("N", "S", "A", "W", "candidates", "bandit"),
    [
        (1, 160, 2, 263, [1, 2, 8, 26, 79, 236], (0.110682, 0.116507, 0.733996)),
        (3, 80, 3, 203, [1, 3, 9, 29, 93, 289], (0.122363, 0.128804, 0.811463)),
    ],
)
def test_parameters_on_the_paper_scenario(N, S, A, W, candidates, bandit):
    scenario, policy = make_scenario("paper", N=N), make_policy("wit_borl")
    space = StateActions.of(scenario.system)
    assert (space.S.tolist(), space.A) == ([S] * N, A)
    assert scenario.budgets.tolist() == approx([1999.6] * N)
    assert sw_ucrl2.budget_window(space, 5000, scenario.budgets) == W
    assert borl.candidate_windows(borl.block_length(space, 5000)) == candidates
    plain.reset_policy(policy, scenario, 0, torch.arange(1))
    exp3p = policy.borl.bandit
    assert (exp3p.alpha, exp3p.beta, exp3p.gamma) == approx(bandit, abs=1e-6)


def test_constant_rates_get_the_whole_horizon():
    assert evaluate("sw_ucrl2", make_scenario("stationary", T=30)).history["window"][-1] == 30


def test_age_threshold():
    energy, success = (
        torch.tensor([1, 2, 5, 1]),
        torch.tensor([0.8, 0.8, 0.2, 0], dtype=torch.float64),
    )
    found = sw_ucrl2.age_threshold(energy, success, torch.tensor(4), torch.tensor(18).double())
    assert found.tolist() == [4, 2, 5, math.inf]


def test_kernel_radius():
    found = optimism.kernel_radius(torch.tensor([0, 50]), 160, 2, torch.tensor(100))
    assert found.tolist() == approx([math.sqrt(14 * 160 * math.log(8000) / n) for n in (1, 50)])


def test_the_bandit_is_paid_one_less_the_scaled_cost():
    scenario, policy = make_scenario("paper", N=2, T=60, weights=[3, 1]), make_policy("borl")
    L = math.floor(3 * 0.7 ** (2 / 3) * math.sqrt(3 * 60))
    slots = plain.history(policy, scenario, watch=lambda: policy.learner.W.tolist())
    cost = sum(outcome.cost for outcome, _ in slots[:L]).numpy() @ [0.75, 0.25]
    candidates, bandit = [1, 3, 9, L], policy.borl.bandit
    for run, window in enumerate(slots[0][1]):
        gains = [4 * (bandit.beta + (1 - cost[run] / (10 * L)) * (w == window)) for w in candidates]
        assert bandit.gains[run].tolist() == approx(gains)


class PlainLearner:
    """One run of the algorithm as the paper words it, recounting its window for each episode."""

    def __init__(self, policy, system):
        self.policy, self.system, self.p = policy, system, system.p.tolist()
        self.A, self.C = (3, 1) if system.contested else (2, system.m)
        self.episodes, self.past, self.start = 0, [], None

    def restart(self):
        self.past, self.start = [], None

    def state(self, E, K, C):
        return E, K, 0 if self.system.contested else C

    def begin(self, slot, W):
        """`slot` has the fields of an outcome, as a list over sources."""
        if self.past:
            self.past[-1]["next"] = slot
        if self.start is None:
            self.episodes, self.start, self.window = (
                self.episodes + 1,
                len(self.past) + 1,
                self.past[-W:],
            )
            self.visits = Counter(pair for old in self.window for pair in self.pairs(old))
            self.within, self.plans = Counter(), {}

    def end(self, slot, W):
        self.past.append(slot)
        self.within.update(self.pairs(slot))
        doubled = any(n > max(1, self.visits[pair]) for pair, n in self.within.items())
        if doubled or len(self.past) % W == 0:
            self.start = None

    def states(self, slot):
        return list(map(self.state, slot["energy"], slot["age"], slot["channel"]))

    def pairs(self, slot):
        actions = np.add(slot["sent"], np.multiply(slot["probed"], self.A - 2), dtype=int).tolist()
        return list(zip(itertools.count(), self.states(slot), actions))

    def arrivals(self, i):
        return sum(old["arrival"][i] for old in self.window)

    def sizes(self, i):
        return int(self.system.B[i]), int(self.system.K_max[i])

    def probes(self, slot):
        ready = [i for i, E in enumerate(slot["energy"]) if self.system.E_s <= E]
        ready.sort(key=lambda i: (-self.index(i, slot), -slot["age"][i], i))
        return sorted(ready[: self.system.probes])

    def index(self, i, slot):
        if self.policy.probing == "age":
            return 0
        seen = [old["channel"][i] for old in self.window if old["probed"][i]]
        rates = [
            self.arrivals(i) / max(1, len(self.window)),
            seen.count(0) / len(seen) if seen else 0.5,
        ]
        if self.policy.index_grid:
            rates = [round(rate * 10) / 10 for rate in rates]
        table = index_table(*rates, tuple(self.p), *self.sizes(i), self.system.E_s)
        return float(table[slot["energy"][i], slot["age"][i] - 1].float() * self.system.weights[i])

    def sends(self, i, slot):
        E, K, C = (slot[name][i] for name in ("energy", "age", "channel"))
        if not slot["probed"][i] or self.system.E_s > E:
            return False
        threshold = max((len(self.window) + 2) / (E * (self.arrivals(i) + 1)), 1 / self.p[C])
        if self.policy.sampling == "threshold" and threshold <= K:
            return True
        if (i, C) not in self.plans:
            self.plans[i, C] = self.plan(i, C)
        hold, send = self.plans[i, C][self.state(E, K, C)][-2:]
        return send < hold - 1e-9

    def plan(self, i, probed):
        (B, K_max), A, scale = self.sizes(i), self.A, self.policy.confidence_scale
        states = list(itertools.product(range(B + 1), range(1, K_max + 1), range(self.C)))
        S = len(states)
        counts, paid = np.zeros((S, A, S)), np.zeros((S, A))
        for old in self.window:
            _, state, action = self.pairs(old)[i]
            counts[states.index(state), action, states.index(self.states(old["next"])[i])] += 1
            paid[states.index(state), action] += old["cost"][i]
        n = np.maximum(counts.sum(-1), 1)
        bonus = K_max * np.sqrt(3.5 * math.log(2 * S * A * self.start / 0.05) / n)
        cost = np.maximum(paid / n - scale * bonus, 0)
        for s, (E, K, C) in enumerate(states):
            if self.policy.costs == "known":
                cost[s] = [K] * (A - 1) + [K * (1 - self.p[probed if A == 3 else C])]
            if self.system.E_s > E:
                cost[s, 1:] = np.inf
        radius = scale * np.sqrt(14 * S * math.log(2 * A * self.start / 0.05) / n)
        radius += self.policy.widening
        anywhere = np.broadcast_to(np.arange(S), (S, A, S))
        model = [cost], anywhere, [counts / n[..., None]], [radius], self.start**-0.5
        return dict(
            zip(states, extended_value_iteration(*model).action_values[0].tolist(), strict=True)
        )


@functools.cache
def index_table(harvest, good, p, *sizes):
    return whittle_index([harvest], [[good, 1 - good]], p, *sizes).index[0]


SMALL = {"B": 2, "K_max": 4}
UNEQUAL = {"N": 3, "B": [2, 3, 2], "K_max": [4, 3, 5], "weights": [1, 2, 1]}


@pytest.mark.parametrize(
    ("algo", "settings", "env"),
    [
        ("sw_ucrl2", {"window": 150}, {"B": 1, "K_max": 2}),
        ("sw_ucrl2", {"window": 60, "confidence_scale": 0.02}, SMALL),
        ("sw_ucrl2", {"window": 90, "confidence_scale": 0.01, "costs": "known"}, SMALL),
        ("sw_ucrl2", {"window": 90, "confidence_scale": 0.01, "costs": "known"}, UNEQUAL),
        ("aec_borl", {"confidence_scale": 0.02}, SMALL | {"N": 2, "probes": 2, "E_s": 2}),
        ("sw_ucrl2", {"window": 60, "confidence_scale": 0.01, "widening": 0.4}, SMALL),
        pytest.param(
            "wit_sw_ucrl2", {"window": 17, "index_grid": 0}, UNEQUAL, marks=pytest.mark.slow
        ),
        ("wit_borl", {}, {"N": 4, "probes": 2}),
        ("wit_borl", {"confidence_scale": 0.03}, UNEQUAL),
    ],
)
@pytest.mark.slow
def test_every_decision_equals_a_plain_loop(algo, settings, env):
    scenario, policy = make_scenario("paper", T=300, **env), make_policy(algo, **settings)
    system = scenario.system
    slots = plain.history(
        policy, scenario, 2, watch=lambda: {k: v.tolist() for k, v in policy.metrics().items()}
    )
    block = borl.block_length(StateActions.of(system), 300) if "borl" in algo else math.inf
    assert any(outcome.sent.any() for outcome, _ in slots)
    for run in range(2):
        learner = PlainLearner(policy, system)
        for outcome, metrics in slots:
            slot = {k: v[run].tolist() for k, v in vars(outcome).items() if k != "slot"}
            learner.begin(slot, metrics["window"][run])
            assert metrics["episodes"][run] == learner.episodes
            if system.contested:
                assert np.flatnonzero(slot["probed"]).tolist() == learner.probes(slot)
            assert slot["sent"] == [learner.sends(i, slot) for i in range(system.N)]
            learner.end(slot, metrics["window"][run])
            if outcome.slot % block == 0:
                learner.restart()


@pytest.mark.slow
def test_remembered_indices_equal_whole_tables(monkeypatch):
    scenario = make_scenario("paper", N=3, T=60)
    tables = evaluate("wit_borl", scenario).cumulative_aoi
    monkeypatch.setattr(indices, "EAGER_WORK", 0)
    assert torch.equal(evaluate("wit_borl", scenario).cumulative_aoi, tables)
    monkeypatch.setattr(indices, "LARGEST_TABLE", 0)
    assert torch.equal(evaluate("wit_borl", scenario).cumulative_aoi, tables)
    monkeypatch.setattr(indices, "CACHE_CELLS", 0)
    assert torch.equal(evaluate("wit_borl", scenario).cumulative_aoi, tables)


@pytest.mark.slow
def test_it_learns_from_data_when_the_radius_is_small():
    policy = make_policy("sw_ucrl2", confidence_scale=0.01, costs="known", window=5000)
    assert evaluate(policy, make_scenario("paper"), runs=4).mean < 0.75 * 24030.36  # greedy's


@pytest.mark.slow
@pytest.mark.parametrize(
    ("N", "better", "worse"),
    [
        (1, ["aec_sw_ucrl2", "aec_borl"], ["sw_ucrl2", "borl"]),
        (3, ["wit_sw_ucrl2", "wit_borl"], ["ma_sw_ucrl2", "random"]),
    ],
)
def test_the_papers_ordering(N, better, worse):
    scenario = make_scenario("paper", N=N)
    aoi = {algo: evaluate(algo, scenario).cumulative_aoi for algo in better + worse}
    for a, b in itertools.product(better, worse):
        assert (aoi[a] < aoi[b]).all(), (a, b)


def test_with_one_source_wit_is_aec():
    scenario = make_scenario("paper", T=300)
    assert evaluate("wit_borl", scenario).mean == evaluate("aec_borl", scenario).mean
