"""WITS3, the paper's policy for constant rates, as a yardstick for the learners."""

from torch import Tensor

from aoitorch.model.system import System
from aoitorch.policies.base import Context, Policy, Told
from aoitorch.policies.ranking import top_sources
from aoitorch.solvers.relaxed import relaxed_bytes, solve_relaxed


class WITS3(Policy):
    """Whittle probing and a threshold on the channel. It is told each source's mean rates."""

    inference = True

    @property
    def told(self) -> Told:
        return "rates"

    def shared_memory(self, system: System) -> int:
        return relaxed_bytes(system)

    def reset(self, context: Context) -> None:
        super().reset(context)
        self._tables = solve_relaxed(context.told_scenario(), context.system.device)

    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        system, tables = self.system, self._tables
        state = system.sources, energy, age - 1
        worthwhile = None
        if system.E_p and system.contested:
            worthwhile = (tables.index[state] > 0) & tables.send[state].any(-1)
        elif system.E_p:
            worthwhile = tables.probe[state]
        priority = tables.index[state].float() * system.weights
        return top_sources(system, energy, age, priority, worthwhile)

    def sample(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        send = self._tables.send[self.system.sources, energy, age - 1, channel]
        return send & self.can_send(energy, channel)
