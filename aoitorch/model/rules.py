"""A `Source` at work on one system: its states are numbered, and a user's answers are checked."""

import copy
import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import torch
from torch import Tensor

from aoitorch.model import slot
from aoitorch.model.slot import Outcome
from aoitorch.model.source import Event, Source, State
from aoitorch.model.system import System
from aoitorch.support import checks

MAX_COUNT = 10**6  # values of one variable
MAX_STATES = 2**62  # so that a state's number fits in an integer
# A variable becomes an attribute of `Outcome` and a column of tables, and a coin one of `Event`.
TAKEN = {"replace", "copy", "holding", "of", "join", *(each.name for each in fields(Outcome))}
TAKEN |= {"source", "E", "K", "p", "value", "probe", "index", "indexable", "ambiguous"}


class Rules:
    """The only caller of a `Source`. The base class is trusted, so its slots check nothing.

    A state's number counts through `shape`: the variables in turn, then E, then K - 1.
    """

    def __init__(self, source: Source, system: System) -> None:
        if not isinstance(source, Source):
            raise checks.refuse("source", source, "an instance of a subclass of aoitorch.Source")
        self.system, self.trusted = system, type(source) is Source and not vars(source)
        self._source = source = copy.deepcopy(source)
        source.system = system if self.trusted else system.to(system.device)
        with checks.under("source"):
            counts, coins = (_declared(source, kind, system) for kind in ("variables", "coins"))
            self.coins = {name: checks.within(f"coins.{name}", coins[name]) for name in coins}
            self.variables = {name: _counts(f"variables.{name}", counts[name]) for name in counts}
            self.shape = (*(int(count.max()) for count in self.variables.values()), *system.grid)
            if math.prod(self.shape) > MAX_STATES:
                raise checks.refuse("variables", source.variables, "fewer, or smaller")
        self._ranges = {name: (0, count - 1) for name, count in self.variables.items()}
        self._ranges |= {"energy": (0, system.B), "age": (1, system.K_max)}

    @property
    def changes_success(self) -> bool:
        """Whether the source has a `success` of its own."""
        return getattr(self._source.success, "__func__", None) is not Source.success

    def states(self, numbers: Tensor) -> State:
        """The states with these `numbers` [S], each cut down to each source's sizes: [S, N]."""
        values = {}
        for (name, (low, high)), size in reversed(
            list(zip(self._ranges.items(), self.shape, strict=True))
        ):
            values[name], numbers = (numbers[:, None] % size + low).minimum(high), numbers // size
        return State(**{name: values[name] for name in ("energy", "age", *self.variables)})

    def number(self, state: State) -> Tensor:
        """The number of each state."""
        number = state.age.new_zeros(())
        for (name, (low, _)), size in zip(self._ranges.items(), self.shape, strict=True):
            number = number * size + (getattr(state, name) - low)
        return number

    def start(self, runs: int) -> State:
        """The state before slot 1, [runs, N]."""
        energy, age = slot.start(self.system, 1)
        state = State(energy=energy, age=age, **dict.fromkeys(self.variables, 0 * age))
        if not self.trusted:
            state = self._valid_state("start", self._source.start(state.copy()), state)
        return State(**{name: value.repeat(runs, 1) for name, value in vars(state).items()})

    def success(self, state: State, chance: Tensor) -> Tensor:
        """`Source.success`, in a shape that broadcasts against `state` and `chance`."""
        if not self.changes_success:
            return chance
        shape = torch.broadcast_shapes(state.age.shape, chance.shape)
        state = State(**{name: value.expand(shape) for name, value in vars(state).items()})
        chance = chance.expand(shape)
        found = self._source.success(state.copy(), chance.clone())
        found = self._tensor("success", found, chance).double()
        valid = (found >= -1e-12) & (found <= 1 + 1e-12)
        self._require(
            valid, "success", "a chance of", found, "from 0 to 1", state, Event(chance=chance)
        )
        return found.clamp(0, 1)

    def play(self, state: State, event: Event) -> tuple[Tensor, State]:
        """The slot's cost and the next state. All the tensors given have the same shape."""
        source = self._source
        if self.trusted:
            return source.cost(state, event), source.step(state, event)
        event = Event(**{**vars(event), "arrival": event.arrival.long()})
        cost = self._tensor("cost", source.cost(state.copy(), event.copy()), state.age).double()
        self._require(cost.isfinite(), "cost", "a cost of", cost, "finite", state, event)
        after = source.step(state.copy(), event.copy())
        return cost, self._valid_state("step", after, state, event)

    def advance(self, number: int, state: State, event: Event, channel: Tensor) -> Outcome:
        """The outcome of slot `number`, in which the scheduler saw `channel`."""
        cost, after = self.play(state, event)
        seen = event.probed, channel, event.sent, event.delivered, event.arrival
        outcome = Outcome(number, state.energy, state.age, *seen, cost, after.energy, after.age)
        for name in self.variables:
            vars(outcome).update({name: vars(state)[name], f"next_{name}": vars(after)[name]})
        return outcome

    def _valid_state(self, method: str, found: object, *given: Any) -> State:
        if not isinstance(found, State) or vars(found).keys() != self._ranges.keys():
            raise self.mistake(method, f"must return state.replace(...), not {_kind(found)}")
        values = {}
        for name in vars(given[0]):
            value = self._tensor(method, getattr(found, name), given[0].age)
            (low, high), whole = self._ranges[name], value.long()
            valid = (value == whole) & (whole >= low) & (whole <= high)
            allowed = f"a whole number from {low} to {{}}"
            self._require(valid, method, f"{name} =", value, allowed, *given, high=high)
            values[name] = whole
        return State(**values)

    def _tensor(self, method: str, found: object, like: Tensor) -> Tensor:
        """What a method returned, in the shape of `like`."""
        if isinstance(found, int | float):
            found = self.system.p.new_tensor(found)
        if not isinstance(found, Tensor):
            raise self.mistake(method, f"must give a tensor, not {_kind(found)}")
        try:
            return found.detach().expand_as(like)
        except RuntimeError:
            shapes = f"{list(found.shape)} for states of shape {list(like.shape)}"
            raise self.mistake(method, f"gave a tensor of shape {shapes}") from None

    def _require(
        self,
        valid: Tensor,
        method: str,
        what: str,
        found: Tensor,
        allowed: str,
        *given: Any,
        high: Tensor | None = None,
    ) -> None:
        if valid.all():
            return
        at = tuple((~valid).nonzero()[0].tolist())
        where = (f"{k} = {v[at].item()}" for each in given for k, v in vars(each).items())
        allowed = allowed if high is None else allowed.format(int(high[at[-1]]))
        raise self.mistake(
            method,
            f"gave {what} {found[at].item()}, which must be {allowed}, for source {at[-1]} with "
            + ", ".join(where),
        )

    def mistake(self, method: str, text: str) -> ValueError:
        """The error for what is wrong with one of the source's methods."""
        return ValueError(f"{type(self._source).__name__}.{method} {text}")


def _declared(source: Source, kind: str, system: System) -> dict[str, Tensor]:
    """A source's `variables` or `coins`, with a number [N] for each."""
    declared = getattr(source, kind)
    if not isinstance(declared, Mapping):
        raise checks.refuse(kind, declared, "a dict from names to numbers")
    for name in declared:
        if not str(name).isidentifier() or name.startswith(("_", "next_")) or name in TAKEN:
            allowed = "an identifier that starts with neither _ nor next_, and is none of "
            allowed += ", ".join(sorted(TAKEN))
            raise checks.refuse(f"{kind} has a name that", name, allowed)
    return {
        name: checks.one_each(f"{kind}.{name}", value, system.N, system.device)
        for name, value in declared.items()
    }


def _counts(key: str, counts: Tensor) -> Tensor:
    for count in counts.unique().tolist():
        checks.integer(key, int(count) if count.is_integer() else count, high=MAX_COUNT)
    return counts.long()


def _kind(value: object) -> str:
    return "None" if value is None else f"a {type(value).__name__}"
