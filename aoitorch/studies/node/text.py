"""What `aoitorch size` prints on the terminal."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from tqdm import tqdm

from aoitorch.model.system import MAX_BATTERY
from aoitorch.report.units import rounded
from aoitorch.studies.node.answers import Answer
from aoitorch.studies.node.problem import Problem
from aoitorch.studies.node.trials import Outages, Progress
from aoitorch.traces.request import MINUTE
from aoitorch.traces.slots import duration

WIDTH = 100


def heading(env: str, problem: Problem) -> str:
    """The requirement that the store must meet, in words."""
    required, span = problem.requirement, _time(problem.scenario.T * problem.slot_minutes)
    return (
        f"{env}: the smallest store that keeps the data under {_time(required.deadline_minutes)} "
        f"old for {100 * (1 - required.stale_share):g}% of {span}"
    )


def follow(bar: "tqdm[Any]", algo: str, problem: Problem) -> Progress:
    """Fill `bar` once in each round of the search, and name the stores that the round tries."""

    def show(stores: Sequence[int], done: int) -> None:
        if done == 0:
            ends = dict.fromkeys(f"{problem.joules(end(stores)):g}" for end in (min, max))
            bar.set_description_str(f"{algo}, {' to '.join(ends)} J", refresh=False)
            bar.reset()
        bar.update(done - bar.n)

    return show


def line(problem: Problem, answer: Answer) -> str:
    """One algorithm's result."""
    trial = answer.trial
    store, share = f"{problem.joules(trial.store):g} J", _percent(trial.stale_share)
    share += f" ± {_percent(trial.stderr, 1)}" if trial.stderr else ""
    period = f", with period {trial.period}" if trial.period else ""
    if not answer.enough:
        return f"no store is enough; the best that was tried, {store}, is stale {share}{period}"
    floor = "; the floor, as it knows the weather to come" * (answer.algo == "optimal")
    return (
        f"{store} ({trial.store:,} packet{'s' * (trial.store > 1)}), stale {share}{period}{floor}"
    )


def conclusion(problem: Problem, answers: Sequence[Answer]) -> str:
    """The answer in words: the smallest store that a real scheduler needs, or why there is none."""
    floor = next((each for each in answers if each.algo == "optimal" and each.enough), None)
    real = [each for each in answers if each.enough and each is not floor]
    best = min(real, key=lambda each: each.trial.store, default=floor)
    if best is None:
        return textwrap.fill(f"No store is enough. {_why(problem, answers[0])}", WIDTH)
    trial, deadline = best.trial, _time(problem.requirement.deadline_minutes)
    rule = f" (a report every {_time(trial.period * problem.slot_minutes)})" if trial.period else ""
    words = (
        f"A store of {problem.joules(trial.store):g} J is enough with {best.algo}{rule}: the data "
        f"is {deadline} old or more for {_percent(trial.stale_share)} of the time"
        f"{_outages(trial.outages)}."
    )
    if best is floor:
        words += " That is a floor, which a real scheduler may not reach."
    elif floor:
        failed = [each.store for each in floor.curve if each.store < floor.trial.store]
        least = problem.joules(max(failed) + 1 if failed else problem.least_store)
        words += f" No scheduler can do with less than {least:g} J."
    return textwrap.fill(words, WIDTH)


def _outages(outages: Outages | None) -> str:
    if outages is None:
        return ""
    return (
        f", the worst month is {outages.worst_month} with {_percent(outages.worst_month_share)}, "
        f"and the longest outage is {_time(outages.longest_minutes)}"
    )


def _why(problem: Problem, answer: Answer) -> str:
    if answer.link_floor is not None:
        return (
            "The link is the cause: even with endless energy and a packet in every slot, the data "
            f"is stale {_percent(answer.link_floor)} of the time. It takes a better radio path, a "
            "longer size.deadline_minutes, or more attempts through a shorter env.slot_minutes."
        )
    if answer.cause == "start":
        dark = problem.first_light * problem.slot_minutes
        return (
            f"The store starts empty, and the first {_time(dark)} are dark, which is too much of "
            "this span. Start by day with env.harvest.start_day, or use a longer span."
        )
    if answer.cause == "limit":
        return (
            f"The model holds at most {MAX_BATTERY:,} packets, or {problem.joules(MAX_BATTERY):g} "
            "J. A larger store than that might do, or a larger panel."
        )
    return _weak_panel(problem)


def _weak_panel(problem: Problem) -> str:
    """Explain the energy deficit from slot 1 on, which no store can cover as it starts empty."""
    scenario, system = problem.scenario, problem.scenario.system
    success = float(scenario.mean_delivery * (scenario.mean_rates[1] @ system.p))
    sleep, reports = float(system.drain), system.attempt_energy / (problem.stale_from * success)
    balance, last = (scenario.harvest[:, 0] - sleep - reports).cumsum(0).min(0)
    slots, advice = int(last) + 1, "Sweep env.hardware.panel_watts"
    if balance >= 0 or slots <= problem.first_light + problem.stale_from < scenario.T:
        return f"The panel is too weak for the retries that this link needs. {advice}."
    if slots < scenario.T / 2:
        advice += ", or start at a brighter time with env.harvest.start_day and .repeat=true"
    income, asleep, sending = (
        f"{rounded(problem.joules(packets))} J"
        for packets in (float(scenario.harvest[:slots].sum()), slots * sleep, slots * reports)
    )
    return (
        f"The panel is too weak. The store starts empty, and in the first "
        f"{_time(slots * problem.slot_minutes)} the panel gives {income}, while sleep takes "
        f"{asleep} and one delivery for each deadline {sending}. {advice}."
    )


def _percent(share: float, digits: int = 2) -> str:
    """To at least two decimals of a percent, and more if it takes that to show `digits`."""
    percent = round(100 * share, 6)
    decimals = max(2, digits - 1 - math.floor(math.log10(percent))) if percent else 0
    return f"{percent:.{decimals}f}%"


def _time(minutes: float) -> str:
    amount, unit = duration(minutes * MINUTE).split()
    return f"{round(float(amount), 1):g} {unit}"
