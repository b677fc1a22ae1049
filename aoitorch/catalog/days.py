"""Keeping the measured days that agents train on apart from those that they are scored on."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from aoitorch.catalog.scenarios import build_scenario
from aoitorch.model.rates import Reading
from aoitorch.model.scenario import Scenario
from aoitorch.model.site import DAY_MINUTES

Setting = tuple[dict[str, Any], Scenario]  # the keys of `env`, and what they give


def split(
    env: Mapping[str, Any], resumed_from: Iterable[Reading] | None = None
) -> tuple[Setting, Setting | None]:
    """Where to train, and where to score.

    A `start_day` chooses the days to train on. Without one, `env` itself is scored, so that the
    result can be ranked beside any other on it. A training that is resumed may have used the days
    to score on, and then goes on without a score.
    """
    given = training = dict(env), build_scenario(env)
    roles = [role for role, readings in given[1].readings_by_role.items() if readings]
    try:
        scoring = other = on_other_days(*given)
        if not any("start_day" in env[role] for role in roles):
            training, scoring = other, given
        require_unseen(scoring[1], resumed_from or ())
    except ValueError:
        if resumed_from is None:
            raise
        return training, None
    return training, scoring


def on_other_days(env: Mapping[str, Any], scenario: Scenario) -> Setting:
    """`env` on the earliest days of its files that it does not use, for up to as many slots."""
    if not scenario.readings:
        return dict(env), scenario
    changes, T, slot = {}, scenario.T, scenario.site.slot_minutes / DAY_MINUTES
    for role, readings in scenario.readings_by_role.items():
        if not readings:
            continue
        shortest = min(readings, key=lambda reading: reading.span_days)
        (first, last), span = shortest.used_days, shortest.span_days
        spare = [(_next_start(max(0, last - span), first), first), (_next_start(last, span), span)]
        fitting = {start: min(T, math.floor((end - start) / slot + 1e-6)) for start, end in spare}
        start, T = max(fitting.items(), key=lambda each: each[1])
        if max(1, scenario.T // 10) > T:
            raise ValueError(
                f"{shortest.file} has too few days besides those of this scenario, and agents are "
                "scored on days that they did not train on: "
                f"set env.T={int(span / slot / 2)} or less"
            )
        changes[role] = {**env[role], "start_day": start}
    other = {**env, **changes, "T": T}
    try:
        return other, build_scenario(other)
    except ValueError as error:
        raise ValueError(f"{error}. Training and scoring take different days of it") from None


def require_unseen(scenario: Scenario, trained_on: Iterable[Reading]) -> None:
    """Refuse to score agents on days of a file that they were trained on."""
    for seen in trained_on:
        for role, readings in scenario.readings_by_role.items():
            if any(_overlap(seen, reading) for reading in readings):
                first, last = seen.used_days
                raise ValueError(
                    f"the agents trained on days {first:g} to {last:g} of {seen.file}, so a score "
                    f"there would flatter them: choose other days with env.{role}.start_day"
                )


def _next_start(day: float, end: float) -> float:
    """The next whole day, so that the time of day is kept, unless that leaves under a day."""
    whole = math.ceil(day - 1e-9)
    return whole if whole + 1 <= end else day


def _overlap(one: Reading, other: Reading) -> bool:
    """Whether two readings share a part of a file, which repeats after its end."""
    (first, last), (start, stop), span = one.used_days, other.used_days, one.span_days
    shared = (min(last, stop + lap) - max(first, start + lap) for lap in (-span, 0, span))
    return one.sha256 == other.sha256 and max(shared) > 1e-6
