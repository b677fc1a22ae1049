"""What a learner observes of each source, made only of what a scheduler could know."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor

from aoitorch.model.site import DAY_MINUTES
from aoitorch.model.slot import Outcome
from aoitorch.model.source import State
from aoitorch.policies.base import Context
from aoitorch.support.state import Stateful

OBSERVATIONS = ("state", "history")  # the state alone, or an `Observer`'s features
MEMORIES = (5, 50, 1000)  # slots, of the running averages
CYCLES = (7, 14, 1, 2)  # in a week: the day and the week, each with its first overtone
PRIOR = 0.5  # an average counts its prior as this many observations
FEATURES = (
    *("energy", "log_energy", "age", "log_age", "wait", "weight", "probes"),
    *(f"{name}_{slots}" for name in ("arrival", "channel", "acks") for slots in MEMORIES),
    *(f"{wave}_{count}" for wave in ("sin", "cos") for count in CYCLES),
)


class Unobserved(Stateful):
    """What stands in for an `Observer` where a learner sees only the state."""

    def __call__(self, state: State) -> Tensor:
        """The energy and the age, [runs, N, 2]."""
        return torch.stack((state.energy, state.age), dim=-1)

    def update(self, outcome: Outcome) -> None:
        """Take in a slot, as the scheduler saw it."""

    def skip(self, slots: int) -> None:
        """Let slots pass in which nothing was seen."""


class Observer(Unobserved):
    """Features from -1 to 1 for each source, which mean the same in a network of any size.

    Call it with the state at a slot's start, and pass the slot's outcome to `update`.

    Args:
        context: gives the constants, a source's variables and the clock.
        first_slot: [runs], for runs that start part of the way into the scenario's T slots. Their
            clocks then go back to the start when those slots end, as their rates do.

    Attributes:
        names: of the features, in order. A source's own variables come last.
    """

    saved = ("slot", "wait", "sums", "counts")

    def __init__(self, context: Context, first_slot: Tensor | None = None) -> None:
        system = self._system = context.system
        self._variables: Mapping[str, Tensor] = context.variables
        self.names = (*FEATURES, *context.variables)
        self.slot = torch.zeros_like(context.run_ids) if first_slot is None else first_slot.clone()
        self._lap = system.T if self.slot.any() else None
        self._p = system.p.float()
        new = self._p.new_tensor
        # The slots since the latest delivery. Without acknowledgements, their expected number.
        self.wait = self._p.new_ones(len(self.slot), system.N)
        # Each average is sums / counts: [signal, memory, runs, N].
        self.sums, self.counts = self._p.new_zeros(2, 3, len(MEMORIES), *self.wait.shape)
        self._decay = new([1 - 1 / slots for slots in MEMORIES])[:, None, None]
        self._prior = PRIOR * new([0, float(self._p.mean()), 1])[:, None, None, None]
        weight = system.N * system.weights.float()
        probes = torch.full_like(weight, min(1, system.probes / system.N))
        self._constants = torch.stack((_squash(weight), probes))[:, None]
        self._limits = torch.stack((system.B, system.K_max)).float()[:, None]
        clock, week = context.site.clock(0, 1), 7 * DAY_MINUTES
        turns = 2 * math.pi / week * system.p.new_tensor(CYCLES)[:, None]
        self._phase = turns * int(clock.day_of_week[0] * DAY_MINUTES + clock.minute_of_day[0])
        self._speed = turns * context.site.slot_minutes

    def __call__(self, state: State) -> Tensor:
        """Float32, [runs, N, features]."""
        levels = torch.stack((state.energy, state.age)).float()
        shares = torch.stack((levels / self._limits, levels.log1p() / self._limits.log1p()), dim=1)
        averages = (self.sums + self._prior) / (self.counts + PRIOR)
        angle = self._phase + self._speed * (self.slot % self._lap if self._lap else self.slot)
        own = (getattr(state, x) / (n - 1).clamp(min=1) for x, n in self._variables.items())
        parts = [
            shares.flatten(0, 1),
            _squash(self._waited(state.age) / self._limits[1])[None],
            self._constants,
            _squash(averages[0]),
            averages[1],
            _squash(averages[2]),
            torch.cat((angle.sin(), angle.cos())).float()[..., None],
            *(share.float()[None] for share in own),
        ]
        return torch.cat([part.expand(-1, *self.wait.shape) for part in parts]).permute(1, 2, 0)

    def update(self, outcome: Outcome) -> None:
        """Take in a slot, as the scheduler saw it."""
        system, chance = self._system, self._p.take(outcome.channel)
        expected = chance * outcome.sent
        arrived = outcome.delivered.float() if system.acks else expected
        signals = outcome.arrival / system.attempt_energy, chance * outcome.probed, arrived
        seen = torch.ones_like(chance), outcome.probed, expected
        self.sums = torch.addcmul(torch.stack(signals)[:, None], self.sums, self._decay)
        self.counts = torch.addcmul(torch.stack(seen)[:, None], self.counts, self._decay)
        self.wait = self._waited(outcome.age) * (1 - arrived) + 1
        self.slot = self.slot + 1

    def skip(self, slots: int) -> None:
        """Let slots pass in which nothing was seen."""
        self.sums, self.counts = (x * self._decay**slots for x in (self.sums, self.counts))
        self.wait, self.slot = self.wait + slots, self.slot + slots

    def _waited(self, age: Tensor) -> Tensor:
        """`wait`, put right by the age wherever that is known and below its cap."""
        system = self._system
        return self.wait.where(age == system.limits[1], age) if system.acks else self.wait


def _squash(values: Tensor) -> Tensor:
    """Any numbers, brought to between -1 and 1."""
    return torch.nn.functional.softsign(values)
