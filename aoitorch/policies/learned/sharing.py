"""Sharing the probes out at random, so that each source's chance of one is known exactly."""

import math

import torch
from torch import Tensor

from aoitorch.model.system import System

NEVER = -30.0  # the logit of a source that may not be probed
HALVINGS = 8


def probe_logits(system: System, scores: Tensor, eligible: Tensor) -> Tensor:
    """`scores` [..., N], shifted down just far enough that the chances sum to at most `probes`.

    The shift is found by bisection. A last Newton step refines it, and carries its gradient.
    """
    scores = scores.where(eligible, NEVER)
    if not system.contested:
        return scores
    with torch.no_grad():
        shift = step = (scores.amax(-1, keepdim=True) + math.log(system.N)).relu() / 2
        for _ in range(HALVINGS):
            excess = (scores - shift).sigmoid().sum(-1, keepdim=True) - system.probes
            step = step / 2
            shift = shift.addcmul(step, excess.sign())
    chances = (scores - shift).sigmoid()
    excess = chances.sum(-1, keepdim=True) - system.probes
    slope = (chances * (1 - chances)).sum(-1, keepdim=True).detach().clamp(min=1e-3)
    return scores - (shift + excess / slope).relu()


def draw_probes(chances: Tensor, uniform: Tensor, probes: int) -> Tensor:
    """Systematic sampling: each source with exactly its chance, and never more than `probes`.

    The `chances` [runs, N] are laid end to end. A source is drawn if one of the points `uniform`,
    `uniform` + 1, ... falls in its stretch.
    """
    passed = (chances.cumsum(-1) - uniform).ceil().clamp(max=probes)
    return passed.diff(prepend=torch.zeros_like(uniform)) > 0
