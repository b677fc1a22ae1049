"""UCRL2's confidence sets, and what the best model in them says about sending.

An action's value is its optimistic cost now plus that of what follows. `learned_cost` gives the
first, and `Planner` the second. While every radius is 2 or more, any action may lead straight to
the best state, so the second is the same for all actions and no planner is needed.
"""

import warnings
from dataclasses import replace

import torch
from torch import Tensor

from aoitorch.model import dynamics
from aoitorch.model.dynamics import Outcome
from aoitorch.policies.ucrl2.counts import WindowCounts
from aoitorch.policies.ucrl2.episodes import Episodes, Space
from aoitorch.solvers import evi
from aoitorch.support.state import Stateful

DELTA = 0.05
MAX_SWEEPS = 2000


def kernel_radius(visits: Tensor, states: Tensor | int, actions: int, start: Tensor) -> Tensor:
    """The L1 radius sqrt(14 S ln(2 A tau / delta) / N+), for an episode that starts in slot tau."""
    confidence = (start.double() * (2 * actions / DELTA)).log()
    return (14 * states * confidence / visits.clamp(min=1)).sqrt()


def learned_cost(
    age: Tensor, visits: Tensor, deliveries: Tensor, reach: Tensor | float, pairs_by_start: Tensor
) -> Tensor:
    """Each action's mean cost less reach * sqrt(3.5 ln(2 S A tau / delta) / N+), at least 0.

    `visits` is [..., A], `deliveries` [...], and `pairs_by_start` is S A tau.
    """
    paid, count = visits.double(), visits.clamp(min=1)
    paid[..., -1] -= deliveries
    radius = ((pairs_by_start.double() * (2 / DELTA)).log_().mul_(3.5) / count).sqrt_()
    return paid.mul_(age).div_(count).sub_(radius.mul_(reach)).relu_()


def can_narrow(space: Space, longest: int, scale: float) -> bool:
    """Whether a radius could fall below 2, even if one pair filled the longest window."""
    visits = space.system.B.new_tensor(longest)
    return bool(scale * kernel_radius(visits, space.states.min(), space.actions, visits + 1) < 2)


class Planner(Stateful):
    """Counts transitions, and runs extended value iteration at the start of each episode."""

    saved = ("_window", "_last", "_waiting", "_due", "_saving")

    def __init__(
        self, space: Space, episodes: Episodes, longest: int, known: bool, scale: float
    ) -> None:
        self._space, self._episodes, self._known, self._scale = space, episodes, known, scale
        system = space.system
        runs, N, S, A = episodes.visits.shape
        outcomes = 4 * space.channels  # (delivered, arrival, next C)
        self._window = WindowCounts((runs, N, 1), S * A * outcomes, longest, system.device)
        self._counts = self._window.counts.unflatten(2, (S, A, outcomes))
        self._last, self._waiting = system.B.new_zeros(runs, N), False
        self._due = torch.ones_like(episodes.start, dtype=torch.bool)
        # A known cost of sending depends on the probed state. Where that is not part of the
        # state, the paper solves the model for the probed p, so there is one for each.
        self._variants = system.m if known and system.contested else 1
        self._saving = system.p.new_zeros(runs, N, S, self._variants)
        self._sizes = [(sources, *_model(space, B, K)) for B, K, sources in system.sizes()]

    def record(self, state: Tensor, outcome: Outcome, started: Tensor) -> None:
        """Note a slot, after which the runs `started` begin an episode."""
        pair = self._space.pair(state, outcome)
        self._last = (2 * pair + outcome.delivered) * 2 + outcome.arrival
        self._waiting = True  # for the next channel state, which completes the transition
        self._due.index_fill_(0, started, True)

    def restart(self) -> None:
        self._window.clear()
        self._waiting = False
        self._due.fill_(True)

    def later_saving(self, state: Tensor, channel: Tensor, window: Tensor) -> Tensor:
        """What sending saves over holding in the slots after this one, [runs, N]."""
        if self._waiting:
            channels = self._space.channels
            event = self._last * channels + channel if channels > 1 else self._last
            self._window.add(event[..., None], window)
        runs = self._due.nonzero()
        if len(runs):
            for size in self._sizes:
                self._plan(runs, *size)
            self._due.fill_(False)
        cell = state * self._variants + channel.clamp(0, self._variants - 1)
        return self._saving.flatten(2).gather(2, cell[..., None])[..., 0]

    def _plan(
        self, runs: Tensor, sources: Tensor, successors: Tensor, age: Tensor, barred: Tensor
    ) -> None:
        (S, A), episodes, variants = barred.shape, self._episodes, self._variants
        visits = episodes.visits[runs, sources, :S].flatten(0, 1)
        start = episodes.start[runs].expand(-1, len(sources)).reshape(-1, 1, 1)
        counts = self._counts[runs, sources, :S].flatten(0, 1)
        probability = counts.double() / visits.clamp(min=1)[..., None]
        radius = self._scale * kernel_radius(visits, S, A, start)
        if self._known:
            success = self._space.system.p.repeat(S // self._space.channels).view(S, variants)
            cost = age.double().repeat(len(visits), variants, 1, A)
            cost[..., -1] *= 1 - success.T
        else:
            deliveries = episodes.deliveries[runs, sources, :S].flatten(0, 1)
            reach = self._scale * age.max().double()
            cost = learned_cost(age, visits, deliveries, reach, S * A * start)[:, None]
        cost = cost.flatten(0, 1)
        probability, radius, tolerance = (
            each.repeat_interleave(variants, 0)
            for each in (probability, radius, start.flatten().double().rsqrt())
        )
        allowed = cost.masked_fill(barred, torch.inf)
        solution = evi.iterate(allowed, successors, probability, radius, tolerance, MAX_SWEEPS)
        if not solution.converged.all():
            warnings.warn(
                f"extended value iteration stopped short after {MAX_SWEEPS} sweeps in some "
                "episodes; a larger algo.confidence_scale converges sooner",
                stacklevel=1,
            )
        later = (solution.action_values - cost).masked_fill(barred, 0)
        saving = (later[..., -2] - later[..., -1]).view(len(runs), len(sources), variants, S)
        self._saving[runs, sources, :S] = saving.mT


def _model(space: Space, B: int, K_max: int) -> tuple[Tensor, Tensor, Tensor]:
    """For sources of one size: successors [S, A, D], ages [S, 1] and barred actions [S, A]."""
    whole, A, channels = space.system, space.actions, space.channels
    system = replace(whole, B=whole.B.new_tensor(B), K_max=whole.B.new_tensor(K_max))
    sizes = (B + 1, K_max, channels, A, 2, 2, channels)
    axes = torch.meshgrid([torch.arange(n, device=system.device) for n in sizes], indexing="ij")
    energy, older, _, action, delivered, arrival, channel = axes
    barred = (action > 0) & (energy < system.E_s)
    sent = (action == A - 1) & ~barred
    _, left, age = dynamics.advance(
        system, energy, older + 1, sent, sent & (delivered > 0), arrival
    )
    successors = Space(system, channels, A).state(left, age, channel)
    successors, age, barred = (
        x.reshape(-1, A, 4 * channels) for x in (successors, older + 1, barred)
    )
    return successors, age[:, :1, 0], barred[..., 0]
