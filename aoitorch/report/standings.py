"""Rankings as tables and as a figure."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from aoitorch.report import console, figures, tables, trend
from aoitorch.report.comparison import Ranking, Row
from aoitorch.report.figures import MAX_PANELS
from aoitorch.report.style import Style, looks
from aoitorch.support import files

COLUMNS = (
    *("scenario", "rank", "algo", "told", "runs", "cumulative_aoi", "stderr", "average_aoi"),
    *("reference_kind", "reference", "ratio"),
    *("paired_runs", "difference", "difference_low", "difference_high"),
)


def publish(
    rankings: Sequence[Ranking], output: Path, style: Style, against: str | None = None
) -> None:
    """Write the rankings and their trends, and print them."""
    trends = trend.find(rankings, against)
    write(rankings, output, style)
    if trends:
        trend.write(trends, _looks(rankings), output, style)
    for each in (*map(text, rankings), *(each.text for each in trends)):
        print(f"{each}\n")
    print(f"Table and figure: {console.short(output / 'comparison')}.{{csv,tex,png,pdf}}")
    if keys := ", ".join(dict.fromkeys(each.key for each in trends)):
        print(f"Against {keys}: {console.short(output / 'comparison_trend')}.{{tex,png,pdf}}")


def write(rankings: Sequence[Ranking], output: Path, style: Style) -> None:
    """Write `comparison.csv`, `.tex`, `.png` and `.pdf`."""
    with files.writing():
        output.mkdir(parents=True, exist_ok=True)
    tables.write_csv(output / "comparison.csv", COLUMNS, (r for x in rankings for r in _records(x)))
    latex = [tables.latex(table(ranking), heading(ranking), style) for ranking in rankings]
    files.write_text(output / "comparison.tex", "\n".join(latex))
    shown, numbers = rankings[:MAX_PANELS], _looks(rankings)
    if len(rankings) > MAX_PANELS:
        console.note(f"warning: the figure has curves for the first {MAX_PANELS} scenarios only")
    with figures.panels(output / "comparison.png", [each.title for each in shown], style) as axes:
        for panel, ranking in zip(axes, shown, strict=True):
            worst_first = ranking.experiments[::-1]
            curves = [(each.label, each.curve) for each in worst_first]
            own = [numbers[each.row] for each in worst_first]
            figures.draw_curves(panel, curves, ranking.reference, own, style)


def text(ranking: Ranking) -> str:
    return f"{heading(ranking)}\n{tables.plain(table(ranking))}"


def table(ranking: Ranking) -> list[list[str]]:
    """The ranking for people to read, without the columns that would be empty."""
    names = ["algorithm", "told", "runs", "cumulative AoI ± s.e.", "average AoI", "ratio"]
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


def _records(ranking: Ranking) -> Iterator[tuple[object, ...]]:
    found = ranking.reference
    for place, each in enumerate(ranking.experiments, start=1):
        gap, paired = each.minus(ranking.experiments[0])
        mean, half = (gap.mean, gap.half) if gap else (math.nan, None)
        half = math.nan if half is None else half
        yield (
            *(ranking.scenario, place, each.label, each.told, each.curve.runs),
            *(each.mean, each.stderr, each.mean / ranking.T),
            *((found.kind, found.cumulative_aoi, found.ratio(each.mean)) if found else [None] * 3),
            *(paired, mean, mean - half, mean + half),
        )
