"""`aoitorch compare`: a ranked table and a figure from finished runs. It also ends every sweep."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from aoitorch.cli import launch
from aoitorch.cli.arguments import Parser
from aoitorch.report import console, standings, summary, trend
from aoitorch.report.comparison import labels_in, rank, rename


def main(arguments: Sequence[str]) -> int:
    about = "Rank the evaluations in and below the folders, and plot them."
    parser = Parser(prog="aoitorch compare", description=about)
    parser.add_argument("folders", metavar="DIR", nargs="+", type=Path)
    where = "where to write (default: DIR if there is just one, else the working directory)"
    parser.add_argument("-o", "--output", metavar="DIR", type=Path, help=where)
    shown = "show the row or scenario OLD as NEW; may be repeated"
    parser.add_argument("--name", nargs=2, metavar=("OLD", "NEW"), action="append", help=shown)
    parsed = parser.parse_args(arguments)
    folders = [
        folder.parent if folder.name == summary.SUMMARY else folder for folder in parsed.folders
    ]
    jobs = [job for folder in folders for job in _find_jobs(folder.absolute())]
    output = parsed.output or (folders[0] if len(folders) == 1 else Path())
    compare(jobs, output.absolute(), dict(parsed.name or ()))
    return 0


def after_sweep(sweep: launch.Sweep) -> None:
    print()
    compare(sweep.jobs, sweep.folder, names={})


def compare(jobs: Sequence[Path], output: Path, names: Mapping[str, str]) -> None:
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
        rankings = rename(rankings, names)
        standings.write(rankings, output)
        trends = trend.find(rankings)
        if trends:
            trend.write(trends, labels_in(rankings), output)
        for ranking in rankings:
            print(f"{standings.text(ranking)}\n")
        for each in trends:
            print(f"{each.text}\n")
        print(f"Table and figure: {console.short(output / 'comparison')}.{{csv,tex,png,pdf}}")
        if trends:
            stem = console.short(output / "comparison_trend")
            print(f"Against env.{trends[0].key}: {stem}.{{tex,png,pdf}}")
    finally:
        for job in failed:
            console.note(f"failed: {launch.describe_failure(job)}")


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
    config = folder / launch.JOB_CONFIG
    return config.is_file() and b"\nalgo:" in b"\n" + config.read_bytes()
