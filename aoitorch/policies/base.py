"""The contract between a scheduler and whatever drives it."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Literal, TypeAlias

import torch
from torch import Tensor

from aoitorch.model.scenario import Scenario
from aoitorch.model.site import Site
from aoitorch.model.slot import HIDDEN, Outcome, can_afford
from aoitorch.model.source import State
from aoitorch.model.system import System
from aoitorch.policies.ranking import past_the_cap
from aoitorch.support.state import Stateful
from aoitorch.support.streams import Stream

Told: TypeAlias = Literal["nothing", "budgets", "rates"]
NOT_TOLD = (
    "this algorithm must be told the {0}: give the policy that wraps it a property `told` that "
    "returns '{0}'"
)


@dataclass(frozen=True, eq=False)
class Context:
    """What a policy is given before slot 1. It has `budgets` or `scenario` only if `told` so."""

    system: System  #: the network's constants
    run_ids: Tensor  #: [runs], the number of each sample path
    random: Stream  #: the policy's own; it says nothing about the simulator's
    budgets: Tensor | None = None  #: [N], V_lambda + V_q
    scenario: Scenario | None = None  #: a copy, with the true rates
    variables: Mapping[str, Tensor] = field(default_factory=dict)  #: a source's, with counts [N]
    built_in_rules: bool = True  #: False if a user's source has changed them
    site: Site = field(default_factory=Site)  #: the clock, and the size of a packet
    #: [runs, N], the age without its cap. It is updated in place after each slot.
    wait: Tensor = field(kw_only=True)
    copies: int = 1  #: the rows of a slot's tensors for each run; see `Trainable.copies`

    @property
    def runs(self) -> int:
        """How many runs the policy plays at once."""
        return len(self.run_ids)

    def told_budgets(self) -> Tensor:
        """`budgets`, for a policy that cannot do without them."""
        if self.budgets is None:
            raise ValueError(NOT_TOLD.format("budgets"))
        return self.budgets

    def told_scenario(self) -> Scenario:
        """`scenario`, for a policy that cannot do without it."""
        if self.scenario is None:
            raise ValueError(NOT_TOLD.format("rates"))
        return self.scenario


class Policy(Stateful, ABC):
    """A scheduler for a batch of independent runs. Every tensor is [runs, N].

    After `reset`, each slot calls `observe`, `probe`, `sample` and `update`, in that order.
    """

    #: The names of the attributes that change as it runs, which a checkpoint or a gateway saves.
    saved: ClassVar[tuple[str, ...]] = ()

    #: True runs the slots under `torch.inference_mode`, which is faster but rules out autograd.
    inference: ClassVar[bool] = False

    # Whether a built-in algorithm follows a user's source. The others assume the built-in rules.
    any_source: ClassVar[bool] = False

    system: System  #: the network's constants, from `reset` on
    _context_wait: Tensor

    @property
    def told(self) -> Told:
        """What it must be told about the rates. Every result says so.

        A policy that wraps another returns the other's `told`, and passes its `Context` on.
        """
        return "nothing"

    def reset(self, context: Context) -> None:
        """Forget all earlier runs."""
        self.system, self._context_wait = context.system, context.wait

    def observe(self, state: State) -> None:
        """See the whole state at the slot's start: `energy`, `age` and a source's variables."""

    @abstractmethod
    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        """Whom to probe: bool, at most `probes` a run. If probes are free and plenty, all are."""

    @abstractmethod
    def sample(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        """Who sends: bool, within `can_send`. `channel` indexes p, and is -1 where not probed."""

    def update(self, outcome: Outcome) -> None:
        """Learn from the slot."""

    def update_unanswered(self, outcome: Outcome, silent: Tensor) -> None:
        """`update`, when the `silent` sources gave no answer. They show the worst channel state."""
        self.update(outcome)

    def skip(self, slots: int) -> None:
        """Let slots pass in which a gateway was down. A policy that keeps no time just pauses."""

    def inherit(self, old: "Policy", kept: Tensor) -> None:
        """After a reset, take over what `old` learned of its sources `kept`, which come first here.

        This works where the `saved` tensors differ from the old ones only in an axis of sources.
        """
        name = type(self).__name__
        if forgets(self):
            raise ValueError(f"{name} cannot change its sources: it lists nothing in `saved`")
        try:
            sizes = old.system.N, self.system.N
            self.load_state_dict(merge_sources(old.state_dict(), self.state_dict(), sizes, kept))
        except ValueError as error:
            raise ValueError(f"{name} cannot make this change of its sources: {error}") from None

    def can_send(self, energy: Tensor, channel: Tensor) -> Tensor:
        """The probed sources that have the energy for a packet."""
        return (channel != HIDDEN) & can_afford(self.system, energy)

    def uncapped(self, age: Tensor) -> Tensor:
        """`age`, counted on past K_max."""
        return past_the_cap(self.system, age, self._context_wait)

    def metrics(self) -> dict[str, Tensor]:
        """Figures to log beside the AoI, each [runs]."""
        return {}

    def check(self, system: System) -> None:
        """Raise a ValueError, before any work starts, if it cannot run on this system."""

    def check_rates(self, scenario: Scenario, device: torch.device) -> None:
        """The same, for a policy that is told the rates."""

    def memory(self, system: System) -> int:
        """Roughly the bytes that it needs for each run."""
        return 0

    def shared_memory(self, system: System) -> int:
        """Roughly the bytes that it needs however many runs there are."""
        return 0


def forgets(policy: Policy) -> bool:
    """Whether it may learn, yet no class of its own says what is `saved`."""
    declared = any("saved" in vars(each) for each in (policy, *_own_classes(policy)))
    return type(policy).update is not Policy.update and not policy.saved and not declared


def _own_classes(policy: Policy) -> tuple[type, ...]:
    classes = type(policy).__mro__
    return classes[: classes.index(Policy)]


def wait_of(policy: Policy) -> Tensor:
    """The `Context.wait` of a policy that has begun, for its driver to update."""
    return policy._context_wait


def method(policy: Policy, name: str) -> Callable[..., Any]:
    """One of the optional methods of `policy`, as a driver calls it.

    A user may have given the name to something else, as in `self.memory = []`. So whatever cannot
    be called with the method's arguments is passed over.
    """
    if inspect.isroutine(own := vars(policy).get(name)):
        return own
    return _bind(_definition(type(policy), name), policy)


@lru_cache
def _definition(kind: type, name: str) -> object:
    *overrides, original = (vars(each)[name] for each in kind.__mro__ if name in vars(each))
    _, *arguments = inspect.signature(original).parameters
    for member in overrides:
        with suppress(TypeError):
            if not isinstance(member, property | cached_property | type):
                inspect.signature(_bind(member, object())).bind(*arguments)
                return member
    return original


def _bind(member: Any, policy: object) -> Callable[..., Any]:
    bound: Callable[..., Any] = member
    return member.__get__(policy, type(policy)) if hasattr(member, "__get__") else bound


def inference_mode(policy: Policy) -> torch.inference_mode:
    """The mode in which to drive `policy`. Only its class can ask for inference."""
    return torch.inference_mode(type(policy).inference is True)


def begin(policy: Policy, context: Context) -> None:
    """Reset `policy`. It has its `system` even if its own `reset` does not call the base's."""
    policy.system, policy._context_wait = context.system, context.wait
    with inference_mode(policy):
        policy.reset(context)


def merge_sources(
    old: Any, new: Any, sizes: tuple[int, int], kept: Tensor, places: Tensor | None = None
) -> Any:
    """The `old` state in the shape of a `new` one, which supplies the sources that were added.

    The axis of sources is the one whose length goes from `sizes[0]` to `sizes[1]`. Along it, the
    old entries `kept` go to the new `places`, by default the first.
    """
    if isinstance(old, Mapping) and isinstance(new, Mapping) and set(old) == set(new):
        return {key: merge_sources(old[key], new[key], sizes, kept, places) for key in old}
    if isinstance(old, list) and old == new == []:
        return old
    if isinstance(old, Tensor) and isinstance(new, Tensor) and old.ndim == new.ndim:
        changed = [axis for axis in range(old.ndim) if old.shape[axis] != new.shape[axis]]
        if not changed:
            return old
        if [(old.shape[axis], new.shape[axis]) for axis in changed] == [sizes]:
            places = torch.arange(len(kept), device="cpu") if places is None else places
            return new.to(old.dtype).index_copy(
                changed[0], places, old.index_select(changed[0], kept)
            )
    elif all(isinstance(value, int | float | str | None) for value in (old, new)):
        return old
    raise ValueError("what it has learned does not carry over to the new network")
