"""Backward induction for built-in sources that are each alone, as a compiled loop.

It is `aoitorch.solvers.bellman` written out, for passes that would take seconds in torch.
"""

import numpy as np
import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.scenario import BLOCK, Scenario
from aoitorch.solvers.space import DecoupledSpace
from aoitorch.support.jit import Values, compiled

WORK = 2**26  # values that one call updates, so that Ctrl-C is soon heard


def least_cost(scenario: Scenario, charges: Tensor | None = None) -> Tensor:
    """The sum of the sources' weighted optima, if a probe in each slot costs its `charges` [T]."""
    system = scenario.system.to(cpu := torch.device("cpu"))
    values = np.zeros((system.N, *DecoupledSpace.memory_axes(scenario), *system.grid))
    costs, length = system.costs * system.weights[:, None], WORK // values.size
    length = max(1, min(length, BLOCK // system.N))
    price = np.zeros(scenario.T) if charges is None else charges.contiguous().numpy()
    stays = float(scenario.channel_stay * scenario.sticky_channel), scenario.harvest_stay
    sizes = system.B.numpy(), system.K_max.numpy(), system.E_s, system.E_p
    for start in reversed(range(0, scenario.T, length)):
        chances = (x.contiguous().numpy() for x in scenario.chances(start, start + length, cpu))
        _go_back(values, start, tuple(chances), stays, price, sizes, costs.numpy())
    first = torch.from_numpy(values)[system.sources, 0, 0, slot.start(system, 1)[0][0], 0]
    return first.sum()


@compiled
def _go_back(
    values: Values,
    start: int,
    chances: tuple[Values, Values, Values, Values],
    stays: tuple[float, float],
    charges: Values,
    sizes: tuple[Values, Values, int, int],
    costs: Values,
) -> None:
    """Take `values` [N, C, X, B + 1, K_max] back through the slots of `chances`."""
    (whole, coin, q, success), (B, K_max, E_s, E_p) = chances, sizes
    N, C, X, levels, ages = values.shape
    post, advantage = np.zeros((C, X, levels, ages + 1)), np.zeros(ages)
    for i in range(N):
        V, cost, K = values[i], costs[i], K_max[i]
        for t in range(len(whole) - 1, -1, -1):
            channel_stay, harvest_stay = stays if start + t else (0.0, 0.0)
            for c, x, E in np.ndindex(C, X, B[i] + 1):
                sure, falls = E + whole[t, i], coin[t, i] + harvest_stay * (x - coin[t, i])
                low, high = V[c, 0, min(max(sure, 0), B[i])], V[c, -1, min(max(sure + 1, 0), B[i])]
                for k in range(K):
                    post[c, x, E, k] = low[k] + falls * (high[k] - low[k])
                post[c, x, E, K] = post[c, x, E, K - 1]
            for c, x, E in np.ndindex(C, X, B[i] + 1):
                for k in range(K):
                    V[c, x, E, k], advantage[k] = cost[k + 1], -charges[start + t]
                for j in range(q.shape[2]):
                    chance = q[t, i, j] + channel_stay * ((j == c) - q[t, i, j])
                    p = success[t, i, j]
                    ahead = post[min(j, C - 1), x]
                    for k in range(K):
                        V[c, x, E, k] += chance * ahead[E, k + 1]
                    if E_p + E_s > E:
                        continue
                    held, left = ahead[E - E_p], ahead[E - E_p - E_s]
                    delivered = cost[0] + left[0]
                    for k in range(K):
                        send = left[k + 1] - p * (cost[k + 1] + left[k + 1] - delivered)
                        advantage[k] += chance * (ahead[E, k + 1] - min(held[k + 1], send))
                for k in range(K):
                    V[c, x, E, k] -= max(advantage[k], 0.0)
