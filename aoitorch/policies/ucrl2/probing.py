"""Whittle probing from a learner's estimates. The other rule, greatest age, is `choose` alone."""

import torch
from torch import Tensor

from aoitorch.model.system import System
from aoitorch.policies.ucrl2.episodes import Episodes
from aoitorch.policies.ucrl2.indices import Indices


class WhittleProbing:
    """Each source's weighted index, under the window's estimates at the episode's start."""

    def __init__(self, system: System, episodes: Episodes, grid: float) -> None:
        self._system, self._episodes = system, episodes
        steps, sizes = round(1 / grid) if grid else 0, system.sizes()
        self._sizes = [
            (
                sources if len(sizes) > 1 else slice(None),
                Indices(system, B, K, steps, 1 / len(sizes)),
            )
            for B, K, sources in sizes
        ]

    def estimates(self) -> tuple[Tensor, Tensor]:
        """lambda [runs, N], 0 in an empty window, and q [runs, N, m], uniform if never probed."""
        episodes = self._episodes
        harvest = episodes.arrivals.double() / episodes.seen.clamp(min=1)[:, None]
        sightings = episodes.sightings.double()
        return harvest, (sightings / sightings.sum(-1, keepdim=True)).nan_to_num_(
            1 / self._system.m
        )

    def priority(self, energy: Tensor, age: Tensor) -> Tensor:
        """[runs, N]."""
        system = self._system
        point = self._sizes[0][1].point(*self.estimates())
        ready = energy >= system.E_s
        needed = ready & (ready.sum(-1, keepdim=True) > system.probes)  # else all get a probe
        index = torch.empty_like(energy, dtype=torch.float32)
        for sources, indices in self._sizes:
            index[:, sources] = indices.look_up(
                *(x[:, sources] for x in (point, energy, age, needed))
            )
        return index * system.weights
