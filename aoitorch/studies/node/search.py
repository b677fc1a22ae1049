"""The search for the smallest store, in rounds that each try many stores at once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from aoitorch.studies.node.trials import Trial

CLIMB = 4  # the factor by which a round goes up while no store has been enough
TOLERANCE = 0.02  # of the answer: a narrower gap is closed only if one more round can do it


@dataclass
class Search:
    """The search for one algorithm's smallest store, between `least` and `most`.

    Args:
        measure: tries some stores, and may give several trials of each.
        width: how many stores of up to a given size are worth trying in one round.
        allowed: the stale share that the requirement allows.
        slack: the share by which the answer may be too large, even if one round could fix that.
    """

    measure: Callable[[Sequence[int]], Iterable[Trial]]
    width: Callable[[int], int]
    allowed: float
    least: int
    most: int
    slack: float = 0
    trials: dict[int, Trial] = field(default_factory=dict)  # the best of each store

    @property
    def enough(self) -> Trial | None:
        """The trial of the smallest store that has met the requirement."""
        met = [store for store, trial in self.trials.items() if trial.at_most <= self.allowed]
        return self.trials[min(met)] if met else None

    @property
    def too_small(self) -> int:
        """The largest store below `enough` that is known to fail."""
        limit = self.enough.store if self.enough else self.most + 1
        return max((store for store in self.trials if store < limit), default=self.least - 1)

    def attempt(self, stores: Iterable[float]) -> None:
        """One round, with `stores` brought to whole numbers within the limits."""
        wanted = sorted({min(max(round(store), self.least), self.most) for store in stores})
        for trial in self.measure(wanted):
            if trial.at_most <= self.trials.get(trial.store, trial).at_most:
                self.trials[trial.store] = trial

    def finish(self) -> None:
        """Make rounds until the smallest store is found, or `most` has failed."""
        while stores := self._next_round():
            self.attempt(stores)

    def _next_round(self) -> list[int]:
        low = self.too_small
        if self.enough is None:
            high = min(self.most, CLIMB * max(low, self.least))
            return ladder(low, high, self.width(high))
        high = self.enough.store
        count, untried = self.width(high), high - low - 1
        if untried < self.slack * high or count < untried < TOLERANCE * high:
            return []
        return evenly(low, high, count + 1)[:-1]


def evenly(low: int, high: int, count: int) -> list[int]:
    """Up to `count` whole numbers above `low` that end with `high`, at equal distances."""
    return sorted({*np.linspace(low, high, count + 1).round().astype(int).tolist()} - {low})


def ladder(low: int, high: int, count: int) -> list[int]:
    """Like `evenly`, but at equal ratios; or every number, if there are at most `count`."""
    if high - low <= count:
        return list(range(low + 1, high + 1))
    rungs = np.geomspace(max(low, 0.5), high, count + 1)[1:]
    return sorted({*rungs.round().astype(int).clip(low + 1).tolist()})
