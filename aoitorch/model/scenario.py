"""A scenario: a system, and how its harvest and channel rates move. Checked once, here."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import torch
from torch import Tensor

from aoitorch.model.system import System
from aoitorch.support import checks
from aoitorch.support.checks import Array

BLOCK = 2**18  # source-slots in memory at a time


@dataclass(frozen=True)
class Reading:
    """What was read from a measurement file, for the terminal and `summary.json`."""

    file: str
    sha256: str
    column: str
    step_minutes: float
    has_times: bool  # if not, each row was taken as a slot
    span_days: float
    used_days: tuple[float, float]  # from and to; past the span if the trace repeats
    mean_rate: float  # of lambda, or of the chance of delivery, over the slots used
    clipped: float  # the share of the energy in those slots that lay above `full_scale`


@dataclass(frozen=True, eq=False)
class Rates:
    """Valid rates that are worked out when asked for, so that memory need not grow with N * T."""

    T: int
    at: Callable[[Tensor], Tensor]  # slots t [n], from 1 -> float64 [n, N] or [n, N, m]
    readings: tuple[Reading, ...] = ()

    @classmethod
    def of(cls, table: Tensor, readings: tuple[Reading, ...] = ()) -> "Rates":
        """Rates from a table with a row for each slot."""
        return cls(len(table), partial(_rows, table), readings)

    def between(self, start: int, stop: int) -> Tensor:
        """Rows start..stop-1, that is, slots start+1..stop."""
        return self.at(torch.arange(start + 1, min(stop, self.T) + 1, device="cpu"))


class Scenario:
    """A system with its true rates, which only the simulator and the solvers read.

    Args:
        harvest: lambda, the chance that a unit of energy arrives, [T, N].
        channel: q, the distribution of the channel state, [T, N, m].
        p: the chance of delivery in each channel state, [m], in any order.
        B, K_max, weights: one value, or one for each source.
        E_s: the energy that a packet takes.
        probes: how many sources may be probed in a slot.
    """

    def __init__(
        self,
        harvest: Array | Rates,
        channel: Array | Rates,
        p: Array,
        B: Array,
        K_max: Array,
        E_s: int = 1,
        probes: int = 1,
        weights: Array | None = None,
    ) -> None:
        if not isinstance(harvest, Rates):
            harvest = Rates.of(checks.within("harvest", _table("harvest", harvest, "TN")))
        if not isinstance(channel, Rates):
            channel = Rates.of(checks.distribution("channel", _table("channel", channel, "TNm")))
        self._harvest, self._channel = harvest, channel
        first = harvest.between(0, 1)
        self.T, self.N = harvest.T, first.shape[1]
        system = System.of(self.N, self.T, p, B, K_max, E_s, probes, weights)
        self.system = system.to(first.device)
        shape, needed = [channel.T, *channel.between(0, 1).shape[1:]], [self.T, self.N, system.m]
        if shape != needed:
            raise checks.refuse("channel's shape", shape, f"[T, N, len(p)], here {needed}")
        self.readings = harvest.readings + channel.readings

    def __repr__(self) -> str:
        return f"Scenario(N={self.N}, T={self.T}, probes={self.system.probes})"

    @property
    def harvest(self) -> Tensor:
        """lambda in full, [T, N]."""
        return self._harvest.between(0, self.T)

    @property
    def channel(self) -> Tensor:
        """q in full, [T, N, m]."""
        return self._channel.between(0, self.T).to(self.system.device)

    def rates(self, start: int, stop: int) -> tuple[Tensor, Tensor]:
        """lambda [n, N] and q [n, N, m] of slots start+1..stop."""
        harvest = self._harvest.between(start, stop)
        return harvest, self._channel.between(start, stop).to(harvest.device)

    @cached_property
    def mean_rates(self) -> tuple[Tensor, Tensor]:
        """lambda [N] and q [N, m], averaged over the slots."""
        harvest = torch.zeros_like(self.system.weights)
        channel = harvest.new_zeros(self.N, self.system.m)
        for harvests, channels in self._blocks():
            harvest += harvests.sum(0)
            channel += channels.sum(0)
        return harvest / self.T, channel / self.T

    @cached_property
    def budgets(self) -> Tensor:
        """The paper's variation budgets V_lambda + V_q, [N]."""
        total = torch.zeros_like(self.system.weights)
        for harvest, channel in self._blocks(overlap=1):
            total += (harvest.diff(dim=0).abs() + channel.diff(dim=0).abs().amax(-1)).sum(0)
        return total

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the content: equal scenarios have equal ones, however they were described."""
        system = self.system
        digest = hashlib.sha256(repr((self.T, self.N, system.E_s, system.probes)).encode())
        for constant in (system.p, system.B, system.K_max, system.weights):
            digest.update(_canonical(constant))
        for rates in self._blocks():
            digest.update(b"".join(map(_canonical, rates)))
        return digest.hexdigest()

    def _blocks(self, overlap: int = 0) -> Iterator[tuple[Tensor, Tensor]]:
        length = max(1, BLOCK // self.N)
        for start in range(0, self.T, length):
            yield self.rates(start, start + length + overlap)


def as_scenario(scenario: object) -> Scenario:
    """An argument that must be a `Scenario`."""
    if not isinstance(scenario, Scenario):
        raise checks.refuse("scenario", scenario, "a Scenario, such as make_scenario('paper')")
    return scenario


def _table(key: str, value: Array, axes: str) -> Tensor:
    table = checks.tensor(key, value)
    if table.ndim != len(axes) or table.numel() == 0:
        raise checks.refuse(f"{key}'s shape", list(table.shape), f"[{', '.join(axes)}], not empty")
    return table.clone()


def _rows(table: Tensor, slots: Tensor) -> Tensor:
    return table[slots.to(table.device) - 1]


def _canonical(values: Tensor) -> bytes:
    # Rounded, so that the last bit of a cosine on another processor makes no new scenario.
    return (values.double() * 2**36).round().long().cpu().contiguous().numpy().tobytes()
