"""Arrivals, channel states and losses. They never depend on actions, so policies share them."""

import torch
from torch import Tensor

from aoitorch.model.scenario import Scenario
from aoitorch.support.streams import Stream, draw

BLOCK = 2**16  # source-slots drawn at a time: few calls, yet within the processor's cache
BITS = 21  # each of the three is decided by a field of one 64-bit draw
SUPPLY, FADING, LOSS = 0, BITS, 2 * BITS  # where the fields start


class Luck:
    """`luck[done]` is the next slot's (arrival, channel state, whether a packet would arrive).

    Each has the shape and memory order of `like`, and the state has its type too.
    """

    def __init__(self, scenario: Scenario, stream: Stream, like: Tensor) -> None:
        self._scenario, self._device, self._dtype = scenario, like.device, like.dtype
        self._keys = torch.empty_like(like, dtype=torch.long).copy_(stream.keys(scenario.N))
        self._length = max(1, BLOCK // like.numel())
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
        rows, order = slice(start - self._rated.start, stop - self._rated.start), self._order
        bits = draw(self._keys, torch.arange(start, stop, device=self._device))
        _cut_above(bits, LOSS)
        success, *others = (bits <= limit for limit in self._success)  # in each state
        _cut_above(bits, FADING)
        state = torch.full_like(bits, order[0], dtype=self._dtype)
        for rank, success_there in enumerate(others):
            within = bits <= self._edges[rank, rows]
            state.add_(~within, alpha=order[rank + 1] - order[rank])
            success &= within | success_there
        _cut_above(bits, SUPPLY)
        self._slots = list(zip(bits <= self._supply[rows], state, success, strict=True))
        self._drawn = range(start, stop)


def _cut_above(bits: Tensor, field: int) -> None:
    """Make `field` the leading one, so that it alone decides a comparison with `_highest`."""
    bits.bitwise_and_(2 ** (field + BITS) - 1)


def _highest(probability: Tensor, field: int) -> Tensor:
    """The limit that the bits up to this field's stay within, with this probability."""
    return probability.mul(2**BITS).round().long().sub(1).mul(2**field).add(2**field - 1)
