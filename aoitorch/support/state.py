"""Saving and restoring what a learner remembers."""

from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor


class Stateful:
    """An object that names, in `saved`, the attributes that change as it runs.

    Each is a tensor, a plain value or another `Stateful`. To restore, make and reset an object
    with the same settings, then call `load_state_dict`. A tensor keeps its shape and type.
    """

    saved: ClassVar[tuple[str, ...]] = ()

    def state_dict(self) -> dict[str, Any]:
        """A copy on the CPU, which `torch.load(weights_only=True)` can read back."""
        return {name: _export(getattr(self, name)) for name in self.saved}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Take over `state`. Tensors are written in place, so views of them stay valid."""
        owner = type(self).__name__
        if not isinstance(state, Mapping) or set(state) != set(self.saved):
            raise ValueError(f"the saved state does not belong to a {owner}")
        for name in self.saved:
            current, value = getattr(self, name), state[name]
            if isinstance(current, Stateful):
                current.load_state_dict(value)
            elif not isinstance(current, Tensor):
                setattr(self, name, value)
            elif isinstance(value, Tensor) and value.shape == current.shape:
                with torch.no_grad():
                    current.copy_(value)
            else:
                raise ValueError(f"the saved {owner}.{name} is not of shape {list(current.shape)}")


def _export(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.state_dict()
    return value.detach().to("cpu", copy=True) if isinstance(value, Tensor) else value
