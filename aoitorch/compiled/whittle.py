"""The Whittle index of one state, by the same steps as `aoitorch.solvers.whittle.one_state`.

Tables are indexed [K - 1, E]. A value is a line in the charge for a probe: its last axis holds the
constant and then the slope.
"""

from typing import NamedTuple

import numpy as np

from aoitorch.solvers.stationary import TIE
from aoitorch.solvers.whittle.one_state import NEWTON_STEPS
from aoitorch.solvers.whittle.table import DISCOUNT
from aoitorch.support.jit import Values, inlined, step

ROUNDING = 1e-12  # of a value: a smaller saving is noise, however large the costs
MOST_STEPS = 1000


class Arm(NamedTuple):
    """One source at constant rates."""

    B: int
    E_s: int
    E_p: int
    costs: Values  # [K_max + 1]
    whole: int  # the units that are sure to arrive
    coin: float  # the chance of one more
    q: Values  # [m], the best channel state first
    p: Values  # [m]


@inlined
def index_of(arm: Arm, energy: int, age: int, policy: Values, interrupted: Values) -> float:
    """The index of a state that can afford to send.

    This is policy iteration in which each step also moves the charge to where the state is
    indifferent under the current policy. Where that cycles, the charge is found by bisection.

    Args:
        policy: [K_max, B + 1, m + 1]: whether to send in each channel state, and whether to probe.
            It starts as all true, and is left as the best policy at that charge.
    """
    K_max, levels = policy.shape[:2]
    maps, post = np.empty((K_max + 2, levels, 2 * levels + 2)), np.empty((K_max, levels, 2))
    for level, j in np.ndindex(maps.shape[1:]):
        maps[K_max, level, j] = j == levels + 2 + level  # a slot past the cap is at the cap
    low, high = 0.0, arm.costs[-1] / (1 - DISCOUNT)
    charge = 0.0
    for steps in range(MOST_STEPS):
        if interrupted[0]:
            break
        _evaluate(arm, policy, maps, post)
        index, newton = _indifference(arm, post, energy, age), steps < NEWTON_STEPS
        charge = index if newton else (low + high) / 2
        if not _improve(arm, post, charge, policy):
            if newton or high - low <= TIE * high:
                break
            low, high = (charge, high) if index > charge else (low, charge)
    return float(charge)


@step
def _evaluate(arm: Arm, policy: Values, maps: Values, post: Values) -> None:
    """Fill `post` with the policy's post-decision values: discounted, before the energy arrives.

    The age rises by one unless a delivery resets it. So `maps[k]` can give those at each age as an
    affine function of those at age 1, which leaves B + 1 unknowns. Its columns are their factors,
    the constant, the slope, and the factors of the values at the cap, which recur until solved for.
    """
    K_max, levels = post.shape[:2]
    values = maps[K_max + 1]  # at the slot's start
    for k in range(K_max - 1, -1, -1):
        older = maps[k + 1]
        columns = 2 * levels + 2 if k == K_max - 1 else levels + 2
        for energy in range(levels):
            idles, holds, loses, delivers = _move_chances(arm, policy, k, energy)
            held, left = max(energy - arm.E_p, 0), max(energy - arm.E_p - arm.E_s, 0)
            kept = energy if idles else held
            for j in range(columns):
                values[energy, j] = (idles + holds) * older[kept, j] + loses * older[left, j]
            values[energy, left] += delivers
            values[energy, levels] += (1 - delivers) * arm.costs[k + 1] + delivers * arm.costs[0]
            values[energy, levels + 1] += 1 - idles
        for energy in range(levels):
            sure = energy + arm.whole
            low, high = min(max(sure, 0), arm.B), min(max(sure + 1, 0), arm.B)
            for j in range(columns):
                mean = values[low, j] + arm.coin * (values[high, j] - values[low, j])
                maps[k, energy, j] = DISCOUNT * mean
        if k == K_max - 1:
            _eliminate(maps[k], levels + 2, columns)
    _eliminate(maps[0], 0, levels + 2)
    for k in range(K_max):
        for energy in range(levels):
            row = maps[k, energy]
            constant, slope = row[levels], row[levels + 1]
            for j in range(levels):
                constant += row[j] * maps[0, j, levels]
                slope += row[j] * maps[0, j, levels + 1]
            post[k, energy, 0], post[k, energy, 1] = constant, slope


@step
def _move_chances(
    arm: Arm, policy: Values, k: int, energy: int
) -> tuple[float, float, float, float]:
    """Of idling, holding, losing the packet and delivering it."""
    if energy < arm.E_p + arm.E_s or not policy[k, energy, -1]:
        return 1.0, 0.0, 0.0, 0.0
    holds = loses = delivers = 0.0
    for j in range(len(arm.p)):
        sends = arm.q[j] * policy[k, energy, j]
        holds, loses = holds + arm.q[j] - sends, loses + sends * (1 - arm.p[j])
        delivers += sends * arm.p[j]
    return 0.0, holds, loses, delivers


@step
def _eliminate(rows: Values, first: int, columns: int) -> None:
    """Solve for the unknowns that `rows` give, whose own factors start in the column `first`.

    That leaves those factors 0. With a discount, Gauss-Jordan elimination needs no pivoting.
    """
    for i in range(len(rows)):
        pivot, rows[i, first + i] = 1 - rows[i, first + i], 0
        for j in range(columns):
            rows[i, j] /= pivot
        for row in rows:
            factor, row[first + i] = row[first + i], 0
            if factor:
                for j in range(columns):
                    row[j] += factor * rows[i, j]


@step
def _prices(arm: Arm, post: Values, energy: int, age: int, part: int) -> tuple[float, float, float]:
    """One `part` of the `ActionValues` lines: a probe's price, a packet's, a delivery's gain."""
    older, left = post[min(age, len(post) - 1)], energy - arm.E_p - arm.E_s
    idle, hold, lost = older[energy, part], older[energy - arm.E_p, part], older[left, part]
    saved = (arm.costs[age] - arm.costs[0]) * (part == 0)
    return hold - idle, lost - hold, saved + lost - post[0, left, part]


@step
def _indifference(arm: Arm, post: Values, energy: int, age: int) -> float:
    """The charge from which a probe does not pay in this state, whatever its cutoff."""
    probe, packet, gain = _prices(arm, post, energy, age, 0)
    probe_slope, packet_slope, gain_slope = _prices(arm, post, energy, age, 1)
    constant, slope, charge = -probe, -probe_slope, 0.0
    for j in range(len(arm.p)):
        constant += arm.q[j] * (arm.p[j] * gain - packet)
        slope += arm.q[j] * (arm.p[j] * gain_slope - packet_slope)
        charge = max(charge, constant / max(1 - slope, TIE))
    return charge


@step
def _improve(arm: Arm, post: Values, charge: float, policy: Values) -> bool:
    """Take the better side of each decision, unless it ties. Returns whether any value changes."""
    changed = False
    for k in range(len(post)):
        for energy in range(arm.E_p + arm.E_s, arm.B + 1):
            probe, packet, gain = _prices(arm, post, energy, k + 1, 0)
            probe_slope, packet_slope, gain_slope = _prices(arm, post, energy, k + 1, 1)
            surplus, decisions = -charge - probe - charge * probe_slope, policy[k, energy]
            tie, resent = TIE + ROUNDING * post[k, energy, 0], False
            for j in range(len(arm.p)):
                saving = arm.p[j] * (gain + charge * gain_slope) - packet - charge * packet_slope
                sends = saving > (-tie if decisions[j] else tie)
                resent, decisions[j] = resent | (sends != decisions[j]), sends
                surplus += arm.q[j] * max(saving, 0.0)
            probes = surplus > (-tie if decisions[-1] else tie)
            changed, decisions[-1] = changed | (probes != decisions[-1]) | resent & probes, probes
    return changed
