"""Showing one evaluation: on the terminal and in figures."""

from pathlib import Path

import torch

from aoitorch.model.scenario import Scenario
from aoitorch.report import console, figures
from aoitorch.report.style import COLOURS
from aoitorch.report.summary import TOLD, Evaluation

RATE_POINTS = 5000


def print_readings(scenario: Scenario) -> None:
    for reading in scenario.readings:
        step, (first, last) = f"{reading.step_minutes:.4g}-minute", reading.used_days
        rows = f"{step} rows" if reading.has_times else f"no times, so each row is a {step} slot"
        used = f"days {first:,.1f} to {last:,.1f}, mean rate {reading.mean_rate:.3f}"
        if reading.clipped >= 0.01:
            used += f"; {reading.clipped:.0%} of the energy is above full_scale, and lost"
        print(f"Read {reading.column!r} from {reading.file}")
        console.print_lines({"file": f"{rows}, {reading.span_days:,.1f} days", "used": used})


def title(evaluation: Evaluation) -> str:
    scenario, runs = evaluation.scenario, evaluation.result.curve.runs
    sizes = f"N = {scenario.N}, T = {scenario.T}, {runs} run{'s' * (runs > 1)}"
    return f"{evaluation.label} on {evaluation.env} ({sizes})"


def print_result(evaluation: Evaluation, folder: Path) -> None:
    result, reference, T = evaluation.result, evaluation.reference, evaluation.scenario.T
    mean, stderr = result.mean, result.stderr
    lines = {
        "cumulative AoI": console.amount(mean, stderr) + (" (standard error)" if stderr else ""),
        "average AoI": console.amount(mean / T, stderr and stderr / T, digits=3),
    }
    if reference:
        ratio = reference.ratio(mean)
        lines[reference.name] = f"{reference.cumulative_aoi:,.1f}" + (
            f", so the ratio is {ratio:.3f}" if ratio else ""
        )
    elif evaluation.config["reference"] == "auto":
        lines["reference"] = "none, as it would take long; reference=bound asks for one anyway"
    if evaluation.dynamic_regret is not None:
        regret = console.amount(evaluation.dynamic_regret, stderr)
        why = " (the paper's yardstick is no lower bound)" * (evaluation.dynamic_regret < 0)
        lines["dynamic regret"] = regret + why
    if evaluation.trained:
        lines["trained for"] = f"{evaluation.trained.slots:,} slots"
    lines["files"] = console.short(folder)
    print(title(evaluation) + (f", {TOLD[result.told]}" if result.told in TOLD else ""))
    console.print_lines(lines)


def draw(evaluation: Evaluation, folder: Path) -> None:
    """`cumulative_aoi.png`, and for a scenario from measurements also `trace.png`."""
    with figures.figure(folder / "cumulative_aoi.png", pdf=False) as (axes,):
        curves = [(evaluation.label, evaluation.result.curve)]
        figures.draw_curves(axes, curves, evaluation.reference)
        figures.title(axes, title(evaluation))
    if evaluation.scenario.readings:
        _draw_trace(evaluation, folder / "trace.png")


def _draw_trace(evaluation: Evaluation, path: Path) -> None:
    scenario, result = evaluation.scenario, evaluation.result
    per_day = 24 * 60 / evaluation.config["env"]["slot_minutes"]
    done = range(0, scenario.T, 1 + (scenario.T - 1) // RATE_POINTS)
    rates = [scenario.rates(slot, slot + 1) for slot in done]
    harvest = torch.stack([harvest.mean() for harvest, _ in rates])
    delivery = torch.stack([(channel @ scenario.system.p).mean() for _, channel in rates])
    days, recorded = [slot / per_day for slot in done], result.slots.cpu() / per_day
    capacity = scenario.system.B.double().mean()
    panels = [
        ("Harvest rate", days, harvest),
        (f"Battery (of {capacity:.4g})", recorded, result.history["battery"]),
        ("Age (slots)", recorded, result.history["age"]),
    ]
    if len(delivery.unique()) > 1:
        panels.insert(1, ("Delivery chance", days, delivery))
    names = ", ".join(list(dict.fromkeys(Path(each.file).name for each in scenario.readings))[:3])
    with figures.figure(path, rows=len(panels), panel=(8, 1.5), pdf=False, sharex=True) as axes:
        for panel, colour, (name, x, y) in zip(axes, COLOURS, panels, strict=False):
            panel.plot(x, y.cpu(), color=colour, linewidth=0.9)
            panel.set_ylabel(name)
            panel.set_ylim(0, 1.05 * float(y.max()) or 1)
        figures.title(axes[0], f"{title(evaluation)}\n{names}: means over sources and runs")
        axes[-1].set_xlabel("Days from slot 1")
