"""The paper's two simulations, with learned costs and with known ones."""

from dataclasses import dataclass

import torch

from aoitorch.catalog import make_policy
from aoitorch.evaluation import evaluate
from aoitorch.model.scenario import Scenario
from aoitorch.report import console
from aoitorch.simulation.result import Result
from aoitorch.solvers.reference import Reference, compute
from aoitorch.studies.reproduce import claims
from aoitorch.studies.reproduce.claims import Claim

READINGS = ("learned", "known")  # of the paper, as values of `algo.costs`
YARDSTICKS = ("greedy", "wits3")  # run as well, though the paper does not plot them
# For each N: the paper's two algorithms (fixed window, BORL), and its two baselines.
ALGORITHMS = {
    1: (("aec_sw_ucrl2", "aec_borl"), ("sw_ucrl2", "borl")),
    3: (("wit_sw_ucrl2", "wit_borl"), ("ma_sw_ucrl2", "random")),
}
COSTLESS = ("random", *YARDSTICKS)  # algorithms without `algo.costs`


@dataclass(frozen=True, eq=False)
class PaperExperiment:
    """One of the paper's two experiments, under both readings."""

    N: int
    T: int
    results: dict[str, dict[str, Result]]  # reading -> algorithm -> result
    reference: Reference

    @classmethod
    def run(
        cls, scenario: Scenario, runs: int, seed: int, device: torch.device
    ) -> "PaperExperiment":
        """Evaluate every algorithm on the same sample paths, and solve for the optimum."""

        def play(name: str, **settings: str) -> Result:
            policy = make_policy(name, **settings)
            with console.progress(f"N = {scenario.N}: {name}", runs * scenario.T) as bar:
                return evaluate(policy, scenario, runs, seed, device, progress=bar.update)

        own, baselines = ALGORITHMS[scenario.N]
        results: dict[str, dict[str, Result]] = {reading: {} for reading in READINGS}
        for name in (*own, *baselines, *YARDSTICKS):
            shared = play(name) if name in COSTLESS else None
            for reading in READINGS:
                results[reading][name] = shared or play(name, costs=reading)
        return cls(scenario.N, scenario.T, results, compute(scenario, "optimum", device))

    def claims(self, reading: str) -> list[Claim]:
        (fixed, bandit), baselines = ALGORITHMS[self.N]
        pairs = [(own, other) for own in (fixed, bandit) for other in baselines]
        aoi = {name: result.cumulative_aoi for name, result in self.results[reading].items()}
        return [claims.ordering(a, b, aoi[a] - aoi[b]) for a, b in (*pairs, (bandit, fixed))]

    def against_greedy(self, reading: str) -> list[Claim]:
        aoi = {name: result.cumulative_aoi for name, result in self.results[reading].items()}
        return [claims.ordering(a, "greedy", aoi[a] - aoi["greedy"]) for a in ALGORITHMS[self.N][0]]
