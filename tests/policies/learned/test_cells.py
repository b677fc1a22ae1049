import numpy as np
import pytest
import torch
from pytest import approx

from aoitorch import System
from aoitorch.policies.learned.cells import Cells


def system(B, K_max, N=1, **keys):
    return System.of(N, 10, [0.8, 0.2], B=B, K_max=K_max, **keys)


@pytest.mark.parametrize(("B", "K_max", "most"), [(7, 10, 200), (19, 10, 200), (300, 48, None)])
def test_a_small_source_has_a_cell_for_each_state(B, K_max, most):
    cells = Cells.of(system(B, K_max, N=2), most)
    assert cells.levels.tolist() == list(range(B + 1))
    assert cells.ages.tolist() == list(range(1, K_max + 1))
    assert not cells.large


@pytest.mark.parametrize("N", [1, 2])
@pytest.mark.parametrize(("B", "K_max"), [(20, 10), (300, 48), (5, 5000), (10**5, 1), (10**4, 2)])
def test_a_large_source_keeps_its_ends_and_is_finer_where_low(B, K_max, N):
    cells = Cells.of(system(B, K_max, N, E_s=5), 200)
    assert 80 <= len(cells.levels) * len(cells.ages) * N <= 220
    assert {0, 5, B} <= set(cells.levels.tolist())
    assert {1, K_max} <= set(cells.ages.tolist())
    for gaps in cells.levels.diff(), cells.ages.diff():
        assert (gaps > 0).all()
        assert not len(gaps) or gaps[0] <= 3


def test_a_table_is_linear_between_its_cells():
    cells = Cells.of(system(300, 48), 200)
    levels, ages = cells.levels.numpy(), cells.ages.numpy()
    table = torch.rand(len(levels), len(ages), generator=torch.Generator().manual_seed(0))
    states = torch.cartesian_prod(torch.arange(0, 301, 20), torch.arange(1, 49))
    place = cells.level.at(states[:, 0]).by(cells.age.at(states[:, 1]), len(ages))
    expected = [
        np.interp(energy, levels, [np.interp(age, ages, row) for row in table])
        for energy, age in states.tolist()
    ]
    found = place.of(table.view(-1, 1), torch.tensor(0))
    assert found.flatten().tolist() == approx(expected, abs=1e-6)
