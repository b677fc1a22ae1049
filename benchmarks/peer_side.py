"""The peers' side of `peers.py`, run in their own environments, without aoitorch.

Each function below prepares a problem, and returns the work that is timed.
"""

import contextlib
import json
import math
import random
import sys
import time

import numpy as np

import models

T, B, K_MAX, P = 5000, 7, 10, (0.8, 0.2)  # env=paper


def whittle(harvest, p, B, K_max):
    from markovianbandit.whittle_computation import compute_whittle_indices

    arms = []
    for rate in harvest:
        cost, successors, chance = models.source(rate, [1.0], [p], B, K_max)
        kernel = models.dense(successors, chance)
        arms.append((kernel[:, 0].copy(), kernel[:, 1].copy(), -cost[:, 0], -cost[:, 1]))
    return lambda: [compute_whittle_indices(*arm, beta=0.99)[1].clip(0) for arm in arms]


def stationary(harvest, q, p, B, K_max):
    from quantecon.markov import DiscreteDP
    from scipy.sparse import csr_matrix

    problems = []
    for rate in harvest:
        cost, successors, chance = models.source(rate, q, p, B, K_max)
        state, action = np.nonzero(models.allowed(B, K_max, len(p)))
        rows = np.arange(len(state)).repeat(chance.shape[-1])
        entries = chance[state, action].ravel(), (rows, successors[state, action].ravel())
        kernel = csr_matrix(entries, shape=(len(state), len(cost)))
        kernel.eliminate_zeros()
        problems.append(DiscreteDP(-cost[state, action], kernel, 0.99, state, action))
    return lambda: [-each.solve("mpi", epsilon=1e-6).v.reshape(-1, len(p)) @ q for each in problems]


def arms(count, states):
    from markovianbandit.whittle_computation import compute_whittle_indices

    problems = [
        (kernel[:, 0].copy(), kernel[:, 1].copy(), -cost[:, 0], -cost[:, 1])
        for cost, kernel in zip(*models.random_arms(count, states), strict=True)
    ]
    return lambda: [compute_whittle_indices(*arm, beta=0.99)[1] for arm in problems]


def evi(harvest, radius, tolerance):
    import compiled

    problems = [models.source(rate, [0.5, 0.5], P, B, K_MAX) for rate in harvest]
    radii = np.full(problems[0][0].shape, radius)
    return lambda: [
        compiled.evi(cost / K_MAX, *kernel, radii, tolerance, 1.0)[0] for cost, *kernel in problems
    ]


def ucrl2(harvest, good, runs, scale):
    import compiled

    compiled.seed(0)
    cost, successors, _ = models.source(0.3, [0.5, 0.5], P, B, K_MAX)
    cost = np.where(models.allowed(B, K_MAX, len(P)), cost, np.inf)
    rates = np.ravel(harvest), np.ravel(good)
    return lambda: [compiled.ucrl2(cost, successors, *rates, P, scale) for _ in range(runs)]


def greedy(harvest, good, runs):
    import compiled

    compiled.seed(0)
    rates = np.array(harvest), np.array(good)
    return lambda: [compiled.greedy(*rates, P, B, K_MAX) for _ in range(runs)]


class Paper:
    """One run of env=paper in plain Python, so that a peer pays for no tensors."""

    def __init__(self):
        self.slot, self.energy, self.age, self.total = 0, 0, 1, 0
        self.fade()

    def fade(self):
        self.angle = 2 * math.pi * (self.slot + 1) / 4
        self.bad = int(random.random() < 0.5 + 0.2 * math.sin(self.angle))

    def step(self, send):
        sent = bool(send) and self.energy > 0
        cost = 0 if sent and random.random() < P[self.bad] else self.age
        arrival = random.random() < 0.3 + 0.2 * math.cos(self.angle)
        self.energy, self.age = min(self.energy - sent + arrival, B), min(cost + 1, K_MAX)
        self.slot, self.total = self.slot + 1, self.total + cost
        self.fade()
        return cost


def dqn(settings, slots):
    import gymnasium
    from stable_baselines3 import DQN

    class Env(gymnasium.Env):
        observation_space = gymnasium.spaces.Box(0, 1, (2,), np.float32)
        action_space = gymnasium.spaces.Discrete(len(P) + 1)

        def reset(self, *, seed=None, options=None):
            self.world = Paper()
            return self.observe(), {}

        def step(self, level):
            costs.append(self.world.step(self.world.bad < level))
            return self.observe(), -costs[-1] / K_MAX, False, self.world.slot == T, {}

        def observe(self):
            return np.array([self.world.energy / B, self.world.age / K_MAX], np.float32)

    def work():
        DQN("MlpPolicy", Env(), device="cpu", seed=0, **settings).learn(slots)
        return np.mean(costs[-slots // 2 :])

    costs = []
    return work


def serve():
    """Read a problem, then answer each further line with the work's CPU seconds and result."""
    name, problem = json.loads(input())
    random.seed(0)
    work = globals()[name](**problem)
    for _ in sys.stdin:
        with contextlib.redirect_stdout(None):
            start = time.process_time()
            answer = work()
            seconds = time.process_time() - start
        print(json.dumps([seconds, np.asarray(answer).tolist()]), flush=True)


if __name__ == "__main__":
    serve()
