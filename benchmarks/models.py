"""One source as a general Markov decision process on (E, K, C), with actions (hold, send)."""

import itertools

import numpy as np


def source(harvest, q, p, B, K_max):
    """Costs [S, 2], successors [S, 2, D] and their chances. An empty source holds either way."""
    m = len(p)
    states = list(itertools.product(range(B + 1), range(1, K_max + 1), range(m)))
    cost, successors, chance = [], [], []
    for (E, K, C), send in itertools.product(states, (0, 1)):
        sent = send and E > 0
        success = p[C] * sent
        cost.append(K * (1 - success))
        for delivered, arrival, state in itertools.product((0, 1), (0, 1), range(m)):
            energy, age = min(E - sent + arrival, B), 1 if delivered else min(K + 1, K_max)
            successors.append((energy * K_max + age - 1) * m + state)
            luck = (1 - success, success)[delivered] * (1 - harvest, harvest)[arrival]
            chance.append(luck * q[state])
    shape = len(states), 2, -1
    return np.reshape(cost, shape[:2]), np.reshape(successors, shape), np.reshape(chance, shape)


def allowed(B, K_max, m):
    """Which actions [S, 2] each state has."""
    mask = np.ones(((B + 1) * K_max * m, 2), bool)
    mask[: K_max * m, 1] = False
    return mask


def dense(successors, chance):
    """The kernel as [S, A, S]."""
    kernel = np.zeros((*chance.shape[:2], len(chance)))
    state, action, _ = np.indices(chance.shape)
    np.add.at(kernel, (state, action, successors), chance)
    return kernel


def random_arms(count, states):
    """Costs [n, S, 2] and dense kernels [n, S, 2, S], the same at every call."""
    rng = np.random.default_rng(0)
    kernel = rng.random((count, states, 2, states))
    return rng.random((count, states, 2)), kernel / kernel.sum(-1, keepdims=True)
