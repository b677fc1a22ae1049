"""The suite's results as scores, a ranking and tables."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from torch import Tensor

from aoitorch.report import console
from aoitorch.report.freshness import NOTABLE_CAP
from aoitorch.report.intervals import Interval
from aoitorch.report.tables import Table
from aoitorch.solvers.reference import Reference
from aoitorch.studies.benchmark.contest import Contest, Record

SCORE = "A score is the geometric mean of the ratios to the references."
CAPPED = "†"
MARKED = (
    f"{CAPPED} marks a ratio for which K_max hid the true age in over {NOTABLE_CAP:.0%} of slots."
)
TUNED = "A tuned rule has its best setting for each scenario, found on other sample paths."
TRAINED = (
    "A trained algorithm has its own agents for each scenario, trained on other sample paths and, "
    "for sunlight, on other days."
)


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

    contest: Contest  #: what was played
    records: dict[str, Record]  #: each algorithm's ratios, run by run
    references: dict[str, Reference]  #: each scenario's optimum or lower bound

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

    def part_scores(self, name: str) -> dict[str, float | None]:
        """An algorithm's score on the scenarios with one source, and on those with several."""
        ratios, sizes = self.records[name].ratios, self.contest.scenarios.values()
        alone = ratios.new_tensor([each.N for each in sizes]) == 1
        parts = {"single": ratios[alone], "networks": ratios[~alone]}
        return {k: float(log_score(x).mean().exp()) if len(x) else None for k, x in parts.items()}

    def by_agent(self, name: str) -> list[dict[str, float]]:
        """A trained algorithm's ratios for each of its agents, on the runs that it played."""
        record = self.records[name]
        count = record.course.agents if record.course else 0
        rows = (record.ratios[:, agent::count].mean(1).tolist() for agent in range(count))
        return [dict(zip(self.references, row, strict=True)) for row in rows]

    def marks(self, name: str) -> list[str]:
        """For each scenario, a mark if the age cap hid much of this algorithm's true cost."""
        pairs = zip(self.records[name].at_cap, self.contest.scenarios.values(), strict=True)
        # The suite's only penalty is a deadline, which the cap does not touch.
        return [CAPPED * (x > NOTABLE_CAP and each.system.penalty is None) for x, each in pairs]

    def row(self, name: str) -> list[float]:
        """An algorithm's score, and then its ratios."""
        return [self.scores[name], *self.ratios[name].values()]

    def cells(self, name: str, digits: int = 2) -> list[str]:
        """`row` as text, with its `marks`."""
        pairs = zip(self.row(name), ["", *self.marks(name)], strict=True)
        return [f"{value:.{digits}f}{mark}" for value, mark in pairs]

    def interval(self, name: str) -> tuple[float, float] | None:
        """The 95% interval of an algorithm's score; None for one run."""
        return limits(Interval.of(log_score(self.records[name].ratios)))

    def against(self, name: str, other: str) -> Interval:
        """The log of one score over another, paired by sample path."""
        ours, theirs = (log_score(self.records[each].ratios) for each in (name, other))
        return Interval.of(ours - theirs)

    @property
    def heading(self) -> str:
        """A line that names the suite, the runs and the seed."""
        contest = self.contest
        trial = f"A trial on {contest.T} slots, not comparable with suite" if contest.T else "Suite"
        runs = f"{contest.runs} run{'s' * (contest.runs > 1)}"
        return f"{trial} {contest.suite}: {runs} of seed {contest.seed}"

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
            parts = (f"{part:.3f}" if part else "-" for part in self.part_scores(name).values())
            rows.append([markup(self.label(name)), f"{score:.3f}", spread, behind, *parts])
        heading = "algorithm", "score", "95% interval", f"against {markup(self.algo)}"
        return Table([*heading, "one source", "networks"], rows)

    def best_rival(self, scenario: str) -> str | None:
        """The rival with the least ratio in `scenario`, of those that are not told the rates."""
        fair = [n for n in self.scores if n != self.algo and self.records[n].told != "rates"]
        return min(fair, key=lambda name: self.ratios[name][scenario], default=None)

    def by_scenario(self) -> Table:
        """The table of the scored algorithm's ratios, each beside the best rival's."""
        rows, own = [], self.records[self.algo]
        for n, (scenario, runs) in enumerate(zip(self.references, own.ratios, strict=True)):
            error = float(runs.std()) / math.sqrt(len(runs)) if len(runs) > 1 else None
            rival = self.best_rival(scenario)
            theirs = ["-", "-"]
            if rival:
                theirs = [rival, f"{self.ratios[rival][scenario]:.3f}{self.marks(rival)[n]:1}"]
            ours = console.amount(float(runs.mean()), error, 3) + f"{self.marks(self.algo)[n]:1}"
            rows.append(
                [scenario, ours, f"{own.true_age[n]:,.1f}", f"{own.at_cap[n]:.0%}", *theirs]
            )
        heading = "scenario", f"{self.algo} ± s.e.", "true age", "at cap", "best rival", "its ratio"
        return Table(heading, rows)

    @property
    def notes(self) -> list[str]:
        """The notes that accompany every table of scores."""
        tuned = any(record.setting for record in self.records.values())
        marked = any(any(self.marks(name)) for name in self.records)
        trained = any(record.course for record in self.records.values())
        return [SCORE, *[TUNED] * tuned, *[TRAINED] * trained, *[MARKED] * marked]

    def __repr__(self) -> str:
        shown = self.by_scenario().plain(), self.ranking().plain()
        return "\n\n".join([self.heading, *shown, "\n".join(self.notes)])
