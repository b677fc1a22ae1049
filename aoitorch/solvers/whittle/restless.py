"""Exact Whittle indices of any arms with two actions, with the check for indexability.

The optimal policy is followed as the charge for acting rises from minus infinity, as Gast, Gaujal
and Khun do (arXiv:2203.05207). On an indexable arm the states come to rest one at a time, and each
is a rank-one update. `whittle_index` is the same idea for a source, whose states have more than two
choices and only a few successors.
"""

import warnings
from dataclasses import dataclass

import torch
from torch import Tensor

from aoitorch.solvers.arms import ALMOST_ONE, GPU_PARTS, PART_BYTES
from aoitorch.solvers.stationary import join
from aoitorch.solvers.whittle import rational
from aoitorch.solvers.whittle.influence import Influence
from aoitorch.support import checks, memory
from aoitorch.support.checks import Array

DELAY = 16  # these matrices are small, so fewer pending updates are faster
TIE = 1e-9  # of the greatest cost: a smaller advantage is rounding noise
WELL_POSED = 1e5  # a pivot or a slope this far from 1 leaves too few digits
UNBOUNDED = 1e7  # times the greatest cost: at discount 1, such an index stands for infinity


@dataclass(frozen=True, eq=False)
class ArmIndex:
    """The indices of n arms."""

    index: Tensor  #: [n, S], the charge for acting at which both actions tie; NaN if not indexable
    indexable: Tensor  #: [n], whether a higher charge never makes a state worth acting in again
    #: [n], False where rounding may have decided the answer, which also gives a warning
    trusted: Tensor


def arm_whittle_index(cost: Array, transition: Array, discount: float = 0.99) -> ArmIndex:
    """The index of every state of n arms. Action 0 rests, and action 1 acts and pays the charge.

    An arm whose answer could hang on rounding is solved again in rational arithmetic. If it is too
    large for that, or has an infinite index at discount 1, it warns and clears `trusted`.

    Args:
        cost: [n, S, 2].
        transition: the chance of each next state, [n, S, 2, S].
        discount: 1 for the long-run average cost.
    """
    costs = checks.within("cost", checks.tensor("cost", cost), -torch.inf, torch.inf)
    kernel = checks.tensor("transition", transition, costs.device)
    if costs.ndim != 3 or costs.shape[2] != 2 or costs.numel() == 0:
        raise checks.refuse("cost's shape", list(costs.shape), "[n, S, 2], not empty")
    n, S, _ = costs.shape
    if kernel.shape != (n, S, 2, S):
        raise checks.refuse("transition's shape", list(kernel.shape), str([n, S, 2, S]))
    discount, each = min(checks.number("discount", discount, 0, 1), ALMOST_ONE), 64 * S * S
    if each > PART_BYTES:
        memory.require(each, "solving one arm", "use fewer states", costs.device)
    size = max(1, PART_BYTES * (1 if costs.is_cpu else GPU_PARTS) // each)
    total = kernel.sum(3, keepdim=True)
    if not (kernel.min() >= 0 and (total - 1).abs().max() <= checks.SUM_TOLERANCE):
        checks.distribution("transition", kernel)  # which says where the fault is
    with torch.inference_mode():
        parts = zip(costs.split(size), kernel.split(size), total.split(size), strict=True)
        solved = [_follow(own, chances, sums, discount) for own, chances, sums in parts]
    return _settle(join(solved), costs, kernel, discount)


def _settle(found: ArmIndex, cost: Tensor, transition: Tensor, discount: float) -> ArmIndex:
    """Solve the doubtful arms again, and warn of those whose indices still cannot be trusted."""
    index, indexable, trusted = found.index, found.indexable, found.trusted
    if cost.shape[1] <= rational.MAX_STATES:
        for arm in (~trusted).nonzero()[:, 0].tolist():
            tables = cost[arm].cpu().numpy(), transition[arm].cpu().numpy()
            exact = rational.rational_index(*tables, discount)
            index[arm] = index.new_tensor(torch.nan if exact is None else exact)
            indexable[arm], trusted[arm] = exact is not None, True
    reason = f"rounding may have decided a tie, and over {rational.MAX_STATES} states are too many"
    reason += " to solve exactly"
    if discount == ALMOST_ONE and cost.shape[1] <= rational.MAX_STATES:
        trusted &= ~(index.abs().amax(1) > UNBOUNDED * cost.abs().amax((1, 2)))
        reason = "an index grows without limit as the discount nears 1"
    if not trusted.all():
        warnings.warn(
            f"the indices of {int((~trusted).sum())} of {len(trusted)} arms cannot be trusted: "
            f"{reason}. `trusted` marks them; try a lower discount",
            stacklevel=3,
        )
    return found


def _follow(cost: Tensor, chances: Tensor, sums: Tensor, discount: float) -> ArmIndex:
    """Each state's advantage of resting is a line in the charge. `sums` are those of `chances`."""
    n, S, _ = cost.shape
    effect = _effect_of_costs(chances * (discount / sums))
    # Only near discount 1 can a pivot or a slope be tiny, or huge, without being exactly so.
    delicate, sizes = discount > 0.999, effect.new_ones(2, n, 1, S)
    if delicate:
        sizes[1] += effect.abs().amax(1, keepdim=True)
    constant = cost[..., 1] - cost[..., 0] + (cost[:, None, :, 1] @ effect)[:, 0]
    lines = torch.stack((constant, 1 + effect.sum(1)), dim=1)
    constant, slope = lines.split(1, dim=1)  # [n, 1, S] each, like all that follows
    acting, index = torch.ones_like(slope, dtype=torch.bool), torch.full_like(slope, torch.inf)
    regret = cost.new_zeros(n, 1, 1)  # the most that a resting state would gain by acting again
    effects = Influence(effect, DELAY)
    for _ in range(S):
        crossing = torch.where(acting & (slope > 0), constant / slope, -torch.inf)
        least, state = crossing.max(2, keepdim=True)
        advantage = torch.addcmul(constant, slope, least, value=-1).masked_fill_(acting, 0)
        regret = torch.minimum(regret, advantage.amin(2, keepdim=True))
        index.scatter_(2, state, -least)
        acting.scatter_(2, state, False)

        row = effects.row(state)
        pivot = 1 + row.gather(2, state)
        if delicate:
            sizes[0].clamp_(max=slope.abs().clamp_(max=pivot.abs()))
            sizes[1].clamp_(min=pivot)
        row /= pivot.neg_()
        lines.addcmul_(lines.gather(2, state.expand(n, 2, 1)), row)
        effects.add(row, effects.of(state))
    scale = cost.abs().amax((1, 2)) + index.abs().amax((1, 2))
    indexable = (regret.flatten() >= -TIE * scale) & index.isfinite().all(2)[:, 0]
    well_posed = ((sizes[0] > 1 / WELL_POSED) & (sizes[1] < WELL_POSED)).all(2)[:, 0]
    # States that tie may have been taken in the wrong order, and then only seem not indexable.
    finite = index[:, 0].sort().values.nan_to_num(torch.nan, torch.nan, torch.nan)
    tied = (finite.diff() <= TIE * (finite[:, 1:].abs() + cost.abs().amax((1, 2))[:, None])).any(1)
    index = index[:, 0].masked_fill(~indexable[:, None], torch.nan)
    return ArmIndex(index, indexable, well_posed & (indexable | ~tied))


def _effect_of_costs(kernel: Tensor) -> Tensor:
    """What a unit of cost in state j adds to state s's advantage of resting, if all act: [n, j, s].

    Only differences of values matter, so the first state's value gives its place to the gain. That
    keeps the equations regular as the discount nears 1.
    """
    eye = torch.eye(kernel.shape[1], dtype=torch.float64, device=kernel.device)
    equations, change = eye - kernel[:, :, 1], kernel[:, :, 1] - kernel[:, :, 0]
    equations[..., 0], change[..., 0] = 1, 0
    effect: Tensor = torch.linalg.solve(equations.mT, change.mT)
    return effect.contiguous()
