"""Algorithm 2, extended value iteration, by the same steps as `aoitorch.solvers.evi`.

A model is kept as a list of the transitions that were seen, pair by pair.
"""

from typing import NamedTuple

import numpy as np

from aoitorch.policies.ucrl2.optimism import MAX_SWEEPS
from aoitorch.solvers.evi import STEP, SWEEPS
from aoitorch.support.jit import Values, helper, step

# `event` orders a pair's transitions where their successors tie. `kept` is the optimistic chance.
TRANSITION = np.dtype([("event", "i8"), ("successor", "i8"), ("chance", "f8"), ("kept", "f8")])


class Model(NamedTuple):
    """The confidence region of S states and A actions."""

    cost: Values  # [S, A], inf where an action is not allowed
    radius: Values  # [S, A]
    first: Values  # [S, A], where each pair's transitions start
    last: Values  # [S, A], and where they end
    transitions: Values


@step
def note(model: Model, s: int, a: int, event: int, successor: int, chance: float) -> None:
    """Add `chance` to a transition of the pair (s, a)."""
    at = model.first[s, a]
    while at < model.last[s, a] and model.transitions[at].event != event:
        at += 1
    seen = model.transitions[at]
    seen.event, seen.successor, seen.chance = event, successor, seen.chance + chance
    model.last[s, a] = max(model.last[s, a], at + 1)


@helper
def iterate(model: Model, tolerance: float, psi: Values, interrupted: Values) -> bool:
    """Fill `psi` [S, A] with the optimistic action values. Returns whether they converged."""
    values, best = np.zeros(len(psi)), np.zeros(len(psi))
    _sweep(model, values, psi, best)
    _move(values, best, 1.0)
    for _ in range(0, MAX_SWEEPS, SWEEPS):
        _choose_kernel(model, values)
        for sweep in range(SWEEPS):
            span = _sweep(model, values, psi, best)
            if (sweep == 0 and span <= tolerance) or interrupted[0]:
                return True
            _move(values, best, STEP)
    return False


@step
def _choose_kernel(model: Model, values: Values) -> None:
    """The inner minimum: each pair moves half its radius from its worst successors to the best."""
    for s, a in np.ndindex(model.cost.shape):
        moved = model.radius[s, a] / 2 if model.radius[s, a] < 2 else np.inf
        own = model.transitions[model.first[s, a] : model.last[s, a]]
        for one in own:
            mass, ahead = 0.0, values[one.successor]  # of this successor and all worse ones
            for other in own:
                gap = values[other.successor] - ahead
                mass += other.chance * ((gap > 0) | (gap == 0) & (other.event <= one.event))
            one.kept = min(max(mass - moved, 0.0), one.chance)


@step
def _sweep(model: Model, values: Values, psi: Values, best: Values) -> float:
    """Psi and its least over the actions, and the span of the change. The best state is worth 0."""
    low, high = np.inf, -np.inf
    for s in range(len(psi)):
        least = np.inf
        for a in range(psi.shape[1]):
            ahead = 0.0
            for seen in model.transitions[model.first[s, a] : model.last[s, a]]:
                ahead += seen.kept * values[seen.successor]
            psi[s, a] = model.cost[s, a] + ahead
            least = min(least, psi[s, a])
        best[s], low, high = least, min(low, least - values[s]), max(high, least - values[s])
    return high - low


@step
def _move(values: Values, best: Values, share: float) -> None:
    """Go this `share` of the way to `best`, relative to the best state."""
    least = np.inf
    for s in range(len(values)):
        values[s] += share * (best[s] - values[s])
        least = min(least, values[s])
    for s in range(len(values)):
        values[s] -= least
