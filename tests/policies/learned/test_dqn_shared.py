import pytest
import torch
from pytest import approx

from aoitorch import Training, evaluate, make_scenario
from aoitorch.policies import DQN
from aoitorch.solvers import optimal_cost

DISCOUNT, SLOTS = 0.9, 3
WORLD = make_scenario(N=3, T=25, weights=[1, 2, 3], harvest={"rate": 0.8})


def learning():
    """An agent some way into its training, and stretches of its replay."""
    keys = {"hidden": [8], "sources": 6, "restarts": 0.1, "return_slots": SLOTS}
    policy = DQN(discount=DISCOUNT, **keys)
    Training(policy, WORLD, runs=1).run(60)
    return policy, policy.records.stretches(torch.linspace(0, 0.99, 40)[None], SLOTS + 1)


def perceptron(weights, inputs, outputs):
    """With one hidden layer of 8, for autograd."""
    first, second = weights.split([25 * 8, 9 * outputs])
    first, second = first.view(25, 8), second.view(9, outputs)
    return (inputs @ first[:-1] + first[-1]).relu() @ second[:-1] + second[-1]


def plain_gradients(policy, stretches):
    """Of A's loss and of V's, written for one stretch at a time."""
    learner, unit, charge = policy.learner, float(policy.learner.unit), float(policy.learner.charge)
    a, v = (x.weights[0].clone().requires_grad_() for x in (policy.network, learner.value))
    target = learner.target.weights[0].clone()
    paid = torch.zeros(len(stretches))
    for row, stretch in enumerate(stretches):
        for slot, (cost, cutoff, _, _) in enumerate(stretch[:SLOTS, -4:].tolist()):
            paid[row] += DISCOUNT**slot * (cost / unit + charge * (slot > 0 and cutoff > 0))
    a_loss, weights, targets, values = 0, [], [], []
    for reward, stretch in zip(paid.mean() - paid, stretches, strict=True):
        before, after = (perceptron(target, stretch[n, :-4], 1)[0] for n in (0, SLOTS))
        _, cutoff, affords, _ = stretch[0, -4:].long().tolist()
        weight = stretch[1:, -1].all() / (1 + max(0, -before) / 2)
        common, *own = perceptron(a, stretch[0, :-4], 4)
        scores = [common + each - sum(own) / 3 for each in own]
        returned = reward + DISCOUNT**SLOTS * after
        a_loss += weight * (before + scores[cutoff] - returned) ** 2 / len(stretches)
        best = max(scores[0], max(scores[1:]) - charge) if affords else scores[0]
        targets.append((returned - scores[cutoff] + best).detach())
        weights.append(weight)
        values.append(perceptron(v, stretch[0, :-4], 1)[0])
    weights, targets, values = map(torch.stack, (weights, targets, values))
    v_loss = (weights * (values - targets + targets.mean()) ** 2).mean()
    return torch.autograd.grad(a_loss + v_loss, (a, v))


def test_the_update_follows_the_gradients_of_the_plain_losses():
    policy, stretches = learning()
    learner, found = policy.learner, []
    stretches = stretches.clone()
    assert learner.charge > 0
    assert 0 < stretches[0, :, 1:, -1].all(1).sum() < 40  # restarts have broken some
    expected = plain_gradients(policy, stretches[0])
    for optimiser in learner.optimiser, learner.value_optimiser:
        optimiser.step = lambda gradient, rate: found.append(gradient[0])
    learner.improve(stretches, 0.01)
    torch.testing.assert_close(found, list(expected), atol=1e-6, rtol=1e-4)


def test_the_charge_rises_only_where_probes_are_scarce():
    worlds = (make_scenario(N=4, T=400, probes=n, harvest={"rate": 1}) for n in (1, 4))
    scarce, plenty = (evaluate("dqn", x, runs=2).history["charge"][-1] for x in worlds)
    assert scarce > plenty == 0


def test_the_scale_of_the_penalty_changes_nothing():
    worlds = (make_scenario(N=2, T=100, penalty={"power": 1, "scale": x}) for x in (1, 1024))
    usual, scaled = (evaluate("dqn", world, runs=2).cumulative_aoi for world in worlds)
    assert scaled.tolist() == approx((1024 * usual).tolist())


def test_it_reads_the_clock_unless_it_learns_online_from_nothing():
    def clock(policy):
        evaluate(policy, WORLD, runs=1)
        return policy.inputs[..., -8:]

    assert not clock(DQN()).any()
    assert clock(Training("dqn", WORLD, runs=1).run(1).make_policy(learn=True)).all()


def trained(world, slots):
    return Training(DQN(decay_slots=slots), world, runs=1).run(slots).make_policy()


@pytest.mark.slow
def test_an_agent_from_one_network_beats_greedy_on_another():
    def links(N, probes):
        delivery = torch.linspace(0.1, 1, N).tolist()
        ideal = {"B": 1, "p": [1], "channel": {"q": "uniform"}, "harvest": {"rate": 1}}
        return make_scenario(N=N, probes=probes, T=2000, K_max=100, delivery=delivery, **ideal)

    ours, greedy = (evaluate(x, links(6, 1)).mean for x in (trained(links(13, 2), 8000), "greedy"))
    assert ours < 0.9 * greedy


@pytest.mark.slow
@pytest.mark.parametrize(("env", "limit"), [("paper", 1.08), ("node", 1.35)])
def test_half_a_training_comes_near_the_optimum(env, limit):
    days = {"harvest": {"start_day": 300}} if env == "node" else {}
    agent, world = trained(make_scenario(env, **days), 8000), make_scenario(env)
    assert evaluate(agent, world, runs=16).mean < limit * float(optimal_cost(world))
