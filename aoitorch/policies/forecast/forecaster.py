"""Forecasts of a distribution that moves in unknown ways, from the events drawn from it."""

import torch
from torch import Tensor

from aoitorch.policies.forecast import cycles
from aoitorch.policies.forecast.memories import Memories
from aoitorch.support.state import Stateful

FLAT_MEMORIES, FLAT_PRIOR = (12, 32, 80, 200, 500, 10_000), 0.5
CYCLIC_MEMORIES, CYCLIC_PRIOR = (72, 4000), 3.0
HEAD_START, MOST_EVIDENCE = 8.0, 30.0  # for a cycle against none, in nats
LASTING = 1 / 8  # a change of level is believed to last this share of the time that has been seen
FIRST_SEARCH = 32  # slots
PART = 2**18  # series-slots that are searched at a time


class Forecaster(Stateful):
    """For n series, a flat and a cyclic forecast, mixed by the evidence that each has gathered.

    The history is searched for a cycle at growing intervals. Nothing else looks further back than
    the last few slots, so memory and the time for a slot are bounded.
    """

    saved = (
        *("slots", "frequency", "excess", "_past", "_flat", "_cyclic"),
        *("_profile", "_evidence", "_searched", "_any_cycle"),
    )

    def __init__(self, n: int, worth: Tensor, history: int) -> None:
        """A cycle is looked for in the `worth` [C] of the events of the last `history` slots."""
        C, device = len(worth), worth.device
        self._worth, self._kinds = worth, torch.arange(C, device=device)
        self._past = torch.full((history, n), -1, dtype=torch.int32, device=device)  # a ring
        self._flat = Memories(n, C, FLAT_MEMORIES, FLAT_PRIOR, device)
        self._cyclic = Memories(n, C, CYCLIC_MEMORIES, CYCLIC_PRIOR, device)
        self._uniform = worth.new_full((1, 1, C), 1 / C)
        self._profile = self._uniform.repeat(n, cycles.BINS, 1)
        self.frequency = worth.new_zeros(n)  # 0 where there is no cycle
        self.excess = worth.new_zeros(n)  # `cycles.excess_variance` of the last kind of event
        self._evidence = worth.new_zeros(n)
        self.slots, self._searched, self._any_cycle = 0, 0, False

    @property
    def trust(self) -> Tensor:
        """The cyclic forecast's weight, [n]."""
        return self._evidence.sigmoid() * (self.frequency > 0)

    def record(self, event: Tensor) -> None:
        """Note a slot's kind of event [n]; -1 where it was not seen."""
        self._past[self.slots % len(self._past)] = event
        self.slots += 1

    def learn(self, slots: int) -> None:
        """Take in this many of the latest slots, which are those since the last call."""
        events = self._events(slots)
        flat = self._flat.learn(events, self._uniform.expand(-1, slots, -1))
        if self._any_cycle:
            cyclic = self._cyclic.learn(events, self._base(-slots, 0))
            self._evidence.add_(cyclic - flat).clamp_(-MOST_EVIDENCE, MOST_EVIDENCE)
        interval = max(FIRST_SEARCH // 2, min(self._searched, len(self._past)) // 8)
        if self.slots >= max(FIRST_SEARCH, self._searched + interval):
            self._searched, span = self.slots, min(self.slots, len(self._past))
            every = torch.arange(len(events), device=events.device)
            for rows in every.split(max(1, PART // span)):
                self._search(rows, self._events(span, rows))
            self._any_cycle = bool(self.frequency.any())

    def predict(self, slots: int) -> Tensor:
        """The distribution in each coming slot, [n, slots, C]."""
        flat = self._flat.predict(self._uniform.expand(-1, slots, -1), 1 + LASTING * self.slots)
        if not self._any_cycle:
            return flat
        cyclic = self._cyclic.predict(self._base(0, slots), CYCLIC_MEMORIES[0])
        return flat.lerp_(cyclic, self.trust[:, None, None])

    def _search(self, rows: Tensor, events: Tensor) -> None:
        counts = events.sum(1)
        mean = counts @ self._worth / counts.sum(1).clamp(min=1)
        frequency = cycles.find_frequency(
            (events @ (self._worth - mean[:, None])[..., None])[..., 0]
        )
        another = (frequency - self.frequency[rows]).abs() > 0.2 * frequency
        self._evidence[rows[another]] = HEAD_START
        self._cyclic.weights[rows[another]] = 1 / len(CYCLIC_MEMORIES)
        self.frequency[rows], found = frequency, frequency > 0
        if found.any():
            rows, events, frequency = rows[found], events[found], frequency[found]
            self._profile[rows] = cycles.fit_profile(events, frequency)
            base = self._base(-events.shape[1], 0, rows)
            self._cyclic.counts[:, rows] = self._cyclic.count(events, base)
            self.excess[rows] = cycles.excess_variance(events[..., -1], base[..., -1], frequency)

    def _events(self, slots: int, rows: Tensor | slice = slice(None)) -> Tensor:
        """The latest slots, one-hot."""
        at = torch.arange(self.slots - slots, self.slots, device=self._past.device)
        past = self._past[:, rows].index_select(0, at % len(self._past))
        return (past.T.contiguous()[..., None] == self._kinds).double()

    def _base(self, start: int, stop: int, rows: Tensor | slice = slice(None)) -> Tensor:
        """The profile in slots start..stop-1, counted from the next one."""
        now = self.slots - max(0, self._searched - len(self._past))  # since the profile's phase 0
        at = torch.arange(now + start, now + stop, device=self._past.device)
        bins = cycles.phase_bins(self.frequency[rows], at)
        return self._profile[rows].gather(1, bins[..., None].expand(-1, -1, len(self._kinds)))
