"""Stable-Baselines3's side of `dqn.py`: reads settings as JSON, prints seconds and AoI.

Its environment is `env=paper` in plain Python, so that it pays for no tensors there.
"""

import json
import math
import random
import sys
import time

import gymnasium
import numpy as np
import torch
from stable_baselines3 import DQN

T, B, K_MAX, P = 5000, 7, 10, (0.8, 0.2)


class Paper(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(0, 1, (2,), np.float32)
    action_space = gymnasium.spaces.Discrete(len(P) + 1)

    def reset(self, *, seed=None, options=None):
        self.slot, self.energy, self.age = 0, 0, 1
        return self.observe(), {}

    def step(self, level):
        self.slot += 1
        angle = 2 * math.pi * self.slot / 4
        bad = random.random() < 0.5 + 0.2 * math.sin(angle)
        sent = self.energy > 0 and bad < int(level)
        cost = 0 if sent and random.random() < P[bad] else self.age
        arrival = random.random() < 0.3 + 0.2 * math.cos(angle)
        self.energy, self.age = min(self.energy - sent + arrival, B), min(cost + 1, K_MAX)
        return self.observe(), -cost / K_MAX, False, self.slot == T, {}

    def observe(self):
        return np.array([self.energy / B, self.age / K_MAX], np.float32)


def train(settings, slots):
    model = DQN(
        "MlpPolicy",
        Paper(),
        policy_kwargs={"net_arch": settings["hidden"]},
        gamma=settings["discount"],
        learning_rate=settings["learning_rate"],
        batch_size=settings["batch"],
        learning_starts=settings["batch"],
        buffer_size=settings["replay"],
        train_freq=settings["update_every"],
        target_update_interval=settings["target_every"],
        exploration_final_eps=settings["exploration"],
        device="cpu",
        seed=0,
    )
    start = time.process_time()
    model.learn(slots)
    return model, time.process_time() - start


def average_aoi(model):
    env, total = Paper(), 0.0
    observation, _ = env.reset()
    for _ in range(T):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        total -= reward * K_MAX
    return total / T


if __name__ == "__main__":
    torch.set_num_threads(1)
    settings, slots = json.loads(sys.argv[1]), int(sys.argv[2])
    train(settings, 500)  # warm-up
    model, seconds = train(settings, slots)
    print(json.dumps({"seconds": seconds, "aoi": average_aoi(model)}))
