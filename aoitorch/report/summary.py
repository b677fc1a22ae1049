"""The files that an evaluation leaves: `summary.json` and `curve.csv`, written and read back."""

import csv
import hashlib
import json
import platform
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from aoitorch.model.scenario import Scenario
from aoitorch.report import tables
from aoitorch.simulation.result import Curve, Result
from aoitorch.solvers.reference import NAMES, Reference
from aoitorch.support import checks, files

FORMAT = 1
SUMMARY, CURVE = "summary.json", "curve.csv"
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

    @property
    def end(self) -> int:
        """The number of the sample path after its last."""
        return self.first_run + len(self.per_run)


def label(algo: str, trained: bool, learn: object) -> str:
    """An algorithm's name in tables and figures."""
    return f"{algo} (pre-trained{', learning' if learn else ''})" if trained else algo


def write(folder: Path, evaluation: Evaluation) -> None:
    """Write the curve and then the summary, so that a folder that has a summary has both."""
    (folder / SUMMARY).unlink(missing_ok=True)
    tables.write_csv(
        folder / CURVE, ("slot", "mean", "stderr"), _curve_rows(evaluation.result.curve)
    )
    update(folder, evaluation)


def update(folder: Path, evaluation: Evaluation) -> None:
    """Write the summary alone, as when a reference has been found for a result on disk."""
    result, reference, T = evaluation.result, evaluation.reference, evaluation.scenario.T
    stderr, regret, trained = result.stderr, evaluation.dynamic_regret, evaluation.trained
    summary = {
        "format": FORMAT,
        "algo": evaluation.algo,
        "env": evaluation.env,
        "told": result.told,
        "cumulative_aoi": {
            "mean": result.mean,
            "stderr": stderr,
            "per_run": result.cumulative_aoi.tolist(),
        },
        "average_aoi": {"mean": result.mean / T, "stderr": stderr and stderr / T},
        "reference": reference and asdict(reference) | {"ratio": reference.ratio(result.mean)},
        "dynamic_regret": None if regret is None else {"mean": regret, "stderr": stderr},
        "source_aoi": result.source_aoi.tolist(),
        "scenario_sha256": evaluation.scenario.fingerprint,
        "checkpoint_sha256": trained and trained.sha256,
        "checkpoint_slots": trained and trained.slots,
        "traces": [asdict(reading) for reading in evaluation.scenario.readings],
        "config": evaluation.config,
        "versions": versions(),
    }
    files.write_text(folder / SUMMARY, json.dumps(summary, indent=2, default=str) + "\n")


def read(folder: Path) -> Saved:
    """The evaluation in `folder`. Anything else there is a ValueError that names the file."""
    file = folder / SUMMARY
    try:
        summary = json.loads(file.read_text(encoding="utf-8-sig"))
        if summary["format"] != FORMAT:
            raise ValueError(f"it has format {summary['format']}, and this version reads {FORMAT}")
        per_run = checks.tensor("per_run", summary["cumulative_aoi"]["per_run"])
        checks.within("per_run", per_run, 0, torch.inf)
        config, trained = summary["config"], summary["checkpoint_sha256"]
        T, runs = config["env"]["T"], config["runs"]
        if per_run.shape != (runs,):
            raise ValueError(f"it should list {runs} runs")
        found = summary["reference"]
        reference = found and Reference(
            checks.choice("kind", found["kind"], NAMES), float(found["cumulative_aoi"])
        )
        described = (
            label(summary["algo"], trained is not None, config.get("learn")),
            summary["env"],
            summary["scenario_sha256"],
            _flat(config["algo"]) | {"checkpoint": trained, "seed": config["seed"]},
            _flat(config["env"]),
            None if "train" in config else config["checkpoint"],
            summary.get("checkpoint_slots") if "train" in config else None,
            summary["told"],
            int(config["seed"]),
            int(config["first_run"]),
        )
        file = folder / CURVE
        return Saved(folder, *described, per_run, _read_curve(file, len(per_run), T), reference)
    except OSError as error:
        raise ValueError(f"{file}: cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError, csv.Error) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{file} is not as `aoitorch evaluate` wrote it: {reason}") from None


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("aoitorch", "torch", "numpy", "hydra-core", "wandb"):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            found[package] = "not installed"
    return found


def _curve_rows(curve: Curve) -> Iterator[tuple[int, float, float]]:
    slots = range(1, len(curve.mean) + 1)
    return zip(slots, curve.mean.tolist(), curve.stderr.tolist(), strict=True)


def _read_curve(file: Path, runs: int, T: int) -> Curve:
    with file.open(encoding="utf-8-sig", newline="") as text:
        rows = [(float(row["mean"]), float(row["stderr"] or 0)) for row in csv.DictReader(text)]
    if len(rows) != T:
        raise ValueError(f"it has {len(rows)} slots, not {T}")
    mean, stderr = checks.tensor("curve", rows).T
    return Curve(runs, mean, stderr**2 * runs * (runs - 1))


def _flat(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        name = f"{prefix}{key}"
        flat |= _flat(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat
