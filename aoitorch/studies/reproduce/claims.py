"""The paper's claims, each as a function that computes its verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.catalog import make_scenario
from aoitorch.model.scenario import Scenario
from aoitorch.report import console
from aoitorch.report.intervals import Interval
from aoitorch.solvers import Stationary, bellman, solve_stationary, whittle_index
from aoitorch.solvers.arms import Arms

HOLDS, FAILS, CLOSE = "holds", "does not hold", "too close to call"
TIE = "the same AoI on every path"
HARVESTS = (0.2, 0.3, 0.5, 0.8)
DISCOUNTS = (1.0, 0.99)
NOISE = 1e-7


@dataclass(frozen=True)
class Claim:
    statement: str
    verdict: str
    evidence: str


@dataclass(frozen=True, eq=False)
class Solved:
    """The paper's stationary source at each of HARVESTS, with the best channel state first."""

    arms: Arms
    solution: Stationary

    @classmethod
    def at(cls, discount: float) -> "Solved":
        scenario = make_scenario("stationary")
        system, (rows, K_max) = scenario.system, scenario.system.grid
        channel = scenario.mean_rates[1].expand(len(HARVESTS), -1)
        model = (HARVESTS, channel, system.p, rows - 1, K_max, system.E_s, discount)
        return cls(Arms.of(*model), solve_stationary(*model))

    @property
    def values(self) -> Tensor:
        """J(E, K, C), after the channel is seen: [n, m, B + 1, K_max]."""
        arms = self.arms
        options = bellman.action_values(
            arms.mdp, arms.post_decision(self.solution.values.flatten(1))
        )
        values = options.idle - options.probe_saving(arms.success.T[..., None])
        return torch.unflatten(values.transpose(0, 1), 2, arms.mdp.grid)


def structure(models: Sequence[Solved]) -> Iterator[Claim]:
    """The claims about the optimal stationary policy."""
    values = torch.stack([model.values for model in models])
    send = torch.stack([model.solution.send for model in models])[:, :, 1:].double()
    yield never_falls("Lemma 1: J(E, K, C) increases in K", values, -1)
    yield never_falls(
        "Theorem 1: if it sends at some p(C), it sends at every better one", -send, -1
    )
    gained = values.diff(dim=-2)  # with E_s = 1, these are the differences for both arrivals
    yield never_falls(
        "Conjecture 1: J(E + A, K, C) - J(E - E_s + A, K, C) increases in K", gained, -1
    )
    yield never_falls("Theorem 2: if it sends at some age, it sends at every greater one", send, -2)
    by_state = torch.stack([model.solution.age_threshold for model in models])[:, :, 1:]
    by_age = torch.stack([m.solution.success_threshold(m.arms.system.p) for m in models])[:, :, 1:]
    for name, table, axes in (
        ("K_th(E, C)", by_state.flip(-1), ("lambda", "E", "p(C)")),
        ("p_th(E, K)", by_age, ("lambda", "E", "K")),
    ):
        for axis, variable in enumerate(axes, start=1):
            yield never_falls(f"{name} decreases with {variable}", -table.clamp(max=1e9), axis)


def never_falls(statement: str, table: Tensor, axis: int) -> Claim:
    """The claim that `table` never decreases along `axis`."""
    steps = table.diff(dim=axis)
    against, along = int((steps < -NOISE).sum()), int((steps > NOISE).sum())
    level = steps.numel() - against - along
    evidence = f"{along:,} steps go that way, {against:,} the other way, {level:,} are level"
    evidence += ", so the reverse holds" * (against > 0 and along == 0)
    return Claim(statement, FAILS if against else HOLDS, evidence)


def kernel_variation(scenario: Scenario) -> float:
    """V_w of source 0 on the states (E, K, C).

    Only the arrival and the next channel state change their distribution over time, and below a
    full battery each pair of them leads to a different state.
    """
    harvest, channel = scenario.harvest[:, 0], scenario.channel[:, 0]
    arrival = torch.stack((1 - harvest, harvest), dim=1)
    kernel = arrival[:-1, :, None] * channel[1:, None, :]
    return float(kernel.diff(dim=0).abs().sum())


def lemma_2(paper: Scenario) -> Iterator[Claim]:
    step = Scenario([[0.3], [0.5], [0.5]], [[[0.5, 0.5]]] * 3, paper.system.p, B=7, K_max=10)
    for where, scenario in (
        ("when lambda steps once from 0.3 to 0.5", step),
        ("in the paper's experiment with N = 1", paper),
    ):
        variation, budget = kernel_variation(scenario), float(scenario.budgets[0])
        verdict = HOLDS if variation <= budget + NOISE else FAILS
        evidence = f"V_w = {variation:,.1f} and V_lambda + V_q = {budget:,.1f}"
        yield Claim(f"Lemma 2: V_w <= V_lambda + V_q, {where}", verdict, evidence)


def indexability(paper: Scenario) -> Iterator[Claim]:
    grid = torch.linspace(0, 1, 21, dtype=torch.float64, device="cpu")
    harvest, good = torch.cartesian_prod(grid, grid).T
    p, (rows, K_max) = paper.system.p, paper.system.grid
    for where, model in (
        (
            f"at the paper's B = {rows - 1}, K_max = {K_max}, for lambda and q in steps of 0.05",
            (harvest, torch.stack((good, 1 - good), dim=1), p, rows - 1, K_max),
        ),
        (
            "beyond the paper's sizes, at B = 30, K_max = 48, lambda = 0.2, q = (0.5, 0.5)",
            ([0.2], [[0.5, 0.5]], p, 30, 48),
        ),
    ):
        indexable = whittle_index(*model).indexable
        evidence = f"{int(indexable.sum())} of {len(indexable)} indexable at discount 0.99"
        yield Claim(f"Sources are indexable {where}", HOLDS if indexable.all() else FAILS, evidence)


def ordering(better: str, worse: str, difference: Tensor) -> Claim:
    """Whether `better` costs less, from its cumulative AoI less the other's on each path."""
    statement, interval = f"`{better}` beats `{worse}`", Interval.of(difference)
    if len(difference) > 1 and not difference.any():
        return Claim(statement, FAILS, TIE)
    verdict = {-1: HOLDS, 0: CLOSE, 1: FAILS}[interval.sign]
    return Claim(statement, verdict, f"difference {console.amount(interval.mean, interval.half)}")
