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
from aoitorch.solvers.horizon.spaces import (
    COMPILED_SECONDS,
    STEP_SECONDS,
    VALUE_SECONDS,
    compiling_pays,
    decoupled_space,
    require_tables,
)
from aoitorch.solvers.plain import induction as plain
from aoitorch.support import memory
from aoitorch.support.repeatable import gradients

SEARCH_SIZE = 2**22  # state-slots in one pass of the search; beyond it, a sample of the sources
SEARCH_AGES = 16  # the search's model has only about so many
LINEAR_TURNS, PENALTY_TURNS = 16, 3  # fair turns that the first search's age cap spans
NEGLIGIBLE = 0.005  # the share of the bound that ages beyond a search's cap may add
LEAST_SAMPLE = 3
LEAST_SEGMENT, SEGMENT_TURNS = 64, 3  # slots; and the fair turns for each source that one spans
GOLDEN = (math.sqrt(5) - 1) / 2
BISECTIONS = 10
ASCENTS = 30
CANDIDATES = 3  # sequences of charges, of which the best on the search's model is taken
PART = 2**16  # values that are stepped together on a CPU, so that they stay in its cache


def lower_bound(scenario: Scenario, device: torch.device | str | None = None) -> Tensor:
    """The Lagrangian bound as a scalar, solved on `device` and cached on disk.

    With N <= probes it is the optimum itself, if there is an exact one.
    """
    where = torch.device(device or scenario.system.device)
    if not scenario.system.contested and not induction.obstacle(scenario):
        return induction.optimal_cost(scenario, where)
    require_bound(scenario, where)
    return cached("bound", scenario, lambda: _best_bound(scenario, where))


def require_bound(scenario: Scenario, device: torch.device | None = None) -> None:
    """Refuse a scenario whose bound does not fit in memory."""
    require_tables(scenario)
    exact = 8 * induction.WORKING_COPIES * decoupled_space(scenario).size(scenario)
    search = 4 * (8 + scenario.system.m) * _sample_states(scenario) * 2 * scenario.T
    advice = "lower env.N, env.T, env.B or env.K_max, or use reference=none"
    memory.require(max(exact, search), "the lower bound", advice, device)


def seconds(scenario: Scenario) -> float:
    """Roughly how long one search for the charges takes on a CPU, with the passes that score it."""
    size = decoupled_space(scenario).size
    search = VALUE_SECONDS * (1 + BISECTIONS + _ascents(scenario)) * _sample_states(scenario)
    scoring = CANDIDATES * COMPILED_SECONDS * size(scenario)
    if not compiling_pays(scenario, torch.device("cpu")):
        values = CANDIDATES * size(scenario, SEARCH_AGES) + size(scenario)
        scoring = (1 + CANDIDATES) * STEP_SECONDS + VALUE_SECONDS * values
    return (search + scoring) * scenario.T


def dual(scenario: Scenario, charges: Tensor, most_ages: int | None = None) -> Tensor:
    """The bound that `charges` [T] give. With `most_ages` it is only an estimate of that."""
    if most_ages is None and compiling_pays(scenario, charges.device):
        from aoitorch.solvers.horizon import loop  # numba is slow to load

        return loop.least_cost(scenario, charges) - scenario.system.probes * charges.sum()
    kind, sources = decoupled_space(scenario), torch.arange(scenario.N, device=charges.device)
    apart = charges.is_cpu and scenario.survey.standard
    parts = sources.chunk(math.ceil(kind.size(scenario, most_ages) / PART) if apart else 1)
    spaces = (kind(scenario, charges.device, part, most_ages=most_ages) for part in parts)
    alone = torch.stack([plain.bound(space, charges, probes=0) for space in spaces])
    return alone.sum() - scenario.system.probes * charges.sum()


def _best_bound(scenario: Scenario, device: torch.device) -> Tensor:
    """The best bound from searches under ever higher caps, until older ages add nothing.

    A coarse grid misjudges ages far beyond those that occur, the more so the steeper the cost.
    Charges that suit a lower cap give at least as much under a higher one.
    """
    bounds = []
    for cap in _search_caps(scenario):
        lowered = scenario.capped(cap)
        charges, bound = _search(lowered, device)
        bounds.append(bound if cap == scenario.system.grid[1] else dual(scenario, charges))
        if bounds[-1] <= (1 + NEGLIGIBLE) * bound:
            break
    return torch.stack(bounds).max()


def _search_caps(scenario: Scenario) -> list[int]:
    """Doubling from a few fair turns up to K_max."""
    system, K_max = scenario.system, scenario.system.grid[1]
    if not (system.contested and scenario.survey.standard):
        return [K_max]
    turns = LINEAR_TURNS if system.penalty is None else PENALTY_TURNS
    first = max(SEARCH_AGES, math.ceil(turns * scenario.N / system.probes))
    return [*(first << n for n in range(K_max.bit_length()) if first << n < K_max), K_max]


def _search(scenario: Scenario, device: torch.device) -> tuple[Tensor, Tensor]:
    """The best charges that the search finds, and their bound."""
    candidates, size = _charges(scenario, device), decoupled_space(scenario).size
    ages = None if compiling_pays(scenario, device) else SEARCH_AGES
    rough = torch.stack([dual(scenario, charges, ages) for charges in candidates])
    best, exact = candidates[rough.argmax()], size(scenario, ages) == size(scenario)
    return best, rough.max() if exact else dual(scenario, best)


def _sample_states(scenario: Scenario) -> float:
    searched = _sample_size(scenario) if scenario.system.contested else 0
    return searched * decoupled_space(scenario).size(scenario, SEARCH_AGES) / scenario.N


def _sample_size(scenario: Scenario) -> int:
    each = decoupled_space(scenario).size(scenario, SEARCH_AGES) / scenario.N * scenario.T
    return min(scenario.N, max(LEAST_SAMPLE, int(SEARCH_SIZE // each)))


class _Demand:
    """The expected probes in each slot at given charges: the slope of the sources' optima in them.

    It is rough. It takes a sample of the sources, on a coarse grid of ages and in float32. Time is
    cut into segments that are solved side by side. Each takes the values at its end and the
    distribution at its start from its neighbours' previous pass.
    """

    def __init__(self, scenario: Scenario, device: torch.device) -> None:
        self._T, self._count = scenario.T, _sample_size(scenario)
        turn = math.ceil(scenario.N / scenario.system.probes)
        self._length = max(LEAST_SEGMENT, min(SEGMENT_TURNS * turn, scenario.T))
        self._scale, starts = scenario.N / self._count, range(0, scenario.T, self._length)
        # One from each stretch of sources, at places that no pattern among them can follow.
        stretch = torch.arange(self._count, dtype=torch.float64, device=device)
        picked = ((stretch + (0.5 + GOLDEN * stretch) % 1) * self._scale).long()
        sample = decoupled_space(scenario)(scenario, device, picked, most_ages=SEARCH_AGES)
        blocks = zip(
            *(sample.chances(start, start + self._length) for start in starts), strict=True
        )
        chances = Chances(*(self._fold(torch.cat(table)) for table in blocks))
        self._space = space = decoupled_space(scenario)(
            scenario, device, picked.repeat(len(starts)), torch.float32, SEARCH_AGES
        )
        self._transitions = space.transitions_of(chances, space.stays)
        self._ends, self._starts = space.final(), space.start()
        self.cost = 0.0  # of a source in a slot, at the latest charges

    def __call__(self, charge: Tensor) -> Tensor:
        space, count = self._space, self._count
        ends, charge = self._ends.requires_grad_(), charge.float().requires_grad_()
        values, charges = ends, self._fold(charge[:, None].expand(-1, count))[..., None].unbind()
        for t in reversed(range(self._length)):
            if t + 1 == self._T % self._length:  # the last segment's slots beyond T cost nothing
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
        """[T, sources, ...] as [length, segments * sources, ...]."""
        filled = torch.cat((series, series.new_zeros(-self._T % self._length, *series.shape[1:])))
        return torch.unflatten(filled, 0, (-1, self._length)).transpose(0, 1).flatten(1, 2)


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
    usual = max(demand.cost if demand.cost > 0 else 1e-9 * top, 1e-30)
    low, high = math.log(usual / 100), math.log(max(top, usual))
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        crowded = demand(ones * math.exp(middle)).mean() > system.probes
        low, high = (middle, high) if crowded else (low, middle)
    constant = ones * math.exp((low + high) / 2)

    # Ascent by the sign of each slot's excess demand, with a step that grows while the sign holds.
    charge, step, before = constant, 0.05 * (constant + usual), 0 * ones
    for _ in range(_ascents(scenario)):
        direction = (demand(charge) - system.probes).sign()
        direction = torch.where(charge > 0, direction, direction.relu())
        step = step * (1 + 0.2 * (direction * before > 0) - 0.3 * (direction * before < 0))
        charge, before = (charge + step * direction).relu(), direction
    return torch.stack((0 * ones, constant, charge))


def _ascents(scenario: Scenario) -> int:
    """Under a penalty the best charges lie further from the best constant."""
    return ASCENTS if scenario.system.penalty is None else 3 * ASCENTS
