"""The Whittle indices of one small arm in rational arithmetic, for where rounding decides a tie.

This is the method of `arm_whittle_index`, on NumPy arrays of fractions. It also lets a resting
state act again, which settles the order of states that tie.
"""

from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

MAX_STATES = 32  # the time grows with about the fifth power of the states

Fractions: TypeAlias = NDArray[Any]


def rational_index(
    cost: NDArray[np.float64], transition: NDArray[np.float64], discount: float
) -> list[float] | None:
    """Each state's index, from `cost` [S, 2] and `transition` [S, 2, S]; None if there is none."""
    exact = np.vectorize(_simplest, otypes=[object])
    costs, kernel = exact(cost), exact(transition)
    kernel = kernel * (Fraction(str(discount)) / kernel.sum(2, keepdims=True))
    effect = _effect_of_costs(kernel)
    # Resting is better than acting by constant + slope * charge.
    constant, slope = costs[:, 1] - costs[:, 0] + costs[:, 1] @ effect, 1 + effect.sum(0)
    index: dict[int, Fraction] = {}  # of the states that rest
    returned: dict[int, tuple[Fraction, Fraction]] = {}  # to acting: when, and the index before
    while switches := [
        (-constant[s] / slope[s], s)
        for s in range(len(costs))
        if (slope[s] < 0 if s in index else slope[s] > 0)
    ]:
        charge, state = min(switches)
        sign = -1 if state in index else 1
        if any(when < charge for when, _ in returned.values()):
            return None  # a state rested over a range of charges, and then acted over another
        if state not in index:
            index[state] = returned.pop(state, (charge, charge))[1]
        elif (first := index.pop(state)) < charge:  # it may yet rest again at this same charge
            returned[state] = charge, first
        row = effect[state] * (sign / (1 + sign * effect[state, state]))
        constant, slope = constant - constant[state] * row, slope - slope[state] * row
        effect = effect - np.outer(effect[:, state], row)
    return [float(index[state]) for state in range(len(costs))]


def _simplest(number: float) -> Fraction:
    """The fraction that was meant: 1/3, and not the float nearest to it."""
    simple = Fraction(number).limit_denominator(10**6)
    return simple if float(simple) == number else Fraction(number)


def _effect_of_costs(kernel: Fractions) -> Fractions:
    """What a unit of cost in state j adds to state s's advantage of resting, if all act: [j, s].

    The equations are diagonally dominant, so Gauss-Jordan elimination needs no pivoting.
    """
    S, resting, acting = len(kernel), kernel[:, 0], kernel[:, 1]
    table = np.hstack(((np.eye(S, dtype=object) - acting).T, (acting - resting).T))
    for k in range(S):
        row = table[k] / table[k, k]
        table -= np.outer(table[:, k], row)
        table[k] = row
    return table[:, S:]
