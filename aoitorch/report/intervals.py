"""95% confidence intervals for a mean."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from torch import Tensor


@dataclass(frozen=True)
class Interval:
    mean: float
    half: float | None  # half the width; None for a single value

    @classmethod
    def of(cls, values: Tensor) -> "Interval":
        """Student's interval for the mean of `values` [n]."""
        n = len(values)
        half = t_quantile(n - 1) * float(values.std()) / math.sqrt(n) if n > 1 else None
        return cls(float(values.mean()), half)

    @property
    def sign(self) -> int:
        """+1 or -1 if the interval lies on that side of zero, else 0."""
        if self.half is None or abs(self.mean) <= self.half:
            return 0
        return 1 if self.mean > 0 else -1


@functools.cache
def t_quantile(freedom: int) -> float:
    """Student's 97.5% point: for t = sqrt(freedom) tan x, x has density cos^(freedom-1)."""
    x = np.linspace(0, min(math.pi / 2, 10 / math.sqrt(freedom)), 10_001)
    mass = np.cumsum(np.cos((x[1:] + x[:-1]) / 2) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(0.95 * mass[-1], mass, x[1:]))
