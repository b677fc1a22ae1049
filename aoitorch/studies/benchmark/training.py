"""Training an algorithm for each scenario, on sample paths and days that are never scored."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import torch

from aoitorch.catalog import make_scenario
from aoitorch.catalog.scenarios import read_scenario
from aoitorch.model.scenario import Scenario
from aoitorch.policies import Policy, Trainable
from aoitorch.support import checks
from aoitorch.training import Training

AGENTS = 3
FIRST_DAY, SLOTS = 300, 60 * 144  # of sunlight; the suite scores the year's first 35 days


Slots: TypeAlias = int | Mapping[str, int | Mapping[str, int]] | None


@dataclass(frozen=True)
class Course:
    """How many independent agents are trained, and for how many slots in each scenario."""

    agents: int
    slots: Mapping[str, int]

    def train(
        self, policy: Policy, name: str, scenario: Scenario, seed: int, device: torch.device
    ) -> Policy:
        """The frozen agents for the scenario `name`. Run r is played by agent r modulo `agents`."""
        training = Training(copy.copy(policy), scenario, self.agents, seed, device)
        return training.run(self.slots[name]).make_policy()


@dataclass(frozen=True)
class Courses:
    """The keys that say how a benchmark trains."""

    agents: int
    slots: Slots  # one number; or by algorithm, one number or one by scenario
    scenarios: Collection[str]
    T: int | None  # of a trial, which trains for as long

    def of(self, name: str, policy: Trainable) -> Course:
        """The course of the algorithm that is called `name`."""
        given = self.slots.get(name) if isinstance(self.slots, Mapping) else self.slots
        each = given if isinstance(given, Mapping) else dict.fromkeys(self.scenarios, given)
        with checks.under(f"slots.{name}"):
            checks.known_keys(each, self.scenarios)
        usual = self.T or policy.usual_slots
        slots = {x: usual if each.get(x) is None else each[x] for x in self.scenarios}
        return Course(self.agents, {x: checks.integer("slots", n) for x, n in slots.items()})


def unseen(keys: Mapping[str, Any], T: int | None) -> Scenario:
    """The scenario of these `keys`, on other days of its sunlight and with other random walks.

    Args:
        T: the most slots, in a trial.
    """
    keys, usual = dict(keys), read_scenario(keys["env"])
    if "file" in usual["harvest"]:
        keys |= {"T": SLOTS, "harvest": {**keys.get("harvest", {}), "start_day": FIRST_DAY}}
    for role in ("harvest", "channel"):
        if "walk" in keys.get(role, {}):
            keys[role] = {**keys[role], "seed": 1}
    if T:
        keys["T"] = min(T, keys.get("T", T))
    return make_scenario(**keys)
