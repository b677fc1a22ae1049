"""How rates move over time: constant, sinusoid or steps. Files are in `aoitorch.traces`.

A profile's fields are the keys of `env.harvest` or `env.channel`. Its `harvest` and `channel`
methods check them and return the rates. Where one number describes a channel, it is the
probability of the best state, and the other states share the rest equally.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import torch
from torch import Tensor

from aoitorch.model.scenario import Rates
from aoitorch.support import checks
from aoitorch.support.checks import Array

PerSource: TypeAlias = Array | Mapping[str, float]

SLOT_MINUTES = 10


@dataclass(frozen=True, eq=False)
class Frame:
    """What a profile has to fill."""

    T: int
    N: int
    p: Tensor  # [m]
    slot_minutes: float


def per_source(key: str, value: PerSource, N: int) -> Tensor:
    """[N] from one number, a list, or `{first, last}` for evenly spaced values.

    A lone source gets `alone` if that is given, else `first`.
    """
    if not isinstance(value, Mapping):
        return checks.within(key, checks.one_each(key, value, N).cpu(), -math.inf, math.inf)

    def spread(first: float, last: float, alone: float | None = None) -> Tensor:
        ends = checks.number("first", first), checks.number("last", last)
        if N == 1 and alone is not None:
            ends = (checks.number("alone", alone),) * 2
        return torch.linspace(*ends, N, dtype=torch.float64, device="cpu")

    with checks.under(key):
        return checks.build(spread, value)


@dataclass(frozen=True)
class ConstantHarvest:
    """lambda = `rate`."""

    rate: PerSource

    def harvest(self, frame: Frame) -> Rates:
        rate = checks.within("rate", per_source("rate", self.rate, frame.N))
        return Rates.of(rate.expand(frame.T, -1))


@dataclass(frozen=True)
class ConstantChannel:
    """`q` is `uniform`, one share for each state of `p`, or such a list for each source."""

    q: Array | str

    def channel(self, frame: Frame) -> Rates:
        m = len(frame.p)
        uniform = isinstance(self.q, str) and self.q == "uniform"
        q = checks.tensor("q", [1 / m] * m if uniform else self.q).cpu()
        if q.shape not in ((m,), (frame.N, m)):
            allowed = f"uniform, a list of {m} like p, or {frame.N} such lists: one for each source"
            raise checks.refuse("q", self.q, allowed)
        return Rates.of(checks.distribution("q", q).expand(frame.T, frame.N, m))


@dataclass(frozen=True)
class Sinusoid:
    """mean + amplitude * cos(2 pi (t / period + phase + stagger * i / N)) for source i."""

    mean: PerSource
    amplitude: PerSource
    period: float  # in slots
    phase: PerSource = 0.0  # in cycles
    stagger: float = 0.0  # in cycles, spread over the sources

    def harvest(self, frame: Frame) -> Rates:
        mean = checks.within("mean", per_source("mean", self.mean, frame.N))
        amplitude = per_source("amplitude", self.amplitude, frame.N)
        beyond = amplitude.abs() > torch.minimum(mean, 1 - mean) + 1e-12
        if beyond.any():
            allowed = f"small enough to keep the rate in 0..1 around its mean {mean[beyond][0]:g}"
            raise checks.refuse("amplitude", amplitude[beyond][0], allowed)
        share = torch.arange(frame.N, dtype=torch.float64, device="cpu") / frame.N
        phase = per_source("phase", self.phase, frame.N)
        phase = phase + checks.number("stagger", self.stagger) * share
        period = checks.positive("period", self.period)
        return Rates(frame.T, partial(_wave, mean, amplitude, period, phase % 1))

    def channel(self, frame: Frame) -> Rates:
        return Rates(frame.T, partial(_channel_from, self.harvest(frame), frame.p))


@dataclass(frozen=True)
class Steps:
    """`levels` in turn, each for `length` slots. Source i starts `stagger * i` levels in.

    A channel's level may also be a whole distribution, in the order of `p`.
    """

    levels: Array
    length: int
    stagger: int = 0

    def harvest(self, frame: Frame) -> Rates:
        return self._cycle(checks.within("levels", self._levels(())), frame)

    def channel(self, frame: Frame) -> Rates:
        levels = self._levels((), frame.p.shape)
        if levels.ndim == 1:
            levels = _distribution(checks.within("levels", levels), frame.p)
        return self._cycle(checks.distribution("levels", levels), frame)

    def _levels(self, *shapes: Any) -> Tensor:
        levels = checks.tensor("levels", self.levels).cpu()
        if levels.ndim == 0 or len(levels) == 0 or levels.shape[1:] not in shapes:
            allowed = "a list of probabilities (for a channel, also of lists as long as p)"
            raise checks.refuse("levels", self.levels, allowed)
        return levels

    def _cycle(self, levels: Tensor, frame: Frame) -> Rates:
        stagger = checks.integer("stagger", self.stagger, low=0) % len(levels)
        offset = stagger * torch.arange(frame.N, device="cpu")
        return Rates(frame.T, partial(_step, levels, checks.integer("length", self.length), offset))


def _wave(mean: Tensor, amplitude: Tensor, period: float, phase: Tensor, slots: Tensor) -> Tensor:
    cycles = slots.double()[:, None] % period / period + phase
    return (mean + amplitude * torch.cos(2 * math.pi * cycles)).clamp(0, 1)


def _step(levels: Tensor, length: int, offset: Tensor, slots: Tensor) -> Tensor:
    return levels[((slots[:, None] - 1) // length + offset) % len(levels)]


def _channel_from(best: Rates, p: Tensor, slots: Tensor) -> Tensor:
    return _distribution(best.at(slots), p)


def _distribution(best: Tensor, p: Tensor) -> Tensor:
    """[..., m] from the probability [...] of the best state."""
    if len(p) == 1:
        return torch.ones_like(best)[..., None]
    rest, top = (1 - best) / (len(p) - 1), int(p.argmax())
    return torch.stack([best if state == top else rest for state in range(len(p))], dim=-1)
