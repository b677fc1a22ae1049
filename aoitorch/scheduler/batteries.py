"""A gateway's account of batteries that it can seldom see."""

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.system import System
from aoitorch.scheduler.reports import UNREAD
from aoitorch.support.state import Stateful

RATE_MEMORY = 4  # slots, of the harvest that is assumed between two readings
QUIET = 320  # slots without a sign of life, after which even a reported harvest is doubted
LONGEST_WAIT = 48  # slots between two trials of a source that is counted as empty


class Batteries(Stateful):
    """Each source's counted level, and the harvest that its readings imply. Tensors are [1, N].

    Where the harvest is not reported, a reading shows what came in since the one before. That is
    credited to the slots which follow it, and its rate is assumed to go on until the next reading.
    """

    saved = (
        *("level", "_carried", "_credit", "_instalments", "_untold", "_rate"),
        *("_unaided", "_unread", "_quiet", "_untried", "_unanswered"),
    )

    def __init__(self, system: System) -> None:
        self._system = system
        self.level, _ = slot.start(system, 1)
        self._carried = self.level.double()  # a fraction of a unit, not yet in the level
        self._credit = self.level.double()  # inferred harvest that the policy has yet to hear of
        self._instalments = self.level + 1  # the slots over which it will
        self._untold = self.level.double()  # what their whole units have left over
        self._rate = self.level.double()  # the harvest in a slot, by the latest readings
        self._unaided = self.level.double()  # the level without harvest since the last reading
        self._unread = self.level.clone()  # slots of unreported harvest since then
        self._quiet = self.level.clone()  # slots since a sign of life
        self._untried = self.level.clone()  # slots since a reading, a packet or an unanswered probe
        self._unanswered = self.level.bool()  # whether the latest probe got no answer

    def shown(self, readings: Tensor) -> Tensor:
        """The levels that the policy decides on.

        A count can be wrong, and a source that is counted as empty would never be asked again. So
        one whose count is in doubt is shown as full now and then, until it has had a trial.
        """
        system, inferred = self._system, self._unread > 0
        doubted = inferred | self._unanswered | (self._quiet >= QUIET)
        wait = (self._quiet // 8).clamp(2, LONGEST_WAIT).where(inferred, LONGEST_WAIT)
        trial = doubted & (self._untried >= wait) & ~slot.can_afford(system, self.level)
        return readings.where(readings != UNREAD, system.B.where(trial, self.level))

    def read(self, readings: Tensor) -> None:
        """Replace the counted levels by those that were read."""
        system, read = self._system, readings != UNREAD
        telling = read & (self._unread > 0)
        # A full battery hides a surplus. Guessing high makes the policy spend until it shows.
        full = readings >= system.B - (system.B // 8).clamp(max=system.attempt_energy)
        gained = readings - self._unaided
        plenty = self._unread * system.drain + 2 * system.attempt_energy
        gained = gained.where(~full, 2 * gained.minimum(plenty) + system.attempt_energy) * telling
        self._credit = self._credit + gained
        slots = self._unread.clamp(1, RATE_MEMORY)  # a gain after a long gap is likely to be recent
        self._instalments = slots.where(telling, self._instalments)
        weight = -(self._unread.double() / -RATE_MEMORY).expm1() * telling
        self._rate = self._rate.lerp(gained / slots, weight)
        self.level = readings.where(read, self.level)
        self._unaided = self._unaided.where(~read, readings)
        for count in self._unread, self._quiet, self._untried:
            count.masked_fill_(read, 0)

    def arrival(self, harvested: Tensor | None) -> Tensor:
        """The whole units, net of the drain, that the policy is told have come in this slot."""
        if harvested is None:
            units = self._untold + self._credit / self._instalments
        else:
            units = self._carried + harvested
        return _whole(units - self._system.drain).clamp(*self._system.arrival_range)

    def end_slot(
        self,
        probed: Tensor,
        silent: Tensor,
        sent: Tensor,
        delivered: Tensor,
        harvested: Tensor | None,
        cut_off: Tensor,
    ) -> None:
        """Count a slot. The `silent` among the probed sources gave no answer, and paid nothing.

        No reading gets through from those that are `cut_off`, which must not pass for darkness.
        They are taken to harvest what the others do.
        """
        system, answered, alive = self._system, probed & ~silent, delivered
        self.level = slot.pay(system, self.level, answered, sent).relu()
        self._unaided = slot.pay(system, self._unaided, answered, sent)
        if harvested is None:
            self._pay_instalment()
            common = self._rate.median().relu() * (cut_off & (self._unread >= RATE_MEMORY))
            self._credit = self._credit + common
            self._pass(1, self._rate.maximum(common))
        else:
            self._pass(1, harvested)
            self._unaided, alive = self.level.double(), alive | (harvested > 0)
            self._unread.zero_()
        self._quiet.masked_fill_(alive, 0)
        self._untried.masked_fill_(sent | silent, 0)
        self._unanswered = silent.where(probed, self._unanswered)

    def skip(self, slots: int) -> None:
        """Count slots of downtime as if they had brought no harvest, which is the safe side."""
        self._pass(slots, 0)
        self._unaided = self.level.double()
        self._unread.zero_()  # the next reading cannot say when its energy came

    def hear(self, source: Tensor, paid: bool) -> None:
        """Note a packet from the source in this mask, whose energy may have been counted."""
        if not paid:
            nobody = torch.zeros_like(source)
            self.level = slot.pay(self._system, self.level, nobody, source).relu()
            self._unaided = slot.pay(self._system, self._unaided, nobody, source).relu()
        self._quiet.masked_fill_(source, 0)

    def _pay_instalment(self) -> None:
        system, told = self._system, self._credit / self._instalments
        self._untold = (self._untold + told - system.drain - self.arrival(None)).minimum(system.B)
        self._credit = self._credit - told
        self._instalments = (self._instalments - 1).clamp(min=1)

    def _pass(self, slots: int, harvested: Tensor | float) -> None:
        system = self._system
        inflow = self._carried + harvested - slots * system.drain
        self.level = slot.recharge(self.level, _whole(inflow), system.B)
        self._carried = inflow - _whole(inflow)
        self._unaided = (self._unaided - slots * system.drain).relu()
        for count in self._unread, self._quiet, self._untried:
            count += slots


def _whole(inflow: Tensor) -> Tensor:
    return (inflow + 1e-6).floor().long()
