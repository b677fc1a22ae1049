"""Grouping saved evaluations into scenarios, and ranking the experiments on each."""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import torch
from torch import Tensor

from aoitorch.report import console
from aoitorch.report.intervals import Interval
from aoitorch.report.summary import Saved, regret_of
from aoitorch.report.units import Units
from aoitorch.simulation.freshness import Freshness
from aoitorch.simulation.result import Curve
from aoitorch.solvers.reference import Reference
from aoitorch.support import checks

Row: TypeAlias = tuple[str, str]  # an algorithm, and the settings that set it apart from its others


@dataclass(frozen=True, eq=False)
class Experiment:
    """One algorithm with one set of settings and one seed, its shards merged."""

    algo: str
    told: str
    seed: int
    run_ids: Tensor  # ascending
    per_run: Tensor
    curve: Curve
    varied: dict[str, Any] = field(default_factory=dict)  # settings that vary within `algo`
    names: Mapping[str, str] = field(default_factory=dict)  # to show in place of the usual ones
    freshness: Freshness | None = None  # unless a shard was saved without it
    assumes_built_in_rules: bool = False  # although the source has its own

    @property
    def row(self) -> Row:
        return self.algo, describe("", self.varied)

    @property
    def label(self) -> str:
        return self.label_without("")

    def label_without(self, key: str) -> str:
        """The name in tables and figures, leaving out the setting `key`."""
        varied = {name: value for name, value in self.varied.items() if name != key}
        otherwise = describe(self.names.get(self.algo, self.algo), varied)
        return self.names.get(describe(self.algo, varied), otherwise)

    @property
    def mean(self) -> float:
        return float(self.per_run.mean())

    @property
    def stderr(self) -> float | None:
        return float(self.curve.stderr[-1]) if self.curve.runs > 1 else None

    def average(self) -> Interval:
        """The cost of a slot."""
        return Interval.of(self.per_run / len(self.curve.mean))

    def true_age(self) -> Interval | None:
        """The true mean age. It has no error, as the ages of single runs are not kept."""
        return Interval(self.freshness.mean, None) if self.freshness else None

    def regret(self, optimum: Tensor) -> Curve:
        """The cost up to each slot, less that of the scenario's `optimum`."""
        return regret_of(self.curve, optimum)

    def minus(self, other: "Experiment") -> tuple[Interval | None, int]:
        """The paired difference on the sample paths that both ran, and how many those are."""
        gaps = self.differences(other)
        return Interval.of(gaps) if len(gaps) else None, len(gaps)

    def differences(self, other: "Experiment") -> Tensor:
        """The cost less that of `other`, on each sample path that both ran."""
        mine = self.per_run[torch.isin(self.run_ids, other.run_ids)]
        theirs = other.per_run[torch.isin(other.run_ids, self.run_ids)]
        return mine - theirs if self.seed == other.seed else mine[:0]


@dataclass(frozen=True, eq=False)
class Ranking:
    """The experiments on one scenario, best first."""

    name: str
    varied: dict[str, Any]  # the keys in which it differs from other scenarios of that name
    N: int
    reference: Reference | None
    experiments: list[Experiment]
    also: Sequence[dict[str, Any]] = ()  # other values of `varied` that gave this same scenario
    units: Units = field(default_factory=Units)
    deadline: int | None = None
    optimum: Tensor | None = None  # [T], the exact optimum's expected cost up to each slot
    cap_is_harmless: bool = False  # a higher K_max would give the same cost
    pooled: int = 1  # how many scenarios it stands for
    pooled_over: str = ""  # the keys in which those differ

    @property
    def T(self) -> int:
        return len(self.experiments[0].curve.mean)

    @property
    def scenario(self) -> str:
        return describe(self.name, {f"env.{key}": value for key, value in self.varied.items()})

    @property
    def title(self) -> str:
        sizes = f"N = {self.N}, T = {self.T}"
        sizes += f", {self.pooled} values of {self.pooled_over}" * (self.pooled > 1)
        return f"{self.scenario} ({sizes})" if self.scenario else sizes


def select(
    rankings: Sequence[Ranking], wanted: Sequence[str], scenarios: Sequence[str] = ()
) -> list[Ranking]:
    """Only these `scenarios`, and the rows whose label or algorithm is `wanted`. Empty is all."""
    for name in scenarios:
        checks.choice("--scenario", name, [ranking.scenario for ranking in rankings])
    rankings = [each for each in rankings if not scenarios or each.scenario in scenarios]
    for name in wanted:
        checks.choice("--only", name, _row_names(rankings))

    def kept(ranking: Ranking) -> list[Experiment]:
        return [e for e in ranking.experiments if not wanted or {e.label, e.algo} & set(wanted)]

    return [replace(ranking, experiments=kept(ranking)) for ranking in rankings if kept(ranking)]


def rename(rankings: Sequence[Ranking], names: Mapping[str, str]) -> list[Ranking]:
    """The rankings with the rows, algorithms and scenarios in `names` renamed."""
    for old in names:
        checks.choice("--name", old, dict.fromkeys(r.name for r in rankings) | _row_names(rankings))
    return [
        replace(
            ranking,
            name=names.get(ranking.name, ranking.name),
            experiments=[replace(each, names=names) for each in ranking.experiments],
        )
        for ranking in rankings
    ]


def rank(evaluations: Sequence[Saved]) -> list[Ranking]:
    """One ranking for each scenario. Scenarios are the same if their fingerprints are."""
    rankings, scenarios = [], _group(evaluations, lambda saved: saved.fingerprint)
    for group in scenarios:
        first = group[0]
        namesakes = [each for each in evaluations if each.env == first.env]
        rivals = [each.env_settings for each in namesakes if each.fingerprint != first.fingerprint]
        everyone = [each.env_settings for each in namesakes] if rivals else []
        if all(each.default_cap for each in namesakes):  # the cap only follows the other keys
            everyone = [settings | {"K_max": first.env_settings["K_max"]} for settings in everyone]
        varied, *also = (_differing(e.env_settings, everyone) for e in group if e.env == first.env)
        if first.env_settings in rivals and not varied:  # a file's content differs, not its name
            varied = {"sha256": first.fingerprint[:8]}
        shards = _group(group, lambda saved: _text([saved.label, saved.algo_settings]))
        experiments = sorted((_merge(each, evaluations) for each in shards), key=lambda e: e.mean)
        references = [saved.reference for saved in group if saved.reference]
        best = max(references, key=lambda r: (r.kind == "optimum", r.cumulative_aoi), default=None)
        N = first.env_settings["N"]
        deadline = next(filter(None, (saved.env_settings["deadline"] for saved in group)), None)
        optimum = next((saved.optimum for saved in group if saved.optimum is not None), None)
        found = first.env, varied, N, best, experiments, also, first.units, deadline, optimum
        rankings.append(Ranking(*found, any(saved.cap_is_harmless for saved in group)))
    return rankings


def _row_names(rankings: Sequence[Ranking]) -> dict[str, None]:
    rows = (each for ranking in rankings for each in ranking.experiments)
    return dict.fromkeys(name for each in rows for name in (each.algo, each.label))


def _merge(shards: Sequence[Saved], evaluations: Sequence[Saved]) -> Experiment:
    shards = _each_path_once(shards)
    first = shards[0]
    namesakes = [other for other in evaluations if other.label == first.label]
    varied = _differing(first.algo_settings, [other.algo_settings for other in namesakes])
    if "shared" in varied:  # dqn's other defaults follow from it
        alike = (x for x in namesakes if x.algo_settings.get("shared") == varied["shared"])
        among_them = _differing(first.algo_settings, [x.algo_settings for x in alike])
        varied = {"shared": varied["shared"]} | among_them
    same_file = (x for x in namesakes if x.algo_settings.get("file") == varied.get("file"))
    if "file" in varied and len({x.algo_settings.get("sha256") for x in same_file}) == 1:
        varied.pop("sha256", None)  # the rules' names tell them apart
    if len({other.seed for other in evaluations}) > 1:
        varied["seed"] = first.seed
    if varied.pop("checkpoint", None):
        varied |= _checkpoint_name(first, namesakes)
    run_ids = [shard.first_run + torch.arange(len(shard.per_run), device="cpu") for shard in shards]
    per_run = torch.cat([shard.per_run for shard in shards])
    curve = Curve.pool([shard.curve for shard in shards])
    ages = [shard.freshness for shard in shards if shard.freshness]
    pooled = Freshness.pool(ages) if len(ages) == len(shards) else None
    described = first.label, first.told, first.seed, torch.cat(run_ids), per_run, curve, varied
    assumes = first.assumes_built_in_rules
    return Experiment(*described, freshness=pooled, assumes_built_in_rules=assumes)


def _each_path_once(shards: Sequence[Saved]) -> list[Saved]:
    """The shards that hold each sample path exactly once, in order, without their repeats."""
    shards = sorted(shards, key=lambda shard: (shard.first_run, -len(shard.per_run)))
    chains: dict[int, list[Saved]] = {}  # shards that fit end to end, by the run after their last
    reach = shards[0]  # of the shards so far, the one that ends last
    chains[reach.first_run], clash = [], (reach, reach)
    for shard in shards:
        if shard.first_run > reach.end and reach.end in chains:  # gaps are allowed
            chains[shard.first_run] = chains[reach.end]
        ours = reach.per_run[shard.first_run - reach.first_run :][: len(shard.per_run)]
        if not torch.allclose(ours, shard.per_run[: len(ours)], rtol=1e-9):
            raise _overlap(reach, shard, "with different results")
        if shard.first_run in chains:
            chains.setdefault(shard.end, [*chains[shard.first_run], shard])
        elif shard.first_run < reach.end < shard.end:
            clash = reach, shard
        reach = max(reach, shard, key=lambda each: each.end)
    if reach.end not in chains:
        raise _overlap(*clash, "and neither holds all of the other's")
    return chains[reach.end]


def _overlap(first: Saved, second: Saved, why: str) -> ValueError:
    return ValueError(
        f"{console.short(first.folder)} and {console.short(second.folder)} both hold sample path "
        f"{second.first_run} of {second.label} with seed {second.seed}, {why}: leave one out, or "
        "give each its own first_run"
    )


def _checkpoint_name(own: Saved, namesakes: Sequence[Saved]) -> dict[str, Any]:
    """A setting that tells `own` from evaluations that differ only in the checkpoint, if any."""
    rivals = [
        other
        for other in namesakes
        if other.fingerprint == own.fingerprint
        and list(_differing(own.algo_settings, [other.algo_settings])) == ["checkpoint"]
    ]
    if not rivals:
        return {}
    if own.train_slots and all(each.train_slots not in (None, own.train_slots) for each in rivals):
        return {"train.slots": own.train_slots}
    unique = own.checkpoint not in (None, *(other.checkpoint for other in rivals))
    return {"checkpoint": own.checkpoint if unique else console.short(own.folder)}


def _group(evaluations: Sequence[Saved], key: Callable[[Saved], str]) -> list[list[Saved]]:
    groups = defaultdict(list)
    for saved in evaluations:
        groups[key(saved)].append(saved)
    return list(groups.values())


def _differing(own: Mapping[str, Any], everyone: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {k: v for k, v in own.items() if any(other.get(k) != v for other in everyone)}


def describe(name: str, settings: Mapping[str, Any]) -> str:
    """A name followed by its settings, as in `borl costs=known`."""
    shown = (f"{k}={v if isinstance(v, str) else _text(v)}" for k, v in settings.items())
    return " ".join([name, *shown])


def _text(value: Any) -> str:
    """JSON in which 1.0 and 1 are the same."""

    def number(text: str) -> float:
        return int(float(text)) if float(text).is_integer() else float(text)

    plain = json.loads(json.dumps(value), parse_float=number)
    return json.dumps(plain, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
