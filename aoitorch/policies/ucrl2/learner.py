"""The paper's seven learners: one class, given a probing, a sampling and a window rule."""

from torch import Tensor

from aoitorch.model.dynamics import Outcome
from aoitorch.model.system import System
from aoitorch.policies.base import Context, Policy, Told
from aoitorch.policies.ranking import foremost
from aoitorch.policies.ucrl2.episodes import Episodes, Space
from aoitorch.policies.ucrl2.optimism import can_narrow
from aoitorch.policies.ucrl2.probing import WhittleProbing
from aoitorch.policies.ucrl2.sampling import OptimisticSampling, age_threshold
from aoitorch.policies.ucrl2.windows import BanditWindow, FixedWindow, block_length, budget_window
from aoitorch.solvers.arms import policy_bytes
from aoitorch.support import checks


class UCRL2(Policy):
    """Sliding-window UCRL2 for each source (Jaiswal and Chattopadhyay, arXiv:2504.04916).

    Args:
        probing: `age` for the oldest sources, `whittle` for the greatest Whittle indices.
        sampling: `evi` sends when extended value iteration says so; `threshold` also sends
            whenever the age has reached the paper's threshold.
        windowing: `fixed` for one window, `exp3p` for BORL's bandit over windows.
        window: the fixed window in slots; None takes it from the variation budgets.
        costs: `learned` from the window, with optimism, or `known`.
        confidence_scale: multiplies the radii of both costs and transitions.
        index_grid: the step to which estimates are rounded for Whittle indices; 0 for none.
    """

    inference = True
    saved = ("_windows", "_episodes", "_optimistic")

    def __init__(
        self,
        probing: str,
        sampling: str,
        windowing: str,
        window: int | None = None,
        costs: str = "learned",
        confidence_scale: float = 1.0,
        index_grid: float = 0.1,
    ) -> None:
        self.probing = checks.choice("probing", probing, ("age", "whittle"))
        self.sampling = checks.choice("sampling", sampling, ("evi", "threshold"))
        self.windowing = checks.choice("windowing", windowing, ("fixed", "exp3p"))
        self.window = None if window is None else checks.integer("window", window)
        self.costs = checks.choice("costs", costs, ("learned", "known"))
        self.confidence_scale = checks.number("confidence_scale", confidence_scale, 0, 1e6)
        self.index_grid = checks.number("index_grid", index_grid, 0, 1)
        if 0 < self.index_grid < 1e-6:
            raise checks.refuse("index_grid", index_grid, "0 for none, or from 1e-6 to 1")
        if window is not None and windowing == "exp3p":
            allowed = "null, as BORL picks its own (the sw_ucrl2 algorithms take a fixed window)"
            raise checks.refuse("window", window, allowed)

    @property
    def told(self) -> Told:
        return "budgets" if self.windowing == "fixed" and self.window is None else "nothing"

    def check(self, system: System) -> None:
        if system.T is None and self.window is None:
            raise ValueError("this algorithm sizes its window from the horizon, so it needs T")

    def memory(self, system: System) -> int:
        space = Space.of(system)
        longest, pairs = self._longest(space, None), int(space.states.max()) * space.actions
        each = 24 * pairs + 12 * longest
        if can_narrow(space, longest, self.confidence_scale):
            each += 400 * pairs * system.m + 4 * longest
        indices = self.probing == "whittle" and system.contested
        rows, K_max = system.grid
        return system.N * each + indices * policy_bytes(rows - 1, K_max, system.m)

    def reset(self, context: Context) -> None:
        super().reset(context)
        system, space = context.system, Space.of(context.system)
        longest = self._longest(space, context.budgets)
        self._windows: FixedWindow | BanditWindow = FixedWindow(context, longest)
        if self.windowing == "exp3p" and system.T:
            self._windows = BanditWindow(context, space, system.T)
        self._space, self._episodes = space, Episodes(space, context.runs, longest)
        known, scale = self.costs == "known", self.confidence_scale
        self._optimistic = OptimisticSampling(space, self._episodes, longest, known, scale)
        self._whittle = None
        if self.probing == "whittle" and system.contested:
            self._whittle = WhittleProbing(system, self._episodes, self.index_grid)

    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        priority = self._whittle.priority(energy, age) if self._whittle else None
        return foremost(self.system, energy, age, priority)

    def sample(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        episodes, success = self._episodes, self.system.p.take(channel)
        state = self._space.state(energy, age, channel)
        send = self._optimistic.sends(state, age, channel, success, self._windows.length)
        if self.sampling == "threshold":
            send |= age >= age_threshold(energy, success, episodes.arrivals, episodes.seen[:, None])
        return send & self.can_send(energy, channel)

    def update(self, outcome: Outcome) -> None:
        state = self._space.state(outcome.energy, outcome.age, outcome.channel)
        started = self._episodes.record(state, outcome, self._windows.length)
        self._optimistic.record(state, outcome, started)
        if self._windows.update(outcome):
            self._episodes.restart()
            self._optimistic.restart()

    def metrics(self) -> dict[str, Tensor]:
        return {"episodes": self._episodes.count, "window": self._windows.length}

    def _longest(self, space: Space, budgets: Tensor | None) -> int:
        """The longest window that it will use; without the budgets, that it might."""
        self.check(space.system)
        T = space.system.T or self.window or 1
        if self.windowing == "exp3p":
            return block_length(space, T)
        return min(self.window or T, T) if budgets is None else budget_window(space, T, budgets)
