"""`benchmark` for scripts and notebooks, and the files that it writes."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import torch

from aoitorch.policies.base import Policy
from aoitorch.report import console, summary, tables
from aoitorch.report.style import Style
from aoitorch.report.tables import Table
from aoitorch.studies.benchmark import heatmap
from aoitorch.studies.benchmark.contest import Contest, Options
from aoitorch.studies.benchmark.entrants import Entrant
from aoitorch.studies.benchmark.scores import Scores
from aoitorch.support import checks, files

FORMAT = 1
KINDS = ("json", "csv", "tex", "png", "pdf")


class Scoreboard(Scores):
    """The results of `benchmark`, which print as a ranked table."""

    @classmethod
    def play(cls, contest: Contest) -> "Scoreboard":
        """Play the contest, with a progress bar."""
        with console.progress("benchmark", contest.jobs) as bar:
            return cls(contest, *contest.play(bar.update))

    def save(self, folder: str | Path, config: Mapping[str, Any] | None = None) -> Path:
        """Write `benchmark.json`, `.csv`, `.tex`, `.png` and `.pdf`, and return the PNG's path."""
        stem = Path(folder).expanduser() / "benchmark"
        files.prepare_folder(stem.parent, (f"benchmark.{kind}" for kind in KINDS))
        content = self._content() | {"config": config, "versions": summary.versions()}
        files.write_json(stem.with_suffix(".json"), content)
        tables.write_csv(stem.with_suffix(".csv"), *self.table())
        rows = [[self.label(n), *self.cells(n)] for n in self.scores]
        caption = " ".join([f"{self.heading}.", *self.notes])
        table = Table(["algorithm", "score", *self.references], rows, caption)
        tables.write_latex(stem.with_suffix(".tex"), [table], Style())
        heatmap.draw(self, stem.with_suffix(".png"))
        return stem.with_suffix(".png")

    def table(self) -> tuple[list[str], list[list[Any]]]:
        """The columns and rows of `benchmark.csv`."""
        columns = ["rank", "algo", "told", "score", "score_low", "score_high", *self.references]
        rows = []
        for rank, (name, score) in enumerate(self.scores.items(), start=1):
            interval, ratios = self.interval(name) or (None, None), self.ratios[name].values()
            rows.append([rank, name, self.records[name].told, score, *interval, *ratios])
        return columns, rows

    def _content(self) -> dict[str, Any]:
        contest = self.contest
        return {
            "format": FORMAT,
            "suite": None if contest.T else contest.suite,
            "algo": self.algo,
            "runs": contest.runs,
            "seed": contest.seed,
            "algorithms": {name: self._entry(name) for name in self.scores},
            "scenarios": {
                name: {"sha256": contest.scenarios[name].fingerprint, "reference": asdict(found)}
                for name, found in self.references.items()
            },
        }

    def _entry(self, name: str) -> dict[str, Any]:
        record = self.records[name]
        best = dict(zip(self.references, record.best, strict=False))
        return {
            "score": self.scores[name],
            "interval": self.interval(name),
            "ratios": self.ratios[name],
            "true_mean_age": dict(zip(self.references, record.true_age, strict=True)),
            "at_cap": dict(zip(self.references, record.at_cap, strict=True)),
            **{f"score_{part}": score for part, score in self.part_scores(name).items()},
            "told": record.told,
            "tuned": {record.setting: best} if record.setting else None,
            "trained": record.course
            and {"slots": record.course.slots, "agents": self.by_agent(name)},
        }


def benchmark(
    algo: str | Path | Policy = "forecast",
    runs: int = 10,
    seed: int = 0,
    device: str | torch.device = "cpu",
    *,
    name: str | None = None,
    **options: Any,
) -> Scoreboard:
    """Score an algorithm on the suite, and rank it among its rivals on the same sample paths.

    Args:
        algo: a name, a YAML file or a `Policy`.
        name: what to call it, in place of the name of its file or class.

    Keyword Args:
        rivals: names or YAML files, or "all".
        workers: how many processes play; by default one for each core.
        T: cut every scenario to this many slots, for a quick trial.
        suite: its number. An earlier suite gives scores that compare with earlier ones.
        train: train the algorithm for each scenario first. One that needs it, as `ppo`, always is.
        trained_rivals: names or YAML files of further rivals, which are trained likewise.
        agents: how many independent agents are trained, which share the runs out.
        slots: of each training. By default the algorithm's usual number, or `T` in a trial.
            It may be given by algorithm, and then by scenario: `{"dqn": {"office": 32000}}`.
    """
    subject = Entrant.of(algo)
    subject = replace(subject, name=str(name)) if name else subject
    return Scoreboard.play(Contest.of(subject, runs, seed, device, checks.build(Options, options)))
