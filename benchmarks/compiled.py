"""EVI, UCRL2 and greedy as plain loops, compiled by numba."""

import numba
import numpy as np


@numba.njit
def evi(cost, successors, chance, radius, tolerance, step):
    """The values and the policy. Each pair keeps its successors sorted, which is cheap to redo."""
    S, A, D = chance.shape
    values, latest, policy = np.zeros(S), np.zeros(S), np.zeros(S, np.int64)
    successors, chance = successors.copy(), chance.copy()
    for _ in range(2000):
        for s in range(S):
            latest[s] = np.inf
            for a in range(A):
                to, share = successors[s, a], chance[s, a]
                for d in range(1, D):  # insertion sort, worst first
                    while d > 0 and values[to[d - 1]] < values[to[d]]:
                        to[d - 1], to[d] = to[d], to[d - 1]
                        share[d - 1], share[d] = share[d], share[d - 1]
                        d -= 1
                total, movable = cost[s, a], radius[s, a] / 2  # to the best state, of value 0
                for d in range(D):
                    moved = min(share[d], movable)
                    total, movable = total + (share[d] - moved) * values[to[d]], movable - moved
                if total < latest[s] - 1e-9:
                    latest[s], policy[s] = total, a
        change = latest - values
        values += step * change
        values -= values.min()
        if change.max() - change.min() <= tolerance:
            break
    return values, policy


@numba.njit
def ucrl2(cost, successors, harvest, good, p, scale):
    """One run's cumulative AoI, with known costs and no window, on `models.source`'s states."""
    S, A, D = successors.shape
    counts, within, total = np.zeros((S, A, D)), np.zeros((S, A)), 0.0
    visits, policy, state, ended = np.ones((S, A)), np.zeros(S, np.int64), 0, True
    for t in range(len(harvest)):
        if ended:
            visits, within = np.maximum(counts.sum(2), 1), 0 * within
            radius = scale * np.sqrt(14 * S * np.log(2 * A * (t + 1) / 0.05) / visits)
            chance = counts / visits.reshape(S, A, 1)
            _, policy = evi(cost, successors, chance, radius, (t + 1) ** -0.5, 0.9)
        send = policy[state]
        delivered = send and np.random.random() < p[state % 2]
        total += 0 if delivered else cost[state, 0]
        arrival = np.random.random() < harvest[t]
        bad = np.random.random() >= good[(t + 1) % len(good)]
        event = 4 * delivered + 2 * arrival + bad
        counts[state, send, event] += 1
        within[state, send] += 1
        ended, state = within[state, send] > visits[state, send], successors[state, send, event]
    return total


@numba.njit
def greedy(harvest, good, p, B, K_max):
    """One run's cumulative AoI."""
    (T, N), total = harvest.shape, 0.0
    energy, age = np.zeros(N, np.int64), np.ones(N, np.int64)
    for t in range(T):
        oldest = -1
        for i in range(N):
            if energy[i] >= 1 and (oldest < 0 or age[i] > age[oldest]):
                oldest = i
        for i in range(N):
            cost = age[i]
            if i == oldest:
                success = p[0] if np.random.random() < good[t, i] else p[1]
                cost = 0 if np.random.random() < success else cost
            arrival = np.random.random() < harvest[t, i]
            energy[i] = min(energy[i] - (i == oldest) + arrival, B)
            age[i] = cost + 1  # without the cap, which applies to the cost alone
            total += min(cost, K_max) / N
    return total


@numba.njit
def seed(number):
    np.random.seed(number)
