"""A table for given hardware: how it does on days that it has not seen, and its files."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aoitorch.model.hardware import Capacitor, Hardware
from aoitorch.model.scenario import Scenario
from aoitorch.model.site import DAY_MINUTES
from aoitorch.policies.table import fitting, storage
from aoitorch.policies.table.node import Node, Played
from aoitorch.policies.table.rule import Rule
from aoitorch.report.tables import Table
from aoitorch.report.units import Units
from aoitorch.studies.node import header, rule_figure, text
from aoitorch.studies.node.copies import node_on_paths
from aoitorch.studies.node.search import ladder
from aoitorch.support import files

FILES = ("rule.json", "aoi_rule.h", "rule.png", "rule.pdf")
PERIODS = 48  # of the timer, that are tried


@dataclass(frozen=True, eq=False)
class Export:
    """One node, with the settings of `env` that gave it."""

    scenario: Scenario
    env: Mapping[str, Any]
    packets_per_day: float | None

    def rule(self) -> Rule:
        """The table that is fitted to the whole span."""
        scenario, hardware = self.scenario, self.env["hardware"]
        rule = fitting.fit(Node.of(scenario, 0, fitting.RUNS), self.packets_per_day)
        volts = None
        if capacitor := Capacitor.of(hardware.get("capacitor")):
            joules = float(Hardware(**hardware).joules(1))
            volts = {"volts_full": capacitor.volts_full, "volts_cutoff": capacitor.volts_cutoff}
            volts["farads"] = joules / capacitor.joules_per_farad
        about = {"site": text.site(scenario), "hardware": text.hardware(self.env)}
        about["span"] = text.span(scenario)
        about["aim"] = f"the least {_aim(self.env)}"
        if self.packets_per_day:
            about["aim"] += f", with at most {self.packets_per_day:g} packets a day"
        return replace(
            rule, packet_joules=hardware["packet_joules"], capacitor=volts, fitted_to=about
        )

    def figures(self, runs: int, seed: int) -> Table:
        """The table's figures on days that it was not fitted to, beside the best timer's."""
        halves = fitting.fit_halves(Node.of(self.scenario, 0, fitting.RUNS), self.packets_per_day)
        node = node_on_paths(self.scenario, seed, runs)
        period = self._best_period(node)
        rows = (
            self._row("table", node, partial(fitting.play_halves, rules=halves)),
            self._row(
                f"best timer, period {period}", node, partial(Node.play_timer, period=period)
            ),
        )
        if fitting.play_halves(node, halves).cost.sum() > node.play_timer(period).cost.sum():
            warnings.warn("on these days the timer does better than the table", stacklevel=1)
        return Table([*rows[0]], [[*row.values()] for row in rows])

    def _row(self, name: str, node: Node, play: Callable[[Node], Played]) -> dict[str, str]:
        scenario, units, played = self.scenario, Units.of(self.env), play(node)
        row = {"rule": name, f"average {units.cost}": f"{played.cost.mean() / scenario.T:.4g}"}
        row["true mean age"] = units.slots(played.mean_age + scenario.system.age_from, 2)
        if deadline := scenario.deadline:
            stale = 1.0 * (np.arange(deadline + 1) + scenario.system.age_from >= deadline)
            share = play(replace(node, costs=stale)).cost.mean() / scenario.T
            row[f"{text.time(deadline * node.slot_minutes)} or older"] = text.percent(share)
        row["longest outage"] = text.time(played.longest * node.slot_minutes)
        return row | {"packets a day": f"{played.packets_per_day:.1f}"}

    def _best_period(self, node: Node) -> int:
        limit = self.packets_per_day or math.inf
        longest = max(2 * len(node.costs), math.ceil(4 * DAY_MINUTES / node.slot_minutes / limit))
        timers = {period: node.play_timer(period) for period in ladder(0, longest, PERIODS)}
        return min(timers, key=lambda n: (timers[n].packets_per_day > limit, timers[n].cost.sum()))


def write(rule: Rule, folder: Path) -> None:
    """Write the `FILES`."""
    files.prepare_folder(folder, FILES)
    storage.write(rule, folder / "rule.json")
    files.write_text(folder / "aoi_rule.h", header.text(rule))
    title = f"When to send at {rule.fitted_to['site']}\n{rule.fitted_to['hardware']}"
    rule_figure.draw(rule, folder / "rule.png", title)


def _aim(env: Mapping[str, Any]) -> str:
    penalty = env["penalty"]
    if isinstance(penalty, Mapping) and set(penalty) == {"deadline"}:
        age = text.time(float(np.sum(penalty["deadline"])) * env["slot_minutes"])
        return f"time with data that is {age} old or more"
    return "mean age" if penalty is None else "mean penalty"
