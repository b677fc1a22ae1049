"""The simulator for copies of one node that differ only in their stores."""

from dataclasses import replace

from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.scenario import Scenario
from aoitorch.model.slot import Outcome
from aoitorch.simulation.paths import Draw, SamplePaths
from aoitorch.simulation.simulator import Simulator
from aoitorch.support.streams import Stream


class Copies(Simulator):
    """All the sources meet the sample paths that `evaluate` would give the one `node`.

    Steady arrivals carry a fraction of a packet past a full or an empty store, which makes the
    store seem up to a packet larger. So unless `whole_packets`, its level is a real number here,
    which a policy sees rounded down.
    """

    def __init__(
        self, copies: Scenario, node: Scenario, seed: int, run_ids: Tensor, whole_packets: bool
    ) -> None:
        stream = Stream(seed, "evaluation", run_ids)
        super().__init__(copies, stream, run_ids)
        self._paths = _SharedPaths(node, stream, run_ids, copies.N)
        self._whole_packets = whole_packets or node.system.arrivals != "steady"
        self._inflow = (node.harvest - node.system.drain).to(run_ids.device)
        self._level, self._capacity = self.energy.double(), self.system.B.double()

    def send(self, sent: Tensor) -> Outcome:
        outcome = super().send(sent)
        if self._whole_packets:
            return outcome
        left = slot.pay(self.system, self._level, outcome.probed, sent)
        self._level = slot.recharge(left, self._inflow[self.slot - 1], self._capacity)
        self.energy = (self._level + 1e-9).long()
        return replace(outcome, next_energy=self.energy)


class _SharedPaths(SamplePaths):
    def __init__(self, node: Scenario, stream: Stream, run_ids: Tensor, copies: int) -> None:
        super().__init__(node, stream, len(run_ids), run_ids.device)
        self._copies = copies

    def _draw(self, start: int, stop: int) -> Draw:
        arrival, channel, arrives, *_ = super()._draw(start, stop)
        return Draw(*(each.expand(-1, -1, self._copies) for each in (arrival, channel, arrives)))
