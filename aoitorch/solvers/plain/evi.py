"""Extended value iteration as the paper's Algorithm 2 states it, for one model."""

import torch
from torch import Tensor

STEP = 0.9  # the paper takes whole steps, with which a periodic kernel would never settle


def optimistic_kernel(estimate: Tensor, radius: Tensor, values: Tensor) -> Tensor:
    """The kernel [S, A, S] within L1 `radius` [S, A] of `estimate` that makes `values` least.

    Half the radius is added to the best state, and taken from the worst ones in turn.
    """
    order = values.argsort(stable=True)
    kernel = estimate[..., order]
    kernel[..., 0] += radius.clamp(max=2) / 2 + 1 - estimate.sum(-1)  # an empty row is free
    up_to = kernel.cumsum(-1).clamp(max=1)
    return up_to.diff(prepend=torch.zeros_like(up_to[..., :1]))[..., order.argsort()]


def extended_value_iteration(
    cost: Tensor, estimate: Tensor, radius: Tensor, tolerance: float
) -> tuple[Tensor, Tensor]:
    """The optimistic gain, and the action values Psi [S, A], for the `cost` [S, A] of each pair."""
    values = torch.zeros_like(cost[:, 0])
    while True:
        action_values = cost + optimistic_kernel(estimate, radius, values) @ values
        change = action_values.amin(1) - values
        if change.max() - change.min() <= tolerance:
            return (change.max() + change.min()) / 2, action_values - values.min()
        values = values + STEP * change
