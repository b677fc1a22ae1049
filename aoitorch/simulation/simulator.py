"""The world that a policy acts in, batched over runs and sources."""

from torch import Tensor

from aoitorch.model import dynamics, legality
from aoitorch.model.dynamics import HIDDEN, Outcome
from aoitorch.model.scenario import Scenario
from aoitorch.simulation.luck import Luck
from aoitorch.support.state import Stateful
from aoitorch.support.streams import Stream


class Simulator(Stateful):
    """Each slot is a call to `probe`, then one to `send`. `narrow` is as in `Policy`."""

    saved = ("slot", "energy", "age")

    def __init__(
        self, scenario: Scenario, stream: Stream, run_ids: Tensor, narrow: bool = False
    ) -> None:
        self.system = scenario.system.to(run_ids.device)
        self.slot = 0  # slots finished
        self.energy, self.age = dynamics.start(self.system, len(run_ids), narrow)
        self._luck = Luck(scenario, stream, like=self.energy)

    def probe(self, wanted: Tensor) -> Tensor:
        """Show the channel states of the `wanted` sources; the others' are HIDDEN."""
        self._probed = legality.probed(self.system, self.slot + 1, self.energy, wanted)
        self._arrival, self._channel, self._success = self._luck[self.slot]
        if self.system.contested:  # HIDDEN has every bit set, and `where` is far slower
            self._channel = self._channel | self._probed.to(self.energy.dtype).add_(HIDDEN)
        return self._channel.clone()

    def send(self, wanted: Tensor) -> Outcome:
        """Finish the slot."""
        energy, age, probed, arrival = self.energy, self.age, self._probed, self._arrival
        sent = legality.sent(self.system, self.slot + 1, energy, probed, wanted)
        delivered = sent & self._success
        cost, self.energy, self.age = dynamics.advance(
            self.system, energy, age, sent, delivered, arrival
        )
        self.slot += 1
        happened = (probed, self._channel, sent, delivered, arrival, cost)
        return Outcome(self.slot, energy, age, *happened, self.energy.clone(), self.age.clone())
