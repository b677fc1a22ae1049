"""Gradients that come out the same every time, on any device."""

from collections.abc import Sequence

import torch
from torch import Tensor


def gradients(values: Tensor, inputs: Sequence[Tensor], weights: Tensor) -> tuple[Tensor, ...]:
    """The gradient of sum(weights * values) in each of the `inputs`.

    A gather's gradient adds up floats, which a GPU does in no fixed order unless it is told to.
    """
    if values.is_cpu or torch.are_deterministic_algorithms_enabled():
        return torch.autograd.grad(values, inputs, weights)
    torch.use_deterministic_algorithms(True)
    try:
        return torch.autograd.grad(values, inputs, weights)
    finally:
        torch.use_deterministic_algorithms(False)
