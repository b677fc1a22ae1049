import numpy as np
import pytest
import torch
from pytest import approx

from aoitorch.solvers import solve_stationary, whittle_index
from aoitorch.solvers.arms import Arms
from aoitorch.solvers.whittle import one_state

import plain


def test_known_indices():
    found = whittle_index([0.3], [[0.5, 0.5]], [0.8, 0.2], 7, 10)
    expected = [0.0, 14.054319228, 6.702098214, 26.691271294]
    assert found.index[0, [1, 1, 4, 7], [2, 7, 4, 9]].tolist() == approx(expected, rel=1e-9)
    assert found.indexable.all()
    assert not found.index[0, 0].any()


@pytest.mark.parametrize("p", [0.5, 0.8, 1.0])
@pytest.mark.parametrize("B", [1, 3])
def test_closed_form_with_unlimited_energy(p, B):
    index = whittle_index([1.0], [[1.0]], [p], B, 60, discount=1).index[0, 1:, :6]
    K = np.arange(1, 7)
    assert index.numpy() == approx(np.tile(p * K * (K + (2 - p) / p) / 2, (B, 1)), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_each_state_turns_passive_at_its_index(seed):
    rng = np.random.default_rng(seed)
    model = (rng.random(), rng.dirichlet([1] * 3), rng.random(3), 3, 4, 1 + seed % 2, 0.97)
    index = whittle_index([model[0]], model[1][None], *model[2:]).index[0].numpy()
    assert index.max() > 0
    for state, value in np.ndenumerate(index):
        assert plain.discounted(*model, value + 1e-6)[1][state] < 0
        assert value == 0 or plain.discounted(*model, value - 1e-6)[1][state] > 0


@pytest.mark.parametrize("harvest", [0.0, 0.4, 1.0])
@pytest.mark.parametrize("E_s", [1, 2])
def test_discount_one_is_the_limit(harvest, E_s):
    model = ([harvest], [[0.6, 0.4]], [0.9, 0.3], 4, 6, E_s)
    near = whittle_index(*model, discount=1 - 1e-6).index
    torch.testing.assert_close(whittle_index(*model, discount=1).index, near, atol=1e-3, rtol=1e-3)


def test_a_source_that_is_not_indexable():
    """Policy iteration, which knows nothing of indices, sees a state leave and come back."""
    model = ([0.8, 0.2], 30, 48)
    charges = [61.0, 62.1, 70.0]
    solved = solve_stationary([0.2] * 3, [[0.5, 0.5]] * 3, *model, discount=0.99, charge=charges)
    assert solved.probe[:, 1, 18].tolist() == [True, False, True]
    found = whittle_index([0.2], [[0.5, 0.5]], *model)
    assert not found.indexable.item()
    assert 61 < found.index[0, 1, 18] < 62.1


@pytest.mark.parametrize("steps", [one_state.NEWTON_STEPS, 1])
def test_single_states_agree_with_the_table(steps, monkeypatch):
    monkeypatch.setattr(one_state, "NEWTON_STEPS", steps)
    rng = np.random.default_rng(0)
    model = (
        np.r_[0, 1, rng.random(58)],
        rng.dirichlet([1] * 3, 60),
        [0.2, 0.9, 0.5],
        5,
        8,
        2,
        0.99,
    )
    energy, age = torch.tensor(rng.integers(0, 6, 60)), torch.tensor(rng.integers(1, 9, 60))
    expected = whittle_index(*model).index[torch.arange(60), energy, age - 1]
    torch.testing.assert_close(one_state.index_of(Arms.of(*model), 8 * energy + age - 1), expected)


def test_an_arm_does_not_depend_on_its_batch():
    harvest, channel = [0.0, 0.3, 0.9], [[1, 0], [0.5, 0.5], [0, 1]]
    batch = whittle_index(harvest, channel, [0.8, 0.0], 7, 10).index
    for n in range(3):
        alone = whittle_index(harvest[n : n + 1], channel[n : n + 1], [0.8, 0.0], 7, 10).index
        torch.testing.assert_close(batch[n], alone[0])
