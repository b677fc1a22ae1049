"""The constants of a sensor network: all that a learner may know about it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from aoitorch.support import checks
from aoitorch.support.checks import Array

MAX_SOURCES = 10**6
MAX_SLOTS = 10**8
MAX_BATTERY = 10**5
MAX_AGE = 10**5
MAX_RANKS = 2**31 - 1  # an age and a source number share the int32 that breaks ties


@dataclass(frozen=True, eq=False)
class System:
    """N sources that share `probes` probes a slot. `System.of` makes one from plain values."""

    N: int
    T: int | None  # None on a live gateway that has no horizon
    p: Tensor  # [m] chance of delivery in each channel state, in the user's order
    B: Tensor  # [N] battery size
    K_max: Tensor  # [N] age cap
    E_s: int  # energy that a packet takes
    probes: int
    weights: Tensor  # [N], summing to 1

    @classmethod
    def of(
        cls,
        N: int,
        T: int | None,
        p: Array,
        B: Array,
        K_max: Array,
        E_s: int = 1,
        probes: int = 1,
        weights: Array | None = None,
    ) -> "System":
        """Check the constants. `B`, `K_max` and `weights` are one value or one for each source."""
        N = checks.integer("N", N, high=MAX_SOURCES)
        T = None if T is None else checks.integer("T", T, high=MAX_SLOTS)
        batteries = _sizes("B", B, N, MAX_BATTERY)
        caps = _sizes("K_max", K_max, N, min(MAX_AGE, MAX_RANKS // N))
        E_s = packet_energy(E_s, int(batteries.min()))
        probes = checks.integer("probes", probes)
        shares = checks.one_each("weights", 1 if weights is None else weights, N).cpu()
        if not 0 < checks.within("weights", shares, 0, math.inf).sum() < math.inf:
            raise checks.refuse("weights", weights, "above 0 for at least one source")
        return cls(
            N, T, success_chances(p).cpu(), batteries, caps, E_s, probes, shares / shares.sum()
        )

    @property
    def m(self) -> int:
        """The number of channel states."""
        return len(self.p)

    @property
    def contested(self) -> bool:
        """Whether there are more sources than probes. If not, every source is always probed."""
        return self.probes < self.N

    @property
    def device(self) -> torch.device:
        return self.p.device

    @cached_property
    def grid(self) -> tuple[int, int]:
        """The shape of a table indexed [E, K - 1] that is large enough for every source."""
        return int(self.B.max()) + 1, int(self.K_max.max())

    @cached_property
    def caps(self) -> tuple[Tensor, Tensor]:
        """B and K_max, each as a scalar if the sources share it, which broadcasts faster."""
        B, K_max = (x.max() if x.min() == x.max() else x for x in (self.B, self.K_max))
        return B, K_max

    @cached_property
    def narrowest(self) -> torch.dtype:
        """The smallest integer type that holds any energy, age, channel state or rank."""
        levels, ages = self.grid
        largest = max(levels, ages + 1, ages * self.N, self.m)
        types = (torch.int8, torch.int16, torch.int32, torch.int64)
        return next(dtype for dtype in types if largest <= torch.iinfo(dtype).max)

    @cached_property
    def sources(self) -> Tensor:
        """0..N-1."""
        return torch.arange(self.N, device=self.device)

    @cached_property
    def tie_breaks(self) -> Tensor:
        """0, -1, ..., 1 - N: added to N * age, they rank by age and then by the lower number."""
        return -self.sources.to(self.narrowest)

    def sizes(self) -> list[tuple[int, int, Tensor]]:
        """Each distinct (B, K_max), with the numbers of the sources that have it."""
        pairs = torch.stack((self.B, self.K_max), dim=1)
        distinct, group = pairs.unique(dim=0, return_inverse=True)
        return [(B, K, self.sources[group == n]) for n, (B, K) in enumerate(distinct.tolist())]

    def to(self, device: torch.device) -> "System":
        """A copy on `device` that shares no memory with this one."""
        moved: dict[str, Any] = {
            name: getattr(self, name).to(device, copy=True)
            for name in ("p", "B", "K_max", "weights")
        }
        return replace(self, **moved)


def success_chances(p: Array, device: torch.device | None = None) -> Tensor:
    """`p`, checked: [m]."""
    chances = torch.atleast_1d(checks.tensor("p", p, device))
    if chances.ndim != 1 or len(chances) == 0:
        raise checks.refuse("p", p, "a list with one probability for each channel state")
    return checks.within("p", chances).clone()


def packet_energy(E_s: int, smallest_battery: int) -> int:
    """`E_s`, checked."""
    if checks.integer("E_s", E_s) > smallest_battery:
        raise checks.refuse("E_s", E_s, f"at most the battery size B, which is {smallest_battery}")
    return int(E_s)


def _sizes(key: str, value: Array, N: int, limit: int) -> Tensor:
    sizes = checks.one_each(key, value, N).cpu()
    for size in sizes.unique().tolist():
        checks.integer(key, int(size) if size.is_integer() else size, high=limit)
    return sizes.long()
