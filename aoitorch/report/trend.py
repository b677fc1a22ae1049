"""AoI against a number that a sweep varied in the scenario, such as the battery's size."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from aoitorch.report import console, figures, tables
from aoitorch.report.comparison import Ranking
from aoitorch.report.intervals import Interval
from aoitorch.support import files

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AXIS_NAMES = {"B": "Battery size B (units)", "N": "Sources N", "K_max": "Age cap K_max (slots)"}


@dataclass(frozen=True, eq=False)
class Trend:
    """Average AoI on scenarios that differ in `key` alone: each line's interval at each value."""

    scenario: str
    key: str
    lines: dict[str, dict[float, Interval]]
    references: dict[str, dict[float, Interval]]

    @classmethod
    def of(cls, scenario: str, key: str, rankings: Sequence[Ranking]) -> "Trend":
        trend = cls(scenario, key, defaultdict(dict), defaultdict(dict))
        for ranking in sorted(rankings, key=lambda ranking: ranking.varied[key]):
            value, found = ranking.varied[key], ranking.reference
            for each in ranking.experiments:
                trend.lines[each.label][value] = Interval.of(each.per_run / ranking.T)
            if found:
                exact = Interval(found.cumulative_aoi / ranking.T, None)
                trend.references[found.name][value] = exact
        return trend

    @property
    def heading(self) -> str:
        return f"{self.scenario}: average AoI ± 95% against env.{self.key}"

    @property
    def table(self) -> list[list[str]]:
        columns = [*self.lines.items(), *self.references.items()]
        rows = [[f"env.{self.key}", *(name for name, _ in columns)]]
        for value in sorted({value for _, points in columns for value in points}):
            cells = (points.get(value) for _, points in columns)
            texts = (console.amount(cell.mean, cell.half, 3) if cell else "-" for cell in cells)
            rows.append([str(value), *texts])
        return rows

    @property
    def text(self) -> str:
        return f"{self.heading}\n{tables.plain(self.table)}"


def find(rankings: Sequence[Ranking]) -> list[Trend]:
    """Against the number that takes the most values; one for each setting of everything else."""
    values = defaultdict(set)
    for ranking in rankings:
        for key, value in ranking.varied.items():
            if type(value) in (int, float):
                values[key].add(value)
    key = max(values, key=lambda key: len(values[key]), default="")
    groups = defaultdict(list)
    for ranking in rankings:
        if type(ranking.varied.get(key)) in (int, float):
            others = {name: value for name, value in ranking.varied.items() if name != key}
            groups[replace(ranking, varied=others).scenario].append(ranking)
    return [Trend.of(name, key, group) for name, group in groups.items() if len(group) > 1]


def write(trends: Sequence[Trend], labels: Sequence[str], output: Path) -> None:
    """`comparison_trend.tex`, `.png` and `.pdf`."""
    latex = [tables.latex(trend.table, trend.heading) for trend in trends]
    files.write_text(output / "comparison_trend.tex", "\n".join(latex))
    shown = trends[: figures.MAX_PANELS]
    with figures.panels(output / "comparison_trend.png", len(shown)) as axes:
        for panel, trend in zip(axes, shown, strict=True):
            _draw(panel, trend, labels)


def _draw(axes: "Axes", trend: Trend, labels: Sequence[str]) -> None:
    for label, points in trend.lines.items():
        means, number = [each.mean for each in points.values()], labels.index(label)
        style, marker = figures.look(number), figures.MARKERS[number % len(figures.MARKERS)]
        axes.plot(list(points), means, marker=marker, label=label, **style)
        halves = [each.half or 0.0 for each in points.values()]
        axes.errorbar(list(points), means, halves, fmt="none", color=style["color"])
    for (name, points), marker in zip(trend.references.items(), "*^", strict=False):
        axes.plot(list(points), [each.mean for each in points.values()], f"k{marker}:", label=name)
    axes.set_xlabel(AXIS_NAMES.get(trend.key, f"env.{trend.key}"))
    axes.set_ylabel("Average AoI (slots; 95% intervals)")
    figures.title(axes, trend.scenario)
    axes.set_ylim(bottom=0)
    figures.legend(axes)
