"""One step of dynamic programming for a source alone, on the grid [..., B + 1, K_max].

Notation for all the solvers. A source has energy E and age K, and grids are indexed [E, K - 1].
`values` is the cost to go before the channel is seen; `harvest` is lambda and `channel` is q.
A state has at most four successors and the channel is independent across slots, so a step is a
few shifted copies of the grid, and no transition matrix is ever built.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from aoitorch.model.system import System


@dataclass(frozen=True, eq=False)
class Choices:
    """What holding and sending cost. `reward` and `price` cover the rows E >= E_s only."""

    hold: Tensor  # cost to go without sending
    reward: Tensor  # what a delivered packet saves over a lost one
    price: Tensor  # what the packet's energy would have been worth later

    def saving(self, p: Tensor | float) -> Tensor:
        """What sending saves over holding, if the packet arrives with probability `p`."""
        return (self.reward * p).sub_(self.price)


def before_arrival(values: Tensor, harvest: Tensor) -> Tensor:
    """Average `values` over the energy arrival. `harvest` broadcasts against the grid."""
    charged = torch.cat((values[..., 1:, :], values[..., -1:, :]), dim=-2)
    return torch.lerp(values, charged, harvest)


def choices(later: Tensor, age: Tensor, E_s: int) -> Choices:
    """The choices in a slot. `later` is `before_arrival` of the next values, discounted."""
    hold = torch.cat((later[..., 1:], later[..., -1:]), dim=-1).add_(age)
    lost = hold[..., :-E_s, :]
    return Choices(hold, lost - later[..., :-E_s, :1], lost - hold[..., E_s:, :])


def probe_worth(options: Choices, channel: Tensor, p: Tensor) -> Tensor:
    """What seeing the channel, and sending where that pays, saves. `channel` is [..., m]."""
    worth = options.saving(p[0]).relu_().mul_(channel[..., 0, None, None])
    for state in range(1, len(p)):
        worth.addcmul_(options.saving(p[state]).relu_(), channel[..., state, None, None])
    return worth


def best_values(options: Choices, worth: Tensor, charge: Tensor | None = None) -> Tensor:
    """The values when a source is probed wherever that is worth the `charge`."""
    net = worth if charge is None else (worth - charge).relu_()
    return options.hold - pad(net, (0, 0, options.hold.shape[-2] - net.shape[-2], 0))


def padded(system: System) -> tuple[Tensor, Tensor]:
    """Let unequal sources share `system.grid`: (age [N, 1, K], room [N, B + 1, 1]), float64.

    With `age` as the cost and `harvest * room` as the rate, ages past a source's cap behave as
    the cap, and rows past its battery are never reached.
    """
    rows, ages = (torch.arange(size, device=system.device) for size in system.grid)
    age = torch.minimum(ages + 1, system.K_max[:, None, None])
    return age.double(), (rows[:, None] < system.B[:, None, None]).double()
