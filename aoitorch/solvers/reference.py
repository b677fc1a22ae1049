"""What a result is measured against: the exact optimum where possible, else a lower bound."""

from dataclasses import dataclass

import torch

from aoitorch.model.scenario import Scenario
from aoitorch.solvers import bound, horizon, solve_stationary
from aoitorch.solvers.cache import cached
from aoitorch.solvers.spaces import Separate
from aoitorch.support import checks

MODES = ("auto", "exact", "bound", "none")
NAMES = {"optimum": "exact optimum", "lower_bound": "lower bound"}

# What `auto` will spend, in values updated: seconds for the joint state, a minute or two otherwise.
QUICK = 6e8
BEARABLE = 5e9
SETTLING_SLOTS = 600  # about what a backward pass over periodic rates takes to settle


@dataclass(frozen=True)
class Reference:
    kind: str  # a key of NAMES
    cumulative_aoi: float

    @property
    def name(self) -> str:
        return NAMES[self.kind]

    def ratio(self, cumulative_aoi: float) -> float | None:
        return cumulative_aoi / self.cumulative_aoi if self.cumulative_aoi > 0 else None


def choose_kind(scenario: Scenario, mode: str) -> str | None:
    """The kind of reference that `mode` gives, if any. Refuses one that is out of reach."""
    system = scenario.system
    if checks.choice("reference", mode, MODES) == "none":
        return None
    if mode == "auto":
        return _affordable(scenario)
    if mode == "bound" and system.contested:
        bound.require_bound(scenario)
        return "lower_bound"
    horizon.require_exact(system, "use reference=bound" if system.contested else "reference=none")
    return "optimum"


def compute(scenario: Scenario, kind: str) -> Reference:
    solve = horizon.optimal_cost if kind == "optimum" else bound.lower_bound
    return Reference(kind, float(solve(scenario)))


def stationary_gains(scenario: Scenario, limit: float = QUICK) -> float | None:
    """For N = 1, the sum over slots of zeta*(t), the best average cost if t's rates held for ever.

    The paper's dynamic regret is cumulative AoI less this. None if it would take over `limit`.
    """
    system, (rows, K_max) = scenario.system, scenario.system.grid
    rates = torch.cat((scenario.harvest, scenario.channel[:, 0]), dim=1)
    distinct, slots = rates.round(decimals=12).unique(dim=0, return_counts=True)
    if len(distinct) * rows**2 * K_max > limit:
        return None

    def total(_: Scenario) -> float:
        sizes = rows - 1, K_max, system.E_s
        gain = solve_stationary(distinct[:, 0], distinct[:, 1:], system.p, *sizes).gain
        return float((gain * slots).sum())

    return float(cached("gains", scenario, total))


def _affordable(scenario: Scenario) -> str | None:
    system, T = scenario.system, scenario.T
    limit = QUICK if system.contested else BEARABLE
    states, settled = horizon.exact_states(system), min(T, SETTLING_SLOTS)
    try:
        if states * T <= limit or (states * settled <= limit and horizon.short_period(scenario)):
            return choose_kind(scenario, "exact")
        if (
            system.contested
            and 2 * Separate.size(system) * T + bound.search_work(scenario) <= BEARABLE
        ):
            return choose_kind(scenario, "bound")
    except ValueError:  # it does not fit in memory
        pass
    return None
