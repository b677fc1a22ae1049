"""`aoitorch solve`: the thresholds, Whittle indices and optimum of a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from aoitorch.catalog.scenarios import build_scenario
from aoitorch.cli import launch
from aoitorch.cli.job import Job, Work
from aoitorch.report import console, single, thresholds
from aoitorch.solvers import reference
from aoitorch.solvers.relaxed import relaxed_bytes, solve_relaxed
from aoitorch.support import checks, memory

ABOUT = """Solve each source of a scenario at its mean rates, as WITS3 does, and write
its thresholds and Whittle indices as CSV and figures."""


@dataclass(frozen=True)
class Settings:
    """The keys of `conf/solve.yaml`."""

    env: dict[str, Any]
    reference: str


def main(arguments: Sequence[str]) -> int:
    if {"-h", "--help"} & set(arguments):
        return launch.show_help("solve", ABOUT, "solve")
    return launch.launch("solve", prepare, arguments)


def prepare(job: Job) -> Work:
    settings = checks.build(Settings, job.config)
    scenario = build_scenario(settings.env)
    system = scenario.system
    size = relaxed_bytes(system, with_indices=True)
    memory.require(size, "solving every source", "lower env.N, env.B or env.K_max")
    kind = reference.choose_kind(scenario, settings.reference)

    def work() -> None:
        single.print_readings(scenario)
        solved = solve_relaxed(scenario, system.device, with_indices=True)
        thresholds.write(solved, system, job.folder)
        thresholds.draw(solved, system, job.folder)
        print(f"{job.env} (N = {system.N}), each source at its mean rates")
        console.print_lines(thresholds.findings(solved, system))
        if kind:
            found = reference.compute(scenario, kind)
            total = f"{found.cumulative_aoi:,.1f} over {scenario.T} slots, at the true rates"
            console.print_lines({found.name: total})
        console.print_lines({"files": console.short(job.folder)})

    return work
