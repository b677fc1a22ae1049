"""The optimum over T slots for a scheduler that knows every future rate, by backward induction."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from aoitorch.model.scenario import Scenario
from aoitorch.model.system import System
from aoitorch.solvers.bellman import Choices
from aoitorch.solvers.cache import cached
from aoitorch.solvers.spaces import Joint, Separate
from aoitorch.support import memory

MAX_PERIOD = 64  # the longest cycle of rates that is looked for
SETTLED = 1e-7  # the proven relative error at which a pass over periodic rates stops early
WORKING_COPIES = 10  # of the values, during a step


def optimal_cost(scenario: Scenario) -> Tensor:
    """The least expected cumulative AoI, as a scalar. Cached on disk.

    It is exact for N <= probes at any size, and for one probe while the joint state fits in memory.
    """
    require_exact(scenario.system, "use lower_bound")
    return cached("optimum", scenario, lambda scenario: Induction(scenario).cost)


def exact_states(system: System) -> float:
    """How many values a step of the exact solution works on; inf where there is none."""
    if not system.contested:
        return Separate.size(system)
    return Joint.size(system) if system.probes == 1 else math.inf


def require_exact(system: System, instead: str, copies: int = WORKING_COPIES) -> None:
    """Refuse a system whose exact optimum is out of reach."""
    if system.contested and system.probes > 1:
        raise ValueError(
            f"there is no exact optimum for probes={system.probes} and N={system.N}, only a lower "
            f"bound: set env.probes to 1 or to at least N, or {instead}"
        )
    states = exact_states(system)
    what = f"the exact optimum, on {states:.2g} states,"
    advice = f"lower env.N, env.B or env.K_max, or {instead}"
    memory.require(8 * copies * states, what, advice, system.device)


def short_period(scenario: Scenario) -> int | None:
    """The least number of slots, up to MAX_PERIOD, after which all rates repeat."""

    def repeats(period: int, start: int) -> bool:
        rates = scenario.rates(start, start + MAX_PERIOD + period)
        return all(torch.allclose(x[period:], x[:-period], rtol=0, atol=1e-11) for x in rates)

    for period in range(1, min(MAX_PERIOD, scenario.T // 2) + 1):
        if all(repeats(period, start) for start in range(0, scenario.T, MAX_PERIOD)):
            return period
    return None


class Induction:
    """One backward pass. With `playable`, it keeps enough to give the optimal choice in any slot.

    Only every sqrt(T)-th slot's values are kept, and those between are worked out again on demand.
    With periodic rates the pass stops once the change over a period is the same in every state.
    """

    def __init__(self, scenario: Scenario, playable: bool = False) -> None:
        system = scenario.system
        self._scenario = scenario
        self._space = Joint(system) if system.contested else Separate(system)
        period = short_period(scenario)
        self._stride = stride(scenario.T, period or 1)
        self._kept: dict[int, Tensor] = {}  # slots done -> values
        self._segment: dict[int, Tensor] = {}  # slots done -> `later` of the next slot
        self._period, self._settled = period or 1, 0  # earlier slots repeat those from `_settled`
        with torch.inference_mode():
            self.cost = self._solve(period, playable)

    def choices(self, done: int, energy: Tensor, age: Tensor) -> Choices:
        """The weighted worth of each source's packet after `done` slots, [runs, N]."""
        if done < self._settled:
            done = self._settled + (done - self._settled) % self._period
        if done not in self._segment:
            start = done - done % self._stride
            stop = min(start + self._stride, self._scenario.T)
            self._segment.clear()
            self._segment.update(
                (t, later) for t, later, _ in self._back(self._kept[stop], start, stop)
            )
        return self._space.margins(self._segment[done], energy, age)

    def _solve(self, period: int | None, playable: bool) -> float:
        space, T = self._space, self._scenario.T
        values = space.final()
        for start in reversed(range(0, T, self._stride)):
            stop = min(start + self._stride, T)
            if playable:
                self._kept[stop] = values
            cycle_later = values
            for done, _, values in self._back(values, start, stop):  # noqa: B020
                if done == start + self._period:
                    cycle_later = values
            if period and stop - start >= period:
                # Each earlier period adds a cost between the least and the greatest change.
                change, cycles = values - cycle_later, start // period
                cost = float(space.at_start(values) + cycles * space.at_start(change))
                if cycles * float(space.spread(change)) <= SETTLED * cost:
                    self._settled = start
                    return cost
        return float(space.at_start(values))

    def _back(self, values: Tensor, start: int, stop: int) -> Iterator[tuple[int, Tensor, Tensor]]:
        """(slots done, `later`, values), from `values` after `stop` slots back to `start`."""
        harvest, channel = self._scenario.rates(start, stop)
        for done in reversed(range(start, stop)):
            later = self._space.later(values, harvest[done - start])
            values = self._space.step(later, channel[done - start])
            yield done, later, values


def stride(T: int, period: int = 1) -> int:
    """The slots between two kept values: about sqrt(T), in whole periods."""
    return period * math.ceil(math.sqrt(T) / period)
