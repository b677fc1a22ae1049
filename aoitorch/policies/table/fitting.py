"""Fitting a table to a node's site, by policy iteration.

A step plays the table to see where the node goes. A backward pass then gives what sending gains in
each of those states, if the table is followed from there on. The gains are pooled for each cell,
and so over the weather and the hidden true age, and each threshold moves to where they are best.
Whole steps oscillate, so the gains of earlier steps are remembered.
"""

import math
from dataclasses import replace

import numpy as np

from aoitorch.model.site import DAY_MINUTES
from aoitorch.policies.table.node import Node, Played
from aoitorch.policies.table.rule import HOURS, NEVER, Rule, Values, cell_of

RUNS = 4  # of the node that is fitted to
STEPS, KEPT = 12, 0.6  # and the share of the earlier gains that a step keeps
LENT = 0.5  # the weight of each neighbouring hour's gains in a cell's
SEASONS, SEASONAL_DAYS = 6, 300  # a shorter span has one season
MOST_COLUMNS, MOST_LEVELS = 16, 128
BEFORE_A_JUMP = (0, 1, 2, 3, 5, 8)  # slots, at which waits get a column
PRICES, SPARE = 8, 0.98  # tried for a limit on packets, of which a fit may use this share


def fit(node: Node, packets_per_day: float | None = None, like: Node | None = None) -> Rule:
    """The table with the least cost on `node`. Its shape suits the whole span, `like`."""
    fitter = _Fitter(node, like or node, packets_per_day)
    if node.days == 0:  # the other half of a single slot
        return replace(fitter.rule, levels=fitter.first())
    levels, played = fitter.improve(fitter.first(), 0.0, STEPS)
    if packets_per_day is None or played.packets_per_day <= SPARE * packets_per_day:
        return replace(fitter.rule, levels=levels)
    # Packets get a price. At the highest, one is dearer than the longest wait in the table.
    high = (node.costs[-1] - node.costs[0]) * fitter.rule.waits[-1] + 1e-9
    low, best, least = 1e-5 * high, np.full_like(levels, NEVER), math.inf
    for _ in range(PRICES):
        price = math.sqrt(low * high)
        levels, played = fitter.improve(levels, price, STEPS // 2)
        allowed = played.packets_per_day <= SPARE * packets_per_day
        if allowed and played.cost.sum() < least:
            best, least = levels, played.cost.sum()
        low, high = (low, price) if allowed else (price, high)
    return replace(fitter.rule, levels=best)


def fit_halves(node: Node, packets_per_day: float | None = None) -> tuple[Rule, Rule]:
    """For each of the node's `halves`, the table that was fitted to the other."""
    half = node.halves()
    first, second = (fit(node.during(half != each), packets_per_day, node) for each in (0, 1))
    return first, second


def play_halves(node: Node, rules: tuple[Rule, Rule], edges: Values | None = None) -> Played:
    """Play the whole span, each slot by the table of `fit_halves` that has not seen it."""
    first, second = (rule.thresholds for rule in rules)
    cell = rules[0].cell(node.clock) + len(first) * node.halves()
    return node.play(np.vstack((first, second)), _columns(rules[0]), cell, edges)


def play(node: Node, rule: Rule, trail: Values | None = None) -> Played:
    """Play one table throughout."""
    return node.play(rule.thresholds, _columns(rule), rule.cell(node.clock), trail=trail)


class _Fitter:
    def __init__(self, node: Node, like: Node, packets_per_day: float | None) -> None:
        self._node, K_max = node, len(node.costs) - 1
        slowest = 2 * DAY_MINUTES / node.slot_minutes / (packets_per_day or math.inf)
        waits = _spread(node.costs, max(K_max, min(math.ceil(slowest), 2**16 - 1)), MOST_COLUMNS)
        self._step = math.ceil(node.store / MOST_LEVELS)
        self._levels = node.store // self._step + 1
        levels = np.zeros((*_calendar(like), HOURS, len(waits)), np.uint8)
        sizes = self._step, node.store, node.slot_minutes
        self.rule = Rule(levels, tuple(waits.tolist()), *sizes, node.acks)
        # With acknowledgements the true age is the wait. A smooth cost needs few ages beside it.
        self._ages = (
            None if node.acks else _spread(node.costs, K_max, 4 + 4 * _jumps(node.costs).size)
        )
        self._graph = _graph(node.costs, waits, self._ages)
        self._cell = cell_of(node.clock, *levels.shape[:2])
        total = np.cumsum(node.inflow[:, 0] - node.leak) / self._step
        self._arrival = np.diff(np.floor(total + 1e-6), prepend=0).astype(np.int64)

    def first(self) -> Values:
        """A table in which the level falls evenly with the wait."""
        share = 1 - np.array(self.rule.waits) / self.rule.waits[-1]
        return self._as_levels(self.rule.levels + self._levels * share)

    def improve(self, levels: Values, price: float, steps: int) -> tuple[Values, Played]:
        """The best table that these steps meet, if a packet costs `price`."""
        node, pooled, best = self._node, np.zeros(1), (math.inf, levels, None)
        trail = np.empty((*node.arrives.shape, 3), np.float32)
        for step in range(steps + 1):
            played = play(node, replace(self.rule, levels=levels), trail)
            cost = played.cost.mean() + price * played.packets_per_day * node.days
            best = min(best, (cost, levels, played), key=lambda each: each[0])  # type: ignore[assignment]
            if step < steps:
                pooled = KEPT * pooled + self._gains(levels, price, trail)
                from_level = np.cumsum(pooled[..., ::-1], -1)[..., ::-1]
                gain = np.concatenate((from_level, 0 * pooled[..., :1]), -1)
                found = self._as_levels(gain.argmax(-1).reshape(levels.shape))
                levels = np.where(pooled.any(-1).reshape(levels.shape), found, levels)
        assert best[2] is not None
        return best[1], best[2]

    def _gains(self, levels: Values, price: float, trail: Values) -> Values:
        from aoitorch.policies.table import loops

        node, state = self._node, self.rule.column(trail[..., 1])
        if self._ages is not None:  # an age between two of the grid's is drawn as one of them
            place = np.interp(trail[..., 2], self._ages, range(len(self._ages)))
            luck = np.random.default_rng(0).random(place.shape, np.float32)
            state = state * len(self._ages) + (place + luck).astype(int)
        visited = np.stack((state, (trail[..., 0] + 1e-4) // self._step), -1).astype(np.int32)
        least, charges = levels.reshape(-1, levels.shape[-1]), (float(node.costs[0]), price)
        found: Values = loops.gains(
            *(self._arrival, node.success, self._cell, least.astype(np.int64), self._graph),
            *(node.attempt / self._step, charges, visited, self._levels),
        )
        # Neighbouring hours lend each other their gains, as a cell alone sees few days.
        by_hour = found.reshape(-1, HOURS, *found.shape[1:])
        lent = np.roll(by_hour, 1, 1) + np.roll(by_hour, -1, 1)
        return np.asarray(found + LENT * lent.reshape(found.shape))

    def _as_levels(self, levels: Values) -> Values:
        least = np.maximum(levels, math.ceil(self._node.attempt / self._step))
        least = least * (least > 1) if self._node.attempt == 1 < self._step else least
        return np.where(least >= self._levels, NEVER, least).astype(np.uint8)


def _calendar(node: Node) -> tuple[int, int]:
    """The numbers of seasons and of days in the table: weekdays if they differ, or else seasons."""
    weekday, light = node.clock.day_of_week, node.inflow[:, 0].clip(0)
    by_day = np.bincount(weekday, light, 7) / np.bincount(weekday, minlength=7).clip(1)
    if node.days >= 14 and by_day.min() < by_day.max() / 5:
        return 1, 7
    return SEASONS if node.days >= SEASONAL_DAYS else 1, 1


def _jumps(costs: Values) -> Values:
    """The age at which the cost jumps, as at a deadline; or none."""
    steps = np.diff(costs)
    return np.flatnonzero(2 * steps > steps.sum())[:1] + 1


def _spread(costs: Values, last: int, most: int) -> Values:
    """At most `most` ages from 1 to `last`, at rising distances but close before a jump."""
    if last <= most:
        return np.arange(1, last + 1)
    near = (_jumps(costs)[:, None] - BEFORE_A_JUMP).clip(1).ravel()
    tries = (np.union1d(np.geomspace(1, last, n).round(), near) for n in range(2 * most, 1, -1))
    return next(ages for ages in tries if len(ages) <= most).astype(int)


def _graph(costs: Values, waits: Values, ages: Values | None) -> tuple[Values, ...]:
    """The states of wait and true age, as `loops.gains` takes them.

    A slot takes a wait or an age to the next on its grid with the chance 1 / their distance.
    """

    def rising(grid: Values) -> Values:
        onward = np.append(1 / np.diff(grid), 0)
        return np.asarray(np.diag(1 - onward) + np.diag(onward[:-1], 1))

    held = lost = rising(waits)
    column, age, usual = np.arange(len(waits)), waits, np.ones(len(waits), bool)
    if ages is not None:
        restarted = np.eye(len(waits))[0 * column]
        held, lost = np.kron(held, rising(ages)), np.kron(restarted, rising(ages))
        column, age = column.repeat(len(ages)), np.tile(ages, len(waits))
        usual = age == ages[np.searchsorted(ages[1:], waits[column], "right")]
    kernels = np.pad(np.stack((held, lost)), ((0, 0), (0, 0), (0, 4)))
    successor = np.ascontiguousarray(np.argsort(-kernels)[..., :4])
    chance = np.take_along_axis(kernels, successor, -1).astype(np.float32)
    return column, costs[age.clip(max=len(costs) - 1)], usual, successor, chance


def _columns(rule: Rule) -> Values:
    return rule.column(np.arange(rule.waits[-1] + 1))
