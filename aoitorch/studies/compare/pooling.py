"""Scenarios that differ only in some keys, such as a walk's seed, as one scenario."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import torch
from torch import Tensor

from aoitorch.report.intervals import Interval, t_quantile
from aoitorch.simulation.freshness import Freshness
from aoitorch.simulation.result import Curve
from aoitorch.solvers.reference import Reference
from aoitorch.studies.compare.ranking import Experiment, Ranking, Row, describe
from aoitorch.support import checks


@dataclass(frozen=True, eq=False, kw_only=True)
class Pooled(Experiment):
    """One row on several scenarios. Its `curve` counts scenarios where others count runs."""

    parts: Sequence[Experiment]
    groupings: Sequence[Tensor]  # see `mean_of`
    regret_curve: Curve | None

    def average(self) -> Interval:
        return _interval(self.curve, per=len(self.curve.mean))

    def true_age(self) -> Interval | None:
        if not self.freshness:
            return None
        ages = [self.per_run.new_tensor([p.freshness.mean]) for p in self.parts if p.freshness]
        return _interval(mean_of(list(map(_curve, ages)), self.groupings))

    def minus(self, other: Experiment) -> tuple[Interval | None, int]:
        assert isinstance(other, Pooled)
        gaps = [a.differences(b) for a, b in zip(self.parts, other.parts, strict=True)]
        if not all(map(len, gaps)):
            return None, 0
        return _interval(mean_of(list(map(_curve, gaps)), self.groupings)), sum(map(len, gaps))

    def regret(self, optimum: Tensor) -> Curve:
        assert self.regret_curve
        return self.regret_curve


def pool(rankings: Sequence[Ranking], keys: Sequence[str]) -> list[Ranking]:
    """The rankings, with those that differ only in `keys`, such as `env.harvest.seed`, as one."""
    varying = dict.fromkeys(f"env.{key}" for ranking in rankings for key in ranking.varied)
    if not varying:
        raise ValueError(f"--pool {keys[0]}: no key of env varies among these runs")
    inner = [checks.choice("--pool", key, varying).removeprefix("env.") for key in keys]
    groups = defaultdict(list)
    for each in rankings:
        others = dict(sorted(_without(each.varied, inner).items()))
        groups[describe(each.name, others), *(key in each.varied for key in inner)].append(each)
    pooled = [_merge(group, inner) if group[1:] else group[0] for group in groups.values()]
    if len(pooled) == len(rankings):
        raise ValueError(f"--pool: no two scenarios differ only in {', '.join(keys)}")
    return pooled


def mean_of(curves: Sequence[Curve], groupings: Sequence[Tensor]) -> Curve:
    """The mean of n scenarios' curves, with an error that takes the scenarios as the sample.

    Each grouping [n] numbers the scenarios by their value of one key. Scenarios with the same
    value share a walk, so each grouping adds its cluster-robust variance; where all values differ,
    that is the usual s^2 / n. All scenarios also share their runs' random draws, whose error does
    not average out over scenarios, so the square of their mean standard error is added too.
    """
    means = torch.stack([curve.mean for curve in curves])
    shares = (means - means.mean(0)) / len(means)
    variance = torch.stack([curve.stderr.nan_to_num() for curve in curves]).mean(0) ** 2
    counts = [int(grouping.max()) + 1 for grouping in groupings]
    for grouping, count in zip(groupings, counts, strict=True):
        sums = torch.zeros_like(shares).index_add_(0, grouping, shares)
        variance += (sums**2).sum(0) * count / (count - 1)
    fewest = min(counts)  # which gives the degrees of freedom
    return Curve(fewest, means.mean(0), variance * fewest * (fewest - 1))


def _merge(group: Sequence[Ranking], keys: Sequence[str]) -> Ranking:
    _check(group, keys)
    first, optima = group[0], [each.optimum for each in group if each.optimum is not None]
    optima = optima if len(optima) == len(group) else []
    groupings = _groupings(group, keys)
    rows = (_row(parts, groupings, optima) for parts in _by_row(group).values())
    spellings = [[_without(each, keys) for each in ranking.also] for ranking in group]
    return replace(
        first,
        varied=_without(first.varied, keys),
        also=[each for each in spellings[0] if all(each in others for others in spellings)],
        reference=_reference([each.reference for each in group]),
        optimum=torch.stack(optima).mean(0) if optima else None,
        experiments=sorted(rows, key=lambda each: each.mean),
        cap_is_harmless=all(each.cap_is_harmless for each in group),
        pooled=len(group),
        pooled_over=", ".join(dict.fromkeys(f"env.{key}" for key in keys if key in first.varied)),
    )


def _row(
    parts: Sequence[Experiment], groupings: Sequence[Tensor], optima: Sequence[Tensor]
) -> Pooled:
    ages = [part.freshness for part in parts if part.freshness]
    regrets = [part.regret(optimum) for part, optimum in zip(parts, optima, strict=False)]
    joined = replace(
        parts[0],
        run_ids=torch.cat([part.run_ids for part in parts]),
        per_run=torch.cat([part.per_run for part in parts]),
        curve=mean_of([part.curve for part in parts], groupings),
        freshness=Freshness.pool(ages) if len(ages) == len(parts) else None,
    )
    regret = mean_of(regrets, groupings) if regrets else None
    return Pooled(**vars(joined), parts=parts, groupings=groupings, regret_curve=regret)


def _check(group: Sequence[Ranking], keys: Sequence[str]) -> None:
    """Refuse scenarios whose results cannot be averaged, and rows that did not play them alike."""
    first, rows = group[0], _by_row(group)
    for each in group[1:]:
        why = [name for name, value in _frame(each).items() if _frame(first)[name] != value]
        if all(each.varied.get(key) == first.varied.get(key) for key in keys):
            why.append("a file's content")
        if why:
            both = f"{first.scenario} and {each.scenario}"
            raise ValueError(f"--pool: {both} cannot be pooled, as they differ in {why[0]}")
    for row, parts in rows.items():
        runs = {r: sum(len(e.per_run) for e in r.experiments if e.row == row) for r in group}
        least, most = min(runs, key=runs.__getitem__), max(runs, key=runs.__getitem__)
        if runs[least] != runs[most]:
            raise ValueError(
                f"--pool: {parts[0].label} has {runs[most]} runs on {most.scenario} but "
                f"{runs[least] or 'none'} on {least.scenario}. A row must play every value equally "
                "often: run what is missing, or leave the row out with --only"
            )


def _frame(ranking: Ranking) -> dict[str, Any]:
    """What pooled scenarios must have in common, by name."""
    frame = {"N": ranking.N, "T": ranking.T, "units": ranking.units, "deadline": ranking.deadline}
    return frame | {key: ranking.varied.get(key) for key in ("K_max", "weights", "age_from")}


def _groupings(group: Sequence[Ranking], keys: Sequence[str]) -> list[Tensor]:
    """The scenarios numbered by their value of each key. Keys that move in step count once."""
    columns = ([describe("", {key: each.varied.get(key)}) for each in group] for key in keys)
    numbered = {tuple(map(list(dict.fromkeys(column)).index, column)) for column in columns}
    return [torch.tensor(each, device="cpu") for each in sorted(numbered) if any(each)]


def _by_row(group: Sequence[Ranking]) -> dict[Row, list[Experiment]]:
    rows = defaultdict(list)
    for ranking in group:
        for each in ranking.experiments:
            rows[each.row].append(each)
    return rows


def _reference(each: Sequence[Reference | None]) -> Reference | None:
    """The mean of the references. With one lower bound among them, it is a lower bound."""
    found = list(filter(None, each))
    if len(found) < len(each):
        return None
    kind = "optimum" if all(one.kind == "optimum" for one in found) else "lower_bound"
    return Reference(kind, fmean(one.cumulative_aoi for one in found))


def _without(settings: dict[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in keys}


def _curve(values: Tensor) -> Curve:
    """One value for each run, as a curve of a single point."""
    mean = values.mean(0, keepdim=True)
    return Curve(len(values), mean, ((values - mean) ** 2).sum(0, keepdim=True))


def _interval(curve: Curve, per: int = 1) -> Interval:
    """The 95% interval of the curve's last point, divided by `per`."""
    half = t_quantile(curve.runs - 1) * float(curve.stderr[-1])
    return Interval(float(curve.mean[-1]) / per, half / per)
