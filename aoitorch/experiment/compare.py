"""`aoitorch compare`: a ranked table and a figure from finished runs. It also ends every sweep."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from aoitorch import files
from aoitorch.experiment import console, figures, launch, summary, tables
from aoitorch.experiment.arguments import Parser
from aoitorch.experiment.comparison import Ranking, rank
from aoitorch.experiment.intervals import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PANELS = 24
COLUMNS = (
    *("scenario", "rank", "algo", "told", "runs", "cumulative_aoi", "stderr", "average_aoi"),
    *("reference_kind", "reference", "ratio"),
    *("paired_runs", "difference", "difference_low", "difference_high"),
)


def main(arguments: Sequence[str]) -> int:
    about = "Rank the evaluations in and below the folders, and plot them."
    parser = Parser(prog="aoitorch compare", description=about)
    parser.add_argument("folders", metavar="DIR", nargs="+", type=Path)
    where = "where to write (default: DIR if there is just one, else the working directory)"
    parser.add_argument("-o", "--output", metavar="DIR", type=Path, help=where)
    parsed = parser.parse_args(arguments)
    folders = [
        folder.parent if folder.name == summary.SUMMARY else folder for folder in parsed.folders
    ]
    jobs = [job for folder in folders for job in _find_jobs(folder.absolute())]
    compare(jobs, (parsed.output or (folders[0] if len(folders) == 1 else Path())).absolute())
    return 0


def after_sweep(sweep: launch.Sweep) -> None:
    print()
    compare(sweep.jobs, sweep.folder)


def compare(jobs: Sequence[Path], output: Path) -> None:
    """Compare the jobs that finished, and list the others."""
    failed = [
        job
        for job in jobs
        if (job / launch.ERROR_FILE).exists() or not (job / summary.SUMMARY).exists()
    ]
    try:
        rankings = rank([summary.read(job) for job in jobs if job not in failed])
        if not rankings:
            raise ValueError("no job finished, so there is nothing to compare")
        output.mkdir(parents=True, exist_ok=True)
        write(rankings, output)
        for ranking in rankings:
            print(f"{_heading(ranking)}\n{tables.plain(table(ranking))}\n")
        print(f"Table and figure: {console.short(output / 'comparison')}.{{csv,tex,png,pdf}}")
    finally:
        for job in failed:
            console.note(f"failed: {launch.describe_failure(job)}")


def write(rankings: Sequence[Ranking], output: Path) -> None:
    tables.write_csv(output / "comparison.csv", COLUMNS, (r for x in rankings for r in _records(x)))
    latex = [tables.latex(table(ranking), _heading(ranking)) for ranking in rankings]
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


def table(ranking: Ranking) -> list[list[str]]:
    """The ranking for people to read."""
    heading = ["algorithm", "told", "runs", "cumulative AoI", "a slot", "ratio"]
    rows = [[*heading, "behind the best (95%)"]]
    for each in ranking.experiments:
        ratio = ranking.reference and ranking.reference.ratio(each.mean)
        gap, _ = each.minus(ranking.experiments[0])
        behind = console.amount(gap.mean, gap.half) if gap else "no shared paths"
        total, average = console.amount(each.mean, each.stderr), each.mean / len(each.curve.mean)
        told = "-" if each.told == "nothing" else each.told
        row = [each.label, told, str(each.curve.runs), total, f"{average:.3f}"]
        rows.append([*row, f"{ratio:.3f}" if ratio else "-", behind if len(rows) > 1 else "-"])
    return rows


def _heading(ranking: Ranking) -> str:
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


def _find_jobs(top: Path) -> list[Path]:
    jobs = []
    for folder, folders, names in os.walk(top):
        if {summary.SUMMARY, summary.CURVE} <= set(names) or _began_evaluating(Path(folder)):
            jobs.append(Path(folder))
        folders[:] = sorted(set(folders) - {"wandb", ".hydra"}, key=lambda name: (len(name), name))
    if not jobs:
        reason = "has no evaluation in or below it" if top.is_dir() else "is not a folder"
        raise ValueError(f"{console.short(top)} {reason}")
    return jobs


def _began_evaluating(folder: Path) -> bool:
    """Whether Hydra started a job here that has an algorithm, unlike `solve` and `reproduce`."""
    config = folder / ".hydra/config.yaml"
    return config.is_file() and b"\nalgo:" in b"\n" + config.read_bytes()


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
