"""WI_i in Algorithm 4, solved only for the sources that could win a probe.

A row of a table holds the indices of one kind of source at one point, as in
`aoitorch.policies.ucrl2.indices`. Solving one state gives the best policy at that state's index.
Any state that this policy leaves unprobed has a lower index, so it bids that ceiling, and is solved
only if the ceiling would win.
"""

import math
from typing import NamedTuple

import numpy as np

from aoitorch.compiled.slot import NOBODY, World, bits, can_afford, choose
from aoitorch.compiled.whittle import Arm, index_of
from aoitorch.compiled.window import Window
from aoitorch.support.jit import Record, Values, helper, inlined, step

UNKNOWN = -1e30
FINE = 1000  # steps, from which a grid has too many points to number
# A ceiling's factor. A state that is not indexable ties at several charges, which on some hundreds
# of random sources lay within a factor of 1.25.
MARGIN = 2.0

# A source's kind; the range to which its inflow is cut; and the most units that can arrive.
KIND = np.dtype([(name, "i8") for name in ("number", "least", "plenty", "most")])


class Indices(NamedTuple):
    """The indices that one thread remembers."""

    steps: int  # of the grid in one unit; 0 for no grid
    kinds: int
    kind: Values  # [N] of KIND
    points: Values  # [runs, N, m], each source's estimates
    names: Values  # [rows], the `name_of` the point that each row holds
    table: Values  # [rows, B + 1, K_max]: an index, or minus a ceiling on it


@step
def estimate(world: World, indices: Indices, window: Window, run: int) -> None:
    """Set each source's point from lambda-hat, (22), and q-hat, (23)."""
    for i, kind in enumerate(indices.kind):
        point, sightings, probes = indices.points[run, i], window.sightings[i], 0
        for count in sightings:
            probes += count
        inflow = window.arrivals[i] / max(window.clock.n, 1)
        point[0], share = min(max(inflow, kind.least), kind.plenty) - kind.least, 0.0
        for rank in range(1, len(point)):
            share += sightings[world.best_first[rank - 1]] / probes if probes else 1 / len(point)
            point[rank] = share
        if indices.steps:
            for axis in range(len(point)):
                point[axis] = np.rint(point[axis] * indices.steps)


@step
def name_of(indices: Indices, i: int, point: Values) -> np.uint64:
    """A number for source i's kind and point: their place on the grid, or else a hash."""
    name, steps = np.uint64(0), indices.steps
    for value in point:
        if 0 < steps < FINE:
            name = name * np.uint64(steps + 1) + np.uint64(value)
        else:
            name = np.uint64(bits(name, np.float64(value).view(np.int64)))
    return np.uint64(name * np.uint64(indices.kinds) + np.uint64(indices.kind[i].number))


@inlined
def bid(world: World, indices: Indices, run: int, sources: Values, chosen: Values) -> None:
    """Give each source its weighted index as its priority, or a ceiling that wins no probe."""
    while _look_up(world, indices, run, sources, len(chosen)):
        i = _inexact_winner(world, sources, chosen)
        if i == NOBODY:
            break
        _solve(world, indices, i, indices.points[run, i], sources[i])
    for source in sources:
        source.exact = False


@step
def _inexact_winner(world: World, sources: Values, chosen: Values) -> int:
    """A source that would win a probe with a mere ceiling, or NOBODY."""
    choose(world, sources, chosen)
    for i in chosen:
        if i != NOBODY and not sources[i].exact:
            return int(i)
    return NOBODY


@step
def _look_up(world: World, indices: Indices, run: int, sources: Values, probes: int) -> bool:
    """Set the priorities by what is known. Returns whether the choice could hang on a ceiling."""
    bidders, guessed = 0, False
    for i, source in enumerate(sources):
        bids = source.wanted & can_afford(world, source)
        if bids and not source.exact:
            name = name_of(indices, i, indices.points[run, i])
            row, known = name % np.uint64(len(indices.names)), UNKNOWN
            if indices.names[row] == name:
                known = indices.table[row, source.energy, source.age - 1]
            source.priority, source.exact = abs(known) * source.weight, known >= 0
            guessed |= known < 0
        bidders += bids
    return guessed and bidders > probes


@helper
def _solve(world: World, indices: Indices, i: int, point: Values, source: Record) -> None:
    """Find the index of source i, and the ceilings that follow from it."""
    m, unit, kind = len(point), max(indices.steps, 1), indices.kind[i]
    q, p, better = np.empty(m), np.empty(m), 0.0
    for rank in range(m):
        share = min(point[rank + 1] / unit, 1.0) if rank + 1 < m else 1.0
        q[rank], p[rank], better = share - better, world.p[world.best_first[rank]], share
    inflow = point[0] / unit + kind.least
    whole = min(math.floor(inflow + 1e-9), kind.most - 1)
    sizes = source.B, world.E_s, world.E_p, world.costs[source.row, : source.K_max + 1]
    arm = Arm(*sizes, whole, min(max(inflow - whole, 0.0), 1.0), q, p)
    policy = np.ones((source.K_max, source.B + 1, m + 1), np.bool_)
    index = index_of(arm, source.energy, source.age, policy, world.interrupted)
    source.priority, source.exact = np.float32(index) * source.weight, True

    name = name_of(indices, i, point)
    row = name % np.uint64(len(indices.names))
    known, fresh = indices.table[row], indices.names[row] != name
    indices.names[row] = name
    for column, energy in np.ndindex(source.K_max, source.B + 1):
        ceiling = UNKNOWN if policy[column, energy, -1] else -MARGIN * index - 1e-6
        known[energy, column] = ceiling if fresh else max(known[energy, column], ceiling)
    known[source.energy, source.age - 1] = index
