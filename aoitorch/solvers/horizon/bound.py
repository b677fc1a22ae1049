"""A lower bound on any scheduler's expected cumulative cost, in time linear in N.

Drop the limit on probes, and let a probe in slot t cost a charge mu_t >= 0 instead. The sources
then decouple, and the sum of their optima less probes * sum(mu) is below the true optimum for any
mu. So mu is searched for roughly and cheaply, and only the last pass has to be exact. Where the
channel is sticky, the bound is that of a scheduler which is also told each source's last state.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from aoitorch.model.scenario import Chances, Scenario
from aoitorch.solvers.cache import cached
from aoitorch.solvers.horizon import induction
from aoitorch.solvers.horizon.spaces import decoupled_space, require_tables
from aoitorch.support import memory
from aoitorch.support.repeatable import gradients

SEARCH_SIZE = 2**24  # state-slots in one pass of the search; beyond it, a sample of the sources
LEAST_SAMPLE = 3
SEGMENT = 64  # slots
BISECTIONS = 10
ASCENTS = 40
CANDIDATES = 3  # sequences of charges whose bounds are worked out exactly


def lower_bound(scenario: Scenario, device: torch.device | str | None = None) -> Tensor:
    """The Lagrangian bound as a scalar, solved on `device` and cached on disk.

    With N <= probes it is the optimum itself, if there is an exact one.
    """
    where = torch.device(device or scenario.system.device)
    if not scenario.system.contested and not induction.obstacle(scenario):
        return induction.optimal_cost(scenario, where)
    require_bound(scenario, where)
    return cached("bound", scenario, lambda: dual(scenario, _charges(scenario, where)).max())


def require_bound(scenario: Scenario, device: torch.device | None = None) -> None:
    """Refuse a scenario whose bound does not fit in memory."""
    require_tables(scenario)
    exact = 8 * CANDIDATES * induction.WORKING_COPIES * decoupled_space(scenario).size(scenario)
    search = 4 * (6 + scenario.system.m) * _sample_states(scenario) * (scenario.T + SEGMENT)
    advice = "lower env.N, env.T, env.B or env.K_max, or use reference=none"
    memory.require(max(exact, search), "the lower bound", advice, device)


def search_work(scenario: Scenario) -> float:
    """How many values the search for the charges updates."""
    return (1 + BISECTIONS + ASCENTS) * _sample_states(scenario) * scenario.T


def dual(scenario: Scenario, charges: Tensor) -> Tensor:
    """The bound [n] that each row of `charges` [n, T] gives."""
    n, N, length = len(charges), scenario.N, induction.stride(scenario.T)
    space = decoupled_space(scenario)(
        scenario, charges.device, torch.arange(N, device=charges.device).repeat(n)
    )
    values = space.final()
    for start in reversed(range(0, scenario.T, length)):
        own = charges[:, start : start + length].T.repeat_interleave(N, dim=1)[..., None]
        for transition, charge in reversed(
            list(zip(space.transitions(start, start + length), own, strict=True))
        ):
            values = space.step(space.post_decision(values, transition), transition, charge)
    costs = (space.start() * values).sum((0, 1, 3)).view(n, N).sum(1)
    return costs - scenario.system.probes * charges.sum(1)


def _sample_size(scenario: Scenario) -> int:
    affordable = SEARCH_SIZE // (decoupled_space(scenario).size(scenario) / scenario.N * scenario.T)
    return min(scenario.N, max(LEAST_SAMPLE, int(affordable)))


def _sample_states(scenario: Scenario) -> float:
    searched = _sample_size(scenario) if scenario.system.contested else 0
    return searched * decoupled_space(scenario).size(scenario) / scenario.N


class _Demand:
    """The expected probes in each slot at given charges: the slope of the sources' optima in them.

    It is rough. Time is cut into segments that are solved side by side, in float32. Each takes the
    values at its end and the distribution at its start from its neighbours' previous pass.
    """

    def __init__(self, scenario: Scenario, device: torch.device) -> None:
        self._T, self._count = scenario.T, _sample_size(scenario)
        self._scale, starts = scenario.N / self._count, range(0, scenario.T, SEGMENT)
        picked = (
            (2 * torch.arange(self._count, device=device) + 1) * scenario.N // (2 * self._count)
        )
        sample = decoupled_space(scenario)(scenario, device, picked)
        blocks = zip(*(sample.chances(start, start + SEGMENT) for start in starts), strict=True)
        chances = Chances(*(self._fold(torch.cat(table)) for table in blocks))
        self._space = space = decoupled_space(scenario)(
            scenario, device, picked.repeat(len(starts)), torch.float32
        )
        self._transitions = space.transitions_of(chances)
        self._ends, self._starts = space.final(), space.start()
        self.cost = 0.0  # of a source in a slot, at the latest charges

    def __call__(self, charge: Tensor) -> Tensor:
        space, count = self._space, self._count
        ends, charge = self._ends.requires_grad_(), charge.float().requires_grad_()
        values, charges = ends, self._fold(charge[:, None].expand(-1, count))[..., None].unbind()
        for t in reversed(range(SEGMENT)):
            if t + 1 == self._T % SEGMENT:  # the last segment's slots beyond T cost nothing
                values = pad(values[:, :, :-count], (0, 0, 0, count))
            values = space.step(
                space.post_decision(values, self._transitions[t]), self._transitions[t], charges[t]
            )
        demand, mass = gradients(values, (charge, ends), self._starts)
        values = values.detach()
        self.cost = float((self._starts * values).sum() - (mass * ends.detach()).sum()) / (
            count * self._T
        )
        self._ends = pad((values - values[:1, :1, :, :1])[:, :, count:], (0, 0, 0, count))
        self._starts = torch.cat((self._starts[:, :, :count], mass[:, :, :-count]), dim=2)
        return demand.double() * self._scale

    def _fold(self, series: Tensor) -> Tensor:
        """[T, sources, ...] as [SEGMENT, segments * sources, ...]."""
        filled = torch.cat((series, series.new_zeros(-self._T % SEGMENT, *series.shape[1:])))
        return torch.unflatten(filled, 0, (-1, SEGMENT)).transpose(0, 1).flatten(1, 2)


@torch.inference_mode(False)
def _charges(scenario: Scenario, device: torch.device) -> Tensor:
    """Candidates for the best charges, [n, T]: none, the best constant, and a varying one."""
    system, ones = scenario.system, torch.ones(scenario.T, dtype=torch.float64, device=device)
    if not system.contested:
        return 0 * ones[None]
    demand = _Demand(scenario, device)
    demand(0 * ones)
    # No probe is worth more than staying at the worst cost for as long as an age can climb.
    top = float((system.weights * system.worst_cost * system.K_max.clamp(max=scenario.T)).max())
    usual = max(demand.cost, 1e-9 * top, 1e-30)
    low, high = math.log(usual / 100), math.log(max(top, usual))
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        crowded = demand(ones * math.exp(middle)).mean() > system.probes
        low, high = (middle, high) if crowded else (low, middle)
    constant = ones * math.exp((low + high) / 2)

    # Ascent by the sign of each slot's excess demand, with a step that grows while the sign holds.
    charge, step, before = constant, 0.05 * (constant + usual), 0 * ones
    for _ in range(ASCENTS):
        direction = (demand(charge) - system.probes).sign()
        direction = torch.where(charge > 0, direction, direction.relu())
        step = step * (1 + 0.2 * (direction * before > 0) - 0.3 * (direction * before < 0))
        charge, before = (charge + step * direction).relu(), direction
    return torch.stack((0 * ones, constant, charge))
