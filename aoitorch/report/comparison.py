"""Grouping saved evaluations into scenarios, and ranking the experiments on each."""

import itertools
import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from aoitorch.report import console
from aoitorch.report.intervals import Interval
from aoitorch.report.summary import Saved
from aoitorch.simulation.result import Curve
from aoitorch.solvers.reference import Reference
from aoitorch.support import checks


@dataclass(frozen=True, eq=False)
class Experiment:
    """One algorithm with one set of settings and one seed, its shards merged."""

    label: str
    told: str
    seed: int
    run_ids: Tensor  # ascending
    per_run: Tensor
    curve: Curve

    @property
    def mean(self) -> float:
        return float(self.per_run.mean())

    @property
    def stderr(self) -> float | None:
        return float(self.curve.stderr[-1]) if self.curve.runs > 1 else None

    def minus(self, other: "Experiment") -> tuple[Interval | None, int]:
        """The paired difference on the sample paths that both ran, and how many those are."""
        mine = self.per_run[torch.isin(self.run_ids, other.run_ids)]
        theirs = other.per_run[torch.isin(other.run_ids, self.run_ids)]
        if self.seed != other.seed or len(mine) == 0:
            return None, 0
        return Interval.of(mine - theirs), len(mine)


@dataclass(frozen=True, eq=False)
class Ranking:
    """The experiments on one scenario, best first."""

    name: str
    varied: dict[str, Any]  # the keys in which it differs from other scenarios of that name
    N: int
    reference: Reference | None
    experiments: list[Experiment]

    @property
    def T(self) -> int:
        return len(self.experiments[0].curve.mean)

    @property
    def scenario(self) -> str:
        return _describe(self.name, {f"env.{key}": value for key, value in self.varied.items()})

    @property
    def title(self) -> str:
        sizes = f"N = {self.N}, T = {self.T}"
        return f"{self.scenario} ({sizes})" if self.scenario else sizes


def labels_in(rankings: Sequence[Ranking]) -> list[str]:
    """Each row's label, once. Its place here picks its colour in every figure."""
    return list(dict.fromkeys(each.label for ranking in rankings for each in ranking.experiments))


def rename(rankings: Sequence[Ranking], names: Mapping[str, str]) -> list[Ranking]:
    """With other names for some of the rows and scenarios."""
    known = [text for r in rankings for text in (r.name, *(e.label for e in r.experiments))]
    for old in names:
        checks.choice("--name", old, dict.fromkeys(known))
    return [
        replace(
            ranking,
            name=names.get(ranking.name, ranking.name),
            experiments=[
                replace(e, label=names.get(e.label, e.label)) for e in ranking.experiments
            ],
        )
        for ranking in rankings
    ]


def rank(evaluations: Sequence[Saved]) -> list[Ranking]:
    """One ranking for each scenario, where equal content is what makes two the same."""
    rankings, scenarios = [], _group(evaluations, lambda saved: saved.fingerprint)
    for group in scenarios:
        first = group[0]
        namesakes = [other[0] for other in scenarios if other[0].env == first.env]
        varied = _differing(first.env_settings, [other.env_settings for other in namesakes])
        if len(namesakes) > 1 and not varied:  # a file of the same name with other content
            varied = {"sha256": first.fingerprint[:8]}
        shards = _group(group, lambda saved: _text([saved.label, saved.algo_settings]))
        experiments = sorted((_merge(each, evaluations) for each in shards), key=lambda e: e.mean)
        references = [saved.reference for saved in group if saved.reference]
        best = max(references, key=lambda r: (r.kind == "optimum", r.cumulative_aoi), default=None)
        rankings.append(Ranking(first.env, varied, first.env_settings["N"], best, experiments))
    return rankings


def _merge(shards: Sequence[Saved], evaluations: Sequence[Saved]) -> Experiment:
    shards = sorted(shards, key=lambda shard: shard.first_run)
    for earlier, later in itertools.pairwise(shards):
        if later.first_run < earlier.first_run + len(earlier.per_run):
            raise ValueError(
                f"{console.short(earlier.folder)} and {console.short(later.folder)} both hold "
                f"sample path {later.first_run} of {later.label} with seed {later.seed}, which "
                "would be counted twice: leave one out, or give each its own first_run"
            )
    first = shards[0]
    namesakes = [other for other in evaluations if other.label == first.label]
    varied = _differing(first.algo_settings, [other.algo_settings for other in namesakes])
    if len({other.seed for other in evaluations}) > 1:
        varied["seed"] = first.seed
    if varied.pop("checkpoint", None) and (name := _checkpoint_name(first, namesakes)):
        varied["checkpoint"] = name
    run_ids = [shard.first_run + torch.arange(len(shard.per_run), device="cpu") for shard in shards]
    per_run = torch.cat([shard.per_run for shard in shards])
    curve = Curve.pool([shard.curve for shard in shards])
    label = _describe(first.label, varied)
    return Experiment(label, first.told, first.seed, torch.cat(run_ids), per_run, curve)


def _checkpoint_name(own: Saved, namesakes: Sequence[Saved]) -> str | None:
    """What tells it from those that differ in nothing but the checkpoint, if there are any."""
    rivals = [
        other
        for other in namesakes
        if other.fingerprint == own.fingerprint
        and list(_differing(own.algo_settings, [other.algo_settings])) == ["checkpoint"]
    ]
    if not rivals:
        return None
    unique = own.checkpoint not in (None, *(other.checkpoint for other in rivals))
    return own.checkpoint if unique else console.short(own.folder)


def _group(evaluations: Sequence[Saved], key: Callable[[Saved], str]) -> list[list[Saved]]:
    groups = defaultdict(list)
    for saved in evaluations:
        groups[key(saved)].append(saved)
    return list(groups.values())


def _differing(own: Mapping[str, Any], everyone: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {k: v for k, v in own.items() if any(other.get(k) != v for other in everyone)}


def _describe(name: str, settings: Mapping[str, Any]) -> str:
    shown = (f"{k}={v if isinstance(v, str) else _text(v)}" for k, v in settings.items())
    return " ".join([name, *shown])


def _text(value: Any) -> str:
    """JSON in which 1.0 and 1 are the same."""

    def number(text: str) -> float:
        return int(float(text)) if float(text).is_integer() else float(text)

    plain = json.loads(json.dumps(value), parse_float=number)
    return json.dumps(plain, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
