"""The thresholds and Whittle indices of a solved scenario, as tables and figures."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from aoitorch.model.scenario import Scenario
from aoitorch.model.system import System
from aoitorch.report import figures, tables
from aoitorch.report.units import Units
from aoitorch.solvers.relaxed import Relaxed
from aoitorch.solvers.stationary import age_threshold, success_threshold
from aoitorch.support import files

FILES = (
    *("age_thresholds.csv", "success_thresholds.csv", "probe_thresholds.csv", "indices.csv"),
    *("thresholds.png", "thresholds.pdf", "indices.png", "indices.pdf"),
)
SOURCES_DRAWN = 6
LEVELS_SHOWN = 5  # of the battery, on the terminal


def findings(solved: Relaxed, scenario: Scenario, units: Units, indexed: bool) -> dict[str, str]:
    """Indexability, the probe charge or the average cost, when to probe, and what was assumed."""
    system = scenario.system
    failing = system.sources[~solved.indexable].tolist()
    lines = {"indexable": f"no: source {', '.join(map(str, failing))}" if failing else "yes"}
    if not indexed:
        lines = {"indices": "left out, as no source waits for a probe; indices=true asks for them"}
    if system.contested:
        lines["probe charge"] = f"{solved.charge:.4f}, at which the thresholds are taken"
    else:
        average = float(solved.gain @ system.weights)
        is_time = units.minutes and units.cost == "AoI"
        shown = units.slots(average, 4) if is_time else f"{average:.4f}"
        lines[f"average {units.cost}"] = f"{shown} if those rates held"
    if system.E_p:
        lines["when to probe"] = _when_to_probe(solved, system)
    unlike = {
        "channel_stay": scenario.sticky_channel,
        "harvest_stay": scenario.harvest_stay,
        "steady arrivals": system.arrivals == "steady",
    }
    if ignored := " and ".join(name for name, used in unlike.items() if used):
        lines["note"] = f"these tables are for independent slots, so they ignore {ignored}"
    return lines


def swing_warning(scenario: Scenario) -> str | None:
    """What to tell a user whose rates are not the mean rates that were solved for."""
    moving = [name for name, total in scenario.variation.items() if total.max() > 1e-9]
    if not moving:
        return None
    return (
        f"the {' and '.join(moving)} of this scenario change{'s' * (len(moving) == 1)} over time, "
        "but these rules and their average cost are for the mean rates. They expect no night and "
        "no bad spell, and can do far worse than that figure. `aoitorch evaluate algo=wits3` "
        "with the same env keys shows what they really cost"
    )


def write(solved: Relaxed, system: System, folder: Path, indexed: bool) -> None:
    """Write the thresholds and any indices, as a CSV file each."""
    files.remove(folder, FILES)
    by_state, by_age = age_threshold(solved.send), success_threshold(solved.send, system.p)

    def rows(table: Tensor, labels: Callable[[int], Sequence[float]]) -> Iterator[list[Any]]:
        for source, B in enumerate(system.B.tolist()):
            for energy in range(system.attempt_energy, B + 1):
                for label, value in zip(
                    labels(source), table[source, energy].tolist(), strict=False
                ):
                    yield [source, energy, label, _shown(value)]

    def ages(source: int) -> range:
        return range(1, int(system.K_max[source]) + 1)

    states = rows(by_state, lambda _: system.p.tolist())
    tables.write_csv(folder / "age_thresholds.csv", ("source", "E", "p", "K_th"), states)
    chances = rows(by_age, ages)
    tables.write_csv(folder / "success_thresholds.csv", ("source", "E", "K", "p_th"), chances)
    if system.E_p:
        probes = rows(_probe_threshold(solved)[..., None], lambda _: [0])
        least = ([source, energy, age] for source, energy, _, age in probes)
        tables.write_csv(folder / "probe_thresholds.csv", ("source", "E", "K_th"), least)
    if indexed:
        verdicts = solved.indexable.tolist()
        indices = ([*row, verdicts[row[0]]] for row in rows(solved.index, ages))
        heading = ("source", "E", "K", "index", "indexable")
        tables.write_csv(folder / "indices.csv", heading, indices)


def draw(solved: Relaxed, system: System, folder: Path, units: Units) -> None:
    """Draw the thresholds of the first few sources."""
    drawn, first = min(system.N, SOURCES_DRAWN), system.attempt_energy
    by_state, by_age = age_threshold(solved.send), success_threshold(solved.send, system.p)
    with figures.figure(folder / "thresholds.png", drawn, 2, panel=(4.6, 3)) as axes:
        for source, left, right in zip(itertools.count(), axes[::2], axes[1::2]):
            B, K_max = int(system.B[source]), int(system.K_max[source])
            lines = {
                f"p = {p:g}": by_state[source, first : B + 1, state]
                for state, p in enumerate(system.p.tolist())
            }
            if system.E_p:
                lines["probe"] = _probe_threshold(solved)[source, first : B + 1]
            action = "probe or send" if system.E_p else "send"
            figures.draw_by_energy(left, lines, first, f"Least age at which to {action}")
            figures.second_axis(left, "top", units.joules, "joules")
            figures.second_axis(left, "right", units.minutes, "minutes")
            left.set_ylim(bottom=0)
            left.locator_params(axis="y", integer=True)
            left.set_title(f"Source {source}: K_th(E, C)")
            table = by_age[source, first : B + 1, :K_max]
            figures.draw_grid(right, table, first, "Least p at which to send (blank: none)", 1)
            right.set_title(f"Source {source}: p_th(E, K)")
            figures.second_axis(right, "top", units.minutes, "minutes")


def draw_indices(solved: Relaxed, system: System, folder: Path, units: Units) -> None:
    """Draw the Whittle indices of the first few sources."""
    drawn, first = min(system.N, SOURCES_DRAWN), system.attempt_energy
    columns = min(drawn, 3)
    with figures.figure(
        folder / "indices.png", math.ceil(drawn / columns), columns, (4.6, 3)
    ) as axes:
        for source, panel in enumerate(axes[:drawn]):
            table = solved.index[source, first : system.B[source] + 1, : system.K_max[source]]
            figures.draw_grid(
                panel, table, first, "Whittle index", float(solved.index[:drawn].max()) or 1
            )
            figures.second_axis(panel, "top", units.minutes, "minutes")
            verdict = "indexable" if solved.indexable[source] else "not indexable"
            panel.set_title(f"Source {source}: {verdict}")
        for spare in axes[drawn:]:
            spare.remove()


def _probe_threshold(solved: Relaxed) -> Tensor:
    """The least age at which a probe is worth its energy and the charge, [N, B + 1]."""
    return age_threshold(solved.probe[..., None])[..., 0]


def _when_to_probe(solved: Relaxed, system: System) -> str:
    """The probe threshold of source 0 at a few battery levels."""
    levels = torch.linspace(system.attempt_energy, int(system.B[0]), LEVELS_SHOWN, device="cpu")
    ages = {E: float(_probe_threshold(solved)[0, E]) for E in levels.round().long().tolist()}
    rules = (f"E = {E}: {'never' if math.isinf(K) else f'K >= {K:.0f}'}" for E, K in ages.items())
    return ", ".join(rules) + " (source 0)" * (system.N > 1)


def _shown(value: float) -> float | str:
    return "never" if math.isinf(value) else int(value) if value.is_integer() else value
