"""What a user's policy holds, in a form that can be compared."""

from collections import deque
from collections.abc import Iterator, Mapping
from logging import Logger
from numbers import Number
from types import ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from aoitorch.model.scenario import Scenario
from aoitorch.model.system import System
from aoitorch.policies.base import Context
from aoitorch.policies.learned.draws import Draws
from aoitorch.support.state import Stateful
from aoitorch.support.streams import Stream

# These learn nothing, though some fill a cache.
OPAQUE = (Context, Scenario, System, Stream, Draws, type, ModuleType, Logger)
SET_BY_TRAINING = ("agents", "true_cost")


def unsaved(owner: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The dotted path and the value of each attribute that `owner.state_dict()` leaves out."""
    if isinstance(owner, Stateful):
        kept, names = set(owner.saved), vars(owner).keys() - SET_BY_TRAINING
    elif isinstance(owner, nn.Module):
        kept = {name for name, _ in owner.named_children()}
        names = vars(owner).keys() - vars(nn.Module()) | owner._non_persistent_buffers_set
    else:
        return
    yield from ((prefix + name, getattr(owner, name)) for name in names - kept)
    for name in kept:
        yield from unsaved(getattr(owner, name), f"{prefix}{name}.")


def leaves(value: Any, *parents: object) -> list[Any]:
    """The tensors, arrays and plain values in `value`. An empty container counts as a None."""
    if isinstance(value, Tensor | np.ndarray | np.generic | Number | str | bytes | None):
        return [value]
    if isinstance(value, OPAQUE) or any(value is parent for parent in parents):
        return []
    parts = list(value.items()) if isinstance(value, Mapping) else value
    if not isinstance(parts, list | tuple | deque | set):
        parts = [object.__getstate__(value)]
    return [leaf for part in parts or [None] for leaf in leaves(part, value, *parents)]


def is_array(leaf: object) -> bool:
    """Whether `leaf` is a tensor or a NumPy array, and more than a single number."""
    return isinstance(leaf, Tensor | np.ndarray) and leaf.ndim > 0


def digest(leaf: Any) -> int:
    """A hash of a leaf's content."""
    if isinstance(leaf, Tensor):
        leaf = leaf.detach().to_dense().cpu()
        leaf = leaf.to(torch.promote_types(leaf.dtype, torch.float64)).numpy()
    return hash(leaf.tobytes() if is_array(leaf) and not leaf.dtype.hasobject else repr(leaf))


def differing(first: Stateful, second: Stateful, only_arrays: bool = False) -> set[str]:
    """The unsaved attributes of `first` whose content is not the same in `second`."""

    def content(value: object, policy: Stateful) -> list[int]:
        found = [digest(x) for x in leaves(value, policy) if is_array(x) or not only_arrays]
        return sorted(found) if only_arrays else found  # a memo may be filled in any order

    other = {path: content(value, second) for path, value in unsaved(second)}
    return {path for path, x in unsaved(first) if content(x, first) != other.get(path, [])}
