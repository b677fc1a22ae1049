"""Every algorithm on every scenario: `python benchmarks/results.py` fills in docs/results.md.

Finished evaluations are kept in outputs/results/, so it carries on after a stop; delete that to
start afresh.
"""

import multiprocessing
import re
from pathlib import Path

import torch

from aoitorch import evaluate, make_scenario
from aoitorch.report import figures, tables
from aoitorch.report.intervals import Interval
from aoitorch.simulation.result import Curve
from aoitorch.solvers import reference

ROOT = Path(__file__).resolve().parents[1]
KEPT, PAGE = ROOT / "outputs/results", ROOT / "docs/results.md"
RUNS = 64
PAPER = ["aec_sw_ucrl2", "aec_borl", "wit_sw_ucrl2", "wit_borl", "sw_ucrl2", "ma_sw_ucrl2", "borl"]
ONLINE = ["forecast", *PAPER, "dqn", "q_wits3", "greedy", "random"]
TOLD = ["wits3", "optimal"]


def sunlight(site, day):
    return {"env": "solar", "harvest": {"file": site, "start_day": day}}


SYNTHETIC = ("paper", "drift", "switch")
TABLES = {
    "one": {env: {"env": env} for env in (*SYNTHETIC, "stationary")}
    | {
        f"{site}, day {day}": sunlight(site, day)
        for site in ("greensboro", "sand_point")
        for day in (0, 150)
    },
    "several": {f"{env}, N = 3": {"env": env, "N": 3} for env in SYNTHETIC}
    | {f"{env}, N = 30": {"env": env, "N": 30, "probes": 3} for env in ("drift", "solar")},
}
SCENARIOS = TABLES["one"] | TABLES["several"]


def twin(algo, settings):
    """The first name of an algorithm that has two on this scenario."""
    algo = algo.replace("ma_sw", "sw")
    return algo if "N" in settings else algo.replace("wit_", "aec_").replace("random", "greedy")


def practical(algo, settings):
    """`optimal` cannot play N = 30, and on sunlight `q_wits3` would need 8 GB for it."""
    large = settings.get("N") == 30
    return not (large and (algo == "optimal" or (algo, settings["env"]) == ("q_wits3", "solar")))


def run(job):
    name, algo = job
    file = KEPT / f"{name} {algo}.pt"
    if not file.exists():
        torch.set_num_threads(1)
        scenario = make_scenario(**SCENARIOS[name])
        if algo == "reference":
            kind = "optimum" if scenario.N <= 3 else "lower_bound"
            torch.save((kind, reference.compute(scenario, kind).cumulative_aoi), file)
        else:
            result = evaluate(algo, scenario, RUNS)
            torch.save((result.cumulative_aoi, result.curve.mean, result.curve.squares), file)
        print(name, algo, flush=True)


def load(name, algo):
    return torch.load(KEPT / f"{name} {twin(algo, SCENARIOS[name])}.pt")


def cell(name, algo):
    if not practical(algo, SCENARIOS[name]):
        return "-"
    aoi, ours = load(name, algo)[0], load(name, "forecast")[0]
    ratio = f"{aoi.mean() / load(name, 'reference')[1]:.3f}"
    if algo == "forecast":
        return f"**{ratio}** ± {aoi.std() / len(aoi) ** 0.5 / load(name, 'reference')[1]:.3f}"
    return ratio + {1: "", 0: " =", -1: " <"}[Interval.of(aoi - ours).sign]


def table(names):
    rows = [["algorithm", *names]]
    rows += [[f"`{algo}`", *(cell(name, algo) for name in names)] for algo in ONLINE]
    rows += [[f"`{algo}` (told the rates)", *(cell(name, algo) for name in names)] for algo in TOLD]
    found = [reference.Reference(*load(name, "reference")) for name in names]
    rows.append(["reference", *(f"{each.name}, {each.cumulative_aoi:,.0f}" for each in found)])
    return tables.markdown(rows)


def draw():
    panels = {
        "The paper's experiment, one source": "paper",
        "Drifting rates, three sources": "drift, N = 3",
        "Measured sunlight in June, one source": "greensboro, day 150",
    }
    path, algos = ROOT / "docs/figures/results.png", ["greedy", "wit_borl", "dqn", "forecast"]
    with figures.figure(path, columns=3, panel=(3.8, 3.0), pdf=False) as axes:
        for panel, (title, name) in zip(axes, panels.items(), strict=True):
            curves = [(algo, Curve(RUNS, *load(name, algo)[1:])) for algo in algos]
            found = reference.Reference(*load(name, "reference"))
            figures.draw_curves(panel, curves, found, numbers=[6, 1, 2, 0])
            panel.set_title(title)


def main():
    KEPT.mkdir(parents=True, exist_ok=True)
    jobs = {
        (name, twin(algo, settings)): None
        for name, settings in reversed(SCENARIOS.items())
        for algo in (*ONLINE, *TOLD, "reference")
        if practical(algo, settings)
    }
    with multiprocessing.get_context("spawn").Pool() as pool:
        pool.map(run, jobs, chunksize=1)
    page = PAGE.read_text(encoding="utf-8")
    for key, names in TABLES.items():
        marked = f"<!-- {key} -->\n{table(list(names))}\n<!-- end -->"
        page = re.sub(rf"<!-- {key} -->.*?<!-- end -->", marked, page, flags=re.DOTALL)
    PAGE.write_text(page, encoding="utf-8")
    draw()


if __name__ == "__main__":
    main()
