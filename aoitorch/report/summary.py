"""The files that an evaluation leaves: `summary.json` and its tables, written and read back."""

import csv
import hashlib
import json
import platform
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, TextIO

import torch
from torch import Tensor

from aoitorch.catalog import algorithms, scenarios
from aoitorch.model.scenario import Scenario
from aoitorch.report import freshness, tables
from aoitorch.report.units import Units
from aoitorch.simulation.freshness import Freshness
from aoitorch.simulation.result import Curve, Result
from aoitorch.solvers.reference import NAMES, Reference
from aoitorch.support import checks, files

FORMAT = 1
SUMMARY, CURVE, REGRET, SPELLS = "summary.json", "curve.csv", "regret.csv", "spells.csv"
SPELL_COLUMNS = ("source", "length", "delivered", "count")
# All that an evaluation may leave. The summary vouches for the rest, so it is removed first.
FILES = (
    *(SUMMARY, CURVE, SPELLS, REGRET, "cumulative_aoi.png", "freshness.png", "regret.png"),
    *("trace.png", "trajectory.csv", "trajectory.png", "trajectory.pdf"),
)
TOLD = {"budgets": "told the variation budgets", "rates": "told the true rates"}


@dataclass(frozen=True)
class Trained:
    """The checkpoint that a policy came from."""

    sha256: str
    slots: int

    @classmethod
    def of(cls, file: Path, slots: int) -> "Trained":
        return cls(hashlib.sha256(file.read_bytes()).hexdigest(), slots)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A finished evaluation, with all that its summary says about it."""

    algo: str
    env: str
    config: dict[str, Any]
    scenario: Scenario
    result: Result
    reference: Reference | None = None
    stationary_gains: float | None = None
    trained: Trained | None = None
    optimum: Tensor | None = None  # [T], the exact optimum's expected cost up to each slot
    rule_sha256: str | None = None  # of the `rule.json` that was played
    default_cap: bool = False  # whether K_max followed from the other keys

    @property
    def units(self) -> Units:
        return Units.of(self.config["env"])

    @property
    def regret(self) -> Curve | None:
        return None if self.optimum is None else regret_of(self.result.curve, self.optimum)

    @property
    def label(self) -> str:
        return label(self.algo, self.trained is not None, self.config.get("learn"))

    @property
    def dynamic_regret(self) -> float | None:
        gains = self.stationary_gains
        return None if gains is None else self.result.mean - gains


@dataclass(frozen=True, eq=False)
class Saved:
    """An evaluation as read from its folder."""

    folder: Path
    label: str
    env: str
    fingerprint: str
    algo_settings: dict[str, Any]  # all that makes two evaluations the same experiment
    env_settings: dict[str, Any]
    checkpoint: str | None  # the path of the one that was played, as the user gave it
    train_slots: int | None  # if it is the end of a training
    told: str
    seed: int
    first_run: int
    per_run: Tensor
    curve: Curve
    reference: Reference | None
    units: Units
    freshness: Freshness | None  # earlier versions wrote neither this nor `optimum`
    optimum: Tensor | None
    assumes_built_in_rules: bool = False
    default_cap: bool = False
    cap_is_harmless: bool = False

    @property
    def end(self) -> int:
        """The number of the sample path after its last."""
        return self.first_run + len(self.per_run)


def label(algo: str, trained: bool, learn: object) -> str:
    """An algorithm's name in tables and figures."""
    return f"{algo} (pre-trained{', learning' if learn else ''})" if trained else algo


def regret_of(curve: Curve, optimum: Tensor) -> Curve:
    """`curve` less the optimum's expected cost up to each slot."""
    return replace(curve, mean=curve.mean - optimum.to(curve.mean.device))


def write(folder: Path, evaluation: Evaluation) -> None:
    """Write the tables and then the summary, so that a folder that has a summary has them too."""
    files.remove(folder, FILES)
    result = evaluation.result
    _write_by_slot(folder / CURVE, mean=result.curve.mean, stderr=result.curve.stderr)
    if result.freshness:
        tables.write_csv(folder / SPELLS, SPELL_COLUMNS, result.freshness.spells.tolist())
    update(folder, evaluation)


def write_regret(folder: Path, evaluation: Evaluation) -> None:
    """Write the regret after each slot, if there is one."""
    if (regret := evaluation.regret) and (optimum := evaluation.optimum) is not None:
        _write_by_slot(folder / REGRET, mean=regret.mean, stderr=regret.stderr, optimum=optimum)


def update(folder: Path, evaluation: Evaluation) -> None:
    """Write the summary alone, as when a reference has been found for a result on disk."""
    result, reference, T = evaluation.result, evaluation.reference, evaluation.scenario.T
    stderr, regret, trained = result.stderr, evaluation.dynamic_regret, evaluation.trained
    ages, deadline = result.freshness, evaluation.scenario.deadline
    summary = {
        "format": FORMAT,
        "algo": evaluation.algo,
        "env": evaluation.env,
        "engine": result.engine,
        "told": result.told,
        "assumes_built_in_rules": result.assumes_built_in_rules,
        "cost": evaluation.units.cost,
        "cumulative_aoi": {
            "mean": result.mean,
            "stderr": stderr,
            "per_run": result.cumulative_aoi.tolist(),
        },
        "average_aoi": {"mean": result.mean / T, "stderr": stderr and stderr / T},
        "reference": reference and asdict(reference) | {"ratio": reference.ratio(result.mean)},
        "regret": reference
        and {
            "mean": result.mean - reference.cumulative_aoi,
            "stderr": stderr,
            "is_upper_limit": reference.kind != "optimum",
        },
        "dynamic_regret": None if regret is None else {"mean": regret, "stderr": stderr},
        "source_aoi": result.source_aoi.tolist(),
        "actions": result.actions,
        "freshness": ages
        and freshness.pooled(ages, deadline)
        | {"deadline": deadline, "sources": freshness.by_source(ages, deadline)},
        "variation": {key: each.tolist() for key, each in evaluation.scenario.variation.items()},
        "scenario_sha256": evaluation.scenario.fingerprint,
        "checkpoint_sha256": trained and trained.sha256,
        "checkpoint_slots": trained and trained.slots,
        "rule_sha256": evaluation.rule_sha256,
        "default_K_max": evaluation.default_cap,
        "cap_is_harmless": evaluation.scenario.cap_is_harmless,
        "traces": [asdict(reading) for reading in evaluation.scenario.readings],
        "config": evaluation.config,
        "versions": versions(),
    }
    files.write_json(folder / SUMMARY, summary)


def read(folder: Path) -> Saved:
    """The evaluation in `folder`. Anything else there is a ValueError that names the file."""
    with _reading(folder / SUMMARY) as file:
        summary = json.load(file)
        if summary["format"] != FORMAT:
            raise ValueError(f"it has format {summary['format']}, and this version reads {FORMAT}")
        per_run = checks.tensor("per_run", summary["cumulative_aoi"]["per_run"])
        checks.within("per_run", per_run, -torch.inf, torch.inf)
        config, found = summary["config"], summary["reference"]
        trained = summary["checkpoint_sha256"]
        # An earlier version's summary lacks the keys that came later, and means their defaults.
        env = json.loads(json.dumps(scenarios.with_defaults(config["env"])))
        algo, target = config["algo"], config["algo"].get("_target_", "")
        if re.fullmatch(r"aoitorch\.policies\.\w+", target):  # a user's code is not run
            algo = json.loads(json.dumps(algorithms.from_storage(algo)))
        if rule := summary.get("rule_sha256"):
            algo = algo | {"sha256": rule[:8]}
        if per_run.shape != (config["runs"],):
            raise ValueError(f"it should list {config['runs']} runs")
        reference = found and Reference(
            checks.choice("kind", found["kind"], NAMES), float(found["cumulative_aoi"])
        )
        described = (
            label(summary["algo"], trained is not None, config.get("learn")),
            summary["env"],
            summary["scenario_sha256"],
            dotted(algo) | {"checkpoint": trained, "seed": config["seed"]},
            dotted(env),
            None if "train" in config else config["checkpoint"],
            summary.get("checkpoint_slots") if "train" in config else None,
            summary["told"],
            int(config["seed"]),
            int(config["first_run"]),
        )
        units, T, runs = Units.of(env), env["T"], len(per_run)
    mean, stderr = _read_by_slot(folder / CURVE, ("mean", "stderr"), T)
    curve, ages, optimum = Curve(runs, mean, stderr**2 * runs * (runs - 1)), None, None
    if "freshness" in summary and (folder / SPELLS).exists():
        ages = _read_spells(folder / SPELLS, env, runs)
    if "freshness" in summary and (folder / REGRET).exists():
        (optimum,) = _read_by_slot(folder / REGRET, ("optimum",), T)
    summary.setdefault("cap_is_harmless", "penalty.deadline" in dotted(env))
    keys = "assumes_built_in_rules", "default_K_max", "cap_is_harmless"
    flags = (summary.get(key) is True for key in keys)
    return Saved(folder, *described, per_run, curve, reference, units, ages, optimum, *flags)


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("aoitorch", "torch", "numpy", "hydra-core", "wandb"):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            found[package] = "not installed"
    return found


def _write_by_slot(path: Path, **columns: Tensor) -> None:
    rows = enumerate(zip(*(each.tolist() for each in columns.values()), strict=True), start=1)
    tables.write_csv(path, ("slot", *columns), ((slot, *row) for slot, row in rows))


@contextmanager
def _reading(path: Path) -> Iterator[TextIO]:
    """The open file. Whatever the block finds wrong with it is a ValueError that names it."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            yield file
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError, csv.Error) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is not as `aoitorch evaluate` wrote it: {reason}") from None


def _read_by_slot(path: Path, columns: Sequence[str], T: int) -> Tensor:
    with _reading(path) as file:
        rows = [[float(row[name] or 0) for name in columns] for row in csv.DictReader(file)]
        if len(rows) != T:
            raise ValueError(f"it has {len(rows)} slots, not {T}")
        return checks.tensor("curve", rows).T


def _read_spells(path: Path, env: Mapping[str, Any], runs: int) -> Freshness:
    with _reading(path) as file:
        rows = [[int(row[name]) for name in SPELL_COLUMNS] for row in csv.DictReader(file)]
        spells, N = torch.tensor(rows, dtype=torch.long, device="cpu").view(-1, 4), env["N"]
        source, length, delivered, count = checks.within("spells", spells, 0, torch.inf).T
        slots = source.clamp(max=N).bincount((count * (length + delivered)).double())
        if slots.tolist() != [runs * env["T"]] * N:
            raise ValueError(f"it should cover {runs * env['T']:,} slots of each source")
        weights = checks.one_each("weights", 1 if env["weights"] is None else env["weights"], N)
        caps = checks.one_each("K_max", env["K_max"], N).long()
        return Freshness(spells, weights / weights.sum(), caps, int(env["age_from"]))


def dotted(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings as one dict, with keys such as `harvest.rate`."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        name = f"{prefix}{key}"
        flat |= dotted(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat
