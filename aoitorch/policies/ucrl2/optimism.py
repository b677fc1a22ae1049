"""The confidence regions of Algorithms 1 and 4, and what the best model in them says on sending.

An action's optimistic value is its cost now plus the value of what follows, and EVI finds the
second. While every radius is 2 or more, any action may lead straight to the best state. Then the
second part is the same for all actions, and EVI's answer is known without iterating.
"""

import warnings
from typing import NamedTuple

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.mdp import SourceMDP
from aoitorch.model.system import System
from aoitorch.policies.ucrl2.counts import Counts, SlidingWindow, Slots
from aoitorch.policies.ucrl2.pairs import StateActions
from aoitorch.solvers import evi
from aoitorch.support.state import Stateful

DELTA = 0.05
MAX_SWEEPS = 2000
TIE = 1e-9


def kernel_radius(visits: Tensor, S: Tensor | int, A: int, tau: Tensor) -> Tensor:
    """The L1 radius in (9) and (27): sqrt(14 S ln(2 A tau / delta) / N+)."""
    confidence = (tau.double() * (2 * A / DELTA)).log()
    return (14 * S * confidence / visits.clamp(min=1)).sqrt()


def optimistic_cost(paid: Tensor, visits: Tensor, reach: Tensor, SA_tau: Tensor) -> Tensor:
    """A pair's mean cost less reach * sqrt(3.5 ln(2 S A tau / delta) / N+), and at least 0.

    This is UCRL2's bound on rewards. The pair's `visits` cost `paid` in all, and `SA_tau` is float.
    """
    N_plus = visits.clamp(min=1)
    radius = ((SA_tau * (2 / DELTA)).log_().mul_(3.5) / N_plus).sqrt_()
    return (paid / N_plus).addcmul_(radius, reach, value=-1).relu_()


def needs_iterating(sets: StateActions, longest: int, scale: float) -> bool:
    """Whether a radius could fall below 2, even if one pair filled the longest window."""
    visits = sets.system.B.new_tensor(longest)
    return bool(scale * kernel_radius(visits, sets.S.min(), sets.A, visits + 1) < 2)


class Optimism(Stateful):
    """The policy pi-tilde of each episode.

    Args:
        known: whether costs are the model's, as in Algorithm 2, or learned from the window.
        scale: multiplies every radius.
    """

    saved = ("_due", "_future_saving")

    def __init__(
        self, sets: StateActions, runs: int, longest: int, known: bool, scale: float
    ) -> None:
        system = self._system = sets.system
        self._sets, self._known, self._scale = sets, known, scale
        self._SA = (sets.S * sets.A).double()[:, None]
        self._reach = scale * system.worst_cost[:, None]
        self._hold_and_send = system.B.new_tensor([sets.A - 2, sets.A - 1])
        self._costs = system.costs.double().expand(runs, system.N, -1)
        self._models, states = [], 0
        if needs_iterating(sets, longest, scale):
            self._models = [_Model.of(sets, *kind) for kind in system.kinds()]
            states = int(sets.S.max())
        # A known cost of sending depends on the probed p. Where C is not part of the state, the
        # paper solves the model for that p, so there is one variant for each.
        self._variants = system.m if known and sets.channels == 1 else 1
        self._due = torch.ones(runs, dtype=torch.bool, device=system.device)
        self._future_saving = system.p.new_zeros(runs, system.N, states, self._variants)

    def sends(
        self,
        counts: Counts,
        tau: Tensor,
        state: Tensor,
        age: Tensor,
        channel: Tensor,
        success: Tensor,
    ) -> Tensor:
        """pi-tilde(s) [runs, N]: whether sending has a lower optimistic value than holding."""
        waiting, delivering = self._costs.gather(2, age[..., None]), self._costs[..., :1]
        if self._known:
            saving = (waiting - delivering)[..., 0] * success
        else:
            pairs = self._hold_and_send.add(state[..., None], alpha=self._sets.A)
            visits, deliveries = counts.visits.gather(2, pairs), counts.deliveries.gather(2, pairs)
            paid = _paid(visits, deliveries, waiting, delivering)
            hold, send = optimistic_cost(
                paid, visits, self._reach, self._SA * tau[:, None, None]
            ).unbind(2)
            saving = hold - send
        if self._models:
            variant = state * self._variants + channel.clamp(0, self._variants - 1)
            saving += self._future_saving.flatten(2).gather(2, variant[..., None])[..., 0]
        return saving > TIE

    def expire(self, runs: Tensor) -> None:
        """Note that these runs have begun an episode."""
        if self._models:
            self._due.index_fill_(0, runs, True)

    def solve(
        self, window: SlidingWindow, counts: Counts, tau: Tensor, W: Tensor, channel: Tensor
    ) -> None:
        """Run EVI for the runs in the first slot of an episode, whose `channel` is now known."""
        if self._models and len(runs := self._due.nonzero()[:, 0]):
            slots = window.contents(runs, W)
            next_channel = torch.cat((channel[runs, :, None], slots.channel[..., :-1]), dim=2)
            for model in self._models:
                self._solve(model, runs, counts, tau, model.transitions(slots, next_channel))
            self._due.fill_(False)

    def _solve(
        self, model: "_Model", runs: Tensor, counts: Counts, tau: Tensor, transitions: Tensor
    ) -> None:
        (S, A), at, variants = model.barred.shape, (runs[:, None], model.sources), self._variants
        visits, deliveries = (
            x[at][..., : S * A].reshape(-1, S, A) for x in (counts.visits, counts.deliveries)
        )
        tau = tau[runs].repeat_interleave(len(model.sources))[:, None, None].double()
        estimate = transitions.double() / visits.clamp(min=1)[..., None]  # w-hat, (8) and (26)
        radius = self._scale * kernel_radius(visits, S, A, tau)
        if self._known:
            success = self._system.p.repeat(S // self._sets.channels).view(S, variants)
            cost = model.waiting.repeat(len(visits), variants, 1, A)
            cost[..., -1] = cost[..., -1] * (1 - success.T) + model.delivering * success.T
        else:
            paid = _paid(visits, deliveries, model.waiting, model.delivering)
            cost = optimistic_cost(paid, visits, self._scale * model.waiting.max(), S * A * tau)[
                :, None
            ]
        cost, epsilon = cost.flatten(0, 1), tau.flatten().rsqrt()
        estimate, radius, epsilon = (
            x.repeat_interleave(variants, 0) for x in (estimate, radius, epsilon)
        )
        allowed = cost.masked_fill(model.barred, torch.inf)
        solution = evi.iterate(allowed, model.successors, estimate, radius, epsilon, MAX_SWEEPS)
        if not solution.converged.all():
            warnings.warn(
                f"extended value iteration stopped short after {MAX_SWEEPS} sweeps in some "
                "episodes; a larger algo.confidence_scale converges sooner",
                stacklevel=1,
            )
        future = (solution.action_values - cost).masked_fill(model.barred, 0)
        saving = (future[..., -2] - future[..., -1]).view(len(runs), -1, variants, S)
        self._future_saving[*at, :S] = saving.mT


def _paid(visits: Tensor, deliveries: Tensor, waiting: Tensor, delivering: Tensor) -> Tensor:
    return ((visits - deliveries) * waiting).addcmul_(deliveries, delivering)


def arrival_values(system: System) -> range:
    """The arrivals that can be told apart: any more or less just fills or empties the battery."""
    (least, most), levels = system.arrival_range, system.grid[0]
    return range(max(least, 1 - levels), max(min(most, levels - 1), 1 - levels) + 1)


class _Model(NamedTuple):
    """What EVI knows in advance of the sources of one kind. A pair has D possible successors."""

    sources: Tensor
    arrivals: range
    channels: int
    successors: Tensor  # [S, A, D], by delivery, then arrival, then the next channel state
    waiting: Tensor  # [S, 1] a slot's cost without a delivery
    delivering: Tensor  # and with one
    barred: Tensor  # [S, A] the actions that a state cannot afford

    @classmethod
    def of(cls, sets: StateActions, kind: System, sources: Tensor) -> "_Model":
        mdp, C, arrivals = SourceMDP.of(kind), sets.channels, arrival_values(kind)
        # The move that each action is, if its packet is lost and if it arrives.
        moves = kind.B.new_tensor([[0, 0], [-3, -3], [-2, -1]])[-sets.A :]
        post, ages = mdp.successor[0, moves].permute(2, 0, 1)[..., None], mdp.grid[1]
        energy = slot.recharge(post // ages, kind.B.new_tensor(arrivals), mdp.B)
        successors = (energy * ages + post % ages)[..., None] * C + torch.arange(
            C, device=kind.device
        )
        barred = ~mdp.affords[:, None] & (torch.arange(sets.A, device=kind.device) > 0)
        by_state = (
            x.repeat_interleave(C, 0)
            for x in (successors.flatten(2), mdp.cost[0, 0, :, None], barred)
        )
        successors, waiting, barred = by_state
        return cls(sources, arrivals, C, successors, waiting, mdp.cost[0, -1, -1], barred)

    def transitions(self, slots: Slots, next_channel: Tensor) -> Tensor:
        """How often each pair led to each successor in these slots, [runs * sources, S, A, D]."""
        arrivals = self.arrivals
        arrival = slots.arrival.clamp(arrivals[0], arrivals[-1]) - arrivals[0]
        event = (slots.pair * 2 + slots.delivered) * len(arrivals) + arrival
        event = event * self.channels + next_channel * (self.channels > 1)
        event, played = (x[:, self.sources].flatten(0, 1) for x in (event, slots.played))
        counts = event.new_zeros(len(event), self.successors.numel()).scatter_add_(1, event, played)
        return counts.view(-1, *self.successors.shape)
