"""A node at its site, and how fresh its data must be."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from torch import Tensor

from aoitorch.catalog.scenarios import ScenarioSettings, build_scenario, override
from aoitorch.model.hardware import Hardware
from aoitorch.model.rates import Rates
from aoitorch.model.scenario import Scenario
from aoitorch.model.system import CONSTANTS, MAX_AGE, MAX_BATTERY
from aoitorch.studies.node.months import Extent, Month, months
from aoitorch.support import checks
from aoitorch.traces.profiles import HarvestFile


@dataclass(frozen=True)
class Requirement:
    """The data may be `deadline_minutes` old, or older, in at most `stale_share` of the slots."""

    deadline_minutes: float
    stale_share: float

    def __post_init__(self) -> None:
        checks.positive("deadline_minutes", self.deadline_minutes)
        if not 0 < checks.number("stale_share", self.stale_share) < 1:
            raise checks.refuse("stale_share", self.stale_share, "above 0 and below 1: 0.01 is 1%")


@dataclass(frozen=True, eq=False)
class Problem:
    """Stores are counted in packets. A slot of `scenario` costs 1 if it is stale, and else 0."""

    scenario: Scenario  # one source, with the least store that could send
    env: dict[str, Any]  # the settings that give it
    requirement: Requirement
    packet_joules: float
    slot_minutes: float
    months: list[Month]

    @classmethod
    def of(cls, env: Mapping[str, Any], requirement: Requirement, whole_file: bool) -> "Problem":
        """From the keys of `env`. With `whole_file`, T is as much as the harvest file holds."""
        with checks.under("env"):
            given = checks.build(ScenarioSettings, env)
            packet, minutes = _packet_joules(given), given.slot_minutes
            extent = _extent(given.harvest, checks.positive("slot_minutes", minutes))
            least = (1 + checks.integer("E_p", given.E_p, low=0)) * packet
            age_from = checks.integer("age_from", given.age_from, low=0)
        deadline = math.ceil(requirement.deadline_minutes / minutes - 1e-9)
        if not age_from < deadline <= MAX_AGE:
            allowed = f"above {age_from * minutes:g} and at most {MAX_AGE:,} slots"
            raise checks.refuse("size.deadline_minutes", requirement.deadline_minutes, allowed)
        # All ages from the deadline on cost the same, so the cap loses nothing.
        changes = {
            "T": extent.slots if extent and whole_file else given.T,
            "K_max": deadline - age_from,
            "deadline": deadline,
            "penalty": {"deadline": deadline},
            "hardware": {"store_joules": least},
        }
        settings = override({**env, "penalty": None}, changes)
        scenario = build_scenario(settings)
        calendar = months(extent.start if extent else None, scenario.T, minutes)
        return cls(scenario, settings, requirement, packet, minutes, calendar)

    @property
    def stale_from(self) -> int:
        """The slots without a delivery after which the data is stale."""
        return self.scenario.system.grid[1]

    @property
    def least_store(self) -> int:
        """The store that holds one probe and one packet."""
        return self.scenario.system.attempt_energy

    @cached_property
    def useful_store(self) -> int:
        """A store beyond which no scheduler gains: a larger one would never fill, or never empty.

        It fills fastest if nothing is sent, and empties fastest if something is in every slot.
        """
        whole, coin, _, _ = self.scenario.chances(0, self.scenario.T)
        gain = _greatest_rise(whole[:, 0] + (coin[:, 0] > 0))
        loss = _greatest_rise(self.least_store - whole[:, 0])
        if charge := float(self.scenario.system.start_charge.max()):  # more store starts with more
            return min(MAX_BATTERY + 1, math.ceil((loss + self.least_store + 1) / charge))
        return max(self.least_store, min(gain, loss + self.least_store) + 1)  # 1 for fractions

    @cached_property
    def first_light(self) -> int:
        """The slots that pass, with the store still empty, before anything is harvested."""
        dark = (self.scenario.harvest.cumsum(0) == 0) & (self.scenario.system.start_charge == 0)
        return int(dark.sum())

    def joules(self, packets: float) -> float:
        """An energy in joules, without the noise that binary fractions leave."""
        return float(f"{packets * self.packet_joules:.12g}")

    def side_by_side(self, stores: Sequence[int], mains_power: bool = False) -> Scenario:
        """Copies of the node, one with each store, as sources that do not compete for probes."""
        node, system, N = self.scenario, self.scenario.system, len(stores)
        harvest = node.harvest + mains_power * (system.drain + self.least_store)
        harvest_rates, channel, delivery = (
            Rates.of(table.expand(-1, N, *table.shape[2:]))
            for table in (harvest, node.channel, node.delivery)
        )
        own = {name: getattr(system, name) for name in CONSTANTS if name != "penalty"}
        constants: dict[str, Any] = own | {"A_max": None} if mains_power else own
        constants |= {k: v.expand(N) for k, v in own.items() if isinstance(v, Tensor)}
        return Scenario(
            *(harvest_rates, channel, system.p, list(stores), self.stale_from, system.E_s, N),
            **constants,
            penalty=self.env["penalty"],
            delivery=delivery,
            channel_stay=node.channel_stay,
            harvest_stay=node.harvest_stay,
        )


def _packet_joules(env: ScenarioSettings) -> float:
    if not isinstance(env.hardware, Mapping):
        raise checks.SettingError(
            "hardware is missing, and a store in joules needs it: start from env=node"
        )
    if env.source is not None:
        raise checks.SettingError("source cannot be set: sizing keeps to the built-in rules")
    if env.N != 1:
        raise checks.refuse("N", env.N, "1: nodes are sized one at a time, or in a sweep with -m")
    with checks.under("hardware"):
        hardware = checks.build(Hardware, {"store_joules": 0, **env.hardware})
        return checks.positive("packet_joules", hardware.packet_joules)


def _extent(harvest: object, slot_minutes: float) -> Extent | None:
    if not isinstance(harvest, Mapping) or "file" not in harvest:
        return None
    with checks.under("harvest"):
        return Extent.of(checks.build(HarvestFile, harvest), slot_minutes)


def _greatest_rise(steps: Tensor) -> int:
    """The greatest sum of consecutive `steps`, or 0."""
    total = steps.cumsum(0)
    return int((total - total.cummin(0).values.clamp(max=0)).max())
