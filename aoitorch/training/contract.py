"""The mistakes in a user's `Trainable` that would lose what it learns, found before it trains."""

from collections.abc import Mapping

from torch import Tensor, nn
from torch.optim import Optimizer

from aoitorch.policies.learned.trainable import Trainable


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
