"""One node's sample paths, for copies that differ in their stores and for the compiled loop."""

from dataclasses import replace

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.scenario import Scenario
from aoitorch.model.slot import Outcome
from aoitorch.policies.table.node import Node
from aoitorch.simulation.paths import SamplePaths
from aoitorch.simulation.simulator import Simulator
from aoitorch.support import memory
from aoitorch.support.streams import Stream


class Copies(Simulator):
    """All the sources meet the sample paths that `evaluate` would give one of them alone.

    Steady arrivals carry a fraction of a packet past a full or an empty store, which makes the
    store seem up to a packet larger. So unless `whole_packets`, its level is a real number here,
    which a policy sees rounded down.
    """

    def __init__(self, copies: Scenario, seed: int, run_ids: Tensor, whole_packets: bool) -> None:
        super().__init__(copies, _SharedStream(seed, "evaluation", run_ids), run_ids)
        self._whole_packets = whole_packets or copies.system.arrivals != "steady"
        blocks = range(0, copies.T, 2**14)
        harvest = torch.cat([copies.rates(t, t + blocks.step)[0][:, 0].clone() for t in blocks])
        self._harvest = harvest.to(run_ids.device)
        self._level, self._capacity = self.energy.double(), self.system.B.double()

    def send(self, sent: Tensor) -> Outcome:
        outcome = super().send(sent)
        if self._whole_packets:
            return outcome
        left = slot.pay(self.system, self._level, outcome.probed, sent)
        inflow = self._harvest[self.slot - 1] - self.system.drain
        self._level = slot.recharge(left, inflow, self._capacity)
        self.energy = (self._level + 1e-9).long()
        return replace(outcome, next_energy=self.energy)


def node_on_paths(scenario: Scenario, seed: int, runs: int) -> Node:
    """A scenario's only source, on the sample paths that `evaluate` gives it."""
    memory.require((40 + 10 * runs) * scenario.T, "the node's sample paths", "lower runs or env.T")
    run_ids, node = torch.arange(runs, device="cpu"), Node.of(scenario, 0, runs=0)
    paths = SamplePaths(scenario, Stream(seed, "evaluation", run_ids), runs, run_ids.device)
    steady = scenario.system.arrivals == "steady"
    blocks = ((each.would_arrive, each.arrival[: 0 if steady else None].clone()) for each in paths)
    arrives, units = (torch.cat(each)[..., 0] for each in zip(*blocks, strict=True))
    inflow = node.inflow if steady else units.double().numpy()
    return replace(node, arrives=arrives.numpy(), inflow=inflow)


class _SharedStream(Stream):
    """Every source gets the numbers of the first."""

    def keys(self, count: int) -> Tensor:
        return super().keys(1).expand(-1, count)
