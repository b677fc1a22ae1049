"""What the model forbids a policy to do."""

import torch
from torch import Tensor

from aoitorch.model.slot import act, can_afford
from aoitorch.model.system import System


class IllegalAction(ValueError):
    """A policy asked for something that the model forbids."""


def probed(system: System, slot: int, energy: Tensor, wanted: object) -> Tensor:
    """Who is probed when a policy's `probe` returns `wanted`, if that is allowed."""
    mask = act(system, _mask("probe", wanted, energy.shape))
    if system.contested and (most := int(mask.sum(-1).max())) > system.probes:
        raise IllegalAction(
            f"slot {slot}: the policy probed {most} sources, but probes is {system.probes}"
        )
    if system.E_p and (poor := mask & ~can_afford(system, energy)).any():
        source = int(poor.nonzero()[0, 1])
        raise IllegalAction(
            f"slot {slot}: the policy probed source {source}, which has too little energy: "
            f"that needs E_p + E_s = {system.attempt_energy}"
        )
    return mask


def sent(system: System, slot: int, energy: Tensor, probed: Tensor, wanted: object) -> Tensor:
    """Who sends when a policy's `sample` returns `wanted`, if that is allowed."""
    mask = _mask("sample", wanted, energy.shape)
    if (illegal := mask & ~(probed & can_afford(system, energy))).any():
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
        return action.clone()
    raise IllegalAction(
        f"the policy's {method} must return a bool tensor of shape [runs, N] = "
        f"{list(shape)}, not {found}"
    )
