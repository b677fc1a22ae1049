import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import torch
from pytest import approx

from aoitorch.solvers import arm_whittle_index
from aoitorch.solvers.whittle import restless

import plain

ALMOST_ONE = 1 - Fraction(1, 10**10)


def random_arms(seed, n, S, concentration=1.0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, S, 2)), rng.dirichlet([concentration] * S, (n, S, 2))


def rests(cost, transition, discount, charges):
    """Whether resting is optimal at each charge, [charges, S], by policy iteration."""
    each, costs = np.arange(len(cost)), cost + np.multiply.outer(charges, [0, 1])[:, None]
    policy = np.zeros(costs.shape[:2], int)
    while True:
        own = np.take_along_axis(costs, policy[..., None], 2)
        values = np.linalg.solve(np.eye(len(cost)) - discount * transition[each, policy], own)
        better = (costs + discount * np.einsum("sat,ct->csa", transition, values[..., 0])).argmin(2)
        if (better == policy).all():
            return policy == 0
        policy = better


@pytest.mark.parametrize(("S", "discount"), [(1, 0.9), (5, 0), (7, 0.99), (40, 0.9)])
def test_each_state_comes_to_rest_at_its_index(S, discount):
    cost, transition = random_arms(S, 3, S)
    found = arm_whittle_index(cost, transition, discount)
    assert found.indexable.all()
    assert (found.index < 0).any()
    for *arm, index in zip(cost, transition, found.index.numpy(), strict=True):
        assert rests(*arm, discount, index + 1e-7).diagonal().all()
        assert not rests(*arm, discount, index - 1e-7).diagonal().any()


def test_the_verdict_on_indexability_is_that_of_a_sweep_over_charges(monkeypatch):
    monkeypatch.setattr(restless, "PART_BYTES", 2**16)
    cost, transition = random_arms(0, 150, 4, concentration=0.1)
    found = arm_whittle_index(cost, transition, 0.99)
    charges = np.sinh(np.linspace(-7, 7, 1500))
    swept = [
        np.diff(rests(*arm, 0.99, charges).astype(int), axis=0).min() >= 0
        for arm in zip(cost, transition, strict=True)
    ]
    assert found.indexable.tolist() == swept
    assert 0 < sum(swept) < 150
    assert found.index.isnan().any(1).equal(~found.indexable)


@pytest.mark.parametrize("p", [0.5, 0.8])
def test_the_closed_form_for_age_with_unlimited_energy(p):
    cost, transition = np.zeros((1, 60, 2)), np.zeros((1, 60, 2, 60))
    for K in range(1, 61):
        for send in (0, 1):
            for chance, paid, _, age in plain.moves(1, K, send, p, 1, 1, 60, 1):
                cost[0, K - 1, send] += chance * paid
                transition[0, K - 1, send, age - 1] += chance
    K, found = np.arange(1, 7), arm_whittle_index(cost, transition, discount=1)
    assert found.index[0, :6].numpy() == approx(p * K * (K + (2 - p) / p) / 2, rel=1e-6)


def test_no_tensor_strays_to_the_default_device():
    arms = [torch.from_numpy(each) for each in random_arms(1, 2, 20)]
    with torch.device("meta"):
        found = arm_whittle_index(*arms)
    assert found.index.equal(arm_whittle_index(*arms).index)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cost": [[[0, np.nan]]]}, r"cost\[0, 0, 1\] is nan"),
        ({"cost": [[0, 1]]}, "cost's shape"),
        ({"transition": [[[1, 1]]]}, "transition's shape"),
        ({"transition": [[[[1], [0.5]]]]}, r"transition\[0, 0, 1\] is \[0.5\].*sum to 1"),
        ({"discount": 2}, "discount is 2"),
    ],
)
def test_mistakes(change, message):
    with pytest.raises(ValueError, match=message):
        arm_whittle_index(**{"cost": [[[0, 1]]], "transition": [[[[1], [1]]]]} | change)


def test_a_near_tie_at_discount_one():
    acting = [[1, 0, 0], [0, 0.5, 0.5], [0.5, 0.5, 0]]
    cost, transition = [[3, 3], [1, 2], [1, 3]], np.stack((np.eye(3), acting), axis=1)
    found = arm_whittle_index([cost], transition[None], discount=1)
    assert found.index[0].tolist() == approx(exact_index(cost, transition, ALMOST_ONE), abs=1e-8)
    assert found.index[0, 1] == approx(-1)


@pytest.mark.parametrize("discount", [0.999999, 1])
def test_a_resting_state_that_ties_with_an_acting_one(discount):
    to_1, to_2, early, late = [0, 1, 0], [0, 0, 1], [0.5, 0.5, 0], [0, 0.5, 0.5]
    cost, transition = [[1, 0], [1, 0], [1, 1]], [[to_1, late], [to_2, early], [to_2, early]]
    found = arm_whittle_index([cost], [transition], discount)
    assert found.index[0].tolist() == approx(exact_index(cost, transition, ALMOST_ONE), abs=1e-5)


def exact_index(cost, shares, discount):
    """Indices in fractions, from the range of charges over which each policy is optimal."""
    S, cost = len(cost), np.array(cost, int).astype(object)
    shares = np.frompyfunc(Fraction, 1, 1)(np.array(shares, float))
    kernel, resting, acting = discount * shares / shares.sum(2, keepdims=True), {}, {}
    for policy in itertools.product((0, 1), repeat=S):
        table = np.column_stack(
            (np.eye(S, dtype=object) - kernel[range(S), policy], cost[range(S), policy], policy)
        ).astype(object)
        for k in range(S):
            row = table[k] / table[k, k]
            table = table - np.outer(table[:, k], row)
            table[k] = row
        gaps = (kernel[:, 1] - kernel[:, 0]) @ table[:, S:]  # acting less resting: constant, slope
        gaps += np.column_stack((cost[:, 1] - cost[:, 0], [1] * S))
        gaps *= np.array([1 - 2 * action for action in policy], object)[:, None]
        low = max((-a / b for a, b in gaps if b > 0), default=-math.inf)
        high = min((-a / b for a, b in gaps if b < 0), default=math.inf)
        if low < high and all(a >= 0 for a, b in gaps if b == 0):
            for s, action in enumerate(policy):
                if not action:
                    resting[s] = min(resting.get(s, math.inf), low)
                elif any(gaps[s]):
                    acting[s] = max(acting.get(s, -math.inf), high)
    if all(acting[s] <= resting[s] for s in range(S)):
        return [float(resting[s]) for s in range(S)]
    return None


@pytest.mark.filterwarnings("ignore:the indices of")
@pytest.mark.parametrize("discount", [ALMOST_ONE, Fraction(9999, 10000), Fraction(99, 100)])
@pytest.mark.parametrize(("S", "n"), [(3, 100), pytest.param(5, 300, marks=pytest.mark.slow)])
def test_sparse_arms_with_whole_costs_against_rational_arithmetic(S, n, discount):
    rng = np.random.default_rng(S)
    cost, shares = rng.integers(0, 4, (n, S, 2)), rng.multinomial(3, [1 / S] * S, (n, S, 2))
    shares[: n // 2] = rng.multinomial(2, [1 / S] * S, (n // 2, S, 2))
    shares[::3, :, 0] = np.eye(S)
    found = arm_whittle_index(cost, shares / shares.sum(3, keepdims=True), float(discount))
    for arm in range(n):
        expected = exact_index(cost[arm], shares[arm], discount)
        assert found.indexable[arm] == (expected is not None), arm
        if expected:
            assert found.index[arm].tolist() == approx(expected, rel=1e-6, abs=1e-6), arm


@pytest.mark.parametrize(("S", "reason"), [(2, "without limit"), (60, "rounding may have")])
def test_an_answer_that_cannot_be_trusted_says_so(S, reason):
    """Resting keeps the state, and acting leads to the free state 0: worth any charge, for ever."""
    cost, transition = np.ones((1, S, 2)), np.zeros((1, S, 2, S))
    cost[0, 0], transition[0, :, 0], transition[0, :, 1, 0] = 0, np.eye(S), 1
    with pytest.warns(UserWarning, match=f"1 of 1 arms cannot be trusted: .*{reason}"):
        assert not arm_whittle_index(cost, transition, discount=1).trusted.any()
    assert arm_whittle_index(cost, transition, discount=0.9).trusted.all()
