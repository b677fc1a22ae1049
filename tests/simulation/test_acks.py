"""Without acknowledgements, no policy learns whether a packet arrived."""

import gymnasium
import pytest
import torch
from pytest import approx

from aoitorch import Scheduler, Training, evaluate, make_policy, make_scenario
from aoitorch.gym import ID
from aoitorch.solvers import lower_bound, optimal_cost, reference

from commands import UNTRAINED

UNHEARD = {"N": 2, "T": 60, "B": 3, "K_max": 5, "acks": False}


@pytest.mark.parametrize("algo", sorted(set(UNTRAINED) - {"optimal", "wits3", "table"}))
def test_losses_change_no_decision(algo):
    good, bad = (
        evaluate(algo, make_scenario(**UNHEARD, delivery=share), runs=3, record=True)
        for share in (1, 0.2)
    )
    assert torch.equal(good.trajectory.sent, bad.trajectory.sent)
    assert bad.trajectory.delivered.sum() <= good.trajectory.delivered.sum() / 2 + 1


def test_a_timer_counts_from_its_last_send_and_results_use_the_truth():
    keys = {"p": [0.5], "channel": {"q": "uniform"}, "harvest": {"rate": 1}, "K_max": 99}
    scenario = make_scenario(**keys, T=600, acks=False)
    result = evaluate(make_policy("periodic", period=3), scenario, runs=100, record=True)
    assert result.trajectory.sent[2::3].all()
    assert result.freshness.mean == approx(3 * (1 / 0.5 - 1) + 1, rel=0.03)


def test_the_reference_is_the_optimum_with_acknowledgements_as_a_bound():
    heard, unheard = (make_scenario(T=50, acks=acks) for acks in (True, False))
    assert heard.fingerprint != unheard.fingerprint
    assert reference.choose_kind(unheard, "auto") == "lower_bound"
    assert lower_bound(unheard) == approx(optimal_cost(heard))
    with pytest.raises(
        ValueError, match="no exact optimum for a node that gets no acknowledgements"
    ):
        evaluate("optimal", unheard)


def test_the_gateway_gymnasium_and_training_hear_none_either(tmp_path):
    Scheduler("greedy", N=1, p=[1], B=2, K_max=9, acks=False).save(tmp_path / "state")
    gateway = Scheduler.load(tmp_path / "state")
    gateway.probe([2])
    assert gateway.sample() == [0]
    gateway.update(delivered=[])
    assert gateway.age == [1]
    env = gymnasium.make(ID, acks=False, delivery=0, start_charge=1, K_max=4)
    env.reset(seed=0)
    (_, _), (seen, reward) = (env.step(2)[:2] for _ in range(2))
    assert (seen[1], reward) == (1 / 4, -2)
    scenario = make_scenario(**UNHEARD)
    whole, half = (Training("q_wits3", scenario, runs=2) for _ in range(2))
    whole.run(40)
    half.run(17)
    resumed = Training.resume(half.checkpoint(), scenario)
    resumed.run(40)
    torch.testing.assert_close(resumed.checkpoint().simulator, whole.checkpoint().simulator)
