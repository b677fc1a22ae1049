"""A learner's random numbers, drawn for many steps at a time."""

import torch
from torch import Tensor

from aoitorch.support.streams import Stream

NUMBERS = 2**15  # in one block: few calls, yet within the processor's cache
STEPS = 512


class Draws:
    """`draws[step]` is uniform in [0, 1), float32 [runs, count], and depends on no earlier call."""

    def __init__(self, stream: Stream, count: int) -> None:
        self._stream, self._count = stream, count
        self._steps, self._block = range(1), self._draw(0).unsqueeze(0).unbind()

    def __getitem__(self, step: int) -> Tensor:
        if step not in self._steps:
            last = self._block[0]
            stop = step + min(STEPS, max(1, NUMBERS // last.numel()))
            self._block = self._draw(torch.arange(step, stop, device=last.device)).unbind()
            self._steps = range(step, stop)
        return self._block[step - self._steps.start]

    def _draw(self, steps: int | Tensor) -> Tensor:
        # 24 bits are exact in float32; more could round up to 1.
        return (self._stream.bits(steps, self._count) & (2**24 - 1)).float() * 2.0**-24
