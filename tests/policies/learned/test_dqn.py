import itertools
from functools import partial

import pytest
import torch

from aoitorch import System, Training, evaluate, make_scenario
from aoitorch.policies import DQN
from aoitorch.policies.learned import dqn_joint
from aoitorch.policies.ranking import best_cutoffs

JOINT = partial(DQN, shared=False)


@pytest.mark.parametrize("probes", [1, 2, 3])
def test_best_cutoffs_match_a_search_over_all_legal_actions(probes):
    system = System.of(3, 10, [0.8, 0.2], B=3, K_max=5, E_s=2, probes=probes)
    generator = torch.Generator().manual_seed(0)
    scores = torch.randn(40, 3, 3, generator=generator)
    energy = torch.randint(4, (40, 3), generator=generator)
    found = best_cutoffs(system, scores, energy, torch.ones_like(energy))
    for score, stored, levels in zip(scores.tolist(), energy.tolist(), found.tolist(), strict=True):
        options = [range(3) if each >= 2 else [0] for each in stored]
        legal = [action for action in itertools.product(*options) if 3 - action.count(0) <= probes]
        assert tuple(levels) == max(legal, key=lambda a: sum(score[i][a[i]] for i in range(3)))


def test_the_update_is_double_dqn_without_terminal_states():
    # Every slot of these episodes is a last one, bar the first two of three.
    scenario = make_scenario("paper", N=2, T=3, weights=[3, 1], harvest={"rate": 0.9})
    training = Training(JOINT(hidden=[8], batch=16, update_every=1, discount=0.9), scenario, runs=1)
    training.run(60)
    policy, learner = training.policy, training.policy.learner
    records = learner.replay.sample(learner._picks[learner.optimiser.steps])[0].long()
    actions = [(0, 0), (1, 0), (2, 0), (0, 1), (0, 2)]

    def value(network, state, action):
        scores = network(network.features(state.flatten()[None, None])).view(2, 3)
        return float(scores[0, action[0]] + scores[1, action[1]])

    rewards = -0.1 * (records[:, 5] * torch.tensor([1.5, 0.5])).sum(1)
    errors = []
    for record, reward in zip(records, rewards - rewards.mean(), strict=True):
        legal = [a for a in actions if all(record[2, i] >= 1 for i in (0, 1) if a[i])]
        best = max(legal, key=lambda action: value(policy.network, record[2:4], action))
        target = float(reward) + 0.9 * value(learner.target, record[2:4], best)
        errors.append(value(policy.network, record[:2], record[4]) - target)
    with torch.inference_mode():
        learner.improve(0.01)
    assert float(learner.loss) == pytest.approx(sum(e**2 for e in errors) / 16, rel=1e-4)


def test_the_target_network_is_copied_at_its_interval():
    training = Training(JOINT(batch=8, update_every=1, target_every=20), make_scenario(), runs=1)
    copied = training.run(40).policy["network"]["weights"]
    later = training.run(59).policy
    assert torch.equal(later["learner"]["target"]["weights"], copied)
    assert not torch.equal(later["network"]["weights"], copied)


def test_the_network_grows_linearly_with_the_sources():
    system = System.of(1000, 10, [0.8, 0.2], B=7, K_max=10, probes=100)
    assert dqn_joint.widths(JOINT(hidden=[16]), system) == [2000, 16, 3000]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shared", "chance"), [(False, 0.05 + 0.95 / 26), (True, 0.03 + 0.97 / 101)]
)
def test_online_it_learns_to_save_energy(shared, chance):
    result = evaluate(DQN(shared=shared), make_scenario("paper"), runs=3)
    assert result.mean < 0.7 * 24030.36  # greedy's exact cost
    assert result.history["exploration"][-1] == pytest.approx(chance, abs=1e-3)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("hidden", 64), ("hidden", [0]), ("discount", 1), ("learning_rate", 0), ("batch", 1.5)),
        *(("shared", "no"), ("return_slots", 0), ("sources", 0), ("restarts", 2)),
    ],
)
def test_bad_settings_are_named(key, value):
    with pytest.raises(ValueError, match=f"^{key} is"):
        DQN(**{key: value})


@pytest.mark.parametrize("key", ["sources", "return_slots"])
def test_the_joint_network_refuses_the_shared_ones_settings(key):
    with pytest.raises(ValueError, match=f"^{key} is 3, but must be 1 where shared is false"):
        JOINT(**{key: 3})
