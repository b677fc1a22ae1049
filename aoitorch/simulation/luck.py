"""Arrivals, channel states and losses. They never depend on actions, so policies share them."""

import torch
from torch import Tensor

from aoitorch.scenario import Scenario
from aoitorch.streams import Stream

BLOCK = 2**15  # source-slots drawn at a time: few calls, yet within the processor's cache
BITS = 21  # each of the three is decided by a field of one 64-bit draw
SUPPLY, FADING, LOSS = 0, BITS, 2 * BITS  # where the fields start


class Luck:
    """`luck[done]` is the next slot's (arrival, channel state, whether a packet would arrive)."""

    def __init__(self, scenario: Scenario, stream: Stream, run_ids: Tensor) -> None:
        self._scenario, self._stream, self._device = scenario, stream, run_ids.device
        self._length = max(1, BLOCK // (len(run_ids) * scenario.N))
        # States are drawn best first, so that the order in which p is listed changes nothing.
        p, order = scenario.system.p.sort(descending=True, stable=True)
        self._order, self._success = order.tolist(), _highest(p, LOSS).tolist()
        self._rated = self._drawn = range(0)

    def __getitem__(self, done: int) -> tuple[Tensor, Tensor, Tensor]:
        if done not in self._drawn:
            if done not in self._rated:
                self._rate(done)
            self._draw(done, min(done + self._length, self._rated.stop))
        return self._slots[done - self._drawn.start]

    def _rate(self, start: int) -> None:
        """Turn the rates of the coming slots into limits on the fields."""
        rates = self._scenario.rates(start, start + max(1, BLOCK // self._scenario.N))
        harvest, channel = (rate.to(self._device)[:, None] for rate in rates)
        self._supply = _highest(harvest, SUPPLY)
        self._edges = _highest(channel[..., self._order].cumsum(-1), FADING).movedim(-1, 0)
        self._rated = range(start, start + len(harvest))

    def _draw(self, start: int, stop: int) -> None:
        rows = slice(start - self._rated.start, stop - self._rated.start)
        bits = self._stream.bits(torch.arange(start, stop, device=self._device), self._scenario.N)
        supply, fading, loss = (bits & ((2**BITS - 1) << field) for field in (SUPPLY, FADING, LOSS))
        order, success = self._order, loss <= self._success[0]
        state = torch.full_like(bits, order[0])
        for rank in range(1, len(order)):
            worse = fading > self._edges[rank - 1, rows]
            state.add_(worse, alpha=order[rank] - order[rank - 1])
            success &= ~worse | (loss <= self._success[rank])
        self._slots = list(zip(supply <= self._supply[rows], state, success, strict=True))
        self._drawn = range(start, stop)


def _highest(probability: Tensor, field: int) -> Tensor:
    """The limit that a field, left in its place, stays within with this probability."""
    return probability.mul(2**BITS).round().long().sub(1).mul(2**field)
