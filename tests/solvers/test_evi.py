import itertools

import numpy as np
import pytest
import torch
from pytest import approx
from scipy.optimize import linprog

from aoitorch.solvers import extended_value_iteration
from aoitorch.solvers.evi import optimistic_kernel

import plain


def paper_source():
    """The true costs and kernel on (E, K, C), for lambda = 0.3 and q = (0.5, 0.5)."""
    states = list(itertools.product(range(8), range(1, 11), range(2)))
    cost = np.zeros((160, 2))
    successors, chances = np.zeros((160, 2, 8), int), np.zeros((160, 2, 8))
    for (s, (E, K, C)), send in itertools.product(enumerate(states), (0, 1)):
        ways = plain.moves(E, K, send and E > 0, [0.8, 0.2][C], 0.3, 7, 10, 1)
        for d, ((chance, paid, *after), channel) in enumerate(itertools.product(ways, (0, 1))):
            successors[s, send, d], chances[s, send, d] = (
                states.index((*after, channel)),
                chance / 2,
            )
            cost[s, send] += np.inf if send and E == 0 else paid * chance / 2
    return cost, successors, chances


def test_gains_by_radius_in_one_batch():
    cost, successors, chances = paper_source()
    radius = np.array([0, 0.05, 0.2, 2])[:, None, None] * np.ones_like(cost)
    found = extended_value_iteration([cost] * 4, successors, [chances] * 4, radius, 1e-9)
    assert found.gain.tolist() == approx([2.2022231964, 1.7260640754, 0.9611537841, 0.2], rel=1e-8)
    assert found.converged.all()
    assert found.policy[0].view(8, 10, 2)[1:, :, 0].argmax(1).add(1).tolist() == [
        5,
        4,
        3,
        3,
        2,
        2,
        1,
    ]


def test_each_model_stops_on_its_own_tolerance():
    cost, successors, chances = paper_source()
    radius = np.zeros((2, 160, 2))
    both = extended_value_iteration([cost] * 2, successors, [chances] * 2, radius, [0.5, 1e-9])
    alone = extended_value_iteration([cost], successors, [chances], radius[:1], 0.5)
    assert torch.equal(both.values[0], alone.values[0])
    assert 1e-6 < abs(both.gain[0] - 2.2022231964) <= 0.25


@pytest.mark.parametrize("D", [4, 20])
@pytest.mark.parametrize("seed", range(25))
def test_inner_minimum_equals_a_linear_program(seed, D):
    rng, S = np.random.default_rng(seed), 7
    values = rng.integers(0, 5, S) if seed % 2 else rng.random(S)  # whole numbers bring ties
    values = (values - values.min()).astype(float)
    successors, chances, radius = rng.integers(0, S, D), rng.dirichlet([1] * D), 2.3 * rng.random()
    centre, eye = np.bincount(successors, chances, S), np.eye(S)
    program = linprog(  # over the kernel and its distance from the centre in each state
        np.r_[values, np.zeros(S)],
        np.block([[eye, -eye], [-eye, -eye], [np.zeros(S), np.ones(S)]]),
        np.r_[centre, -centre, radius],
        [np.r_[np.ones(S), np.zeros(S)]],
        [1],
    )
    ahead = torch.tensor(values[successors])
    kernel = optimistic_kernel(
        ahead, torch.tensor(chances), torch.tensor(radius, dtype=torch.float64)
    )
    assert float(kernel @ ahead) == approx(program.fun, abs=1e-9)


def test_a_periodic_kernel_converges():
    ring = [[[1]], [[2]], [[0]]]
    found = extended_value_iteration(
        [[[0], [0], [3]]], ring, np.ones((1, 3, 1, 1)), [[[0]] * 3], 1e-9
    )
    assert found.gain.item() == approx(1)


def test_an_unvisited_pair_may_lead_anywhere():
    found = extended_value_iteration(
        [[[5], [1]]], [[[0]], [[1]]], [[[[0]], [[1]]]], [[[0], [0]]], 1e-9
    )
    assert found.gain.item() == approx(1)


def test_stopping_short_is_reported():
    separate = ([[[5], [1]]], [[[0]], [[1]]], np.ones((1, 2, 1, 1)), [[[0], [0]]])
    with pytest.warns(UserWarning, match="stopped short"):
        assert not extended_value_iteration(*separate, 1e-3, max_iterations=50).converged.item()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cost": [[[np.inf]]]}, "finite action"),
        ({"successors": [[[1]]]}, "successors is 1"),
        ({"probability": [[[[0.5]]]]}, "sum to 1"),
        ({"radius": [[[-1]]]}, "radius is -1"),
        ({"radius": [[1]]}, "radius's shape"),
    ],
)
def test_mistakes(change, message):
    model = {"cost": [[[1]]], "successors": [[[0]]], "probability": [[[[1]]]], "radius": [[[0]]]}
    with pytest.raises(ValueError, match=message):
        extended_value_iteration(**(model | change), tolerance=0.1)
