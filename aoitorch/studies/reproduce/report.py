"""The paper's experiments as its four plots, and as a report with a verdict on each claim."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import astuple
from pathlib import Path
from typing import Any

from aoitorch.report import console, figures
from aoitorch.report.tables import Table
from aoitorch.studies.reproduce import claims
from aoitorch.studies.reproduce.claims import Claim, Solved
from aoitorch.studies.reproduce.experiments import ALGORITHMS, READINGS, PaperExperiment
from aoitorch.support import files

FIGURES = ("age_threshold", "success_threshold", *(f"cumulative_aoi_n{N}" for N in ALGORITHMS))

INTRODUCTION = """# Reproducing the paper

A. Jaiswal and A. Chattopadhyay, "Age-of-information minimization under energy harvesting and
non-stationary environment", arXiv:2504.04916.

`aoitorch reproduce runs={runs} seed={seed}` wrote this page and computed every verdict; `runs=10`
is the paper's own setting. The paper prints no numbers, so only its claims can be compared.
{tally}

The command takes about a minute, and names the folder that gets this page and its figures.
E is the battery level, K the age, C the channel state, and lambda the harvest rate. J is the
optimal cost from a state on. K_th is the least age at which a source sends, and p_th the least
chance of delivery. V_lambda, V_q and V_w are the total variation of the harvest rate, of the
channel's distribution, and of the transition probabilities.
"""
STRUCTURE = """## The optimal policy under constant rates

Solved exactly for the paper's source (B = 9, K_max = 100, five channel states), with lambda in
{harvests}, at discounts 1 and 0.99. A step compares two neighbouring states or rates.
In the plots, a point is missing where the source never sends.

![K_th](figures/age_threshold.png)

![p_th](figures/success_threshold.png)
"""
EXPERIMENT = """## The algorithms with N = {N}

Cumulative AoI over {T} slots, with its standard error, on {runs} sample paths that all algorithms
share. The {reference.name} is {reference.cumulative_aoi:,.1f}. The paper can be read as learning
the costs or as knowing them, so `algo.costs` takes both values. `greedy` and `wits3` (told the
mean rates) are not in its plots. A difference is paired, with its 95% interval.

![N = {N}](figures/cumulative_aoi_n{N}.png)
"""


def draw(model: Solved, experiments: list[PaperExperiment], folder: Path) -> None:
    """Draw the two plots of thresholds, and one for each experiment."""
    files.prepare_folder(folder, (f"{name}.{kind}" for name in FIGURES for kind in ("png", "pdf")))
    _draw_thresholds(model, folder)
    for experiment in experiments:
        _draw_experiment(experiment, folder)


def _draw_thresholds(model: Solved, folder: Path) -> None:
    p = model.arms.system.p
    by_state, by_age = model.solution.age_threshold, model.solution.success_threshold(p)
    layout: dict[str, Any] = {"panel": (2.6, 3.0), "sharex": True, "sharey": True}
    states = {f"p = {x:g}": j for j, x in enumerate(p.tolist())}
    ages = {f"K = {K}": K - 1 for K in (2, 4, 8, 16, 32)}
    for name, quantity, table, columns in (
        ("age", "Age threshold K_th", by_state, states),
        ("success", "Success threshold p_th", by_age, ages),
    ):
        with figures.figure(folder / f"{name}_threshold.png", 1, len(table), **layout) as axes:
            for panel, harvest, values in zip(axes, claims.HARVESTS, table, strict=True):
                lines = {label: values[1:, column] for label, column in columns.items()}
                figures.draw_by_energy(panel, lines, 1, quantity)
                panel.set(title=f"λ = {harvest}", yscale="log" if name == "age" else "linear")
                panel.yaxis.set_major_formatter("{x:g}")
                panel.label_outer()
                panel.legend().remove()
            axes[0].figure.legend(axes[0].lines, list(columns), loc="outside lower center", ncols=5)


def _draw_experiment(experiment: PaperExperiment, folder: Path) -> None:
    path = folder / f"cumulative_aoi_n{experiment.N}.png"
    with figures.figure(path, columns=2, panel=(4.8, 3.6), sharey=True) as axes:
        for panel, (reading, results) in zip(axes, experiment.results.items(), strict=True):
            curves = [(name, result.curve) for name, result in results.items()]
            figures.draw_curves(panel, curves, experiment.reference)
            panel.set_title(f"N = {experiment.N}, {reading} costs")
            panel.label_outer()


def _tally(theory: list[Claim], experiments: list[PaperExperiment]) -> str:
    every = theory + [c for each in experiments for r in READINGS for c in each.claims(r)]
    count = Counter(claim.verdict for claim in every)
    return (
        f"Of the {len(every)} checks, {count[claims.HOLDS]} hold, {count[claims.FAILS]} do not, "
        f"and {count[claims.CLOSE]} are too close to call."
    )


def markdown(theory: list[Claim], experiments: list[PaperExperiment], runs: int, seed: int) -> str:
    """The report, with the evidence for each verdict."""
    parts: list[str | Table] = [
        INTRODUCTION.format(runs=runs, seed=seed, tally=_tally(theory, experiments)),
        STRUCTURE.format(harvests=", ".join(map(str, claims.HARVESTS))),
        Table(["claim", "verdict", "evidence"], [astuple(claim) for claim in theory]),
    ]
    heading = [f"{reading} costs" for reading in READINGS]
    for each in experiments:
        parts += [
            EXPERIMENT.format(N=each.N, T=each.T, runs=runs, reference=each.reference),
            Table(["algorithm", *(f"{each} (ratio)" for each in heading)], [*_scores(each)]),
            Table(["claim", *heading], _side_by_side(each.claims)),
            Table(["not claimed by the paper", *heading], _side_by_side(each.against_greedy)),
        ]
    return "\n".join(part if isinstance(part, str) else f"{part.markdown()}\n" for part in parts)


def _scores(experiment: PaperExperiment) -> Iterable[list[str]]:
    for name in experiment.results[READINGS[0]]:
        results = [experiment.results[reading][name] for reading in READINGS]
        ratio = experiment.reference.ratio
        cells = (f"{console.amount(r.mean, r.stderr)} ({ratio(r.mean):.3f})" for r in results)
        yield [f"`{name}`", *cells]


def _side_by_side(claims_under: Callable[[str], list[Claim]]) -> list[list[str]]:
    return [
        [row[0].statement, *(f"**{claim.verdict}**: {claim.evidence}" for claim in row)]
        for row in zip(*map(claims_under, READINGS), strict=True)
    ]


def print_verdicts(theory: list[Claim], experiments: list[PaperExperiment]) -> None:
    """Print one line for each claim."""

    def show(title: str, section: list[Claim]) -> None:
        print(title)
        for claim in section:
            tie = " (they tie)" * (claim.evidence == claims.TIE)
            print(f"  {claim.verdict:<18} {claim.statement.replace('`', '')}{tie}")

    show("Constant rates", theory)
    print("\nThe paper can be read as learning the costs or as knowing them, so both are run.")
    settings = [(experiment, reading) for experiment in experiments for reading in READINGS]
    for experiment, reading in settings:
        show(f"N = {experiment.N}, {reading} costs", experiment.claims(reading))
    print(f"\n{_tally(theory, experiments)} The paper does not compare with greedy:")
    for experiment, reading in settings:
        show(f"N = {experiment.N}, {reading} costs", experiment.against_greedy(reading))
