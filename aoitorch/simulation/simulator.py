"""The world that a policy acts in, batched over runs and sources."""

import torch
from torch import Tensor

from aoitorch import dynamics
from aoitorch.dynamics import HIDDEN, Outcome
from aoitorch.learning.state import Stateful
from aoitorch.scenario import Scenario
from aoitorch.simulation.luck import Luck
from aoitorch.streams import Stream


class IllegalAction(ValueError):
    """A policy asked for something that the model forbids."""


class Simulator(Stateful):
    """Each slot is a call to `probe`, then one to `send`."""

    saved = ("slot", "energy", "age")

    def __init__(self, scenario: Scenario, stream: Stream, run_ids: Tensor) -> None:
        self.system = scenario.system.to(run_ids.device)
        self.slot = 0  # slots finished
        self.energy, self.age = dynamics.start(self.system, len(run_ids))
        self._luck = Luck(scenario, stream, run_ids)

    def probe(self, wanted: Tensor) -> Tensor:
        """Show the channel states of the `wanted` sources; the others' are HIDDEN."""
        system = self.system
        self._check_form("probe", wanted)
        self._arrival, state, self._success = self._luck[self.slot]
        if not system.contested:
            self._probed, self._channel = torch.ones_like(wanted), state
            return state.clone()
        most = int(wanted.sum(-1).max())
        if most > system.probes:
            raise IllegalAction(
                f"slot {self.slot + 1}: the policy probed {most} sources, "
                f"but probes is {system.probes}"
            )
        self._probed, self._channel = wanted.clone(), torch.where(wanted, state, HIDDEN)
        return self._channel.clone()

    def send(self, sent: Tensor) -> Outcome:
        """Finish the slot."""
        self._check_form("sample", sent)
        energy, age, probed, arrival = self.energy, self.age, self._probed, self._arrival
        illegal = sent & ~(probed & (energy >= self.system.E_s))
        if illegal.count_nonzero():
            run, source = illegal.nonzero()[0].tolist()
            reason = "has too little energy" if probed[run, source] else "was not probed"
            raise IllegalAction(
                f"slot {self.slot + 1}: the policy sent from source {source}, which {reason}"
            )
        delivered = sent & self._success
        cost, self.energy, self.age = dynamics.advance(
            self.system, energy, age, sent, delivered, arrival
        )
        self.slot += 1
        happened = (probed, self._channel, sent, delivered, arrival, cost)
        return Outcome(self.slot, energy, age, *happened, self.energy.clone(), self.age.clone())

    def _check_form(self, method: str, action: object) -> None:
        shape = self.energy.shape
        if not isinstance(action, Tensor):
            found = type(action).__name__
        elif action.dtype != torch.bool or action.shape != shape:
            found = f"{action.dtype} of shape {list(action.shape)}"
        else:
            return
        raise IllegalAction(
            f"the policy's {method} must return a bool tensor of shape [runs, N] = "
            f"{list(shape)}, not {found}"
        )
