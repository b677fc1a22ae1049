"""The one definition of a slot: its cost, the next battery level and the next age."""

from dataclasses import dataclass

from torch import Tensor

from aoitorch.model import compact
from aoitorch.model.system import System

HIDDEN = -1  # the channel state of a source that was not probed


@dataclass(frozen=True, eq=False)
class Outcome:
    """All that a scheduler sees of one slot. Every tensor is [runs, N]."""

    slot: int  # t, from 1
    energy: Tensor  # at the slot's start
    age: Tensor  # at the slot's start
    probed: Tensor  # bool
    channel: Tensor  # an index into p, or HIDDEN
    sent: Tensor  # bool
    delivered: Tensor  # bool
    arrival: Tensor  # bool, seen even at a full battery
    cost: Tensor
    next_energy: Tensor
    next_age: Tensor


def start(system: System, runs: int, narrow: bool = False) -> tuple[Tensor, Tensor]:
    """Energy and age before slot 1, [runs, N]. Later slots keep their type and memory order."""
    energy = compact.zeros(system, runs) if narrow else system.B.new_zeros(runs, system.N)
    return energy, energy + 1


def advance(
    system: System, energy: Tensor, age: Tensor, sent: Tensor, delivered: Tensor, arrival: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The slot's cost, and the energy and age after it. Tensors broadcast to [..., N].

    A source costs its age, or 0 if its packet arrived. Energy that arrives in a slot
    can be spent from the next one on.
    """
    B, K_max = system.caps
    cost = age * ~delivered
    charged = (energy + arrival).sub(sent.to(energy.dtype), alpha=system.E_s)
    return cost, charged.clamp_(max=B), (cost + 1).clamp_(max=K_max)
