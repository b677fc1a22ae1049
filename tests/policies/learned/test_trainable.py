from functools import partial

import pytest
import torch

from aoitorch import Training, evaluate, make_scenario
from aoitorch.policies import DQN, QWits3

SMALL_DQN = partial(DQN, hidden=[8], batch=8, replay=50, update_every=2, target_every=10)
MAKERS = {"dqn": SMALL_DQN, "joint dqn": partial(SMALL_DQN, shared=False)}
MAKERS |= {"q_wits3": QWits3, "q_wits3 in cells": partial(QWits3, cells=20)}
pytestmark = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
UNIFORM = {"q": "uniform"}


@pytest.mark.parametrize(
    "settings",
    [
        {"T": 1},
        {"N": 2, "B": 1, "K_max": 1},
        {"N": 2, "p": [1.0], "harvest": {"rate": 1}},
        {"N": 2, "p": [0.0, 0.0]},
        {"N": 2, "harvest": {"rate": 0}},
        {"N": 2, "probes": 5},
        {"N": 4, "probes": 2, "B": [2, 5, 3, 2], "K_max": [1, 9, 4, 6], "E_s": 2},
        {"N": 3, "weights": [0, 1, 5], "p": [0.1, 0.9, 0.5]},
    ],
    ids=str,
)
def test_edge_cases_give_legal_actions_and_finite_figures(make, settings):
    result = evaluate(make(), make_scenario(**{"T": 60, "channel": UNIFORM, **settings}), runs=2)
    assert all(figure.isfinite().all() for figure in result.history.values())


def test_a_run_does_not_depend_on_the_others(make):
    scenario = make_scenario(N=3, T=150)
    five = evaluate(make(), scenario, runs=5).cumulative_aoi
    assert torch.equal(evaluate(make(), scenario, runs=2, first_run=2).cumulative_aoi, five[2:4])
    assert len(five.unique()) > 1


def test_the_order_of_p_changes_nothing(make):
    listed = make_scenario(N=2, T=100, p=[0.9, 0.5, 0.1], channel={"q": [0.2, 0.3, 0.5]})
    turned = make_scenario(N=2, T=100, p=[0.5, 0.1, 0.9], channel={"q": [0.3, 0.5, 0.2]})
    first, second = (evaluate(make(), each, runs=2).cumulative_aoi for each in (listed, turned))
    assert torch.equal(first, second)


def test_no_tensor_is_made_on_the_default_device(make):
    def costs():
        scenario = make_scenario(N=3, T=30)
        trained = Training(make(), scenario, runs=2).run(40, report=bool)
        return evaluate(trained.make_policy(learn=True), scenario, runs=3).cumulative_aoi

    with torch.device("meta"):
        found = costs()
    assert torch.equal(found, costs())


def test_frozen_agents_stay_as_they_are_and_others_learn_on(make):
    scenario = make_scenario(N=2, T=50)
    trained = Training(make(), scenario, runs=2).run(100)
    frozen, learning = trained.make_policy(), trained.make_policy(learn=True)
    for policy in (frozen, learning, learning):  # each evaluation starts from the checkpoint
        evaluate(policy, scenario, runs=2)
    part = "network" if trained.algo == "dqn" else "threshold"
    torch.testing.assert_close(frozen.state_dict()[part], trained.policy[part], atol=0, rtol=0)
    assert (frozen.steps, frozen.learner, learning.steps) == (100, None, 150)
    with pytest.raises(AssertionError):
        torch.testing.assert_close(learning.state_dict()[part], trained.policy[part])


def test_a_run_gets_the_agent_with_its_number_modulo_those_trained(make):
    scenario = make_scenario(N=2, T=80)
    three = Training(make(), scenario, runs=3, first_run=1).run(160).make_policy()
    alone = Training(make(), scenario, runs=1, first_run=2).run(160).make_policy()
    other = make_scenario("drift", N=2, T=200)
    shared, single = (
        evaluate(each, other, 4, first_run=5).cumulative_aoi for each in (three, alone)
    )
    assert (shared == single).tolist() == [True, False, False, True]
