"""A device gives the CPU's results, and the same ones every time. `make gpu-check` runs these."""

import os

import pytest
import torch
from pytest import approx

from aoitorch import Scenario, Training, evaluate, make_scenario
from aoitorch.solvers import lower_bound, optimal_cost, solve_stationary, whittle_index
from aoitorch.solvers.horizon import induction

import general
from commands import UNTRAINED

DEVICE = os.environ.get("DEVICE") or ("cuda" if torch.cuda.is_available() else None)
pytestmark = pytest.mark.skipif(not DEVICE, reason="there is no CUDA device; see `make gpu-check`")
SCENARIOS = {
    "paper": make_scenario("paper", N=3, T=80, B=3, K_max=5),
    "general": Scenario(**general.mixture(0, N=2, T=40, probes=2, E_p=1, channel_stay=0)),
    "sticky": make_scenario(T=40, channel_stay=0.5, harvest_stay=0.5),
}


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    monkeypatch.setenv("AOITORCH_CACHE", "/dev/null/none")


@pytest.mark.parametrize("name", ["paper", "general"])
@pytest.mark.parametrize("algo", UNTRAINED)
def test_an_evaluation(algo, name):
    first, again, on_cpu = (
        evaluate(algo, SCENARIOS[name], runs=32, device=device, record=True)
        for device in (DEVICE, DEVICE, "cpu")
    )
    assert first.cumulative_aoi.device.type == torch.device(DEVICE).type
    assert first.cumulative_aoi.equal(again.cumulative_aoi)
    assert first.trajectory.arrival.cpu().equal(on_cpu.trajectory.arrival)
    assert (first.mean, first.freshness.mean) == approx(
        (on_cpu.mean, on_cpu.freshness.mean), rel=0.03
    )


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize(
    ("solve", "tolerance"),
    [(optimal_cost, 1e-9), (induction.optimal_curve, 1e-4), (lower_bound, 2e-3)],
)
def test_a_reference(solve, tolerance, name):
    first, again, on_cpu = (solve(SCENARIOS[name], device) for device in (DEVICE, DEVICE, "cpu"))
    assert first.equal(again)
    torch.testing.assert_close(first, on_cpu, rtol=tolerance, atol=0)


@pytest.mark.parametrize(
    ("solve", "field"), [(solve_stationary, "values"), (whittle_index, "index")]
)
def test_a_stationary_solver(solve, field):
    harvest, model = torch.tensor([0.3, 1.6]), ([[0.5, 0.5]] * 2, [0.8, 0.2], 5, 6)
    first, again, on_cpu = (
        getattr(solve(harvest.to(device), *model, A_max=2, E_p=1), field)
        for device in (DEVICE, DEVICE, "cpu")
    )
    assert first.device.type == torch.device(DEVICE).type
    assert first.equal(again)
    torch.testing.assert_close(first.cpu(), on_cpu, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("algo", ["dqn", "q_wits3", "ppo"])
def test_a_training_resumes_exactly_and_its_agents_play_on_the_cpu(algo):
    scenario = SCENARIOS["paper"]
    halfway, whole = (Training(algo, scenario, 2, device=DEVICE).run(slots) for slots in (150, 200))
    resumed = Training.resume(halfway, scenario, DEVICE).run(200)
    learned = [each.policy.get("actor", each.policy) for each in (resumed, whole)]
    torch.testing.assert_close(*learned, rtol=0, atol=0)
    means = [evaluate(whole.make_policy(), scenario, device=each).mean for each in (DEVICE, "cpu")]
    assert means[0] == approx(means[1], rel=0.03)
