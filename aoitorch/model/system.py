"""The constants of a sensor network: all that a learner may know about it."""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from aoitorch.model.penalty import Penalty, penalty_table
from aoitorch.support import checks
from aoitorch.support.checks import Array

MAX_SOURCES = 10**6
MAX_SLOTS = 10**8
MAX_BATTERY = 10**5
MAX_AGE = 10**5
MAX_AGES = 2**31  # N times K_max stays below it
MAX_FLOW = 1e9  # units of energy in a slot, in or out


@dataclass(frozen=True, kw_only=True)
class Constants:
    """The constants beyond the paper's, as `env`, `Scenario` and `Scheduler` all take them.

    A new one is a line here, a field of `System` and its check in `System.of`.
    """

    E_p: int = 0
    A_max: float | None = 1
    drain: Array = 0
    arrivals: str = "random"
    penalty: Penalty | None = None
    age_from: int = 0
    start_charge: Array = 0
    acks: bool = True


CONSTANTS = tuple(each.name for each in fields(Constants))


def _zero() -> Tensor:
    return torch.zeros((), dtype=torch.float64, device="cpu")


@dataclass(frozen=True, eq=False)
class System:
    """N sources that share `probes` probes a slot. `System.of` makes one from plain values."""

    N: int  #: the number of sources
    T: int | None  #: the slots; None on a live gateway that has no horizon
    p: Tensor  #: [m] chance of delivery in each channel state, in the user's order
    B: Tensor  #: [N] battery size
    K_max: Tensor  #: [N] age cap
    E_s: int  #: energy that a packet takes
    probes: int  #: the most sources that are probed in a slot
    weights: Tensor  #: [N], summing to 1
    E_p: int = 0  #: energy that a probe takes
    A_max: float | None = 1.0  #: the most that lambda may be; None for no limit
    drain: Tensor = field(default_factory=_zero)  #: [N] units lost in each slot
    arrivals: str = "random"  #: how a fraction of a unit arrives, "random" or "steady"
    penalty: Tensor | None = None  #: `costs`, if they are not simply the age
    age_from: int = 0  #: the age in a slot with a delivery
    start_charge: Tensor = field(default_factory=_zero)  #: [N] share of B before slot 1
    acks: bool = True  #: whether a scheduler learns that a packet arrived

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
        **constants: Any,
    ) -> "System":
        """Check the constants. Those that are [N] may be given as one value for all sources.

        Args:
            constants: any of `Constants`.
        """
        N, given = checks.integer("N", N, high=MAX_SOURCES), checks.build(Constants, constants)
        batteries, caps = _sizes("B", B, N, MAX_BATTERY), _sizes("K_max", K_max, N, MAX_AGE)
        if N * int(caps.max()) >= MAX_AGES:
            allowed = f"at most {(MAX_AGES - 1) // N:,} for {N:,} sources: N * K_max is below 2^31"
            raise checks.refuse("K_max", int(caps.max()), allowed)
        E_s, E_p = _energies(E_s, given.E_p, int(batteries.min()))
        age_from, penalty = checks.integer("age_from", given.age_from, 0, MAX_AGE), given.penalty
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
            A_max=None if given.A_max is None else checks.positive("A_max", given.A_max),
            drain=_up_to("drain", given.drain, N, MAX_FLOW),
            arrivals=checks.choice("arrivals", given.arrivals, ("random", "steady")),
            penalty=None if penalty is None else penalty_table(penalty, caps, age_from),
            age_from=age_from,
            start_charge=_up_to("start_charge", given.start_charge, N, 1),
            acks=checks.flag("acks", given.acks),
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
        """Where its tensors are."""
        return self.p.device

    @cached_property
    def sources(self) -> Tensor:
        """0..N-1."""
        return torch.arange(self.N, device=self.device)

    @cached_property
    def limits(self) -> tuple[Tensor, Tensor]:
        """B and K_max, each as one number if all share it, which broadcasts much faster."""
        return one_if_equal(self.B), one_if_equal(self.K_max)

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
        own = {name: x for name, x in self._tensors().items() if name not in ("p", "penalty")}
        each: dict[str, Any] = {name: x.expand(self.N)[sources] for name, x in own.items()}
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
        moved: dict[str, Any] = {k: x.to(device, copy=True) for k, x in self._tensors().items()}
        return replace(self, **moved)

    def _tensors(self) -> dict[str, Tensor]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, Tensor)}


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


def _up_to(key: str, value: Array, N: int, high: float) -> Tensor:
    return checks.within(key, checks.one_each(key, value, N).cpu(), 0, high)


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
