"""The sliding window of one run, and its counts at the start of the episode."""

from typing import NamedTuple

import numpy as np

from aoitorch.support.jit import Record, Values, step

# The names are those of `SlidingWindowUCRL2`. `slots` counts from the learner's last restart.
CLOCK = np.dtype([(name, "i8") for name in ("W", "slots", "tau", "n", "rho", "ended", "unsettled")])
PAIR = np.dtype([("visits", "i4"), ("f", "i4"), ("cost", "f8")])
SLOT = np.dtype(
    [("pair", "i4"), ("channel", "i4"), ("delivered", "i4"), ("arrival", "i4"), ("cost", "f8")]
)


class Window(NamedTuple):
    """One run's. For a batch of runs, each field has an axis of runs first."""

    clock: Record
    past: Values  # [a power of 2, N] of SLOT: a ring that holds the window and the episode since
    pairs: Values  # [N, S A] of PAIR: N(s, a), f(s, a), and what the N(s, a) visits cost
    arrivals: Values  # [N], e
    sightings: Values  # [N, m], o_j


@step
def place(window: Window, done: int) -> int:
    """Where the slot after `done` lies in `past`."""
    return done & (len(window.past) - 1)


@step
def slide(window: Window) -> None:
    """Count the slots of the episode that has ended, and drop those that are W slots older."""
    clock = window.clock
    for done in range(clock.tau - 1, clock.slots):
        _count(window, done, 1)
        if done >= clock.W:
            _count(window, done - clock.W, -1)


@step
def _count(window: Window, done: int, sign: int) -> None:
    for i, slot in enumerate(window.past[place(window, done)]):
        pair = window.pairs[i, slot.pair]
        pair.visits, pair.cost, pair.f = pair.visits + sign, pair.cost + sign * slot.cost, 0
        window.arrivals[i] += sign * slot.arrival
        window.sightings[i, max(slot.channel, 0)] += sign * (slot.channel >= 0)


@step
def forget(window: Window) -> None:
    """Empty the window. The ring must still hold every slot since the last time."""
    for done in range(window.clock.slots):
        for i, slot in enumerate(window.past[place(window, done)]):
            pair = window.pairs[i, slot.pair]
            pair.visits, pair.cost, pair.f = 0, 0.0, 0
            window.arrivals[i] = window.sightings[i, max(slot.channel, 0)] = 0
    window.clock.slots, window.clock.tau = 0, 1
