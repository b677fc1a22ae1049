import signal
from functools import partial

import pytest
import torch

from aoitorch import Training, evaluate, make_scenario
from aoitorch.policies import DQN, Greedy, QWits3
from aoitorch.training import checkpoint, episodes

SCENARIO = make_scenario(N=3, T=70)
SMALL = partial(DQN, hidden=[8], batch=8, replay=100, update_every=3)
POLICIES = {"dqn": SMALL, "joint dqn": partial(SMALL, shared=False)}
POLICIES |= {"q_wits3": QWits3, "q_wits3 in cells": partial(QWits3, cells=20)}
OPTIMUM = {1: 10766.59971, 3: 15449.947054}


def start(algo="dqn"):
    return Training(POLICIES[algo](), SCENARIO, runs=2, seed=4, first_run=1)


def assert_same(first, second):
    assert first.episode == second.episode
    for part in ("policy", "simulator"):
        torch.testing.assert_close(getattr(first, part), getattr(second, part), atol=0, rtol=0)


@pytest.mark.parametrize("algo", POLICIES)
@pytest.mark.parametrize("stop", [70, 113])
def test_resuming_is_exact(algo, stop, tmp_path):
    start(algo).run(stop, tmp_path / "checkpoint.pt")
    resumed = Training.resume(checkpoint.load(tmp_path / "checkpoint.pt"), SCENARIO)
    assert_same(resumed.run(200), start(algo).run(200))


def test_reports_and_saves_come_on_schedule_and_change_nothing(tmp_path):
    path, reports, saved = tmp_path / "checkpoint.pt", [], []

    def report(progress):
        reports.append(progress)
        saved.append(checkpoint.load(path).slots if path.exists() else None)

    watched = start().run(130, path, report, evaluate_every=60, save_every=100)
    assert [each.slot for each in reports] == [60, 100, 120, 130]
    assert [each.validation_aoi is not None for each in reports] == [True, False, True, True]
    assert [*saved, checkpoint.load(path).slots] == [None, 100, 100, 100, 130]
    assert set(reports[-1].metrics) == {"loss", "charge", "exploration"}
    assert_same(watched, start().run(130))


def test_reported_aoi_is_the_cost_of_a_slot():
    reports, dark = [], make_scenario(N=2, T=4, K_max=3, harvest={"rate": 0})
    Training("q_wits3", dark, runs=2).run(8, report=reports.append)
    assert (reports[0].aoi, reports[0].validation_aoi) == ((1 + 2 + 3 + 3) / 4,) * 2


def test_every_episode_has_paths_of_its_own_and_none_is_an_evaluations(monkeypatch):
    arrivals, play = [], episodes.play

    def spy(*arguments):
        for outcome in play(*arguments):
            arrivals.append(outcome.arrival)
            yield outcome

    class Watcher(Greedy):
        def update(self, outcome):
            arrivals.append(outcome.arrival)

    monkeypatch.setattr(episodes, "play", spy)
    start("joint dqn").run(140, report=bool)
    evaluate(Watcher(), SCENARIO, runs=2, seed=4, first_run=1)
    assert len(torch.stack(arrivals).view(4, -1).unique(dim=0)) == 4


def signal_in_slot_42(monkeypatch, number):
    sample = DQN.sample

    def interrupt(policy, *state):
        if policy.steps == 41:
            signal.raise_signal(number)
        return sample(policy, *state)

    monkeypatch.setattr(DQN, "sample", interrupt)


@pytest.mark.parametrize("number", [signal.SIGUSR2, signal.SIGTERM])
def test_a_notice_of_preemption_finds_the_checkpoint_written(number, tmp_path, monkeypatch):
    path, found = tmp_path / "checkpoint.pt", []
    signal_in_slot_42(monkeypatch, number)
    usual = signal.signal(number, lambda *_: found.append(checkpoint.load(path).slots))
    try:
        assert start().run(60, path).slots == 60  # this handler lets the training go on
    finally:
        signal.signal(number, usual)
    assert found == [42]


@pytest.mark.parametrize("algo", POLICIES)
def test_looking_at_the_policy_changes_no_training(algo):
    given = POLICIES[algo]()
    training = Training(given, SCENARIO, runs=2, seed=4, first_run=1)

    def look(_):
        return [evaluate(each, SCENARIO, runs=3).mean for each in (training.policy, given)]

    halfway = training.run(40, report=look)
    assert look(None)[0] == evaluate(halfway.make_policy(learn=True), SCENARIO, runs=3).mean
    assert_same(training.checkpoint(), halfway)
    assert_same(training.run(80), start(algo).run(80))
    assert given.steps == training.policy.steps == 80


def test_ctrl_c_within_a_slot_saves_at_its_end(tmp_path, monkeypatch):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        signal_in_slot_42(patch, signal.SIGINT)
        start().run(200, tmp_path / "checkpoint.pt")
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    assert_same(checkpoint.load(tmp_path / "checkpoint.pt"), start().run(42))


def test_training_can_go_on_in_a_shorter_scenario_of_the_same_size():
    resumed = Training.resume(start().run(60), make_scenario("drift", N=3, T=20)).run(100)
    assert (resumed.slots, resumed.episode) == (100, 2)


def test_mistakes_are_refused():
    with pytest.raises(ValueError, match="can be trained: dqn, q_wits3, ppo, or a subclass"):
        Training("greedy", SCENARIO)
    with pytest.raises(ValueError, match="learn=True"):
        Training(start().run(1).make_policy(), SCENARIO)
    with pytest.raises(ValueError, match="slots is 0"):
        start().run(0)
    with pytest.raises(ValueError, match=r"GB of memory.*lower runs"):
        Training("dqn", SCENARIO, runs=10**7)


@pytest.mark.slow
@pytest.mark.parametrize("algo", [DQN(), DQN(shared=False), QWits3()], ids=list(POLICIES)[:3])
@pytest.mark.parametrize(("N", "margin"), [(1, 1.10), (3, 1.05)])
def test_default_training_comes_near_the_optimum(algo, N, margin):
    scenario = make_scenario("paper", N=N)
    trained = Training(algo, scenario, runs=5).run().make_policy()
    assert evaluate(trained, scenario, runs=100).mean < margin * OPTIMUM[N]
