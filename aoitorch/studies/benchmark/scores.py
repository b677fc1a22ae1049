"""The suite's results as scores, a ranking and tables."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from torch import Tensor

from aoitorch.report import console
from aoitorch.report.intervals import Interval
from aoitorch.report.tables import Table
from aoitorch.solvers.reference import Reference
from aoitorch.studies.benchmark.contest import Contest, Record
from aoitorch.studies.benchmark.scenarios import NUMBER

TUNED = "A tuned rule has its best setting for each scenario, found on other sample paths."


def log_score(ratios: Tensor) -> Tensor:
    """A value for each run, whose mean is the log of the score of `ratios` [scenarios, runs].

    The values' spread gives the score's error by the delta method. There is one value for a whole
    run, since the scenarios of one run share their random numbers.
    """
    means = ratios.mean(1, keepdim=True)
    return (means.log() + ratios / means - 1).mean(0)


def limits(logs: Interval) -> tuple[float, float] | None:
    """The lower and upper limit of a number, from the interval of its logarithm."""
    if logs.half is None:
        return None
    return math.exp(logs.mean - logs.half), math.exp(logs.mean + logs.half)


@dataclass(frozen=True, eq=False)
class Scores:
    """What each algorithm scored: the geometric mean of its ratios to the references."""

    contest: Contest
    records: dict[str, Record]
    references: dict[str, Reference]

    @property
    def algo(self) -> str:
        """The name of the algorithm that was scored."""
        return self.contest.entrants[0].name

    @property
    def score(self) -> float:
        """The score of `algo`."""
        return self.scores[self.algo]

    @cached_property
    def scores(self) -> dict[str, float]:
        """Every algorithm's score, the best first."""
        found = {name: float(log_score(r.ratios).mean().exp()) for name, r in self.records.items()}
        return dict(sorted(found.items(), key=lambda entry: entry[1]))

    @cached_property
    def ratios(self) -> dict[str, dict[str, float]]:
        """Mean cumulative cost over the reference, by algorithm and then by scenario."""
        means = {name: self.records[name].ratios.mean(1).tolist() for name in self.scores}
        return {name: dict(zip(self.references, row, strict=True)) for name, row in means.items()}

    def row(self, name: str) -> list[float]:
        """An algorithm's score, and then its ratios."""
        return [self.scores[name], *self.ratios[name].values()]

    def interval(self, name: str) -> tuple[float, float] | None:
        """The 95% interval of an algorithm's score; None for one run."""
        return limits(Interval.of(log_score(self.records[name].ratios)))

    def against(self, name: str, other: str) -> Interval:
        """The log of one score over another, paired by sample path."""
        ours, theirs = (log_score(self.records[each].ratios) for each in (name, other))
        return Interval.of(ours - theirs)

    @property
    def heading(self) -> str:
        contest = self.contest
        trial = f"A trial on {contest.T} slots, not comparable with suite" if contest.T else "Suite"
        return (
            f"{trial} {NUMBER}: {contest.runs} run{'s' * (contest.runs > 1)} of seed {contest.seed}"
        )

    def label(self, name: str) -> str:
        """An algorithm's name, with what it is told."""
        told = self.records[name].told
        return name if told == "nothing" else f"{name} (told the {told})"

    def ranking(self, markup: Callable[[str], str] = str) -> Table:
        """The table of scores, with `markup` applied to each algorithm's name."""
        rows = []
        for name, score in self.scores.items():
            interval, gap = self.interval(name), self.against(name, self.algo)
            spread = "-" if interval is None else "{:.3f} to {:.3f}".format(*interval)
            error = "" if gap.half is None else f" ± {math.exp(gap.mean) * gap.half:.1%}"
            behind = "-" if name == self.algo else f"{math.expm1(gap.mean):+.1%}{error}"
            rows.append([markup(self.label(name)), f"{score:.3f}", spread, behind])
        return Table(["algorithm", "score", "95% interval", f"against {markup(self.algo)}"], rows)

    def best_rival(self, scenario: str) -> str | None:
        """The rival with the least ratio in `scenario`, of those that are not told the rates."""
        fair = [n for n in self.scores if n != self.algo and self.records[n].told != "rates"]
        return min(fair, key=lambda name: self.ratios[name][scenario], default=None)

    def by_scenario(self) -> Table:
        """The table of the scored algorithm's ratios, each beside the best rival's."""
        rows = []
        for scenario, runs in zip(self.references, self.records[self.algo].ratios, strict=True):
            error = float(runs.std()) / math.sqrt(len(runs)) if len(runs) > 1 else None
            rival = self.best_rival(scenario)
            theirs = [rival, f"{self.ratios[rival][scenario]:.3f}"] if rival else ["-", "-"]
            rows.append([scenario, console.amount(float(runs.mean()), error, 3), *theirs])
        return Table(["scenario", f"{self.algo} ± s.e.", "best rival", "its ratio"], rows)

    @property
    def notes(self) -> list[str]:
        """The notes that accompany every table of scores."""
        tuned = any(record.setting for record in self.records.values())
        return ["A score is the geometric mean of the ratios to the references.", *[TUNED] * tuned]

    def __repr__(self) -> str:
        shown = self.by_scenario().plain(), self.ranking().plain()
        return "\n\n".join([self.heading, *shown, "\n".join(self.notes)])
