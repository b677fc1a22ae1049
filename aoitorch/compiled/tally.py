"""What the loops record of each slot, in the form that `Recorder` keeps."""

from typing import NamedTuple

import numpy as np

from aoitorch.compiled.slot import Block, World, finish
from aoitorch.support.jit import Record, Values, step

# The columns of `Tally.counters`, which the caller reads while the loop runs.
PLAYED, LONG_SPELLS = range(2)
OUTCOME = np.dtype(
    [
        *((name, "i8") for name in ("energy", "age", "channel", "arrival")),
        *((name, "?") for name in ("probed", "sent", "delivered")),
        *(("cost", "f8"), ("next_energy", "i8"), ("next_age", "i8")),
    ]
)


class Tally(NamedTuple):
    """The records of the runs that one thread plays."""

    T: int
    stride: int  # the slots in an interval of the history
    counters: Values
    totals: Values  # [runs, slots of the block], the weighted cost so far
    sums: Values  # [points, len(SUMS)]
    shown: Values  # [points, sources shown], their costs so far
    metrics: Values  # [points, metrics], the algorithm's own
    spells: Values  # [N, width], how many of each length have ended
    long_spells: Values  # [n, 2], the source and length of those that were longer
    trail: Values  # [slots of the block, runs, N] of OUTCOME, unless it is empty


@step
def end_slot(world: World, block: Block, t: int, run: int, sources: Values, tally: Tally) -> None:
    """Finish the slot after `t` for every source of a run, and record it."""
    total, ages, levels, wasted, sent, delivered = 0.0, 0, 0, 0, 0, 0
    for i in range(len(sources)):
        source = sources[i]
        energy, waited = source.energy, source.true_wait
        cost, overflow = finish(world, source)
        arrived = source.true_wait == 1
        source.total += cost
        total += source.weight * source.total
        ages, levels = ages + min(source.true_wait, source.K_max), levels + source.energy
        wasted, sent, delivered = wasted + overflow, sent + source.sent, delivered + arrived
        _count_spell(tally, i, waited - 1, arrived)
        if len(tally.trail):
            _keep(tally.trail[t - block.start, run, i], source, energy, waited, cost)
    tally.totals[run, t - block.start] = total
    tally.counters[PLAYED] += 1
    point = t // tally.stride
    for column, amount in enumerate((ages, levels, wasted, sent, delivered)):
        tally.sums[point, column] += amount
    if t + 1 == (point + 1) * tally.stride:
        for i in range(tally.shown.shape[1]):
            tally.shown[point, i] += sources[i].total


@step
def note_metrics(tally: Tally, t: int, metrics: tuple[int, ...]) -> None:
    """Record an algorithm's own figures, if the slot after `t` ends an interval."""
    if (t + 1) % tally.stride == 0 or t + 1 == tally.T:
        for column, value in enumerate(metrics):
            tally.metrics[t // tally.stride, column] += value


@step
def _count_spell(tally: Tally, source: int, length: int, ended: bool) -> None:
    if length < tally.spells.shape[1]:
        tally.spells[source, length] += ended
    elif ended:
        row = tally.counters[LONG_SPELLS]
        tally.long_spells[row, 0], tally.long_spells[row, 1] = source, length
        tally.counters[LONG_SPELLS] += 1


@step
def _keep(outcome: Record, source: Record, energy: int, waited: int, cost: float) -> None:
    """The true `Outcome`, without its slot."""
    outcome.energy, outcome.next_energy = energy, source.energy
    outcome.age, outcome.next_age = min(waited, source.K_max), min(source.true_wait, source.K_max)
    outcome.probed, outcome.channel = source.probed, source.channel
    outcome.sent, outcome.delivered = source.sent, source.true_wait == 1
    outcome.arrival, outcome.cost = source.arrival, cost
