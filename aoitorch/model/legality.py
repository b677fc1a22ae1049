"""What the model forbids a policy to do. The simulator and `Scheduler` both refuse it here."""

import torch
from torch import Tensor

from aoitorch.model.compact import at_least
from aoitorch.model.system import System


class IllegalAction(ValueError):
    """A policy asked for something that the model forbids."""


def probed(system: System, slot: int, energy: Tensor, wanted: object) -> Tensor:
    """Who is probed when a policy's `probe` returns `wanted`, as a tensor of its own."""
    mask = _mask("probe", wanted, energy.shape)
    if not system.contested:
        return torch.ones_like(mask)
    most = int(mask.sum(-1, dtype=energy.dtype).max())
    if most > system.probes:
        raise IllegalAction(
            f"slot {slot}: the policy probed {most} sources, but probes is {system.probes}"
        )
    return mask.clone()


def sent(system: System, slot: int, energy: Tensor, probed: Tensor, wanted: object) -> Tensor:
    """What a policy's `sample` returned, checked."""
    mask = _mask("sample", wanted, energy.shape)
    illegal = mask & ~(probed & at_least(energy, system.E_s))
    if illegal.count_nonzero():
        run, source = illegal.nonzero()[0].tolist()
        reason = "has too little energy" if probed[run, source] else "was not probed"
        raise IllegalAction(f"slot {slot}: the policy sent from source {source}, which {reason}")
    return mask


def _mask(method: str, action: object, shape: torch.Size) -> Tensor:
    if not isinstance(action, Tensor):
        found = type(action).__name__
    elif action.dtype != torch.bool or action.shape != shape:
        found = f"{action.dtype} of shape {list(action.shape)}"
    else:
        return action
    raise IllegalAction(
        f"the policy's {method} must return a bool tensor of shape [runs, N] = "
        f"{list(shape)}, not {found}"
    )
