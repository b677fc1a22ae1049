"""`ppo` beside Stable-Baselines3's, in that peer's environment: `python benchmarks/peers.py ppo`.

Both train one agent on `env=drift`, with the same observations, networks and batches. Each is
scored at intervals on paths that it does not train on, and that time is not counted.
"""

import statistics
import time

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from aoitorch import Training, evaluate, make_policy, make_scenario
from aoitorch.gym import AgentPolicy, AoIVectorEnv
from aoitorch.solvers import optimal_cost

TARGET, EVERY, SEEDS = 1.08, 640, range(3)  # a ratio to the optimum; slots between two scores
SCENARIO, OURS = make_scenario("drift"), make_policy("ppo")
# The peer's best of three settings. With ours it stalls at a ratio of 1.2.
DISCOUNT, LEARNING_RATE, ENTROPY = 0.99, 0.001, 0.03


class Adapter(VecEnv):
    """The vector environment, with the reset in the last step that Stable-Baselines3 expects."""

    def __init__(self, seed):
        self.envs, self.first_seed = (
            AoIVectorEnv(OURS.sources, SCENARIO, observation="history"),
            seed,
        )
        spaces = self.envs.single_observation_space, self.envs.single_action_space
        super().__init__(OURS.sources, *spaces)

    def reset(self):
        return self.envs.reset(seed=self.first_seed)[0]

    def step_async(self, actions):
        self.actions = actions

    def step_wait(self):
        seen, rewards, _, over, _ = self.envs.step(self.actions)
        if not over.any():
            return seen, rewards, over, [{}] * len(seen)
        infos = [{"terminal_observation": row, "TimeLimit.truncated": True} for row in seen]
        return self.envs.reset()[0], rewards, over, infos

    def get_attr(self, name, indices=None):
        return [None] * self.num_envs

    set_attr = env_method = env_is_wrapped = close = None


class Race(BaseCallback):
    """The CPU seconds and the slots of training until the target is met."""

    def __init__(self, policy):
        super().__init__()
        self.policy, self.seconds, self.slots, self.ratio = policy, 0.0, 0, np.inf
        self.since = time.process_time()

    def goes_on(self, slots):
        self.seconds, self.slots = self.seconds + time.process_time() - self.since, slots
        self.ratio = evaluate(self.policy(), SCENARIO, runs=32).mean / optimal_cost(SCENARIO)
        self.since = time.process_time()
        return self.ratio > TARGET and slots < OURS.usual_slots

    def _on_step(self):
        slots = self.n_calls - 1  # whose updates are done
        return slots == 0 or slots % EVERY != 0 or bool(self.goes_on(slots))


def ours(seed):
    training = Training("ppo", SCENARIO, runs=1, seed=seed)
    race = Race(lambda: training.checkpoint().make_policy())
    while race.goes_on(training.run(training.slots + EVERY).slots):
        pass
    return race


def theirs(seed):
    envs = VecNormalize(Adapter(seed), gamma=DISCOUNT)
    model = PPO(
        "MlpPolicy",
        envs,
        learning_rate=lambda left: LEARNING_RATE * max(0.05, left),
        n_steps=OURS.rollout,
        batch_size=OURS.rollout * OURS.sources // OURS.minibatches,
        n_epochs=OURS.epochs,
        gamma=DISCOUNT,
        gae_lambda=OURS.trace_decay,
        ent_coef=ENTROPY,
        policy_kwargs={"net_arch": OURS.hidden, "activation_fn": torch.nn.ReLU},
        seed=seed,
        device="cpu",
    )

    def act(observations):
        return model.predict(envs.normalize_obs(observations), deterministic=True)[0]

    race = Race(lambda: AgentPolicy(act, observation="history"))
    model.learn((OURS.usual_slots + 1) * OURS.sources, race)
    return race


def main():
    torch.set_num_threads(1)
    Training("ppo", SCENARIO, runs=1).run(OURS.rollout)  # torch loads its optimisers on first use
    ours_, theirs_ = zip(*((ours(seed), theirs(seed)) for seed in SEEDS), strict=True)
    print(
        f"| PPO | samples a second | seconds to {TARGET}, by seed | ratio then |\n"
        + "|---" * 4
        + "|"
    )
    for name, races in {"aoitorch": ours_, "Stable-Baselines3": theirs_}.items():
        speed = statistics.median(race.slots * OURS.sources / race.seconds for race in races)
        times = (f"{'over ' * bool(race.ratio > TARGET)}{race.seconds:.1f}" for race in races)
        ratios = ", ".join(f"{race.ratio:.3f}" for race in races)
        print(f"| {name} | {speed:,.0f} | {', '.join(times)} | {ratios} |")


if __name__ == "__main__":
    main()
