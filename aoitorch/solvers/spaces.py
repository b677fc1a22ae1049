"""The two state spaces on which backward induction is exact, behind one interface.

Values are weighted, so that they add up to cumulative AoI. `step` takes them one slot back, and
`margins` gives `bellman.Choices` at the states that a batch of runs is in, [runs, N].
"""

import math

import torch
from torch import Tensor

from aoitorch.model import dynamics
from aoitorch.model.system import System
from aoitorch.solvers import bellman

FORBIDDEN = 1e200  # the value of sending without energy; inf would make NaN in an interpolation


class Separate:
    """Sources that do not compete for probes, or that pay a charge instead: [..., N, B + 1, K]."""

    def __init__(self, system: System) -> None:
        self.system = system
        age, self.room = bellman.padded(system)
        self.cost = age * system.weights[:, None, None]

    @staticmethod
    def size(system: System) -> float:
        return system.N * math.prod(system.grid)

    def final(self) -> Tensor:
        return self.cost.new_zeros(self.system.N, *self.system.grid)

    def at_start(self, values: Tensor) -> Tensor:
        return values[..., 0, 0].sum(-1)

    def spread(self, change: Tensor) -> Tensor:
        """The most by which `change` could differ between two states of the whole system."""
        low, high = change.flatten(1).aminmax(dim=1)
        return (high - low).sum()

    def later(self, values: Tensor, harvest: Tensor) -> Tensor:
        return bellman.before_arrival(values, harvest[..., None, None] * self.room)

    def step(self, later: Tensor, channel: Tensor, charge: Tensor | None = None) -> Tensor:
        options = bellman.choices(later, self.cost, self.system.E_s)
        worth = bellman.probe_worth(options, channel, self.system.p)
        return bellman.best_values(options, worth, charge)

    def margins(self, later: Tensor, energy: Tensor, age: Tensor) -> bellman.Choices:
        cost, left, aged = three_ways(self.system, energy, age)
        return as_choices(cost * self.system.weights + later[self.system.sources, left, aged - 1])


class Joint:
    """Sources that share one probe: [K_1, ..., K_N, cells], a cell for each tuple of energies.

    With the energies flattened, gaining or spending is a shift along the last axis, and every
    operation runs over long contiguous rows.
    """

    def __init__(self, system: System) -> None:
        self.system, device = system, system.device
        rows, self.caps = (system.B + 1).tolist(), system.K_max.tolist()
        self.cells = math.prod(rows)
        self.strides = [math.prod(rows[i + 1 :]) for i in range(system.N)]
        self.age_strides = [math.prod(self.caps[i + 1 :]) for i in range(system.N)]
        cell = torch.arange(self.cells, device=device)
        energy = torch.stack([cell // s % r for s, r in zip(self.strides, rows, strict=True)])
        self.room, self.empty = energy < system.B[:, None], energy < system.E_s
        ages = torch.meshgrid(
            [torch.arange(cap, device=device) for cap in self.caps], indexing="ij"
        )
        age = torch.stack(ages, dim=-1) + 1  # [K_1, ..., K_N, N]
        idle = torch.zeros_like(age, dtype=torch.bool)
        cost, _, aged = dynamics.advance(system, age, age, idle, idle, idle)
        self.costs = cost * system.weights
        self.offsets = (aged - 1) * age.new_tensor(self.age_strides)

    @staticmethod
    def size(system: System) -> float:
        return float(((system.B + 1) * system.K_max).double().prod().clamp(max=1e290))

    def final(self) -> Tensor:
        return self.costs.new_zeros(*self.caps, self.cells)

    def at_start(self, values: Tensor) -> Tensor:
        return values.flatten()[0]

    def spread(self, change: Tensor) -> Tensor:
        return change.max() - change.min()

    def later(self, values: Tensor, harvest: Tensor) -> Tensor:
        for stride, rate in zip(self.strides, harvest[:, None] * self.room, strict=True):
            mixed = torch.empty_like(values)
            kept, charged = values[..., :-stride], values[..., stride:]
            torch.lerp(kept, charged, rate[:-stride], out=mixed[..., :-stride])
            mixed[..., -stride:] = values[..., -stride:]
            values = mixed
        return values

    def step(self, later: Tensor, channel: Tensor) -> Tensor:
        hold = self._after(later, delivering=None)
        best, trial = hold.clone(), torch.empty_like(hold)
        p, order = self.system.p.sort(descending=True)
        q = channel[:, order]
        levels = torch.stack((q.cumsum(-1), (q * p).cumsum(-1)), dim=-1).tolist()
        for source, stride in enumerate(self.strides):
            shift = stride * self.system.E_s
            fresh = self._after(later, source)[..., :-shift]
            fresh.masked_fill_(self.empty[source, shift:], FORBIDDEN)
            mixed, target = trial[..., shift:], best[..., shift:]
            # By the paper's Theorem 1, it is enough to try sending on the best 1..m states.
            for sends, delivers in levels[source]:
                if delivers > 1e-100:
                    loses = min(1.0, (sends - delivers) / max(1 - delivers, 1e-100))
                    torch.lerp(hold[..., shift:], hold[..., :-shift], loses, out=mixed)
                    torch.minimum(target, mixed.lerp_(fresh, delivers), out=target)
        return best

    def margins(self, later: Tensor, energy: Tensor, age: Tensor) -> bellman.Choices:
        cost, left, aged = three_ways(self.system, energy, age)
        own = (aged - 1) * age.new_tensor(self.age_strides) * self.cells
        own += left * age.new_tensor(self.strides)
        others = own[0].sum(-1, keepdim=True) - own[0]
        return as_choices(cost * self.system.weights + later.take(own + others))

    def _after(self, later: Tensor, delivering: int | None) -> Tensor:
        """The slot's cost plus `later`, at the next ages and the present energies."""
        costs, offsets = self.costs, self.offsets
        if delivering is not None:  # its age no longer matters, so that axis has length 1
            others = self.system.sources != delivering
            costs, offsets = (x.narrow(delivering, 0, 1) * others for x in (costs, offsets))
        rows = later.view(-1, self.cells).index_select(0, offsets.sum(-1).flatten())
        return rows.view(*costs.shape[:-1], -1).add_(costs.sum(-1, keepdim=True))


def three_ways(system: System, energy: Tensor, age: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Cost, energy and age [3, runs, N] before the arrival, if a source holds, loses, delivers."""
    way = torch.arange(3, device=age.device)[:, None, None]
    sent = (way > 0) & (energy >= system.E_s)
    return dynamics.advance(system, energy, age, sent, sent & (way == 2), way < 0)


def as_choices(ways: Tensor) -> bellman.Choices:
    """The `Choices` from the costs to go of the `three_ways`."""
    hold, lost, delivered = ways
    return bellman.Choices(hold, lost - delivered, lost - hold)
