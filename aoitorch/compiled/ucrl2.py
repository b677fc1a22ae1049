"""The paper's learners: Algorithms 1 and 4, inside the blocks of Algorithm 3 for BORL.

`aoitorch.policies.ucrl2` states the readings of the paper that both engines take.
"""

import math
from typing import NamedTuple

import numpy as np

from aoitorch.compiled import indices, optimism
from aoitorch.compiled.indices import Indices
from aoitorch.compiled.optimism import Plans, Region
from aoitorch.compiled.slot import Block, World, can_afford, can_send, probe, uniform
from aoitorch.compiled.tally import Tally, end_slot, note_metrics
from aoitorch.compiled.window import Window, forget, place, slide
from aoitorch.support.jit import Record, Values, loop, step

ARM = np.dtype([("W", "i8"), ("g", "f8"), ("chi", "f8"), ("selected", "?")], align=True)


class Bandit(NamedTuple):
    """BORL's choice among windows. A fixed window has L = 0."""

    L: int
    alpha: float
    beta: float
    gamma: float
    worst: float  # the most that a slot can cost
    keys: Values  # [runs], where its random numbers start
    arms: Values  # [runs, arms] of ARM
    cost: Values  # [runs], C-tilde in this block so far


class Learner(NamedTuple):
    """One of the seven learners, on a batch of runs."""

    threshold: bool
    region: Region
    bandit: Bandit
    windows: Window


@loop
def ucrl2(
    world: World,
    block: Block,
    runs: Values,
    chosen: Values,
    tally: Tally,
    learner: Learner,
    index: Indices | None,
    plans: Plans | None,
) -> None:
    """Play a block of slots, for one run after another. A part that is None is not compiled."""
    threshold, region, bandit, (clocks, past, pairs, arrivals, sightings) = learner
    for run, sources in enumerate(runs):
        clock = clocks[run]
        window = Window(clock, past[run], pairs[run], arrivals[run], sightings[run])
        for t in range(block.start, block.stop):
            if world.interrupted[0]:
                return
            if bandit.L and clock.slots in (0, bandit.L):  # a block begins
                clock.W, clock.ended = _select_window(bandit, run, t // bandit.L), True
                forget(window)
            if clock.ended:  # an episode begins: fix the counts and the estimates, and set f to 0
                slide(window)
                clock.rho += 1
                clock.tau, clock.n = clock.slots + 1, min(clock.slots, clock.W)
                if index is not None:
                    indices.estimate(world, index, window, run)

            for i, source in enumerate(sources):  # select i*
                source.wanted, source.seniority = can_afford(world, source), source.age
                if world.E_p and source.wanted:  # no energy goes on a probe that no packet follows
                    C = world.best_first[0]
                    source.wanted = (threshold and _is_due(window, i, source, world.p[C])) or (
                        optimism.sends(world, region, window, plans, run, i, source, C)
                    )
            if index is not None:
                indices.bid(world, index, run, sources, chosen)
            probe(world, block, t, sources, chosen)

            slots = window.past[place(window, clock.slots)]
            for i, source in enumerate(sources):  # observe C, and choose a(t)
                C = source.channel
                source.sent = can_send(world, source) and (
                    (threshold and _is_due(window, i, source, world.p[C]))
                    or optimism.sends(world, region, window, plans, run, i, source, C)
                )
                action = source.sent + source.probed * (region.A == 3)
                slots[i].pair = optimism.state_of(region, source, C) * region.A + action
            end_slot(world, block, t, run, sources, tally)
            note_metrics(tally, t, (clock.rho, clock.W))
            bandit.cost[run] += _update(window, sources, slots)


@step
def _is_due(window: Window, i: int, source: Record, success: float) -> bool:
    """Whether K(t) >= Thres(t)."""
    alpha, alpha_plus_beta = max(window.arrivals[i], 0) + 1, window.clock.n + 2
    return bool(source.age >= max(alpha_plus_beta / (source.energy * alpha), 1 / success))


@step
def _update(window: Window, sources: Values, slots: Values) -> float:
    """Remember the slot, update f, and see whether the episode is over. Returns the slot's cost."""
    clock, cost = window.clock, 0.0
    clock.slots += 1
    clock.ended = clock.slots % clock.W == 0
    for i, source in enumerate(sources):
        slot, pair = slots[i], window.pairs[i, slots[i].pair]
        slot.channel, slot.delivered = source.channel, source.delivered
        slot.arrival, slot.cost = source.arrival, source.cost
        pair.f, cost = pair.f + 1, cost + source.weight * source.cost
        clock.ended |= pair.f > max(pair.visits, 1)
    return cost


@step
def _select_window(bandit: Bandit, run: int, blocks_done: int) -> int:
    """Update g by (13) for the block that has ended, and draw the next W by chi, (12)."""
    arms, most, total = bandit.arms[run], -math.inf, 0.0
    gain = 1 - bandit.cost[run] / max(bandit.L * bandit.worst, 1e-300)
    bandit.cost[run] = 0
    for arm in arms:
        arm.g += (bandit.beta + gain * arm.selected) / arm.chi if blocks_done else 0
        most = max(most, arm.g)
    for arm in arms:
        arm.chi = math.exp(bandit.alpha * (arm.g - most))
        total += arm.chi
    drawn, below, selected = uniform(bandit.keys[run], blocks_done), 0.0, 0
    for number, arm in enumerate(arms):
        arm.chi = (1 - bandit.gamma) * arm.chi / total + bandit.gamma / len(arms)
        selected = number if drawn >= below else selected
        below, arm.selected = below + arm.chi, False
    arms[selected].selected = True
    return int(arms[selected].W)
