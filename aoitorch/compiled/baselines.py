"""The rules that learn nothing. Each loop plays a block of slots, for one run after another."""

import numpy as np

from aoitorch.compiled.slot import Block, World, can_send, probe, uniform
from aoitorch.compiled.tally import Tally, end_slot
from aoitorch.support.jit import Record, Values, loop, step


@loop
def periodic(
    world: World, block: Block, runs: Values, chosen: Values, tally: Tally, period: Values
) -> None:
    """Probe the oldest sources that have waited their `period`. With 1, that is `greedy`."""
    for run, sources in enumerate(runs):
        for t in range(block.start, block.stop):
            for i, source in enumerate(sources):
                source.wanted, source.seniority = source.wait >= period[i], source.wait
            probe(world, block, t, sources, chosen)
            for source in sources:
                source.sent = source.wanted & can_send(world, source)
            end_slot(world, block, t, run, sources, tally)


@loop
def random(
    world: World, block: Block, runs: Values, chosen: Values, tally: Tally, keys: Values
) -> None:
    """Probe uniformly, by the random numbers that start at `keys` [runs, N]."""
    for run, sources in enumerate(runs):
        for t in range(block.start, block.stop):
            for i, source in enumerate(sources):
                source.wanted, source.seniority = True, source.age
                source.priority = uniform(keys[run, i], t)
            probe(world, block, t, sources, chosen)
            for source in sources:
                source.sent = can_send(world, source)
            end_slot(world, block, t, run, sources, tally)


@loop
def max_weight(
    world: World, block: Block, runs: Values, chosen: Values, tally: Tally, worth: Values
) -> None:
    """Send when V p K >= B - E. `worth` [N, K_max] is V K, or V times a penalty's urgency."""
    for run, sources in enumerate(runs):
        for t in range(block.start, block.stop):
            for i, source in enumerate(sources):
                gain = 0.0
                for success in world.p:
                    gain += max(_gain(source, worth[i], success), 0.0)
                gain = gain / len(world.p) - (source.B - source.energy) * world.E_p / world.E_s
                source.wanted, source.seniority = gain > 0 or world.E_p == 0, source.wait
                source.priority = source.weight * gain
            probe(world, block, t, sources, chosen)
            for i, source in enumerate(sources):
                pays = _gain(source, worth[i], world.p[source.channel]) >= 0
                source.sent = pays & can_send(world, source)
            end_slot(world, block, t, run, sources, tally)


@step
def _gain(source: Record, worth: Values, success: float) -> float:
    return float(worth[source.age - 1] * success - (source.B - source.energy))


@loop
def wits3(
    world: World,
    block: Block,
    runs: Values,
    chosen: Values,
    tally: Tally,
    wanted: Values,
    index: Values,
    send: Values,
) -> None:
    """Probe the greatest Whittle indices, and send where the channel is above the threshold.

    The tables are those of `WITS3`: [N, B + 1, K_max], and `send` with an axis of channel states.
    """
    for run, sources in enumerate(runs):
        for t in range(block.start, block.stop):
            for i, source in enumerate(sources):
                state = i, source.energy, source.age - 1
                source.wanted, source.seniority = wanted[state], source.age
                source.priority = np.float32(index[state]) * source.weight
            probe(world, block, t, sources, chosen)
            for i, source in enumerate(sources):
                sends = send[i, source.energy, source.age - 1, source.channel]
                source.sent = sends & can_send(world, source)
            end_slot(world, block, t, run, sources, tally)
