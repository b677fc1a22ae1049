"""The paper's experiments as its four plots, and as a report with a verdict on each claim."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aoitorch.report import console, figures, tables
from aoitorch.simulation.result import Result
from aoitorch.solvers.reference import Reference
from aoitorch.studies.reproduce import claims
from aoitorch.studies.reproduce.claims import Claim, Solved

READINGS = ("learned", "known")
YARDSTICKS = ("greedy", "wits3")
# For each N: the paper's two algorithms (fixed window, BORL), and its two baselines.
CONTESTS = {
    1: (("aec_sw_ucrl2", "aec_borl"), ("sw_ucrl2", "borl")),
    3: (("wit_sw_ucrl2", "wit_borl"), ("ma_sw_ucrl2", "random")),
}
COSTLESS = ("random", *YARDSTICKS)  # algorithms without `algo.costs`

INTRODUCTION = """# Reproducing the paper

A. Jaiswal and A. Chattopadhyay, "Age-of-information minimization under energy harvesting and
non-stationary environment", arXiv:2504.04916.

`aoitorch reproduce runs={runs} seed={seed}` wrote this page and computed every verdict; `runs=10`
is the paper's own setting. The paper prints no numbers, so only its claims can be compared.
{tally}
"""
STRUCTURE = """## The optimal policy under constant rates

Solved exactly for the paper's source (B = 9, K_max = 100, five channel states), with lambda in
{harvests}, at discounts 1 and 0.99. A step compares two neighbouring states or rates.
In the plots, a point is missing where the source never sends.

![K_th](figures/age_threshold.png)

![p_th](figures/success_threshold.png)
"""
CONTEST = """## The algorithms with N = {N}

Cumulative AoI over {T} slots, with its standard error, on {runs} sample paths that all algorithms
share. The {reference.name} is {reference.cumulative_aoi:,.1f}. The paper can be read as learning
the costs or as knowing them, so `algo.costs` takes both values. `greedy` and `wits3` (told the
mean rates) are not in its plots. A difference is paired, with its 95% interval.

![N = {N}](figures/cumulative_aoi_n{N}.png)
"""


@dataclass(frozen=True, eq=False)
class Contest:
    """One of the paper's two experiments, under both readings."""

    N: int
    T: int
    results: dict[str, dict[str, Result]]  # reading -> algorithm -> result
    reference: Reference

    def claims(self, reading: str) -> list[Claim]:
        (fixed, bandit), baselines = CONTESTS[self.N]
        pairs = [(own, other) for own in (fixed, bandit) for other in baselines]
        aoi = {name: result.cumulative_aoi for name, result in self.results[reading].items()}
        return [claims.ordering(a, b, aoi[a] - aoi[b]) for a, b in (*pairs, (bandit, fixed))]

    def against_greedy(self, reading: str) -> list[Claim]:
        aoi = {name: result.cumulative_aoi for name, result in self.results[reading].items()}
        return [claims.ordering(a, "greedy", aoi[a] - aoi["greedy"]) for a in CONTESTS[self.N][0]]


def draw(model: Solved, contests: list[Contest], folder: Path) -> None:
    """Draw the two plots of thresholds, and one for each contest."""
    folder.mkdir(exist_ok=True)
    _draw_thresholds(model, folder)
    for contest in contests:
        _draw_contest(contest, folder)


def _draw_thresholds(model: Solved, folder: Path) -> None:
    p = model.arms.system.p
    by_state, by_age = model.solution.age_threshold, model.solution.success_threshold(p)
    layout: dict[str, Any] = {
        "columns": len(claims.HARVESTS),
        "panel": (2.6, 3.0),
        "sharex": True,
        "sharey": True,
    }
    for name, quantity, table, columns in (
        (
            "age",
            "Age threshold K_th",
            by_state,
            {f"p = {x:g}": j for j, x in enumerate(p.tolist())},
        ),
        (
            "success",
            "Success threshold p_th",
            by_age,
            {f"K = {K}": K - 1 for K in (2, 4, 8, 16, 32)},
        ),
    ):
        with figures.figure(folder / f"{name}_threshold.png", **layout) as axes:
            for panel, harvest, values in zip(axes, claims.HARVESTS, table, strict=True):
                lines = {label: values[1:, column] for label, column in columns.items()}
                figures.draw_by_energy(panel, lines, 1, quantity)
                panel.set(title=f"λ = {harvest}", yscale="log" if name == "age" else "linear")
                panel.yaxis.set_major_formatter("{x:g}")
                panel.label_outer()
                panel.legend().remove()
            axes[0].figure.legend(axes[0].lines, list(columns), loc="outside lower center", ncols=5)


def _draw_contest(contest: Contest, folder: Path) -> None:
    path = folder / f"cumulative_aoi_n{contest.N}.png"
    with figures.figure(path, columns=2, panel=(4.8, 3.6), sharey=True) as axes:
        for panel, (reading, results) in zip(axes, contest.results.items(), strict=True):
            curves = [(name, result.curve) for name, result in results.items()]
            figures.draw_curves(panel, curves, contest.reference)
            panel.set_title(f"N = {contest.N}, {reading} costs")
            panel.label_outer()


def _tally(theory: list[Claim], contests: list[Contest]) -> str:
    every = theory + [c for contest in contests for r in READINGS for c in contest.claims(r)]
    count = Counter(claim.verdict for claim in every)
    return (
        f"Of the {len(every)} checks, {count[claims.HOLDS]} hold, {count[claims.FAILS]} do not, "
        f"and {count[claims.CLOSE]} are too close to call."
    )


def markdown(theory: list[Claim], contests: list[Contest], runs: int, seed: int) -> str:
    """The report, with the evidence for each verdict."""
    tally = _tally(theory, contests)
    parts = [
        INTRODUCTION.format(runs=runs, seed=seed, tally=tally),
        STRUCTURE.format(harvests=", ".join(map(str, claims.HARVESTS))),
        _table(
            ["claim", "verdict", "evidence"], ([c.statement, c.verdict, c.evidence] for c in theory)
        ),
    ]
    for contest in contests:
        heading = [f"{reading} costs" for reading in READINGS]
        parts += [
            CONTEST.format(N=contest.N, T=contest.T, runs=runs, reference=contest.reference),
            _table(["algorithm", *(f"{each} (ratio)" for each in heading)], _scores(contest)),
            _table(["claim", *heading], _side_by_side(contest.claims)),
            _table(["not claimed by the paper", *heading], _side_by_side(contest.against_greedy)),
        ]
    return "\n".join(parts)


def _scores(contest: Contest) -> Iterable[list[str]]:
    for name in contest.results[READINGS[0]]:
        results = [contest.results[reading][name] for reading in READINGS]
        cells = [
            f"{console.amount(each.mean, each.stderr)} ({contest.reference.ratio(each.mean):.3f})"
            for each in results
        ]
        yield [f"`{name}`", *cells]


def _side_by_side(claims_under: Callable[[str], list[Claim]]) -> Iterable[list[str]]:
    for row in zip(*map(claims_under, READINGS), strict=True):
        yield [row[0].statement, *(f"**{claim.verdict}**: {claim.evidence}" for claim in row)]


def _table(heading: list[str], rows: Iterable[list[str]]) -> str:
    return tables.markdown([heading, *rows]) + "\n"


def print_verdicts(theory: list[Claim], contests: list[Contest]) -> None:
    """Print one line for each claim."""

    def show(title: str, section: list[Claim]) -> None:
        print(title)
        for claim in section:
            tie = " (they tie)" * (claim.evidence == claims.TIE)
            print(f"  {claim.verdict:<18} {claim.statement.replace('`', '')}{tie}")

    show("Constant rates", theory)
    print("\nThe paper can be read as learning the costs or as knowing them, so both are run.")
    settings = [(contest, reading) for contest in contests for reading in READINGS]
    for contest, reading in settings:
        show(f"N = {contest.N}, {reading} costs", contest.claims(reading))
    print(f"\n{_tally(theory, contests)} The paper does not compare with greedy:")
    for contest, reading in settings:
        show(f"N = {contest.N}, {reading} costs", contest.against_greedy(reading))
