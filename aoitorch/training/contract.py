"""The mistakes in a user's `Trainable` that would lose what it learns, or mix up its agents."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from aoitorch.model.scenario import Scenario
from aoitorch.policies.learned.trainable import Agents, Trainable
from aoitorch.training.attributes import Watch, fingerprint, fingerprints
from aoitorch.training.checkpoint import Checkpoint
from aoitorch.training.rehearsal import Rehearsal, generators_kept

FIRST_CHECK = 16  # slots, and the fewest that a rehearsal plays
COMPARED = 8  # slots in which a resumed copy must equal the one that went on
ROWS = "[rows]"  # ends the path of a tensor or an array


class Audit:
    """Checks a training's checkpoints by rehearsing on copies, so the training is not touched.

    Attributes:
        due: the slot of the next check. The slots between two checks double.
    """

    def __init__(self, policy: Trainable, scenario: Scenario, device: torch.device) -> None:
        self._policy, self._where, self._first = policy, (scenario, device), policy.steps
        self.due = self._first + FIRST_CHECK
        self._parts: set[str] = set()  # of the saved state, known to keep the agents apart
        self._watched: set[str] = set()  # unsaved attributes that have had a long rehearsal
        self._harmless: set[str] = set()

    def check(self, saved: Checkpoint, hurry: bool = False) -> None:
        """Refuse the policy, by an attribute's name, if its checkpoint `saved` is not enough."""
        trained = saved.slots - self._first
        self.due = self._first + max(FIRST_CHECK, 2 * trained)
        # Whatever recurs has recurred within the slots so far.
        slots = FIRST_CHECK if hurry else max(FIRST_CHECK, trained)
        rehearse = partial(Rehearsal, saved, *self._where)
        with generators_kept():
            check_saved(self._policy)
            self._check_unsaved(rehearse, slots)
            if not (parts := set(_parts(self._policy))) <= self._parts:
                _check_rows(rehearse, slots)
                self._parts |= parts

    def _check_unsaved(self, rehearse: Callable[..., Rehearsal], slots: int) -> None:
        resumed = rehearse()
        differing = fingerprints(self._policy).items() - fingerprints(resumed.policy).items()
        if not (changed := {path for path, _ in differing} - self._harmless):
            return
        slots = FIRST_CHECK if changed <= self._watched else slots
        refilled = _refilled(resumed, changed, slots)
        _refilled(rehearse(learn=False), changed, slots)
        for _ in range(COMPARED if refilled else 0):
            _check_resume(resumed, refilled)
        self._watched |= changed
        self._harmless |= refilled


def check_saved(policy: Trainable) -> None:
    """Refuse an agent, once it is built, whose networks a checkpoint would leave out."""
    for name, value in vars(policy).items():
        where = f"{type(policy).__name__}.{name}"
        if isinstance(value, Optimizer) or _has_weights(value):
            if name not in policy.saved:
                raise ValueError(f"{where} is missing from `saved`, so a checkpoint would lose it")
            if isinstance(value, list | tuple | Mapping):
                raise ValueError(f"{where} must be one module, such as an nn.ParameterList")


def _has_weights(value: object) -> bool:
    if isinstance(value, list | tuple | Mapping):
        return any(map(_has_weights, value.values() if isinstance(value, Mapping) else value))
    if isinstance(value, nn.Module):
        return any(True for _ in value.parameters())
    return isinstance(value, Tensor) and value.requires_grad and value.is_leaf


def _refilled(copy: Rehearsal, changed: set[str], slots: int) -> set[str]:
    """Those `changed` attributes that a slot reads before it sets them, but that may be harmless.

    They are buffers that are filled in place, and constants that are made at their first use. Any
    other that is read so has been carried from an earlier slot, and is refused.
    """
    policy = copy.policy
    watch, at_first = Watch(policy, changed), fingerprints(policy, changed)
    read: set[str] = set()
    filled: set[str] = set()
    for _ in range(slots):
        try:
            with watch:
                copy.play()
        except Exception:  # it may well fail without the value that was lost
            _refuse(policy, (read | watch.read) - filled)
            raise
        _refuse(policy, watch.read & watch.set & filled)
        read |= watch.read
        now = fingerprints(policy, read - filled)
        filled |= {path for path in now if now[path] != at_first.get(path)}
    _refuse(policy, read - filled)
    return read


def _check_resume(copy: Rehearsal, paths: set[str]) -> None:
    """Refuse these attributes if the next slot depends on what they hold."""
    both = copy, copy.resumed()
    for each in both:
        each.play()
    first, second = (fingerprints(each.policy, paths) for each in both)
    _refuse(copy.policy, {path for path in paths if first.get(path) != second.get(path)})
    if len({fingerprint(each.state_dict()) for each in both}) > 1:
        _refuse(copy.policy, paths)


def _refuse(policy: Trainable, paths: set[str]) -> None:
    if paths:
        names = ", ".join(f"{type(policy).__name__}.{path}" for path in sorted(paths))
        raise ValueError(
            f"{names} is missing from `saved`, so a checkpoint would lose it: it changes, and a "
            "later slot reads it" + " (in a module, make it a buffer)" * ("." in "".join(paths))
        )


def _check_rows(rehearse: Callable[..., Rehearsal], slots: int) -> None:
    """Refuse saved state that grows with the agents in any way but by rows.

    One number of agents would not tell, as a list's length or N may equal it by chance.
    """
    counts = []
    for agents in (2, 3):
        try:
            copy = rehearse(untrained=agents)
            copy.play(slots)
        except Exception:  # code for one number of agents, which fails aloud with any other
            return
        policy, state = copy.policy, copy.policy.state_dict()
        names = [name for name in state if name not in policy.episodic]
        Agents(state, {}, agents, 0).for_runs(torch.arange(0, device="cpu"), names)
        counts.append(Counter(path for path in _parts(policy) if not path.endswith(ROWS)))
    if differing := sorted((counts[0] - counts[1]) + (counts[1] - counts[0])):
        raise ValueError(
            f"the saved {type(policy).__name__}.{differing[0].partition('[')[0]} has plain values "
            "for each agent, which would go to the wrong one: keep them in a tensor or a NumPy "
            "array, with a row for each agent"
        )


def _parts(policy: Trainable) -> Iterator[str]:
    """The path of each value that the agents save, such as `table[][]` in a list of lists."""
    for name, value in policy.state_dict().items():
        if name not in policy.episodic:
            yield from _paths(value, name)


def _paths(value: object, path: str) -> Iterator[str]:
    if isinstance(value, Mapping | list | tuple | set) and value:
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _paths(each, f"{path}[]")
    else:
        yield path + ROWS * (isinstance(value, Tensor | np.ndarray) and value.ndim > 0)
