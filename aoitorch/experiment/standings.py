"""Rankings as tables and as a figure."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from aoitorch import files
from aoitorch.experiment import console, figures, tables
from aoitorch.experiment.comparison import Ranking
from aoitorch.experiment.intervals import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PANELS = 24
COLUMNS = (
    *("scenario", "rank", "algo", "told", "runs", "cumulative_aoi", "stderr", "average_aoi"),
    *("reference_kind", "reference", "ratio"),
    *("paired_runs", "difference", "difference_low", "difference_high"),
)


def write(rankings: Sequence[Ranking], output: Path) -> None:
    """`comparison.csv`, `.tex`, `.png` and `.pdf`."""
    output.mkdir(parents=True, exist_ok=True)
    tables.write_csv(output / "comparison.csv", COLUMNS, (r for x in rankings for r in _records(x)))
    latex = [tables.latex(table(ranking), heading(ranking)) for ranking in rankings]
    files.write_text(output / "comparison.tex", "\n".join(latex))
    key, shown = _swept_key(rankings), rankings[:MAX_PANELS]
    if len(rankings) > MAX_PANELS:
        console.note(f"warning: the figure has curves for the first {MAX_PANELS} scenarios only")
    panels = len(shown) + (key is not None)
    columns = math.ceil(math.sqrt(panels))
    labels = list(dict.fromkeys(e.label for ranking in rankings for e in ranking.experiments))
    with figures.figure(output / "comparison.png", math.ceil(panels / columns), columns) as axes:
        if key is not None:
            _draw_trend(axes.pop(0), rankings, key, labels)
        for ranking in shown:
            worst_first, panel = ranking.experiments[::-1], axes.pop(0)
            curves = [(each.label, each.curve) for each in worst_first]
            numbers = [labels.index(each.label) for each in worst_first]
            figures.draw_curves(panel, curves, ranking.reference, numbers)
            panel.set_title(ranking.title, wrap=True)
        for spare in axes:
            spare.remove()


def text(ranking: Ranking) -> str:
    return f"{heading(ranking)}\n{tables.plain(table(ranking))}"


def table(ranking: Ranking) -> list[list[str]]:
    """The ranking for people to read."""
    names = ["algorithm", "told", "runs", "cumulative AoI", "a slot", "ratio"]
    rows = [[*names, "behind the best (95%)"]]
    for each in ranking.experiments:
        ratio = ranking.reference and ranking.reference.ratio(each.mean)
        gap, _ = each.minus(ranking.experiments[0])
        behind = console.amount(gap.mean, gap.half) if gap else "no shared paths"
        total, average = console.amount(each.mean, each.stderr), each.mean / len(each.curve.mean)
        told = "-" if each.told == "nothing" else each.told
        row = [each.label, told, str(each.curve.runs), total, f"{average:.3f}"]
        rows.append([*row, f"{ratio:.3f}" if ratio else "-", behind if len(rows) > 1 else "-"])
    return rows


def heading(ranking: Ranking) -> str:
    found = ranking.reference
    against = f": ratios are to the {found.name}, {found.cumulative_aoi:,.1f}" if found else ""
    return ranking.title + against


def _records(ranking: Ranking) -> Iterator[tuple[object, ...]]:
    found = ranking.reference
    for place, each in enumerate(ranking.experiments, start=1):
        gap, paired = each.minus(ranking.experiments[0])
        mean, half = (gap.mean, gap.half) if gap else (math.nan, None)
        half = math.nan if half is None else half
        yield (
            *(ranking.title, place, each.label, each.told, each.curve.runs),
            *(each.mean, each.stderr, each.mean / len(each.curve.mean)),
            *((found.kind, found.cumulative_aoi, found.ratio(each.mean)) if found else [None] * 3),
            *(paired, mean, mean - half, mean + half),
        )


def _swept_key(rankings: Sequence[Ranking]) -> str | None:
    """The key, if the scenarios differ in one number and nothing else."""
    keys = {(ranking.name, *ranking.varied) for ranking in rankings}
    values = [value for ranking in rankings for value in ranking.varied.values()]
    numeric = len(values) == len(rankings) and all(type(v) in (int, float) for v in values)
    return next(iter(rankings[0].varied)) if numeric and len(keys) == 1 else None


def _draw_trend(axes: "Axes", rankings: Sequence[Ranking], key: str, labels: list[str]) -> None:
    lines, references = defaultdict(list), defaultdict(list)
    for ranking in sorted(rankings, key=lambda ranking: ranking.varied[key]):
        x, T = ranking.varied[key], len(ranking.experiments[0].curve.mean)
        for each in ranking.experiments:
            interval = Interval.of(each.per_run / T)
            lines[each.label].append((x, interval.mean, interval.half or 0.0))
        if ranking.reference:
            references[ranking.reference.name].append((x, ranking.reference.cumulative_aoi / T))
    for label, points in lines.items():
        (xs, means, halves), number = zip(*points, strict=True), labels.index(label)
        style, marker = figures.look(number), figures.MARKERS[number % len(figures.MARKERS)]
        axes.plot(xs, means, marker=marker, label=label, **style)
        axes.errorbar(xs, means, halves, fmt="none", color=style["color"])
    for (name, marks), marker in zip(references.items(), "*^", strict=False):
        axes.plot(*zip(*marks, strict=True), f"k{marker}:", label=name)
    axes.set(xlabel=f"env.{key}", ylabel="Average AoI (slots; 95% intervals)")
    axes.set_title(f"{rankings[0].name}: AoI against env.{key}")
    axes.set_ylim(bottom=0)
    figures.legend(axes)
