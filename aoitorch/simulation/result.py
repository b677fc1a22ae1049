"""What an evaluation returns, and the running statistics behind it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.policies.base import Told


@dataclass(frozen=True, eq=False)
class Curve:
    """Cumulative AoI after each slot, over `runs` sample paths."""

    runs: int
    mean: Tensor  # [T]
    squares: Tensor  # [T], the sum of squared distances from the mean

    @property
    def stderr(self) -> Tensor:
        """The standard error of the mean, [T]; NaN for one run."""
        return (self.squares / (self.runs * (self.runs - 1) or math.nan)).sqrt()

    @classmethod
    def pool(cls, parts: Sequence["Curve"]) -> "Curve":
        """The curve of all the parts' runs together."""
        runs = sum(part.runs for part in parts)
        mean = torch.stack([part.mean * (part.runs / runs) for part in parts]).sum(0)
        squares = [part.squares + part.runs * (part.mean - mean) ** 2 for part in parts]
        return cls(runs, mean, torch.stack(squares).sum(0))


@dataclass(frozen=True, eq=False)
class Result:
    """One policy on one scenario."""

    cumulative_aoi: Tensor  # [runs]
    source_aoi: Tensor  # [N], each source's cost a slot, averaged over runs
    curve: Curve
    slots: Tensor  # [points], the slots at which `history` was taken
    history: dict[str, Tensor]  # name -> [points], averaged over runs
    told: Told
    seed: int
    first_run: int

    @property
    def average_aoi(self) -> Tensor:
        """Cumulative AoI divided by T, [runs]."""
        return self.cumulative_aoi / len(self.curve.mean)

    @property
    def mean(self) -> float:
        """Of cumulative AoI."""
        return float(self.cumulative_aoi.mean())

    @property
    def stderr(self) -> float | None:
        """The standard error of `mean`; None for one run."""
        runs = len(self.cumulative_aoi)
        return float(self.cumulative_aoi.std()) / math.sqrt(runs) if runs > 1 else None

    def __repr__(self) -> str:
        error = "" if self.stderr is None else f" +/- {self.stderr:.1f}"
        return f"Result(cumulative AoI {self.mean:.1f}{error}, runs={self.curve.runs})"
