"""The thresholds and Whittle indices of a solved scenario, as tables and figures."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from torch import Tensor

from aoitorch.model.system import System
from aoitorch.report import figures, tables
from aoitorch.solvers.relaxed import Relaxed
from aoitorch.solvers.stationary import age_threshold, success_threshold

SOURCES_DRAWN = 6


def findings(solved: Relaxed, system: System) -> dict[str, str]:
    """Whether the sources are indexable, and the probe charge or else the average AoI."""
    failing = system.sources[~solved.indexable].tolist()
    lines = {"indexable": f"no: source {', '.join(map(str, failing))}" if failing else "yes"}
    if system.contested:
        lines["probe charge"] = f"{solved.charge:.4f}, at which the thresholds are taken"
    else:
        lines["average AoI"] = f"{float(solved.gain @ system.weights):.4f} if those rates held"
    return lines


def write(solved: Relaxed, system: System, folder: Path) -> None:
    """Write both kinds of threshold and the indices, as three CSV files."""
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
    heading = ("source", "E", "K", "p_th")
    tables.write_csv(folder / "success_thresholds.csv", heading, rows(by_age, ages))
    verdicts = solved.indexable.tolist()
    indices = ([*row, verdicts[row[0]]] for row in rows(solved.index, ages))
    tables.write_csv(folder / "indices.csv", ("source", "E", "K", "index", "indexable"), indices)


def _shown(value: float) -> float | str:
    return "never" if math.isinf(value) else int(value) if value.is_integer() else value


def draw(solved: Relaxed, system: System, folder: Path) -> None:
    """Draw the thresholds and the indices of the first few sources."""
    drawn, first = min(system.N, SOURCES_DRAWN), system.attempt_energy
    by_state, by_age = age_threshold(solved.send), success_threshold(solved.send, system.p)
    with figures.figure(folder / "thresholds.png", drawn, 2, panel=(4.6, 3)) as axes:
        for source, left, right in zip(itertools.count(), axes[::2], axes[1::2]):
            B, K_max = int(system.B[source]), int(system.K_max[source])
            lines = {
                f"p = {p:g}": by_state[source, first : B + 1, state]
                for state, p in enumerate(system.p.tolist())
            }
            figures.draw_by_energy(left, lines, first, "Least age at which to send")
            left.set_ylim(bottom=0)
            left.locator_params(axis="y", integer=True)
            left.set_title(f"Source {source}: K_th(E, C)")
            table = by_age[source, first : B + 1, :K_max]
            figures.draw_grid(right, table, first, "Least p at which to send (blank: none)", 1)
            right.set_title(f"Source {source}: p_th(E, K)")
    columns = min(drawn, 3)
    with figures.figure(
        folder / "indices.png", math.ceil(drawn / columns), columns, (4.6, 3)
    ) as axes:
        for source, panel in enumerate(axes[:drawn]):
            table = solved.index[source, first : system.B[source] + 1, : system.K_max[source]]
            figures.draw_grid(
                panel, table, first, "Whittle index", float(solved.index[:drawn].max()) or 1
            )
            verdict = "indexable" if solved.indexable[source] else "not indexable"
            panel.set_title(f"Source {source}: {verdict}")
        for spare in axes[drawn:]:
            spare.remove()
