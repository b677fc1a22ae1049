import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from aoitorch import evaluate, make_scenario

gymnasium = pytest.importorskip("gymnasium", reason="needs the extra `gym`")

from gymnasium.utils.env_checker import check_env, data_equivalence  # noqa: E402

from aoitorch.gym import ID, AgentPolicy, AoIVectorEnv  # noqa: E402

# Energy arrives in every slot, and the channel is always in its second-best state, which delivers.
CERTAIN = {"harvest": {"rate": 1}, "p": [1, 0, 1], "channel": {"q": [0, 0, 1]}, "B": 2, "K_max": 4}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("settings", [{}, {"N": 3, "scenario": "drift"}, {"N": 4, "probes": 2}])
def test_check_env_passes(settings):
    check_env(gymnasium.make(ID, **settings).unwrapped)


def test_an_episode_by_hand():
    env = gymnasium.make(ID, N=2, T=4, weights=[3, 1], **CERTAIN)
    observation, info = env.reset(seed=0)
    assert observation.tolist() == [0, 0, 0.25, 0.25]
    assert info["action_mask"].tolist() == [1, 0, 0, 0, 0, 0, 0]
    # No energy yet; source 0 wants the best state only; source 0 sends; source 1 sends.
    steps = [env.step(action) for action in (3, 1, 2, 5)]
    assert [step[1:4] for step in steps] == [
        (-1, False, False),
        (-2, False, False),
        (-0.75, False, False),
        (-0.75, False, True),
    ]
    assert steps[-1][0].tolist() == [1, 1, 0.5, 0.25]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)


def test_several_probes_take_one_action_each():
    env = gymnasium.make(ID, N=3, probes=2, **CERTAIN)
    env.reset(seed=0)
    env.step([0, 0])
    assert env.step([3, 9])[0][3:].tolist() == [0.25, 0.75, 0.25]
    assert env.step([6, 4])[0][3:].tolist() == [0.5, 0.25, 0.5]


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_a_seed_reproduces_an_episode_and_the_next_one_differs(make):
    env = make(ID, T=60)

    def episode(seed):
        env.reset(seed=seed)
        return np.array([env.step(np.full(env.action_space.shape, 2))[0] for _ in range(60)])

    first, following = episode(5), episode(None)
    assert np.array_equal(episode(5), first)
    assert np.array_equal(episode(None), following)
    assert not np.array_equal(first, following)
    assert not np.array_equal(episode(6), first)


@pytest.mark.parametrize(
    "settings",
    [
        {"T": 3},
        {"T": 3, "probes": 2, "render_mode": None},
        {"T": 9, "max_episode_steps": 4, "render_mode": "rgb_array"},
        {"T": 3, "max_episode_steps": 4},
    ],
)
def test_the_vector_environment_resets_as_gymnasiums_own_does(settings):
    native = gymnasium.make_vec(ID, 3, N=2, **settings, **CERTAIN)
    plain = gymnasium.make_vec(ID, 3, "sync", N=2, **settings, **CERTAIN)
    assert isinstance(native, AoIVectorEnv)
    assert native.metadata["autoreset_mode"] == plain.metadata["autoreset_mode"]
    assert native.action_space == plain.action_space
    assert data_equivalence(native.reset(seed=0), plain.reset(seed=0), exact=True)
    for actions in np.random.default_rng(0).integers(7, size=(10, *native.action_space.shape)):
        assert data_equivalence(native.step(actions), plain.step(actions), exact=True)
    if native.render_mode:
        np.testing.assert_equal(native.render(), plain.render())


@pytest.mark.parametrize("probes", [1, 2])
def test_sampling_with_the_mask_probes_only_sources_with_energy(probes):
    env = gymnasium.make(ID, N=2, probes=probes, **CERTAIN | {"harvest": {"rate": [0, 1]}})
    env.reset(seed=0), env.action_space.seed(0)
    info = env.step(np.zeros(env.action_space.shape, int))[-1]
    assert info["action_mask"].tolist() == [1, 0, 0, 0, 1, 1, 1]
    drawn = [env.action_space.sample(mask=info["sample_mask"]) for _ in range(60)]
    assert np.unique(drawn).tolist() == [0, 4, 5, 6]


def test_a_frame_shows_battery_and_age():
    env = gymnasium.make(ID, render_mode="rgb_array", **CERTAIN)
    env.reset(seed=0), env.step(0), env.step(0)  # the battery is full, and the age is 3 of 4
    painted = (env.render() != 255).any(-1).mean(0)
    assert painted.reshape(3, -1).mean(1).tolist() == [1, 0.75, 0]
    assert gymnasium.make(ID, render_mode=None).render_mode is None


@pytest.mark.slow
def test_always_sending_costs_what_greedy_does():
    envs = gymnasium.make_vec(ID, 100)
    envs.reset(seed=0)
    cost = -sum(envs.step(np.full(100, 2))[1] for _ in range(5000))
    assert cost.std() > 0
    assert cost.mean() == pytest.approx(24030.36, abs=4 * cost.std() / 10)  # the exact value


def test_an_agent_is_scored_on_the_same_paths_as_other_policies():
    def oldest_with_energy(observations):
        energy, age = np.split(observations, 2, axis=1)
        return 2 + 2 * (age * (energy > 0)).argmax(1)

    scenario = make_scenario(N=3, T=200, K_max=201)
    agent = evaluate(AgentPolicy(oldest_with_energy), scenario)
    assert agent.cumulative_aoi.tolist() == evaluate("greedy", scenario).cumulative_aoi.tolist()


@pytest.mark.parametrize("action", [3, -1, 0.5, [1, 1]])
def test_an_action_outside_the_space_is_refused(action):
    env = gymnasium.make(ID).unwrapped
    env.reset(seed=0)
    with pytest.raises(ValueError, match="whole numbers from 0 to 2"):
        env.step(action)


@pytest.mark.slow
def test_the_stable_baselines3_example_trains_and_scores_an_agent():
    pytest.importorskip("stable_baselines3", reason="Stable-Baselines3 is not a dependency")
    example = Path(__file__).parents[1] / "examples" / "stable_baselines3_dqn.py"
    output = subprocess.check_output([sys.executable, example, "300"], text=True)
    agent, greedy = (float(line.split()[-1]) for line in output.splitlines())
    assert 2.1 < agent < 10  # between the optimum and the age cap
    assert greedy == pytest.approx(4.806, abs=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*render")
def test_stable_baselines3_makes_the_environment_from_its_name():
    library = pytest.importorskip("stable_baselines3", reason="it is not a dependency")
    from stable_baselines3.common.env_util import make_vec_env

    assert make_vec_env(ID, 2).reset().shape == (2, 2)
    assert library.PPO("MlpPolicy", ID, n_steps=64, seed=0).learn(64).num_timesteps == 64


def test_with_a_history_an_agent_sees_the_same_in_both_places():
    keys = {"N": 2, "T": 30, "p": [1], "channel": {"q": "uniform"}, "harvest": {"rate": 1}}
    env = gymnasium.make("aoitorch/AoI-v0", observation="history", **keys)
    check_env(env.unwrapped)
    stepped = [env.reset(seed=0)[0], *(env.step(slot % 3)[0] for slot in range(29))]
    played = []

    def act(observations):
        played.append(observations[0])
        return [(len(played) - 1) % 3]

    evaluate(AgentPolicy(act, observation="history"), make_scenario(**keys), runs=1)
    assert np.array_equal(stepped, played) and len(played[0]) == 2 * 24
    assert played[2][:4].tolist() == pytest.approx([1 / 7, 1 / 3, 0.1, np.log(2) / np.log(11)])
