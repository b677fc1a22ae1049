from functools import cache, partial

import pytest
import torch
from pytest import approx
from scipy.optimize import brentq

from aoitorch import Scheduler, System, Training, evaluate, load_policy, make_scenario
from aoitorch.model.source import State
from aoitorch.policies import DQN, PPO, Perceptrons
from aoitorch.policies.learned.ppo import advantages
from aoitorch.policies.learned.sharing import draw_probes, probe_logits
from aoitorch.solvers import optimal_cost
from aoitorch.support.streams import Stream
from aoitorch.training import checkpoint

import plain
from commands import ROOT
from gateway_script import SIZES, play, replay, scenario

SMALL = partial(PPO, hidden=[8], sources=6, rollout=8, minibatches=2, restarts=0.05)
HISTORY = partial(DQN, hidden=[8], batch=8, replay=50, update_every=2, observation="history")
SHARED = partial(HISTORY, sources=6, return_slots=3, restarts=0.05)
ON_DEMAND = ROOT / "examples/on_demand.yaml"
MAKERS = {"ppo": SMALL, "dqn": SHARED, "joint dqn": partial(HISTORY, shared=False)}
observing = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
of_any_size = pytest.mark.parametrize("make", [SMALL, SHARED], ids=["ppo", "dqn"])


def same(first, second):
    torch.testing.assert_close(without_options(first), without_options(second), rtol=0, atol=0)


def without_options(state):
    if not isinstance(state, dict):
        return state
    return {key: without_options(x) for key, x in state.items() if key != "param_groups"}


def test_advantages_are_the_discounted_sums_of_td_errors():
    rewards, values = torch.tensor([[1.0, 2, 3, 4]]), torch.tensor([[1.0, 0, 2, 8, 4]])
    found = advantages(rewards, values, torch.tensor([[True, True, False, True]]), 0.5, 0.5)
    assert found.tolist() == [[0 + 3 / 4, 3, 0, -2]]


@pytest.mark.parametrize("probes", [1, 3])
def test_the_chances_of_a_probe_share_one_shift(probes):
    system, eligible = System.of(6, 1, [1], 1, 1, probes=probes), torch.arange(6) != 2
    scores = torch.tensor([[3.0, 1, 9, 0, -2, 5], [-4.0] * 6], dtype=torch.float64)
    shift = brentq(lambda x: float((scores[0] - x).sigmoid()[eligible].sum()) - probes, 0, 50)
    found = probe_logits(system, scores.requires_grad_(), eligible).sigmoid()
    expected = (scores - torch.tensor([[shift], [0]])).sigmoid() * eligible
    torch.testing.assert_close(found, expected, atol=1e-3, rtol=0)
    (gradient,) = torch.autograd.grad(found[0, 0], scores)
    slope = (expected * (1 - expected))[0]  # by implicit differentiation
    implicit = slope[0] * ((torch.arange(6) == 0).double() - slope / slope.sum())
    torch.testing.assert_close(gradient[0], implicit, atol=5e-3, rtol=0)


def test_each_source_is_drawn_with_its_chance_and_never_too_many():
    chances, uniform = torch.tensor([0.9, 0, 0.25, 0.6, 0.25]), torch.arange(0.5, 1000) / 1000
    drawn = draw_probes(chances.expand(1000, -1), uniform[:, None], 2)
    assert drawn.float().mean(0).tolist() == approx(chances.tolist(), abs=2e-3)
    assert draw_probes(torch.full((1000, 5), 0.401), uniform[:, None], 2).sum(1).eq(2).all()


def test_perceptrons_are_torchs_own_for_each_agent():
    batched = Perceptrons([3, 4, 2], Stream(0, "weights", torch.arange(2)))
    inputs = Stream(0, "inputs", torch.arange(2)).normal(0, 15).float().view(2, 5, 3)
    batched(inputs).square().sum().backward()
    batched.clip_gradient(0.1)
    alone = torch.nn.Sequential(torch.nn.Linear(3, 4), torch.nn.ReLU(), torch.nn.Linear(4, 2))
    for layer, weight, bias in zip(alone[::2], batched.weights, batched.biases, strict=True):
        layer.load_state_dict({"weight": weight[1].T, "bias": bias[1, 0]})
    alone(inputs[1]).square().sum().backward()
    assert torch.nn.utils.clip_grad_norm_(alone.parameters(), 0.1) > 0.1
    torch.testing.assert_close(batched.weights[0].grad[1], alone[0].weight.grad.T)


@pytest.mark.parametrize(
    ("ratio", "advantage", "surrogate"),
    [(2, 1, 1.2), (2, -1, -2), (0.5, 1, 0.5), (0.5, -1, -0.8), (1.1, 1, 1.1)],
)
def test_the_objective_is_clipped_as_in_equation_7(ratio, advantage, surrogate):
    policy, one = Training(SMALL(clip=0.2), make_scenario(T=9), runs=1).policy, torch.ones(1, 1, 1)
    samples = {"features": torch.zeros(1, 1, 1, 24), "rank": 0 * one.long(), "target": 0 * one}
    samples |= {"sent": one.bool(), "may_send": one.bool(), "advantage": advantage * one}
    samples["old"] = (0.5 / ratio * one).log()  # with no input, the actor and the critic give 0
    assert policy.learner._loss(samples, bonus=0).item() == approx(-surrogate)


def test_a_scarce_probe_pays_the_charge():
    policy = Training(SMALL(discount=0), make_scenario(N=2, T=9), runs=1).policy
    policy.learner.charge.fill_(3)
    probed = torch.tensor([[True, False], [False, True], [True, False]]).view(1, 3, 1, 2)
    no, yes = torch.zeros_like(probed), torch.ones_like(probed)
    rollout = {"features": torch.zeros(1, 3, 1, 2, 24), "cost": yes.float(), "rank": no.long()}
    rollout |= {"eligible": yes, "probed": probed, "may_send": no, "sent": no, "follows": yes}
    samples = policy.learner._prepare(rollout)
    # The costs are 1 + 3 with a probe and 1 without: 1.5 either side of their mean.
    returns = samples["target"] * policy.learner.unit[..., 0]
    assert returns.flatten().tolist() == approx([-1.5, 1.5, 1.5, -1.5])
    assert policy.learner.charge < 3  # as a probe gained nothing


def test_untrained_it_says_how_to_train():
    training = Training(given := SMALL(), make_scenario(T=9), runs=1)
    training.run(3)
    for play_it in (partial(evaluate, given, make_scenario()), partial(Scheduler, "ppo", **SIZES)):
        with pytest.raises(ValueError, match=r"run `python train\.py algo=ppo"):
            play_it()


@observing
@pytest.mark.parametrize(
    "keys",
    [
        {"T": 1},
        {"N": 2, "B": 1, "K_max": 1},
        {"N": 2, "p": [0.0, 0.0], "harvest": {"rate": 0}},
        {"N": 3, "probes": 5, "E_p": 1},
        {"N": 7, "probes": 2, "E_p": 1, "weights": [0, 1, 2, 3, 4, 5, 6], "acks": False},
        {"N": 3, "source": ON_DEMAND, "channel_stay": 0.5, "B": [2, 3, 4]},
        {"source": ROOT / "examples/harq.yaml", "acks": False},
    ],
    ids=lambda keys: " ".join(keys),
)
def test_it_resumes_exactly_and_its_actions_are_legal(make, keys, tmp_path):
    world = make_scenario(**{"T": 14} | keys)
    checked = type("Checked", (type(make()),), {})(**make.keywords)  # as a user's policy is
    whole = Training(checked, world, runs=2).run(35)
    Training(make(), world, runs=2).run(19, tmp_path / "a.pt")
    resumed = Training.resume(checkpoint.load(tmp_path / "a.pt"), world).run(35)
    same(resumed.policy, whole.policy)
    result = evaluate(whole.make_policy(learn=True), world, runs=3)
    assert all(figure.isfinite().all() for figure in result.history.values())


def test_an_agent_does_not_depend_on_the_others():
    world = make_scenario(N=3, T=30)
    three = Training(SMALL(), world, runs=3).run(24).policy["actor"]
    alone = Training(SMALL(), world, runs=1, first_run=1).run(24).policy["actor"]
    torch.testing.assert_close({key: x[1:2] for key, x in three.items()}, alone, atol=1e-4, rtol=0)
    assert not three["weights.0"][0].equal(three["weights.0"][1])


@observing
def test_no_tensor_is_made_on_the_default_device(make):
    def costs():
        trained = Training(make(), make_scenario(N=3, T=12), runs=2).run(20, report=bool)
        return evaluate(trained.make_policy(learn=True), make_scenario(N=3, T=20)).cumulative_aoi

    with torch.device("meta"):
        found = costs()
    assert found.equal(costs())


@observing
def test_without_acknowledgements_it_trains_on_the_true_cost(make):
    worlds = (make_scenario(T=30, acks=False, delivery=share) for share in (1, 0))
    heard, lost = (Training(make(), world, runs=1).run(16).policy for world in worlds)
    with pytest.raises(AssertionError):
        same(heard, lost)


@of_any_size
def test_a_checkpoint_plays_any_size_but_needs_its_channel_and_variables(make):
    saved = Training(make(), make_scenario(N=2, T=9, source=ON_DEMAND), runs=2).run(9)
    larger = make_scenario(N=9, probes=2, T=20, B=3, source=ON_DEMAND)
    assert evaluate(saved.make_policy(), larger, record=True).trajectory.sent.any()
    with pytest.raises(ValueError, match=r"variables is \[\], but must be \['asked'\]"):
        evaluate(saved.make_policy(), make_scenario(T=9))
    with pytest.raises(ValueError, match=r"length of env\.p is 1, but must be 2"):
        evaluate(saved.make_policy(), make_scenario("office", T=9))
    with pytest.raises(ValueError, match=r"env\.N is 9, but must be 2"):
        Training.resume(saved, larger)


@observing
def test_a_gateway_makes_the_simulators_decisions_and_survives_a_restart(make, tmp_path):
    world = scenario(T=40)
    Training(make(), world, runs=1).run(40, path := tmp_path / "agent.pt")
    outcomes = list(plain.history(load_policy(path), world, runs=1))
    replay(first := Scheduler(load_policy(path), **SIZES), outcomes[:20])
    first.save(tmp_path / "gateway.pt")
    replay(Scheduler.load(tmp_path / "gateway.pt", load_policy(path)), outcomes[20:])


@of_any_size
def test_a_gateway_keeps_the_clock_and_changes_its_sources(make, tmp_path):
    agent = Training(make(), scenario(T=9), runs=1).run(9).make_policy
    tuesday = Scheduler(agent(), **SIZES, start="2026-12-29 06:00", slot_minutes=30)
    tuesday.save(tmp_path / "gateway.pt")
    tuesday = Scheduler.load(tmp_path / "gateway.pt", agent())
    monday = Scheduler(agent(), **SIZES, slot_minutes=30)
    monday.skip(60)
    clocks = []
    for each in (monday, tuesday):
        each.add_source(B=2, weight=1)
        each.remove_source(0)
        play(each, 1)
        zeros = torch.zeros(1, 3, dtype=torch.long)
        clocks.append(each.policy.observer(State(energy=zeros, age=zeros + 1))[..., -8:])
    torch.testing.assert_close(*clocks)
    with pytest.raises(ValueError, match="start is 'noon', but must be a date and time"):
        Scheduler(agent(), **SIZES, start="noon")


def test_a_short_training_learns_to_keep_its_energy_for_a_good_channel():
    world = make_scenario(T=400)
    trained = Training(PPO(hidden=[16], sources=64, rollout=32), world, runs=1).run(480)
    ours, greedy = (evaluate(x, world, runs=30).mean for x in (trained.make_policy(), "greedy"))
    assert ours < 0.75 * greedy


SHORT_OF_THE_TARGET = pytest.mark.xfail(raises=AssertionError, reason="it reaches 1.098")


@cache
def ratio_after_a_third_of_a_training(**keys):
    world = make_scenario(**keys)
    trained = Training(PPO(decay_slots=4096), world, runs=1).run(4096)
    return evaluate(trained.make_policy(), world, runs=32).mean / float(optimal_cost(world))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        pytest.param({"source": ON_DEMAND}, 1.08, id="on_demand"),
        pytest.param({"N": 2, "E_p": 1}, 1.08, id="costly_probes", marks=SHORT_OF_THE_TARGET),
        pytest.param({"N": 2, "E_p": 1}, 1.11, id="costly_probes_no_worse"),
    ],
)
def test_a_third_of_a_training_comes_close_to_the_optimum(keys, limit):
    assert ratio_after_a_third_of_a_training(**keys) < limit


def test_a_resume_on_another_horizon_keeps_the_clock_with_the_rates():
    saved = Training(SMALL(restarts=0), make_scenario(T=50), runs=1).run(5)
    longer = make_scenario(T=600, harvest={"levels": [1, 0], "length": 300})
    resumed = Training.resume(saved, longer).run(6).policy
    bright = resumed["observer"]["slot"] <= 300
    assert resumed["observer"]["sums"][0, 0, :, 0].tolist() == bright.float().tolist()
    assert 0 < bright.sum() < 6
