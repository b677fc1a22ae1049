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
    import numba

    @numba.njit
    def solve(cost, successors, chance):
        """The textbook algorithm. Each pair keeps its successors sorted, which is cheap to redo."""
        S, A, D = chance.shape
        values, latest, successors, chance = (
            np.zeros(S),
            np.zeros(S),
            successors.copy(),
            chance.copy(),
        )
        while True:
            for s in range(S):
                latest[s] = np.inf
                for a in range(A):
                    to, share = successors[s, a], chance[s, a]
                    for d in range(1, D):  # insertion sort, worst first
                        while d > 0 and values[to[d - 1]] < values[to[d]]:
                            to[d - 1], to[d] = to[d], to[d - 1]
                            share[d - 1], share[d] = share[d], share[d - 1]
                            d -= 1
                    total, movable = cost[s, a], radius / 2  # to the best state, whose value is 0
                    for d in range(D):
                        moved = min(share[d], movable)
                        total, movable = total + (share[d] - moved) * values[to[d]], movable - moved
                    latest[s] = min(latest[s], total)
            change = latest - values
            values = latest - latest.min()
            if change.max() - change.min() <= tolerance:
                return values

    problems = [models.source(rate, [0.5, 0.5], P, B, K_MAX) for rate in harvest]
    return lambda: [solve(cost / K_MAX, *kernel) for cost, *kernel in problems]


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

    @property
    def state(self):
        return (self.energy * K_MAX + self.age - 1) * len(P) + self.bad


def ucrl2(runs, slots, scale):
    from statisticalrl_learners.MDPs_discrete.UCRL2 import UCRL2

    rewards = 1 - models.source(0.3, [0.5, 0.5], P, B, K_MAX)[0] / K_MAX

    class KnownCosts(UCRL2):
        def EVI(self, _, kernel, epsilon):
            self.r_distances[:] = 0
            self.p_distances *= scale
            super().EVI(rewards, kernel, epsilon)

    def run():
        world, agent = Paper(), KnownCosts(len(rewards), 2, 0.05)
        agent.reset(world.state)
        for _ in range(slots):
            state = world.state
            action = agent.play(state)
            agent.update(state, action, 1 - world.step(action) / K_MAX, world.state)
        return world.total

    return lambda: [run() for _ in range(runs)]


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


def greedy(harvest, good, runs):
    import numba

    @numba.njit
    def simulate(harvest, good):
        N, totals = harvest.shape[1], np.zeros(runs)
        for run in range(runs):
            energy, age = np.zeros(N, np.int64), np.ones(N, np.int64)
            for t in range(T):
                oldest = -1
                for i in range(N):
                    if energy[i] >= 1 and (oldest < 0 or age[i] > age[oldest]):
                        oldest = i
                for i in range(N):
                    cost = age[i]
                    if i == oldest:
                        p = P[0] if np.random.random() < good[t, i] else P[1]
                        cost = 0 if np.random.random() < p else cost
                    arrival = np.random.random() < harvest[t, i]
                    energy[i] = min(energy[i] - (i == oldest) + arrival, B)
                    age[i] = min(cost + 1, K_MAX)
                    totals[run] += cost / N
        return totals

    rates = np.array(harvest), np.array(good)
    return lambda: simulate(*rates)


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
