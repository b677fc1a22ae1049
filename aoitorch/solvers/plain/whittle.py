"""Whittle indices of one source, by following its optimal policy as the charge falls to zero."""

import numpy as np

from aoitorch.solvers.plain.stationary import TIE, Arm, Values

MOST_SWITCHES = 50  # for each decision; two or three are usual


def indices(arm: Arm) -> tuple[Values, Values]:
    """Each state's index, and whether a probe pays there at some charge above it: [S] each.

    The index is the least charge at which not probing is optimal.
    """
    policy = np.zeros((len(arm.channel) + 1, arm.cost.shape[1]), bool)
    _, values = arm.evaluate(policy)
    policy[:-1] = arm.savings(values, policy[:-1])[0, :-1] > 0
    charge, (index, probed_for) = np.inf, np.zeros((2, policy.shape[1]))
    for _ in range(MOST_SWITCHES * policy.size):
        # What switching each decision would save is a line in the charge.
        constant, slope = arm.savings(values, policy[:-1]) * np.where(policy, -1, 1)
        crossing = np.divide(constant, -slope, out=np.zeros_like(slope), where=slope < -TIE)
        lower = max(0.0, min(charge, crossing.max()))
        probed_for[policy[-1]] += charge - lower
        if (charge := lower) <= arm.tie:
            index *= policy[-1]
            return index, probed_for - index > 1e-6 * (1 + index)
        switched = crossing >= charge * (1 - 1e-12)
        switched[-1] &= ~switched[:-1].any(0)  # a probe's saving depends on when it sends
        policy ^= switched
        index[switched[-1]] = charge
        if (switched & (policy[-1] | switched[-1])).any():
            _, values = arm.evaluate(policy)
    raise ValueError("the Whittle indices of this source did not settle: try a lower discount")
