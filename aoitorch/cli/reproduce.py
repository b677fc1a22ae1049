"""`aoitorch reproduce`: the paper's four plots, and a report with a verdict on each claim."""

from collections.abc import Sequence
from dataclasses import dataclass

from aoitorch.catalog import make_policy, make_scenario
from aoitorch.cli import launch
from aoitorch.cli.job import Job, Work
from aoitorch.evaluation import evaluate
from aoitorch.model.scenario import Scenario
from aoitorch.report import console
from aoitorch.simulation.result import Result
from aoitorch.simulation.rollout import check_paths
from aoitorch.solvers import reference
from aoitorch.studies.reproduce import claims, report
from aoitorch.studies.reproduce.claims import Solved
from aoitorch.studies.reproduce.report import (
    CONTESTS,
    COSTLESS,
    READINGS,
    YARDSTICKS,
    Contest,
)
from aoitorch.support import checks, files

ABOUT = "Run every experiment of the paper, and write its plots and report.md."
FIGURES = ("age_threshold", "success_threshold", *(f"cumulative_aoi_n{N}" for N in CONTESTS))
FILES = ("report.md", *(f"figures/{name}.{kind}" for name in FIGURES for kind in ("png", "pdf")))


@dataclass(frozen=True)
class Settings:
    """The keys of `conf/reproduce.yaml`."""

    runs: int
    seed: int
    device: str
    T: int | None


def main(arguments: Sequence[str]) -> int:
    if {"-h", "--help"} & set(arguments):
        return launch.show_help("reproduce", ABOUT, "reproduce")
    return launch.launch("reproduce", prepare, arguments)


def prepare(job: Job) -> Work:
    settings = checks.build(Settings, job.config)
    check_paths(settings.runs, settings.seed, 0)
    checks.device(settings.device)
    horizon = {} if settings.T is None else {"T": checks.integer("T", settings.T, low=3)}
    scenarios = {N: make_scenario("paper", N=N, **horizon) for N in CONTESTS}

    def work() -> None:
        models = [Solved.at(discount) for discount in claims.DISCOUNTS]
        one = scenarios[1]
        theory = [*claims.structure(models), *claims.lemma_2(one), *claims.indexability(one)]
        contests = [_run(scenario, settings) for scenario in scenarios.values()]
        files.remove(job.folder, FILES)
        report.draw(models[0], contests, job.folder / "figures")
        page = report.markdown(theory, contests, settings.runs, settings.seed)
        files.write_text(job.folder / "report.md", page)
        report.print_verdicts(theory, contests)
        print(f"\nReport and figures: {console.short(job.folder / 'report.md')}")

    return work


def _run(scenario: Scenario, settings: Settings) -> Contest:
    own, baselines = CONTESTS[scenario.N]
    results: dict[str, dict[str, Result]] = {reading: {} for reading in READINGS}
    for name in (*own, *baselines, *YARDSTICKS):
        for reading in READINGS:
            if name in COSTLESS and reading != READINGS[0]:
                results[reading][name] = results[READINGS[0]][name]
                continue
            policy = make_policy(name) if name in COSTLESS else make_policy(name, costs=reading)
            with console.progress(f"N = {scenario.N}: {name}", settings.runs * scenario.T) as bar:
                paths = settings.runs, settings.seed, settings.device
                results[reading][name] = evaluate(policy, scenario, *paths, progress=bar.update)
    optimum = reference.compute(scenario, "optimum", checks.device(settings.device))
    return Contest(scenario.N, scenario.T, results, optimum)
