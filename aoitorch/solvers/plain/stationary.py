"""One source under constant rates, by Howard's policy iteration on sparse matrices.

A policy is a bool array [m + 1, S]: whether to send in each channel state, and whether to probe.
A value is a line in the charge for a probe, kept as a constant and a slope on the first axis.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from aoitorch.model import slot
from aoitorch.model.rules import Rules
from aoitorch.model.tables import MOVES, Tables, all_states, success_table
from aoitorch.solvers.arms import Arms

Values: TypeAlias = NDArray[Any]
MAX_ITERATIONS = 200
TIE = 1e-9  # of the greatest cost: a smaller saving is rounding noise


@dataclass(frozen=True, eq=False)
class Arm:
    """One source's Markov decision process, with S states."""

    cost: Values  # [moves, S]
    successor: Values  # [draws, moves, S]
    chance: Values  # [draws]
    channel: Values  # [m]
    success: Values  # [m, S or 1]
    may_probe: Values  # [S], false where a probe would cost energy that is not there
    start: int
    discount: float

    @classmethod
    def each_of(cls, rules: Rules, rates: Arms) -> list["Arm"]:
        """Every source of `rules`, at its own `rates`."""
        system = rules.system
        whole, coin = slot.split_inflow(rates.inflow, system.most_arrival)
        tables = Tables.of(rules, (whole[:, None] + whole.new_tensor([0, 1])).unique())
        cost, successor = tables.outcomes(system.sources, whole)
        sides = coin[:, None] * coin.new_tensor([-1, 1]) + coin.new_tensor([1, 0])
        energy = rules.states(all_states(rules)).energy
        columns = (
            (cost * sides[..., None, None]).sum(1),
            successor.flatten(1, 2),
            (sides[..., None] * tables.falls[:, None]).flatten(1),
            rates.channel,
            success_table(rules, rates.success),
            (slot.can_afford(system, energy) | (system.E_p == 0)).T,
            tables.start,
        )
        arrays: list[Any] = [column.cpu().numpy() for column in columns]
        return list(map(cls, *arrays, [rates.discount] * system.N))

    @property
    def tie(self) -> float:
        """The saving below which two actions count as equally good."""
        return TIE * min(1.0, float(np.abs(self.cost).max()) or 1.0)

    def evaluate(self, policy: Values) -> tuple[Values, Values]:
        """Solve h + g = cost + discount P h with h(start) = 0, for g [2] and h [2, S]."""
        from scipy import sparse  # slow to load
        from scipy.sparse.linalg import splu

        probes, S = policy[-1] * 1.0, policy.shape[1]
        sends = self.channel @ (policy[:-1] * probes)
        delivers = self.channel @ (policy[:-1] * probes * self.success)
        moves = np.stack((1 - probes, probes - sends, sends - delivers, delivers))
        # I - discount P, in which the column of h(start) is that of g.
        states, to = np.arange(S), self.successor.ravel()
        entries = np.append(-self.discount * self.chance[:, None, None] * moves, np.ones(S))
        rows, columns = np.tile(states, len(self.chance) * MOVES + 1), np.append(to, states)
        kept = (columns != self.start) & (entries != 0)
        cells = np.append(rows[kept], states), np.append(columns[kept], np.full(S, self.start))
        equations = sparse.csc_matrix((np.append(entries[kept], np.ones(S)), cells), (S, S))
        values = splu(equations).solve(np.stack(((moves * self.cost).sum(0), probes), axis=1)).T
        return values[:, self.start].copy(), np.where(states == self.start, 0, values)

    def savings(self, values: Values, send: Values) -> Values:
        """What sending and probing save, [2, m + 1, S], if a probed source sends by `send`."""
        moves = self.discount * np.einsum("d,ldms->lms", self.chance, values[:, self.successor])
        moves[0] += self.cost
        idle, hold, lost, delivered = moves.swapaxes(0, 1)[:, :, None]
        sending = hold - lost + self.success * (lost - delivered)
        probing = idle - hold + self.channel[None] @ (sending * send) - [[[0]], [[1]]]
        return np.concatenate((sending, probing), axis=1)


def solve(arm: Arm, charge: float, must_probe: bool = False) -> tuple[float, Values, Values, bool]:
    """The gain, relative values [S] and policy at this `charge`, and whether it converged.

    In a tie the policy that is returned does not send, or probe.
    """
    policy, line = np.ones((len(arm.channel) + 1, arm.cost.shape[1]), bool), np.array([1, charge])
    for _ in range(MAX_ITERATIONS):
        gain, values = arm.evaluate(policy)
        pays = np.tensordot(line, arm.savings(values, policy[:-1]), 1)[:-1] > 0
        saving = np.tensordot(line, arm.savings(values, pays), 1)
        saving[-1] = np.inf if must_probe else saving[-1]
        old, policy = policy, np.where(np.abs(saving) > arm.tie, saving > 0, policy)
        if converged := bool((policy == old).all()):
            break
    return float(line @ gain), line @ values, saving > arm.tie, converged
