"""The world that a policy acts in, batched over runs and sources."""

import torch
from torch import Tensor

from aoitorch import dynamics
from aoitorch.dynamics import HIDDEN, Outcome
from aoitorch.learning.state import Stateful
from aoitorch.scenario import Scenario
from aoitorch.streams import Stream

BLOCK = 2**15  # source-slots drawn at a time: few calls, yet within the processor's cache
BITS = 21  # one 64-bit draw decides a source's arrival, channel state and loss
LEVELS = 2**BITS


class IllegalAction(ValueError):
    """A policy asked for something that the model forbids."""


class Simulator(Stateful):
    """Each slot is a call to `probe`, then one to `send`.

    Arrivals, channel states and losses depend only on `stream`, never on the actions, so all
    policies meet the same ones.
    """

    saved = ("slot", "energy", "age")

    def __init__(self, scenario: Scenario, stream: Stream, run_ids: Tensor) -> None:
        self.system = scenario.system.to(run_ids.device)
        self.slot = 0  # slots finished
        self.energy, self.age = dynamics.start(self.system, len(run_ids))
        self._scenario, self._stream = scenario, stream
        self._drawn = range(0)
        self._luck: list[tuple[Tensor, Tensor, Tensor]] = []

    def probe(self, wanted: Tensor) -> Tensor:
        """Show the channel states of the `wanted` sources; the others' are HIDDEN."""
        system = self.system
        self._check_form("probe", wanted)
        if self.slot not in self._drawn:
            self._draw()
        self._arrival, state, self._success = self._luck[self.slot - self._drawn.start]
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
        if illegal.any():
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

    def _draw(self) -> None:
        """Decide the luck of the next block of slots."""
        system, device = self.system, self.system.device
        stop = min(self.slot + max(1, BLOCK // self.energy.numel()), self._scenario.T)
        harvest, channel = (rate.to(device) for rate in self._scenario.rates(self.slot, stop))
        bits = self._stream.bits(torch.arange(self.slot, stop, device=device), system.N)
        supply, fading, loss = ((bits >> (BITS * n)).int() & (LEVELS - 1) for n in range(3))

        # Drawn best state first, so that the order in which p is listed changes nothing.
        p, order = system.p.sort(descending=True, stable=True)
        edges = _level(channel[..., order].cumsum(-1))[:, None]
        rank = torch.zeros_like(bits)
        for state in range(system.m - 1):
            rank += fading >= edges[..., state]

        arrival, success = supply < _level(harvest)[:, None], loss < _level(p).take(rank)
        self._luck = list(zip(arrival, order.take(rank), success, strict=True))
        self._drawn = range(self.slot, stop)


def _level(probability: Tensor) -> Tensor:
    return probability.mul(LEVELS).round().int()
