"""What an age costs: `env.penalty`, as a table."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import torch
from torch import Tensor
from torch.nn.functional import pad

from aoitorch.support import checks

# One for all sources, or one for each, where None is the age itself.
Penalty: TypeAlias = Mapping[str, Any] | Sequence[Mapping[str, Any] | None]

# Each takes the age x and the penalty's own number.
SHAPES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "power": lambda x, a: x**a,
    "exp": lambda x, r: torch.expm1(r * x),
    "deadline": lambda x, d: (x >= d).double(),
}
KINDS = (*SHAPES, "table")
MAX_COST = 1e18  # sums of costs must stay finite in the planners that use float32


def penalty_table(penalty: Penalty, caps: Tensor, age_from: int) -> Tensor:
    """The cost of a slot that ends w = 0..K_max slots after a delivery, [1 or N, K_max + 1].

    Args:
        caps: each source's K_max, [N].
    """
    N, K_max = len(caps), int(caps.max())
    if not isinstance(penalty, list | tuple):
        table = _table("penalty", penalty, N, K_max, age_from)
    elif len(penalty) == N:
        rows = [
            _table(f"penalty[{source}]", {"power": 1} if own is None else own, 1, cap, age_from)
            for source, (own, cap) in enumerate(zip(penalty, caps.tolist(), strict=True))
        ]
        table = torch.cat([pad(row, (0, K_max + 1 - row.shape[1]), "replicate") for row in rows])
        table = table[:1] if (table == table[0]).all() else table
    else:
        raise checks.refuse("penalty", penalty, f"one penalty, or a list of {N}: one a source")
    due = deadlines(penalty, N)
    if (past := due > caps + age_from).any():
        source = int(past.nonzero()[0])
        allowed = (
            f"at least {math.ceil(due[source]) - age_from}, or no age would reach the penalty's "
            f"deadline of {due[source]:g}"
        )
        raise checks.refuse("K_max", caps[source], allowed)
    if not table.any():
        warnings.warn(f"the penalty is 0 at every age up to K_max = {K_max}", stacklevel=1)
    return table


def deadlines(penalty: object, N: int) -> Tensor:
    """Each source's deadline, or 0 if its penalty is of another kind: [N]."""
    if isinstance(penalty, list | tuple) and len(penalty) == N:
        return torch.cat([deadlines(own, 1) for own in penalty])
    with checks.under("penalty"):
        given = penalty.get("deadline", 0) if isinstance(penalty, Mapping) else 0
        return _column("deadline", given, N)[:, 0].expand(N)


def is_listed(penalty: object) -> bool:
    """Whether some source's costs are a table, whose length goes with K_max."""
    each = penalty if isinstance(penalty, list | tuple) else [penalty]
    return any(isinstance(own, Mapping) and "table" in own for own in each)


def _table(key: str, penalty: Any, N: int, K_max: int, age_from: int) -> Tensor:
    if isinstance(penalty, Mapping):
        with checks.under(key):
            checks.known_keys(penalty, (*KINDS, "scale"))
    kinds = [kind for kind in KINDS if isinstance(penalty, Mapping) and kind in penalty]
    if len(kinds) != 1:
        allowed = f"a mapping with exactly one of the keys {', '.join(KINDS)}, as in {{power: 2}}"
        raise checks.refuse(key, penalty, allowed)
    kind = kinds[0]
    with checks.under(key):
        if kind == "table":
            table = _listed(penalty[kind], K_max)
        else:
            ages = torch.arange(K_max + 1, dtype=torch.float64, device="cpu") + age_from
            table = SHAPES[kind](ages, _column(kind, penalty[kind], N))
        table = table * _column("scale", penalty.get("scale", 1), N)
    if not table.max() <= MAX_COST:
        allowed = f"at most {MAX_COST:g} at the age cap; lower it or K_max"
        raise checks.refuse(key, dict(penalty), allowed)
    return table


def _column(key: str, value: Any, N: int) -> Tensor:
    numbers = checks.within(key, checks.one_each(key, value, N).cpu(), 0, math.inf)
    return numbers[:1, None] if (numbers == numbers[0]).all() else numbers[:, None]


def _listed(costs: Any, K_max: int) -> Tensor:
    table = checks.within("table", checks.tensor("table", costs).cpu(), 0, math.inf)
    if table.shape != (K_max + 1,):
        raise checks.refuse("table", costs, f"a list of K_max + 1 = {K_max + 1} costs")
    if (table.diff() < 0).any():
        raise checks.refuse("table", costs, "a list of costs that never fall")
    return table[None]
