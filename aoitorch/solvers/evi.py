"""Extended value iteration, the paper's Algorithm 2: the best model in a confidence set.

It is due to Auer, Jaksch and Ortner.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.solvers.stationary import warn_unless
from aoitorch.support import checks
from aoitorch.support.checks import SUM_TOLERANCE, Array

STEP = 0.9  # below 1, or a periodic kernel would never settle
SWEEPS = 8  # for each choice of the optimistic kernel, as its sort costs several sweeps
MAX_ITERATIONS = 20_000


@dataclass(frozen=True, eq=False)
class Optimistic:
    """The optimistic solution of n models."""

    gain: Tensor  # [n], within tolerance / 2 of the least average cost
    values: Tensor  # [n, S], relative to the best state
    policy: Tensor  # [n, S]; ties go to the lower action
    action_values: Tensor  # [n, S, A]
    converged: Tensor  # [n]


def extended_value_iteration(
    cost: Array,
    successors: Array,
    probability: Array,
    radius: Array,
    tolerance: Array,
    max_iterations: int = MAX_ITERATIONS,
) -> Optimistic:
    """Minimise average cost over actions, and over kernels within L1 `radius` of the estimate.

    Args:
        cost: [n, S, A]; inf where an action is not allowed.
        successors: the states that each pair has led to, [S, A, D].
        probability: their estimated chances, [n, S, A, D]. A row of zeros may lead anywhere.
        radius: [n, S, A].
        tolerance: one value or [n]. A model stops once a sweep's change has at most this span.
    """
    costs = checks.tensor("cost", cost)
    states, chances, radii = (
        checks.tensor(key, value, costs.device)
        for key, value in (
            ("successors", successors),
            ("probability", probability),
            ("radius", radius),
        )
    )
    _check(costs, states, chances, radii)
    spans = checks.one_each("tolerance", tolerance, len(costs), costs.device)
    checks.within("tolerance", spans, 0, math.inf)
    sweeps = checks.integer("max_iterations", max_iterations)
    solution = iterate(costs, states.long(), chances, radii, spans, sweeps)
    warn_unless(solution.converged, "extended_value_iteration")
    return solution


def optimistic_kernel(ahead: Tensor, probability: Tensor, radius: Tensor) -> Tensor:
    """The mass [..., D] that stays on successors whose values are `ahead`.

    The least expectation in an L1 ball moves radius / 2 of mass from the worst successors to the
    best state. With values relative to that state, only the mass that stays counts.
    """
    order = ahead.argsort(dim=-1, descending=True, stable=True)
    mass = probability.gather(-1, order)
    stays = torch.minimum(mass, mass.cumsum(-1).sub_(radius[..., None] / 2).relu_())
    return mass.scatter_(-1, order, stays).mul_((radius < 2)[..., None])


def iterate(
    cost: Tensor,
    successors: Tensor,
    probability: Tensor,
    radius: Tensor,
    tolerance: Tensor,
    max_iterations: int = MAX_ITERATIONS,
) -> Optimistic:
    """`extended_value_iteration`, on arguments that are already checked."""
    gain, converged = torch.empty_like(tolerance), torch.empty_like(tolerance, dtype=torch.bool)
    action_values, live = torch.empty_like(cost), torch.arange(len(cost), device=cost.device)
    values = _relative(cost.amin(-1))  # the first sweep, from zero

    def ahead(values: Tensor) -> Tensor:
        flat = successors.reshape(1, -1).expand(len(values), -1)
        return values.gather(1, flat).view(-1, *successors.shape)

    for _ in range(math.ceil(max_iterations / SWEEPS)):
        reached = ahead(values)
        kernel = optimistic_kernel(reached, probability, radius)
        action_values[live] = latest = cost + reached.mul_(kernel).sum(-1)
        low, high = (latest.amin(-1) - values).aminmax(dim=-1)
        gain[live], converged[live] = (low + high) / 2, high - low <= tolerance
        going = (~converged[live]).nonzero()[:, 0]
        if len(going) == 0:
            break
        if len(going) < len(live):
            batch = (live, values, latest, cost, kernel, probability, radius, tolerance)
            live, values, latest, cost, kernel, probability, radius, tolerance = (
                x[going] for x in batch
            )
        values = _relative(values.lerp(latest.amin(-1), STEP))
        for _ in range(SWEEPS - 1):
            latest = ahead(values).mul_(kernel).sum(-1).add_(cost)
            values = _relative(values.lerp_(latest.amin(-1), STEP))
    best, policy = action_values.min(-1)
    return Optimistic(gain, _relative(best), policy, action_values, converged)


def _relative(values: Tensor) -> Tensor:
    return values.sub_(values.amin(-1, keepdim=True))


def _check(cost: Tensor, successors: Tensor, probability: Tensor, radius: Tensor) -> None:
    if cost.ndim != 3 or cost.numel() == 0:
        raise checks.refuse("cost's shape", list(cost.shape), "[n, S, A], not empty")
    n, S, A = cost.shape
    D = max(1, successors.shape[-1]) if successors.ndim else 1
    for key, given, needed in (
        ("successors", successors, [S, A, D]),
        ("probability", probability, [n, S, A, D]),
        ("radius", radius, [n, S, A]),
    ):
        if list(given.shape) != needed:
            raise checks.refuse(f"{key}'s shape", list(given.shape), str(needed))
    if not cost.amin(-1).isfinite().all():
        raise ValueError("cost must have a finite action in every state, and no NaN or -inf")
    if (checks.within("successors", successors, 0, S - 1) % 1).any():
        raise ValueError("successors must be whole numbers")
    checks.within("radius", radius.clamp(max=2), 0, math.inf)
    total = checks.within("probability", probability).sum(-1)
    if (((total - 1).abs() > SUM_TOLERANCE) & (total > 0) & cost.isfinite()).any():
        raise ValueError("each row of probability must sum to 1, or be all 0 for an unvisited pair")
