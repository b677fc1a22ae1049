"""Each source's cost to go under its forecasts, by a backward pass that is redone every few slots.

A pass covers a near part, in which today's weather fades, and then one round of what lasts. It
starts from the previous pass's values at the same phase of that round. So over many passes the
far future becomes that round repeated for ever, and no pass has to be long.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.model.system import System
from aoitorch.policies.forecast.forecaster import Forecaster
from aoitorch.solvers import bellman
from aoitorch.solvers.spaces import as_choices, three_ways
from aoitorch.support.state import Stateful

SHORTEST_ROUND, LONGEST_ROUND = 16, 2048  # slots
LONGEST_NEAR = 128  # slots; the near part is twice the battery up to this, or half a round
STEP = 8  # slots between two chances of a pass
KEPT = 32  # slots of a pass that are stored, and so the most between two passes
CLOSING = 4  # rounds before the horizon, if there is one, from which a pass runs up to it


@dataclass(frozen=True, eq=False)
class Price:
    """What a probe will cost each source: uniform from `low` to `low + width`, both [n]."""

    low: Tensor
    width: Tensor

    def surplus(self, rows: Tensor) -> Callable[[Tensor], Tensor]:
        """E max(worth - price, 0) for these sources, as a function of worth [len(rows), E, K]."""
        low, width = self.low[rows, None, None], self.width[rows, None, None]
        slope = 0.5 / width.clamp(min=1e-6)

        def expected(worth: Tensor) -> Tensor:
            inside = worth.sub_(low).relu_().minimum(width)
            return worth.sub_(inside).addcmul_(inside.square_(), slope)

        return expected


class Plan(Stateful):
    """For the n = runs * N sources, in float32. Costs are weighted, with a mean weight of 1."""

    saved = ("_later", "_far", "_due")

    def __init__(self, system: System, runs: int) -> None:
        self._system, self._weights = system, (system.N * system.weights).float()
        self._cost = (bellman.padded(system)[0].float() * self._weights[:, None, None]).repeat(
            runs, 1, 1
        )
        self._B = system.B.repeat(runs)
        self._arms = torch.arange(len(self._B), device=system.device).view(runs, -1)
        self._later = self._cost.new_zeros(KEPT, len(self._B), *system.grid)  # a ring over slots
        self._far = torch.zeros_like(self._later[0])  # where the next pass starts
        self._due = torch.zeros_like(self._B)  # slots done at the next pass

    def choices(self, done: int, energy: Tensor, age: Tensor) -> bellman.Choices:
        """What each source's packet is worth after `done` slots, [runs, N]."""
        cost, left, aged = three_ways(self._system, energy, age)
        later = self._later[done % KEPT][self._arms, left, aged - 1]
        return as_choices(later.add_(cost * self._weights))

    def revise(self, harvest: Forecaster, channel: Forecaster, price: Price | None) -> None:
        """Make a pass for the sources that are due one."""
        system, done = self._system, harvest.slots
        rows = (self._due <= done).nonzero()[:, 0]
        if len(rows) == 0 or done == system.T:
            return
        lasting = torch.maximum(self._round(harvest), self._round(channel))[rows]
        near = torch.maximum(lasting // 2, (2 * self._B[rows]).clamp_(max=LONGEST_NEAR))
        length, far = near + lasting, self._far[rows]
        interval = (2 ** (lasting // 3).double().log2().floor()).long().clamp_(STEP, KEPT)
        self._due[rows] = due = (done // interval + 1) * interval  # so that passes coincide
        if system.T is not None:  # energy that is left at the horizon is worth nothing
            closing = system.T - done <= (CLOSING * lasting).maximum(length)
            length[closing], far[closing] = system.T - done, 0
        step = self._step(rows, int(length.max()), harvest, channel, price)
        self._pass(done, rows, far - far[:, :1, :1], length, near + due - done, step)

    def _round(self, forecaster: Forecaster) -> Tensor:
        """Whole cycles, in slots [n]; a part of one that is longer than a battery could bridge."""
        period = torch.where(forecaster.trust > 0.2, forecaster.frequency.reciprocal(), 1)
        bridged = min(LONGEST_ROUND, math.prod(self._system.grid))
        whole = ((SHORTEST_ROUND / period - 0.01).ceil() * period).round().long()
        return torch.where(period <= bridged, whole, max(SHORTEST_ROUND, bridged // 4))

    def _step(
        self,
        rows: Tensor,
        slots: int,
        harvest: Forecaster,
        channel: Forecaster,
        price: Price | None,
    ) -> Callable[[Tensor, int], Tensor]:
        """The function that takes `later` from the slot at some lead to the slot before it.

        Weather makes a day's energy vary more than independent arrivals would. So the plan lets
        energy come in bursts, whose size gives the measured variance at the same mean.
        """
        system = self._system
        cost, B, p = self._cost[rows], self._B[rows, None], system.p.float()
        burst = (1 + harvest.excess * harvest.trust)[rows, None].minimum(B / 3).round().clamp(min=1)
        rate = (harvest.predict(slots)[rows, :, 1] / burst).T[..., None, None].float().unbind()
        q = channel.predict(slots)[rows].transpose(0, 1).float().unbind()
        levels = torch.arange(system.grid[0], device=system.device)
        first = len(levels) * self._arms.view(-1, 1)[: len(rows)]
        charged = (first + torch.minimum(levels + burst.long(), B)).flatten()
        surplus = price.surplus(rows) if price else None

        def step(later: Tensor, lead: int) -> Tensor:
            options = bellman.choices(later, cost, system.E_s)
            worth = bellman.probe_worth(options, q[lead], p)
            values = bellman.best_values(options, surplus(worth) if surplus else worth)
            arrived = values.flatten(0, 1).index_select(0, charged).view_as(values)
            return values.lerp_(arrived, rate[lead - 1])

        return step

    def _pass(
        self,
        done: int,
        rows: Tensor,
        far: Tensor,
        length: Tensor,
        handover: Tensor,
        step: Callable[[Tensor, int], Tensor],
    ) -> None:
        """Go back from `far`, `length` slots ahead, keeping the values `handover` slots ahead."""
        starts, handovers = set(length.tolist()), set(handover.tolist())
        later = far
        for ahead in range(max(starts), 0, -1):
            if ahead in starts:
                later = torch.where((length == ahead)[:, None, None], far, later)
            if ahead in handovers:
                self._far[rows[handover == ahead]] = later[handover == ahead]
            if ahead <= KEPT:
                self._later[(done + ahead - 1) % KEPT].index_copy_(0, rows, later)
            if ahead > 1:
                later = step(later, ahead - 1)
