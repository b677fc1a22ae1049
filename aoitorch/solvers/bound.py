"""A lower bound on any scheduler's expected cumulative AoI, in time linear in N.

Drop the limit on probes, and let a probe in slot t cost a charge mu_t >= 0 instead. The sources
then decouple, and the sum of their optima less probes * sum(mu) is below the true optimum for any
mu. So mu is searched for roughly and cheaply, and only the last pass has to be exact.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from aoitorch.model.scenario import Scenario
from aoitorch.solvers import bellman
from aoitorch.solvers.cache import cached
from aoitorch.solvers.horizon import WORKING_COPIES, optimal_cost, stride
from aoitorch.solvers.spaces import Separate
from aoitorch.support import memory

SEARCH_SIZE = 2**24  # state-slots in one pass of the search; beyond it, a sample of the sources
LEAST_SAMPLE = 3
SEGMENT = 64  # slots
BISECTIONS = 12
ASCENTS = 40


def lower_bound(scenario: Scenario) -> Tensor:
    """The Lagrangian bound, as a scalar; with N <= probes, the optimum itself. Cached on disk."""
    if not scenario.system.contested:
        return optimal_cost(scenario)
    require_bound(scenario)
    return cached("bound", scenario, _search)


def require_bound(scenario: Scenario) -> None:
    """Refuse a scenario whose bound does not fit in memory."""
    system = scenario.system
    exact = 2 * 8 * WORKING_COPIES * Separate.size(system)
    search = 16 * _sample_size(scenario) * math.prod(system.grid) * (scenario.T + SEGMENT)
    advice = "lower env.N, env.T, env.B or env.K_max, or use reference=none"
    memory.require(max(exact, search), "the lower bound", advice, system.device)


def search_work(scenario: Scenario) -> float:
    """How many values the search for the charges updates."""
    states = _sample_size(scenario) * math.prod(scenario.system.grid)
    return (BISECTIONS + ASCENTS) * states * scenario.T


def dual(scenario: Scenario, charges: Tensor) -> Tensor:
    """The bound [n] that each row of `charges` [n, T] gives."""
    space, length = Separate(scenario.system), stride(scenario.T)
    values = space.final().expand(len(charges), -1, -1, -1)
    for start in reversed(range(0, scenario.T, length)):
        harvest, channel = scenario.rates(start, start + length)
        for t in reversed(range(len(harvest))):
            charge = charges[:, start + t, None, None, None]
            values = space.step(space.later(values, harvest[t]), channel[t], charge)
    return space.at_start(values) - scenario.system.probes * charges.sum(1)


def _sample_size(scenario: Scenario) -> int:
    affordable = SEARCH_SIZE // (math.prod(scenario.system.grid) * scenario.T)
    return min(scenario.N, max(LEAST_SAMPLE, affordable))


class _Demand:
    """The expected probes in each slot at given charges, roughly.

    Time is cut into segments that are solved side by side. Each takes the values at its end and
    the distribution at its start from its neighbours' previous pass.
    """

    def __init__(self, scenario: Scenario) -> None:
        system, count = scenario.system, _sample_size(scenario)
        picked = (2 * system.sources[:count] + 1) * system.N // (2 * count)
        sizes = {name: getattr(system, name)[picked] for name in ("B", "K_max", "weights")}
        space = Separate(replace(system, N=count, **sizes))
        self._T, self._E_s, self._scale = scenario.T, system.E_s, system.N / count
        self._p, self._cost = system.p.float(), space.cost.float()
        blocks = (scenario.rates(start, start + SEGMENT) for start in range(0, self._T, SEGMENT))
        rates = [torch.cat((harvest[..., None], q), dim=-1)[:, picked] for harvest, q in blocks]
        folded = self._fold(torch.cat(rates))
        self._harvest, self._channel = folded[..., :1, None] * space.room.float(), folded[..., 1:]
        self._open = self._fold(system.p.new_ones(self._T))[..., None, None, None]  # 0 past T
        self._ends = space.final().float().repeat(len(rates), 1, 1, 1)
        self._starts = torch.zeros_like(self._ends)
        self._starts[..., 0, 0] = 1

    def __call__(self, charge: Tensor) -> Tensor:
        values, policies = self._ends, []
        charges = self._fold(charge)[..., None, None, None]
        for t in reversed(range(SEGMENT)):
            later = bellman.before_arrival(values, self._harvest[t])
            options = bellman.choices(later, self._cost * self._open[t], self._E_s)
            worth = bellman.probe_worth(options, self._channel[t], self._p)
            values = bellman.best_values(options, worth, charges[t])
            policies.append(self._policy(options, worth.sub_(charges[t]).relu_().sign_(), t))
        self._ends[:-1] = values[1:] - values[1:, :, :1, :1]
        mass, demand = self._starts, []
        for t, (probes, sends, delivers) in enumerate(reversed(policies)):
            ready = mass[..., self._E_s :, :]
            demand.append((ready * probes).sum((1, 2, 3)))
            mass = self._advance(mass, ready * sends, ready * delivers, self._harvest[t])
        self._starts[1:] = mass[:-1]
        return torch.stack(demand, dim=1).flatten()[: self._T].double() * self._scale

    def _fold(self, series: Tensor) -> Tensor:
        """[T, ...] as float32 [SEGMENT, segments, ...]."""
        filled = torch.cat((series, series.new_zeros(-self._T % SEGMENT, *series.shape[1:])))
        return filled.view(-1, SEGMENT, *series.shape[1:]).transpose(0, 1).float().contiguous()

    def _policy(self, options: bellman.Choices, probes: Tensor, t: int) -> tuple[Tensor, ...]:
        """Each state's chances of probing, sending and delivering."""
        sends, delivers = torch.zeros_like(probes), torch.zeros_like(probes)
        for state, p in enumerate(self._p):
            share = self._channel[t, ..., state, None, None]
            pays = options.saving(p).relu_().sign_().mul_(probes)
            sends.addcmul_(pays, share)
            delivers.addcmul_(pays, share * p)
        return probes, sends, delivers

    def _advance(self, mass: Tensor, sent: Tensor, delivered: Tensor, harvest: Tensor) -> Tensor:
        """The distribution over the grid after a slot."""
        E_s = self._E_s
        waiting = mass.clone()
        waiting[..., E_s:, :] -= sent
        waiting[..., :-E_s, :] += sent - delivered
        mass = pad(waiting[..., :-1], (1, 0))
        mass[..., -1] += waiting[..., -1]
        mass[..., :-E_s, 0] += delivered.sum(-1)
        charged = mass * harvest
        mass -= charged
        mass[..., 1:, :] += charged[..., :-1, :]
        return mass


@torch.inference_mode()
def _search(scenario: Scenario) -> float:
    system, demand = scenario.system, _Demand(scenario)
    ones = system.p.new_ones(scenario.T)
    # No probe is worth more than this: it is the cost of a whole climb to the age cap.
    top = float((system.weights * system.K_max**2).max())
    low, high = math.log(top * 1e-4), math.log(top)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        crowded = demand(ones * math.exp(middle)).mean() > system.probes
        low, high = (middle, high) if crowded else (low, middle)
    constant = ones * math.exp((low + high) / 2)

    # Ascent by the sign of each slot's excess demand, with a step that grows while the sign holds.
    charge, step, before = constant, 0.05 * constant + 1e-3 * top, 0 * ones
    for _ in range(ASCENTS):
        direction = (demand(charge) - system.probes).sign()
        direction = torch.where(charge > 0, direction, direction.relu())
        step = step * (1 + 0.2 * (direction * before > 0) - 0.3 * (direction * before < 0))
        charge, before = (charge + step * direction).relu(), direction
    return float(dual(scenario, torch.stack((constant, charge))).max().relu())
