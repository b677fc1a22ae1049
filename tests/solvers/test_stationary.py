import math

import numpy as np
import pytest
import torch
from pytest import approx

from aoitorch.solvers import arms, solve_stationary, stationary

import plain

P = [0.9, 0.7, 0.5, 0.3, 0.1]
HARVESTS = [0.2, 0.3, 0.5, 0.8]


def test_two_state_source():
    solution = solve_stationary([0.3], [[0.5, 0.5]], [0.8, 0.2], 7, 10)
    assert solution.gain.item() == approx(2.2022231964, rel=1e-7)
    good, bad = solution.age_threshold[0, 1:].T.tolist()
    assert good == [5, 4, 3, 3, 2, 2, 1]
    assert bad == [math.inf] * 5 + [10, 5]
    assert solution.success_threshold([0.8, 0.2])[0, 7, :5].tolist() == [0.8] * 4 + [0.2]
    assert solution.values[0, 0, 0].item() == approx(0, abs=1e-9)


def test_five_state_source():
    average = solve_stationary(HARVESTS, [[0.2] * 5] * 4, P, 9, 100)
    gains = [3.259708689, 2.266584850, 1.485928346, 1.079908703]
    assert average.gain.tolist() == approx(gains, rel=1e-7)
    assert average.age_threshold[1, 1:, :3].T.tolist() == [
        [4, 3, 3, 3, 3, 2, 2, 2, 1],
        [7, 5, 4, 4, 3, 3, 3, 2, 1],
        [40, 9, 7, 6, 5, 5, 4, 3, 2],
    ]
    values = solve_stationary(HARVESTS, [[0.2] * 5] * 4, P, 9, 100, discount=0.99).values
    expected = [383.810313317, 257.553898691, 161.041502792, 112.125224179]
    assert values[:, 0, 0].tolist() == approx(expected, rel=1e-9)


def test_unit_battery_and_the_periodic_and_dead_extremes():
    solution = solve_stationary([0.1, 0.3, 0.5, 1, 0], [[1]] * 5, [1], 1, 400)
    assert solution.gain.tolist() == approx(
        [8.212987825, 2.195762939, 1, 0, 400], rel=1e-7, abs=1e-8
    )
    assert solution.converged.all()


@pytest.mark.parametrize("seed", range(5))
def test_values_equal_dense_policy_iteration(seed):
    rng = np.random.default_rng(seed)
    harvest, q, p, charge = rng.random(), rng.dirichlet([1] * 3), rng.random(3), 2 * rng.random()
    sizes = (4, 5, 1 + seed % 2, 0.95)
    values, surplus = plain.discounted(harvest, q, p, *sizes, charge)
    solution = solve_stationary([harvest], q[None], p, *sizes, charge)
    assert solution.values[0].numpy() == approx(values, rel=1e-9)
    assert (solution.probe[0].numpy() == (surplus > 0)).all()


def test_a_batch_in_parts_gives_the_same(monkeypatch):
    model = (HARVESTS, [[0.5, 0.5]] * 4, [0.8, 0.2], 3, 6)
    whole = solve_stationary(*model)
    monkeypatch.setattr(arms, "PART_BYTES", 1)
    torch.testing.assert_close(solve_stationary(*model).values, whole.values)


def test_stopping_short_is_reported(monkeypatch):
    monkeypatch.setattr(stationary, "MAX_ITERATIONS", 1)
    with pytest.warns(UserWarning, match="stopped short of convergence on 1 of 1"):
        assert not solve_stationary([0.3], [[0.2] * 5], P, 9, 100).converged.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"harvest": [1.5]}, "harvest is 1.5"),
        ({"channel": [[0.5, 0.4]]}, "sum to 1"),
        ({"channel": [[1.0]]}, "channel's shape"),
        ({"E_s": 4}, "E_s is 4"),
        ({"discount": 1.1}, "discount is 1.1"),
        ({"charge": -1}, "charge is -1"),
        ({"B": 10**5, "K_max": 10**5}, "lower B or K_max"),
    ],
)
def test_mistakes(change, message):
    model = {"harvest": [0.3], "channel": [[0.5, 0.5]], "p": [0.8, 0.2], "B": 3, "K_max": 4}
    with pytest.raises(ValueError, match=message):
        solve_stationary(**(model | change))


def test_a_threshold_needs_the_p_that_was_solved_for():
    with pytest.raises(ValueError, match=r"p is \[0.8\], but must be the list of 2"):
        solve_stationary([0.3], [[0.5, 0.5]], [0.8, 0.2], 2, 3).success_threshold([0.8])
