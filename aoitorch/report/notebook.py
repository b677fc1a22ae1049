"""`compare` for scripts and notebooks: the ranked table and figure of a sweep, without Hydra."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import torch

from aoitorch.catalog.algorithms import as_policy
from aoitorch.evaluation import evaluate
from aoitorch.model.scenario import Scenario, as_scenario
from aoitorch.policies.base import Policy
from aoitorch.report import console, standings
from aoitorch.report.comparison import Experiment, Ranking
from aoitorch.report.style import Style
from aoitorch.simulation.result import Result
from aoitorch.simulation.rollout import check_paths
from aoitorch.solvers.reference import choose_kind, compute
from aoitorch.support import checks


@dataclass(frozen=True, eq=False)
class Comparison:
    """It prints as a ranked table."""

    results: dict[str, Result]
    ranking: Ranking

    def save(self, folder: str | Path) -> Path:
        """Write `comparison.csv`, `.tex`, `.png` and `.pdf`, and return the PNG's path."""
        folder = Path(folder).expanduser()
        if folder.suffix in (".csv", ".tex", ".png", ".pdf") and not folder.is_dir():
            raise checks.refuse("folder", str(folder), "a folder, which gets all four files")
        standings.write([self.ranking], folder, Style())
        return folder / "comparison.png"

    def __repr__(self) -> str:
        return standings.text(self.ranking)


def compare(
    policies: Sequence[str | Path] | Mapping[str, str | Path | Policy],
    scenario: Scenario,
    runs: int = 10,
    seed: int = 0,
    device: str | torch.device = "cpu",
    reference: str = "auto",
    title: str | None = None,
) -> Comparison:
    """Evaluate each policy on the same sample paths, and rank them.

    Args:
        policies: names or YAML files; or a dict from a label to one of those or a `Policy`.
    """
    if isinstance(policies, list | tuple) and all(isinstance(p, str | Path) for p in policies):
        labelled = {Path(each).stem: each for each in policies}
        policies = labelled if len(labelled) == len(policies) else policies
    if not isinstance(policies, Mapping) or not policies:
        allowed = "a list of different names, or a dict from each label to its policy"
        raise checks.refuse("policies", policies, allowed)
    players = {str(label): as_policy(policy) for label, policy in policies.items()}
    kind, (runs, seed, _) = (
        choose_kind(as_scenario(scenario), reference),
        check_paths(runs, seed, 0),
    )
    results = {}
    for label, policy in players.items():
        with console.progress(label, runs * scenario.T) as bar:
            results[label] = evaluate(policy, scenario, runs, seed, device, progress=bar.update)
    run_ids = torch.arange(runs, device="cpu")
    experiments = [
        Experiment(label, result.told, seed, run_ids, result.cumulative_aoi.cpu(), result.curve)
        for label, result in results.items()
    ]
    found = compute(scenario, kind) if kind else None
    experiments.sort(key=lambda each: each.mean)
    return Comparison(results, Ranking(title or "", {}, scenario.N, found, experiments))
