"""The compiled engine against torch, path by path, on random mixtures of settings and keys."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from aoitorch import Scenario, evaluate, make_policy, make_scenario
from aoitorch.solvers.horizon import loop
from aoitorch.solvers.plain import decoupled as plain_decoupled
from aoitorch.solvers.plain import induction

import general

pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect", "ignore:.*stopped short")
LEARNERS = ["sw_ucrl2", "borl", "aec_sw_ucrl2", "aec_borl", "ma_sw_ucrl2"]
LEARNERS += ["wit_sw_ucrl2", "wit_borl"]
RULES = ["greedy", "random", "periodic", "max_weight", "wits3"]


def any_scenario(rng, T):
    """A mixture of all the model's keys."""
    N, m, E_s, E_p = (int(rng.integers(*each)) for each in ((1, 7), (1, 4), (1, 3), (0, 2)))
    world = general.mixture(int(rng.integers(10**6)), N, T, E_p=E_p, E_s=E_s)
    caps = rng.integers(3, 14, N if rng.random() < 0.5 else 1).repeat(N)[-N:]
    if "table" in (world["penalty"] or {}):
        world["penalty"] = {"table": np.sort(rng.random(caps.max() + 1))}
    return Scenario(
        **world
        | {
            "p": rng.uniform(0.1, 1, m),
            "channel": rng.dirichlet(np.ones(m), (T, N)),
            "B": E_s + E_p + rng.integers(0, 5, N if rng.random() < 0.5 else ()),
            "K_max": caps,
            "probes": int(rng.integers(1, N + 1)) if rng.random() < 0.5 else 1,
            "weights": world["weights"] if rng.random() < 0.5 else None,
            "start_charge": rng.random(N) * (rng.random() < 0.5),
            "acks": bool(rng.random() < 0.8),
        }
    )


def any_policy(rng, algo, N):
    settings = {}
    if algo == "periodic":
        settings["period"] = rng.integers(1, 20, N)
    if algo == "max_weight" and rng.random() < 0.5:
        settings["V"] = rng.uniform(0.2, 5)
    if algo in LEARNERS:
        settings["costs"] = str(rng.choice(["learned", "known"]))
        settings["confidence_scale"] = rng.choice([1, 1, 0.1, 0.03, 0.01, 0])
        settings["widening"] = rng.choice([0, 0, 0.3])
        settings["index_grid"] = rng.choice([0.1, 0.1, 0.25, 0.01, 0])
    if "sw_" in algo and rng.random() < 0.7:
        settings["window"] = rng.integers(1, 120)
    return make_policy(algo, **settings)


def assert_same(found, expected):
    def close(one, other):
        assert_close(one, other, rtol=1e-9, atol=1e-9, equal_nan=True)

    assert (found.engine, expected.engine, found.told) == ("compiled", "torch", expected.told)
    for name in ("cumulative_aoi", "source_aoi", "slots", "history"):
        close(getattr(found, name), getattr(expected, name))
    close((found.curve.mean, found.curve.stderr), (expected.curve.mean, expected.curve.stderr))
    assert found.freshness.spells.equal(expected.freshness.spells)
    if expected.trajectory:
        close(vars(found.trajectory), vars(expected.trajectory))


def both(policy, scenario, **options):
    return [evaluate(policy, scenario, engine=each, **options) for each in ("compiled", "torch")]


def seeds(quick, all_told):
    slow = pytest.mark.slow
    return [*range(quick), *(pytest.param(seed, marks=slow) for seed in range(quick, all_told))]


def assert_same_on_a_mixture(algo, number, seed, T, runs):
    rng = np.random.default_rng([seed, number])
    scenario = any_scenario(rng, T)
    options = {"runs": runs, "seed": seed, "first_run": 5 * seed, "record": True}
    assert_same(*both(any_policy(rng, algo, scenario.N), scenario, **options))


@pytest.mark.parametrize("algo", RULES)
@pytest.mark.parametrize("seed", seeds(3, 10))
def test_a_rule(algo, seed):
    assert_same_on_a_mixture(algo, RULES.index(algo), seed, T=100, runs=3)


@pytest.mark.parametrize("algo", LEARNERS)
@pytest.mark.parametrize("seed", seeds(2, 10))
def test_a_learner(algo, seed):
    assert_same_on_a_mixture(algo, LEARNERS.index(algo), seed, T=120, runs=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "settings", "keys"),
    [
        ("wit_borl", {}, {"N": 3, "T": 2503}),  # the history's last interval is cut short
        ("wit_borl", {}, {"env": "switch", "N": 30, "probes": 3, "K_max": 60, "T": 300}),
        ("wit_sw_ucrl2", {}, {"env": "stationary", "N": 3, "K_max": 20, "T": 200}),
        ("wit_sw_ucrl2", {}, {"env": "node", "N": 3, "K_max": 12, "T": 150}),
        ("sw_ucrl2", {"window": 500, "costs": "known", "confidence_scale": 0.01}, {"T": 1500}),
        ("aec_sw_ucrl2", {"window": 300, "confidence_scale": 0.1}, {"T": 900}),  # radii near 2
        ("greedy", {}, {"N": 2, "T": 1500, "harvest": {"rate": [0.002, 0]}}),  # long spells
    ],
)
def test_a_longer_job(algo, settings, keys):
    assert_same(*both(make_policy(algo, **settings), make_scenario(**keys), runs=2))


@pytest.mark.parametrize("algo", ["greedy", "wit_borl"])
def test_threads_parts_and_blocks_change_nothing(algo, monkeypatch, request):
    scenario, done = make_scenario(N=3, T=60, B=3, K_max=5, harvest_stay=0.5), []
    expected = evaluate(algo, scenario, runs=7, record=True, engine="torch")
    request.addfinalizer(lambda: torch.set_num_threads(1))
    torch.set_num_threads(2)
    monkeypatch.setattr("aoitorch.compiled.rollout.PART", 12)
    monkeypatch.setattr("aoitorch.compiled.rollout.CHANCES", 21)
    found = evaluate(algo, scenario, runs=7, progress=done.append, record=True, engine="compiled")
    assert_same(found, expected)
    assert (sum(done), torch.get_num_threads()) == (7 * 60, 2)


@pytest.mark.parametrize("seed", range(12))
def test_backward_induction(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    scenario, charges = any_scenario(rng, T=20), torch.from_numpy(rng.random(20))
    monkeypatch.setattr(loop, "WORK", 5000)
    space = plain_decoupled.Decoupled(scenario, torch.device("cpu"))
    assert_close(loop.least_cost(scenario, charges), induction.bound(space, charges, probes=0))
