"""Throwaway copies of a training, on which a user's `Trainable` is tried out."""

import copy
import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import torch

from aoitorch.model.scenario import Scenario
from aoitorch.policies.base import inference_mode, method
from aoitorch.simulation.loop import reset_policy
from aoitorch.simulation.rollout import seeded_torch
from aoitorch.training.checkpoint import Checkpoint
from aoitorch.training.episodes import Episode


class Rehearsal:
    """The agents of a checkpoint, going on where it stopped. Frozen ones begin a new episode.

    Args:
        untrained: a number of new agents to train in place of the checkpoint's.
    """

    def __init__(
        self,
        saved: Checkpoint,
        scenario: Scenario,
        device: torch.device,
        learn: bool = True,
        untrained: int = 0,
    ) -> None:
        self._saved, self._scenario, self._device = saved, scenario, device
        self._run_ids = saved.first_run + torch.arange(untrained or saved.runs, device=device)
        policy = replace(saved, settings=copy.deepcopy(saved.settings)).make_policy(learn)
        self.policy, policy.training = policy, learn
        if untrained:
            policy.agents = None
        self._copies = method(policy, "copies")(scenario.system) if learn else 1
        with seeded_torch(saved.seed, self._run_ids):
            reset_policy(policy, scenario, saved.seed, self._run_ids, self._copies)
            self._begin(saved.episode)
        if learn and not untrained:
            with inference_mode(policy):
                self._current.load_state_dict(saved.simulator)
                policy.load_state_dict(saved.policy)

    def play(self, slots: int = 1) -> None:
        """Go on, into further episodes if need be."""
        for _ in range(slots):
            if self._current.over:
                self._begin(self._episode + 1)
            self._current.play(1, [])

    def state_dict(self) -> dict[str, dict[str, object]]:
        """The state of the agents and of their simulator."""
        return {"policy": self.policy.state_dict(), "simulator": self._current.state_dict()}

    def resumed(self) -> "Rehearsal":
        """A further copy, from a checkpoint of this one."""
        state = self.state_dict()
        saved = replace(
            self._saved, episode=self._episode, policy=state["policy"], simulator=state["simulator"]
        )
        return Rehearsal(saved, self._scenario, self._device)

    def _begin(self, episode: int) -> None:
        paths = self._saved.seed, f"training/{episode}", self._run_ids, self._copies
        self._episode, self._current = episode, Episode(self.policy, self._scenario, *paths)


@contextmanager
def generators_kept() -> Iterator[None]:
    """Put back the global generators of Python and NumPy, which a user's agent may call."""
    python, numpy = random.getstate(), np.random.get_state()
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)
