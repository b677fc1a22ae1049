"""The constants of a sensor network: all that a learner may know about it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from aoitorch.model.penalty import penalty_table
from aoitorch.support import checks
from aoitorch.support.checks import Array

MAX_SOURCES = 10**6
MAX_SLOTS = 10**8
MAX_BATTERY = 10**5
MAX_AGE = 10**5
MAX_FLOW = 1e9  # units of energy in a slot, in or out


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
    E_p: int = 0  # energy that a probe takes
    A_max: float | None = 1.0  # the most that lambda may be; None for no limit
    drain: Tensor = field(default_factory=lambda: torch.zeros((), device="cpu").double())  # [N]
    arrivals: str = "random"  # or "steady": how a fraction of a unit arrives
    penalty: Tensor | None = None  # `costs`, if they are not simply the age
    age_from: int = 0  # the age in a slot with a delivery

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
        *,
        E_p: int = 0,
        A_max: float | None = 1,
        drain: Array = 0,
        arrivals: str = "random",
        penalty: Mapping[str, Any] | None = None,
        age_from: int = 0,
    ) -> "System":
        """Check the constants. Those that are [N] may be given as one value for all sources."""
        N = checks.integer("N", N, high=MAX_SOURCES)
        batteries, caps = _sizes("B", B, N, MAX_BATTERY), _sizes("K_max", K_max, N, MAX_AGE)
        E_s, E_p = _energies(E_s, E_p, int(batteries.min()))
        age_from = checks.integer("age_from", age_from, 0, MAX_AGE)
        return cls(
            N=N,
            T=None if T is None else checks.integer("T", T, high=MAX_SLOTS),
            p=success_chances(p).cpu(),
            B=batteries,
            K_max=caps,
            E_s=E_s,
            probes=checks.integer("probes", probes),
            weights=_shares(weights, N),
            E_p=E_p,
            A_max=None if A_max is None else checks.positive("A_max", A_max),
            drain=checks.within("drain", checks.one_each("drain", drain, N).cpu(), 0, MAX_FLOW),
            arrivals=checks.choice("arrivals", arrivals, ("random", "steady")),
            penalty=None
            if penalty is None
            else penalty_table(penalty, N, int(caps.max()), age_from),
            age_from=age_from,
        )

    @property
    def m(self) -> int:
        """The number of channel states."""
        return len(self.p)

    @property
    def contested(self) -> bool:
        """Whether there are more sources than probes."""
        return self.probes < self.N

    @property
    def always_probed(self) -> bool:
        """Whether probes are free and plenty, so that every source gets one in every slot."""
        return not self.contested and self.E_p == 0

    @property
    def attempt_energy(self) -> int:
        """The energy for a probe and a packet."""
        return self.E_p + self.E_s

    @property
    def device(self) -> torch.device:
        return self.p.device

    @cached_property
    def sources(self) -> Tensor:
        """0..N-1."""
        return torch.arange(self.N, device=self.device)

    @cached_property
    def grid(self) -> tuple[int, int]:
        """The shape of a table indexed [E, K - 1] that is large enough for every source."""
        return int(self.B.max()) + 1, int(self.K_max.max())

    @cached_property
    def costs(self) -> Tensor:
        """The cost of a slot that ends w = 0..K_max slots after a delivery, [1 or N, K_max + 1]."""
        if self.penalty is not None:
            return self.penalty
        return torch.arange(self.grid[1] + 1, device=self.device)[None] + self.age_from

    @cached_property
    def worst_cost(self) -> Tensor:
        """Each source's cost in a slot at its age cap, [N], in float64."""
        return self.costs.expand(self.N, -1)[self.sources, self.K_max].double()

    @cached_property
    def arrival_range(self) -> tuple[int, int]:
        """The least and the most units that can arrive in a slot, net of the drain."""
        least = math.floor(-float(self.drain.max()))
        return least, max(least + 1, int(self.most_arrival.max()))

    @cached_property
    def most_arrival(self) -> Tensor:
        """The most units that can arrive at each source in a slot, net of its own drain, [N]."""
        return (min(self.A_max or MAX_FLOW, MAX_FLOW) - self.drain).ceil().expand(self.N)

    def subset(self, sources: Tensor) -> "System":
        """The system of these sources, which may repeat. They keep their weights."""
        each = {name: getattr(self, name).expand(self.N)[sources] for name in _FOR_EACH_SOURCE}
        if self.penalty is not None:
            rows = one_if_equal(self.penalty.expand(self.N, -1)[sources])
            each["penalty"] = rows[:, : int(each["K_max"].max()) + 1]
        return replace(self, N=len(sources), **each)

    def kinds(self) -> list[tuple["System", Tensor]]:
        """The sources that share each B, K_max and penalty: as a system, and by number."""
        _, costs = self.costs.unique(dim=0, return_inverse=True)
        traits = torch.stack((self.B, self.K_max, costs.expand(self.N)), dim=1)
        distinct, kind = traits.unique(dim=0, return_inverse=True)
        groups = [self.sources[kind == number] for number in range(len(distinct))]
        return [(self.subset(sources), sources) for sources in groups]

    def to(self, device: torch.device) -> "System":
        """A copy on `device` that shares no memory with this one."""
        tensors = {name: getattr(self, name) for name in ("p", "penalty", *_FOR_EACH_SOURCE)}
        moved: dict[str, Any] = {
            name: value.to(device, copy=True)
            for name, value in tensors.items()
            if value is not None
        }
        return replace(self, **moved)


_FOR_EACH_SOURCE = ("B", "K_max", "weights", "drain")


def one_if_equal(rows: Tensor) -> Tensor:
    """The sources' `rows`, as a single row that broadcasts if they are all the same."""
    return rows[:1] if bool((rows == rows[0]).all()) else rows


def success_chances(p: Array, device: torch.device | None = None) -> Tensor:
    """`p`, checked: [m]."""
    chances = torch.atleast_1d(checks.tensor("p", p, device))
    if chances.ndim != 1 or len(chances) == 0:
        raise checks.refuse("p", p, "a list with one probability for each channel state")
    return checks.within("p", chances).clone()


def harvest_rates(key: str, rates: Tensor, A_max: float | None) -> Tensor:
    """`rates`, which must lie from 0 to `A_max`."""
    try:
        return checks.within(key, rates, 0, min(A_max or MAX_FLOW, MAX_FLOW))
    except checks.SettingError as error:
        above = A_max is not None and bool((rates > A_max).any())
        raise checks.SettingError(f"{error}{'; a greater A_max allows more' * above}") from None


def _energies(E_s: int, E_p: int, battery: int) -> tuple[int, int]:
    if checks.integer("E_s", E_s) > battery:
        raise checks.refuse("E_s", E_s, f"at most the battery size B, which is {battery}")
    if checks.integer("E_p", E_p, low=0) + E_s > battery:
        raise checks.refuse("E_p", E_p, f"at most B - E_s, which is {battery - int(E_s)}")
    return int(E_s), int(E_p)


def _shares(weights: Array | None, N: int) -> Tensor:
    shares = checks.one_each("weights", 1 if weights is None else weights, N).cpu()
    if not 0 < checks.within("weights", shares, 0, math.inf).sum() < math.inf:
        raise checks.refuse("weights", weights, "above 0 for at least one source")
    return shares / shares.sum()


def _sizes(key: str, value: Array, N: int, limit: int) -> Tensor:
    sizes = checks.one_each(key, value, N).cpu()
    for size in sizes.unique().tolist():
        checks.integer(key, int(size) if size.is_integer() else size, high=limit)
    return sizes.long()
