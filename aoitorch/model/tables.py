"""Any source as tables, made by playing its rules in every state, with every move and draw.

The moves are to idle, to be probed and hold the packet, to lose it, and to deliver it. A move that
a state cannot afford is played as the nearest one that it can, so no solver needs a mask.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.rules import Rules
from aoitorch.model.source import Event, State
from aoitorch.support import memory

MOVES = 4
MAX_ENTRIES = 2**26  # the most that are ever tabulated; a pass over more would take too long
ENTRY_BYTES = 24
BLOCK = 2**18  # entries that are played at a time


@dataclass(frozen=True, eq=False)
class Tables:
    """N sources with S states, under A arrivals and the F ways in which their coins can fall."""

    arrivals: Tensor  # [A], rising
    falls: Tensor  # [N, F], the chance of each way
    cost: Tensor  # [N, A, moves, S], averaged over the coins
    successor: Tensor  # [N, A, F, moves, S]
    start: Tensor  # [N], the state before slot 1

    @classmethod
    def of(cls, rules: Rules, arrivals: Tensor) -> "Tables":
        """The tables for these `arrivals`."""
        require_tables(rules, len(arrivals))
        falls, costs, successors = fall_chances(rules), [], []
        for state, event in cases(rules, arrivals, all_states(rules)):
            cost, after = rules.play(state, event)
            costs.append((cost * falls.T[:, None, None]).sum(1).movedim(-1, 0))
            successors.append(rules.number(after).movedim(-1, 0))
        start = rules.number(rules.start(1))[0]
        return cls(arrivals, falls, torch.cat(costs, -1), torch.cat(successors, -1), start)

    def outcomes(self, sources: Tensor, whole: Tensor) -> tuple[Tensor, Tensor]:
        """The cost [n, 2, moves, S] and successors [n, 2, F, moves, S] of some `sources` [n].

        The axis of length 2 is whether one more unit arrives than their sure `whole` [n].
        """
        units = torch.stack((whole, whole + 1), dim=1)
        rows = torch.searchsorted(self.arrivals, units).clamp_(max=len(self.arrivals) - 1)
        return self.cost[sources[:, None], rows], self.successor[sources[:, None], rows]


def entries(rules: Rules, arrivals: int) -> int:
    """The size of the table of successors, for this many arrivals."""
    return (rules.system.N * arrivals * MOVES * math.prod(rules.shape)) << len(rules.coins)


def require_tables(rules: Rules, arrivals: int) -> None:
    """Refuse tables that cannot fit."""
    size, states = entries(rules, arrivals), math.prod(rules.shape)
    what = f"tabulating the source, with {states:,} states and {size:,} entries,"
    advice = "lower env.N, env.B or env.K_max, or use fewer variables or coins"
    memory.require(ENTRY_BYTES * size, what, advice, rules.system.device)
    if size > MAX_ENTRIES:
        raise ValueError(f"{what} is past the limit of {MAX_ENTRIES:,} entries: {advice}")


def all_states(rules: Rules) -> Tensor:
    """The numbers of all the states."""
    return torch.arange(math.prod(rules.shape), device=rules.system.device)


def all_falls(rules: Rules) -> Tensor:
    """Every way in which the coins can fall, [F, coins]."""
    ways = list(itertools.product((False, True), repeat=len(rules.coins)))
    return torch.tensor(ways, dtype=torch.bool, device=rules.system.device)


def fall_chances(rules: Rules) -> Tensor:
    """The chance of each of `all_falls` for each source, [N, F]."""
    falls = all_falls(rules)
    chances = rules.system.p.new_ones(rules.system.N, len(falls))
    for chance, up in zip(rules.coins.values(), falls.T, strict=True):
        chances *= torch.where(up, chance[:, None], 1 - chance[:, None])
    return chances


def cases(
    rules: Rules, arrivals: Tensor, numbers: Tensor, falls: Tensor | None = None
) -> Iterator[tuple[State, Event]]:
    """The states `numbers` with every event, a block at a time: [A, F, moves, states, N]."""
    system, falls = rules.system, all_falls(rules) if falls is None else falls
    each = len(arrivals) * len(falls) * MOVES * system.N
    for block in numbers.split(max(1, BLOCK // each)):
        state = rules.states(block)
        shape = len(arrivals), len(falls), MOVES, len(block), system.N
        move = torch.arange(MOVES, device=system.device)[:, None, None]
        most = 0 if system.E_p else 1  # a free probe is allowed without the energy for a packet
        move = move.where(slot.can_afford(system, state.energy), move.clamp(max=most))
        event = {"probed": move > 0, "sent": move > 1, "delivered": move > 2}
        event["arrival"] = arrivals.view(-1, 1, 1, 1, 1)
        event |= dict(zip(rules.coins, falls.T[..., None, None, None], strict=True))
        yield (
            State(**{name: value.expand(shape) for name, value in vars(state).items()}),
            Event(**{name: value.expand(shape) for name, value in event.items()}),
        )


def success_table(rules: Rules, chance: Tensor) -> Tensor:
    """`Source.success` of the link's `chance` [..., N, m] in every state: [..., N, m, S or 1]."""
    if not rules.changes_success:
        return chance[..., None]
    by_state = rules.success(rules.states(all_states(rules)), chance.mT[..., None, :])
    return by_state.movedim(-1, -3)
