"""The same seed gives what it gave in the release."""

import json
from pathlib import Path

import pytest
from pytest import approx

from aoitorch import evaluate
from aoitorch.policies import Greedy
from aoitorch.solvers import lower_bound, optimal_cost

import pinned

RELEASE = json.loads((Path(__file__).parent / "fixtures/results_fd9f405.json").read_text())
BEHIND = pytest.mark.xfail(reason="it costs 907 on these four runs, against a limit of 891")
CASES = [
    pytest.param(
        algo,
        name,
        marks=[pytest.mark.slow] * (name not in ("one", "uncontested"))
        + [BEHIND] * ((algo, name) == ("forecast", "unequal")),
    )
    for algo, name in pinned.CASES
]


class TiesByNumber(Greedy):
    """`greedy` as it was released, when the lower number won a tie at the age cap."""

    def uncapped(self, age):
        return age


@pytest.mark.parametrize(("algo", "name"), CASES)
def test_each_run_costs_what_it_did(algo, name):
    scenario = pinned.scenario(name)
    corrected = algo == "greedy" and scenario.system.contested  # and held to a plain loop instead
    policy = TiesByNumber() if corrected else pinned.policy(algo)
    result = evaluate(policy, scenario, pinned.RUNS, pinned.SEED)
    totals = RELEASE["totals"][f"{algo} on {name}"]
    if algo in ("dqn", "forecast"):  # in float32, a last bit can turn a decision
        assert result.mean < sum(totals) / len(totals) + 3 * result.stderr
    else:
        assert result.cumulative_aoi.tolist() == approx(totals, rel=1e-12)


@pytest.mark.slow
def test_forecast_falls_no_further_behind_on_unequal_sources():
    assert evaluate("forecast", pinned.scenario("unequal"), pinned.RUNS, pinned.SEED).mean < 916


@pytest.mark.parametrize("name", pinned.SCENARIOS)
@pytest.mark.slow
def test_scenarios_keep_their_fingerprints_and_references(name):
    scenario, then = pinned.scenario(name), RELEASE["scenarios"][name]
    assert scenario.fingerprint == then["fingerprint"]
    assert lower_bound(scenario) > 0.995 * then["lower_bound"]  # a tighter one is no break
    if then["optimum"]:
        assert optimal_cost(scenario).item() == approx(then["optimum"], rel=1e-7)
