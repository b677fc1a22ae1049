"""The world that a policy acts in, batched over runs and sources."""

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.scenario import Scenario
from aoitorch.model.slot import HIDDEN, Outcome
from aoitorch.simulation.paths import SamplePaths
from aoitorch.support.state import Stateful
from aoitorch.support.streams import Stream


class Simulator(Stateful):
    """Each slot is a call to `probe`, then one to `send`. It trusts that both are legal."""

    saved = ("slot", "energy", "age")

    def __init__(self, scenario: Scenario, stream: Stream, run_ids: Tensor) -> None:
        self.system = scenario.system.to(run_ids.device)
        self.slot = 0  # slots finished
        self.energy, self.age = slot.start(self.system, len(run_ids))
        self._paths = SamplePaths(scenario, stream, len(run_ids), run_ids.device)

    def probe(self, wanted: Tensor) -> Tensor:
        """Show the channel states of the `wanted` sources; the others' are HIDDEN."""
        self._probed, self._draw = slot.act(self.system, wanted), self._paths[self.slot]
        self._channel = torch.where(self._probed, self._draw.channel, HIDDEN)
        return self._channel

    def send(self, sent: Tensor) -> Outcome:
        """Finish the slot."""
        self.slot += 1
        seen = self._probed, self._channel, sent, sent & self._draw.would_arrive, self._draw.arrival
        outcome = slot.advance(self.system, self.slot, self.energy, self.age, *seen)
        self.energy, self.age = outcome.next_energy, outcome.next_age
        return outcome
