import json
import math
import multiprocessing
import statistics
from functools import partial

import pytest
import torch
from pytest import approx

from aoitorch import benchmark, evaluate, make_policy, make_scenario
from aoitorch.model import slot
from aoitorch.policies import Greedy
from aoitorch.report.intervals import Interval
from aoitorch.simulation.loop import play, reset_policy
from aoitorch.simulation.simulator import Simulator
from aoitorch.solvers import optimal_cost
from aoitorch.studies.benchmark import tuning, versions
from aoitorch.studies.benchmark.scenarios import scenarios
from aoitorch.studies.benchmark.scores import limits, log_score
from aoitorch.support.streams import Stream

from commands import ROOT

pytestmark = pytest.mark.usefixtures("two_scenarios")
OWN = ROOT / "examples/threshold_policy.yaml"
CPU = torch.device("cpu")
trial = partial(benchmark, runs=3, workers=1, T=48)


def test_the_score_is_the_geometric_mean_of_what_evaluate_gives():
    board = trial(OWN, seed=4, rivals=["greedy", "max_weight"])
    best = dict(zip(scenarios(48), board.records["max_weight (tuned)"].best, strict=True))
    players = {
        "threshold_policy": lambda _: OWN,
        "greedy": lambda _: "greedy",
        "max_weight": lambda _: "max_weight",
        "max_weight (tuned)": lambda name: make_policy("max_weight", V=best[name]),
    }
    assert board.scores.keys() == players.keys()
    for algo, player in players.items():
        ratios = {
            name: evaluate(player(name), scenario, 3, seed=4).mean / float(optimal_cost(scenario))
            for name, scenario in scenarios(48).items()
        }
        assert board.ratios[algo] == approx(ratios)
        assert board.scores[algo] == approx(statistics.geometric_mean(ratios.values()))
    assert list(board.scores.values()) == sorted(board.scores.values())
    assert board.score == board.scores["threshold_policy"]


def test_the_interval_covers_the_true_score_though_scenarios_share_their_luck():
    generator, means = torch.Generator().manual_seed(0), torch.tensor([[1.0], [2.0], [4.0]])
    covered = 0
    for _ in range(1000):
        shared, own = (torch.randn(rows, 10, generator=generator) for rows in (1, 3))
        low, high = limits(Interval.of(log_score(means * (1 + 0.1 * shared + 0.05 * own))))
        covered += low < 2 < high
    assert covered == approx(950, abs=3 * math.sqrt(1000 * 0.95 * 0.05))


@pytest.mark.parametrize(("algo", "setting"), [("periodic", "period"), ("max_weight", "V")])
def test_candidates_side_by_side_cost_what_each_costs_alone(algo, setting):
    scenario = make_scenario("paper", N=2, T=40, weights=[1, 3], E_p=1)
    assert tuning.TUNED_PARAMETERS[type(make_policy(algo))].setting == setting

    def alone(value):
        policy, run_ids = make_policy(algo, **{setting: value}), torch.arange(tuning.PATHS)
        reset_policy(policy, scenario, 0, run_ids)
        simulator = Simulator(scenario, Stream(0, "tuning", run_ids), run_ids)
        total = sum(outcome.cost for outcome in play(policy, simulator, scenario.T))
        return float((total * scenario.system.weights).sum(1).mean())

    costs = (
        tuning.TunedParameter(setting, (1, 2, 9)).costs(make_policy(algo), scenario, CPU).tolist()
    )
    assert costs == approx([alone(value) for value in (1, 2, 9)])
    assert len(set(costs)) == 3
    scored = evaluate(make_policy(algo, **{setting: 2}), scenario, tuning.PATHS).mean
    assert costs[1] != approx(scored)


def test_the_tuned_row_takes_the_cheapest_candidate(monkeypatch):
    rule = type(make_policy("periodic"))
    monkeypatch.setitem(tuning.TUNED_PARAMETERS, rule, tuning.TunedParameter("period", (60, 3, 40)))
    assert trial("periodic", rivals="periodic").records["periodic (tuned)"].best == (3, 3)


def test_a_second_call_plays_only_the_users_algorithm(played):
    first = trial(OWN, rivals=["greedy", "periodic"])
    assert {"Greedy", "Periodic"} < set(played)
    played.clear()
    assert trial(OWN, rivals=["greedy", "periodic"]).ratios == first.ratios
    assert played == ["ThresholdPolicy"] * 2


@pytest.mark.parametrize("change", ["seed", "runs", "setting", "source", "model"])
def test_a_result_is_played_again_when_it_could_differ(change, played, monkeypatch, tmp_path):
    file, source = tmp_path / "mine.yaml", tmp_path / "source.py"
    file.write_text("_target_: aoitorch.policies.MaxWeight\nV: 1")
    source.write_text("one")
    monkeypatch.setattr(versions, "source_files", lambda _: [source])
    for _ in range(2):
        trial(file, rivals=[])
    assert len(played) == 2
    if change == "setting":
        file.write_text("_target_: aoitorch.policies.MaxWeight\nV: 1.0001")
    elif change == "source":
        source.write_text("two")
    elif change == "model":
        monkeypatch.setattr(slot, "recharge", lambda energy, arrival, B: B + 0 * energy)
    trial(file, rivals=[], **({change: 2} if change in ("seed", "runs") else {}))
    assert len(played) == 4


def test_an_algorithms_source_is_its_file_or_its_folder():
    names = {a: {f.name for f in versions.source_files(make_policy(a))} for a in ("greedy", "dqn")}
    assert names["greedy"] == {"greedy.py"}
    assert {"dqn.py", "network.py"} < names["dqn"]


def test_an_interrupted_call_carries_on(played, monkeypatch):
    def stop(self, outcome):
        if self.system.N == 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(type(make_policy("random")), "update", stop)
        patch.setattr("aoitorch.studies.benchmark.contest.version", lambda *_, **__: "1")
        trial("greedy", rivals=["random"])
    assert played == ["Greedy", "Greedy", "Random", "Random"]
    monkeypatch.setattr("aoitorch.studies.benchmark.contest.version", lambda *_, **__: "1")
    trial("greedy", rivals=["random"])
    assert played[4:] == ["Random"]


def test_a_users_file_cannot_pass_for_a_built_in_algorithm(tmp_path):
    (tmp_path / "greedy.yaml").write_text("_target_: aoitorch.policies.Random")
    assert trial(tmp_path / "greedy.yaml", rivals="greedy").scores.keys() == {
        "greedy_file",
        "greedy",
    }
    with pytest.raises(ValueError, match="two algorithms are called greedy"):
        trial(Greedy(), name="greedy", rivals="greedy")


def test_no_tensor_strays_to_the_default_device():
    with torch.device("meta"):
        found = trial("greedy", rivals=["max_weight"], device="cpu").scores
    assert found == trial("greedy", rivals=["max_weight"]).scores


@pytest.mark.slow
def test_workers_give_the_same_scores_even_for_a_class_that_is_in_no_file():
    class Lazy(Greedy):
        def sample(self, energy, age, channel):
            return super().sample(energy, age, channel) & (age > 2)

    shared = trial(Lazy(), rivals=["periodic"], workers=2)
    assert shared.algo == "Lazy"
    assert shared.ratios == trial(Lazy(), rivals=["periodic"]).ratios


@pytest.mark.slow
@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_an_illegal_action_in_a_worker_names_its_scenario_and_leaves_no_worker_behind():
    class Spendthrift(Greedy):
        def sample(self, energy, age, channel):
            return energy >= 0

    with pytest.raises(ValueError, match=r"Spendthrift on (paper|walk): slot 1: the policy sent"):
        trial(Spendthrift(), rivals=["greedy", "periodic", "max_weight"], workers=2)
    assert not multiprocessing.active_children()


@pytest.mark.slow
def test_true_ages_and_marks_stand_beside_the_ratios(tmp_path):
    board = trial("greedy", rivals=[], suite=1)
    board.save(tmp_path)
    saved = json.loads((tmp_path / "benchmark.json").read_text())["algorithms"]["greedy"]
    suite, cells = (
        scenarios(48, suite=1),
        dict(zip(board.references, board.cells("greedy")[1:], strict=True)),
    )
    ages = evaluate("greedy", suite["crowd"], runs=3).freshness
    assert (saved["true_mean_age"]["crowd"], saved["at_cap"]["crowd"]) == (ages.mean, ages.at_cap)
    assert ["†" in cells[name] for name in ("crowd", "deadline", "node")] == [True, False, False]
    alone = [ratio for name, ratio in saved["ratios"].items() if suite[name].N == 1]
    assert saved["score_single"] == approx(statistics.geometric_mean(alone))
