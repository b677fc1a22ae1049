"""Rankings as tables and as figures."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from aoitorch.report import console, figures, freshness, summary, tables
from aoitorch.report.figures import MAX_PANELS
from aoitorch.report.style import Style, looks
from aoitorch.simulation.result import Curve
from aoitorch.studies.compare import trend
from aoitorch.studies.compare.ranking import Ranking, Row
from aoitorch.support import files

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FILES = (
    *(f"comparison.{kind}" for kind in ("csv", "tex", "png", "pdf")),
    *(f"comparison_freshness.{kind}" for kind in ("tex", "png", "pdf")),
    *(f"comparison_regret.{kind}" for kind in ("csv", "png", "pdf")),
    *(f"comparison_trend.{kind}" for kind in ("tex", "png", "pdf")),
)
COLUMNS = (
    *("scenario", "rank", "algo", "told", "runs", "cumulative_aoi", "stderr", "average_aoi"),
    *("reference_kind", "reference", "ratio"),
    *("paired_runs", "difference", "difference_low", "difference_high"),
    *("cost", "deadline", *(f"freshness_{name}" for name in freshness.NAMES)),
)


def publish(
    rankings: Sequence[Ranking], output: Path, style: Style, against: str | None = None
) -> None:
    """Write the rankings and their trends, and print them."""
    trends = trend.find(rankings, against)
    written = write(rankings, output, style)
    if trends:
        trend.write(trends, _looks(rankings), output, style)
    for each in (*map(text, rankings), *(each.text for each in trends)):
        print(f"{each}\n")
    for what, names in written.items():
        print(f"{what}: {console.short(output / names)}")
    if keys := ", ".join(dict.fromkeys(each.key for each in trends)):
        print(f"Against {keys}: {console.short(output / 'comparison_trend')}.{{tex,png,pdf}}")


def write(rankings: Sequence[Ranking], output: Path, style: Style) -> dict[str, str]:
    """Write `comparison.*`, and freshness and regret where they are known. Return what is where."""
    with files.writing():
        output.mkdir(parents=True, exist_ok=True)
    files.remove(output, FILES)
    if len(rankings) > MAX_PANELS:
        console.note(f"warning: the figures have curves for the first {MAX_PANELS} scenarios only")
    numbers = _looks(rankings)

    def plot(name: str, some: Sequence[Ranking], draw: Callable[..., None]) -> None:
        titles = [each.title for each in some[:MAX_PANELS]]
        with figures.panels(output / f"{name}.png", titles, style) as axes:
            for panel, ranking in zip(axes, some, strict=False):
                draw(panel, ranking, numbers, style)

    tables.write_csv(output / "comparison.csv", COLUMNS, (r for x in rankings for r in _records(x)))
    latex = [tables.latex(table(ranking), heading(ranking), style) for ranking in rankings]
    files.write_text(output / "comparison.tex", "\n".join(latex))
    plot("comparison", rankings, _draw_cost)
    written = {"Table and figure": "comparison.{csv,tex,png,pdf}"}
    if aged := [each for each in rankings if _age_table(each)]:
        latex = [tables.latex(_age_table(r), f"{r.title}: {_age_heading(r)}", style) for r in aged]
        files.write_text(output / "comparison_freshness.tex", "\n".join(latex))
        plot("comparison_freshness", aged, _draw_ages)
        written["Freshness"] = "comparison_freshness.{tex,png,pdf}"
    if exact := [each for each in rankings if each.optimum is not None]:
        rows = (row for ranking in exact for row in _regret_records(ranking))
        columns = "scenario", "algo", "slot", "mean", "stderr"
        tables.write_csv(output / "comparison_regret.csv", columns, rows)
        plot("comparison_regret", exact, _draw_regret)
        written["Regret"] = "comparison_regret.{csv,png,pdf}"
    return written


def text(ranking: Ranking) -> str:
    """The ranking for the terminal, and under it the true ages."""
    parts = [heading(ranking), tables.plain(table(ranking))]
    if ages := _age_table(ranking):
        parts += ["", tables.plain([[_age_heading(ranking), *ages[0][1:]], *ages[1:]])]
    capped = max((e.freshness.at_cap for e in ranking.experiments if e.freshness), default=0)
    if capped > freshness.NOTABLE_CAP:
        where = f"up to {freshness.percent(capped)} of the slots"
        parts.append(f"  {freshness.cap_note(where, ranking.units)}")
    return "\n".join(parts)


def table(ranking: Ranking) -> list[list[str]]:
    """The ranking for people to read, without the columns that would be empty."""
    cost = ranking.units.cost
    names = ["algorithm", "told", "runs", f"cumulative {cost} ± s.e.", f"average {cost}", "ratio"]
    rows: list[list[str]] = []
    for each in ranking.experiments:
        ratio = ranking.reference and ranking.reference.ratio(each.mean)
        gap, _ = each.minus(ranking.experiments[0])
        behind = console.amount(gap.mean, gap.half) if gap else "no shared paths"
        told = "-" if each.told == "nothing" else each.told
        row = [each.label, told, str(each.curve.runs), console.amount(each.mean, each.stderr)]
        row += [f"{each.mean / ranking.T:.3f}", f"{ratio:.3f}" if ratio else "-"]
        rows.append([*row, behind if rows else "-"])
    columns = zip([*names, "behind the best ± 95%"], *rows, strict=True)
    kept = [column for n, column in enumerate(columns) if n == 0 or set(column[1:]) != {"-"}]
    return [list(row) for row in zip(*kept, strict=True)]


def heading(ranking: Ranking) -> str:
    found = ranking.reference
    against = f": ratios are to the {found.name}, {found.cumulative_aoi:,.1f}" if found else ""
    return ranking.title + against


def _looks(rankings: Sequence[Ranking]) -> dict[Row, int]:
    return looks(each.row for ranking in rankings for each in ranking.experiments)


def _age_heading(ranking: Ranking) -> str:
    minutes = ranking.units.minutes
    return f"true age in slots of {minutes:g} min" if minutes else "true age in slots"


def _age_table(ranking: Ranking) -> list[list[str]]:
    """The freshness of the experiments that have one; empty if none has."""
    rows = [
        {"algorithm": each.label} | freshness.cells(each.freshness, ranking.deadline)
        for each in ranking.experiments
        if each.freshness
    ]
    return [list(rows[0]), *(list(row.values()) for row in rows)] if rows else []


def _regrets(ranking: Ranking) -> list[tuple[str, Curve]]:
    assert ranking.optimum is not None
    return [(e.label, summary.regret_of(e.curve, ranking.optimum)) for e in ranking.experiments]


def _draw_cost(axes: "Axes", ranking: Ranking, numbers: Mapping[Row, int], style: Style) -> None:
    worst_first = ranking.experiments[::-1]
    curves, own = [(e.label, e.curve) for e in worst_first], [numbers[e.row] for e in worst_first]
    quantity = f"Cumulative {ranking.units.cost}"
    figures.draw_curves(axes, curves, ranking.reference, own, style, quantity)


def _draw_regret(axes: "Axes", ranking: Ranking, numbers: Mapping[Row, int], style: Style) -> None:
    own = [numbers[each.row] for each in ranking.experiments[::-1]]
    figures.draw_curves(axes, _regrets(ranking)[::-1], None, own, style, ranking.units.regret)


def _draw_ages(axes: "Axes", ranking: Ranking, numbers: Mapping[Row, int], style: Style) -> None:
    worst_first = ranking.experiments[::-1]
    rows = [
        (each.label, each.freshness, numbers[each.row]) for each in worst_first if each.freshness
    ]
    freshness.draw(axes, rows, ranking.deadline, ranking.units, style)
    figures.legend(axes, style)


def _regret_records(ranking: Ranking) -> Iterator[tuple[object, ...]]:
    at, scenario = figures.spread_over(ranking.T, figures.PLAIN), ranking.scenario
    for label, regret in _regrets(ranking):
        columns = (each.tolist() for each in (at + 1, regret.mean[at], regret.stderr[at]))
        yield from ((scenario, label, *row) for row in zip(*columns, strict=True))


def _records(ranking: Ranking) -> Iterator[tuple[object, ...]]:
    found = ranking.reference
    for place, each in enumerate(ranking.experiments, start=1):
        gap, paired = each.minus(ranking.experiments[0])
        mean, half = (gap.mean, gap.half) if gap else (math.nan, None)
        half = math.nan if half is None else half
        ages = freshness.pooled(each.freshness, ranking.deadline) if each.freshness else {}
        yield (
            *(ranking.scenario, place, each.label, each.told, each.curve.runs),
            *(each.mean, each.stderr, each.mean / ranking.T),
            *((found.kind, found.cumulative_aoi, found.ratio(each.mean)) if found else [None] * 3),
            *(paired, mean, mean - half, mean + half),
            *(ranking.units.cost, ranking.deadline, *map(ages.get, freshness.NAMES)),
        )
