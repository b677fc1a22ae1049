"""Sampling rules: whether a probed source sends."""

import torch
from torch import Tensor

from aoitorch.model.dynamics import Outcome
from aoitorch.policies.ucrl2.episodes import Episodes, Space
from aoitorch.policies.ucrl2.optimism import Planner, can_narrow, learned_cost
from aoitorch.support.state import Stateful

TIE = 1e-9


def age_threshold(energy: Tensor, success: Tensor, arrivals: Tensor, slots: Tensor) -> Tensor:
    """Thres(t) of the paper's Algorithm 1: the age from which a probed source sends, [runs, N].

    It is the larger of two waits: for the next unit of energy, shared among the stored ones, and
    for a delivery on this channel. `arrivals` were seen in `slots` slots.
    """
    return torch.maximum((slots + 2).double() / (energy * (arrivals + 1)), success.reciprocal())


class OptimisticSampling(Stateful):
    """Send where the episode's extended value iteration says so. Ties go to holding."""

    saved = ("_planner",)

    def __init__(
        self, space: Space, episodes: Episodes, longest: int, known: bool, scale: float
    ) -> None:
        system = space.system
        self._episodes, self._known = episodes, known
        self._pairs = (space.states * space.actions)[:, None]
        self._reach = scale * system.K_max.double()[:, None]
        self._runs = torch.arange(len(episodes.start), device=system.device)[:, None]
        self._sources = system.sources
        narrow = can_narrow(space, longest, scale)
        self._planner = Planner(space, episodes, longest, known, scale) if narrow else None

    def sends(
        self, state: Tensor, age: Tensor, channel: Tensor, success: Tensor, window: Tensor
    ) -> Tensor:
        """[runs, N], like all arguments but `window` [runs]."""
        if self._known:
            saving = age * success
        else:
            episodes, at = self._episodes, (self._runs, self._sources, state)
            pairs_by_start = self._pairs * episodes.start[:, None, None]
            counts = episodes.visits[at], episodes.deliveries[at]
            cost = learned_cost(age[..., None], *counts, self._reach, pairs_by_start)
            saving = cost[..., -2] - cost[..., -1]
        if self._planner is not None:
            saving += self._planner.later_saving(state, channel, window)
        return saving > TIE

    def record(self, state: Tensor, outcome: Outcome, started: Tensor) -> None:
        """Note a slot, after which the runs `started` begin an episode."""
        if self._planner is not None:
            self._planner.record(state, outcome, started)

    def restart(self) -> None:
        if self._planner is not None:
            self._planner.restart()
