"""Grouping saved evaluations into scenarios, and ranking the experiments on each."""

import itertools
import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from aoitorch.experiment import console
from aoitorch.experiment.intervals import Interval
from aoitorch.experiment.summary import Saved
from aoitorch.reference import Reference
from aoitorch.simulation.result import Curve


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
    reference: Reference | None
    experiments: list[Experiment]

    @property
    def title(self) -> str:
        return _describe(self.name, {f"env.{key}": value for key, value in self.varied.items()})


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
        rankings.append(Ranking(first.env, varied, best, experiments))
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
    namesakes = [other.algo_settings for other in evaluations if other.label == first.label]
    varied = _differing(first.algo_settings, namesakes)
    if len({other.seed for other in evaluations}) > 1:
        varied["seed"] = first.seed
    if "checkpoint" in varied:
        varied["checkpoint"] = str(varied["checkpoint"])[:8]
    run_ids = [shard.first_run + torch.arange(len(shard.per_run), device="cpu") for shard in shards]
    per_run = torch.cat([shard.per_run for shard in shards])
    curve = Curve.pool([shard.curve for shard in shards])
    label = _describe(first.label, varied)
    return Experiment(label, first.told, first.seed, torch.cat(run_ids), per_run, curve)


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
