"""A save comes back equal, or is refused before the old file is touched."""

import collections
import fractions

import numpy as np
import pytest
import torch

from aoitorch import Scheduler
from aoitorch.policies import Greedy


class Keeper(Greedy):
    saved = ("kept",)

    def reset(self, context):
        super().reset(context)
        self.kept = torch.zeros(2, dtype=torch.int64)


def save(kept, path):
    scheduler = Scheduler(Keeper(), N=2, p=[0.8, 0.2], B=3, K_max=5)
    scheduler.policy.kept = kept
    scheduler.save(path)


@pytest.mark.parametrize(
    "kept",
    [
        np.float64(0.1),
        np.int32(7),
        np.arange(6, dtype=np.float32).reshape(2, 3).T,
        {"rates": [np.array([True]), (np.float32(2), None)], 3: torch.ones(1)},
        np.random.default_rng(0).bit_generator.state,
        collections.OrderedDict(a=1),
        torch.tensor([0.5, 1.5]),
        torch.tensor([1.0, 2.0], dtype=torch.float64),
        torch.tensor([1, 2, 3]),
    ],
    ids=lambda kept: type(kept).__name__,
)
def test_it_comes_back_equal(kept, tmp_path):
    save(kept, tmp_path / "state.pt")
    back = Scheduler.load(tmp_path / "state.pt", Keeper()).policy.kept
    assert (type(back), repr(back)) == (type(kept), repr(kept))


@pytest.mark.parametrize(
    "kept",
    [
        fractions.Fraction(1, 3),
        [1, collections.deque([1])],
        {np.int64(1): 2},
        np.array([None]),
        torch.nn.Linear(1, 1),
        lambda: None,
    ],
    ids=lambda kept: type(kept).__name__,
)
def test_or_is_refused_and_the_old_file_stands(kept, tmp_path):
    save(torch.tensor([4, 5]), tmp_path / "state.pt")
    with pytest.raises(ValueError, match=r"policy\.kept.* cannot be saved"):
        save(kept, tmp_path / "state.pt")
    assert Scheduler.load(tmp_path / "state.pt", Keeper()).policy.kept.tolist() == [4, 5]


def test_a_state_is_a_copy_all_the_way_down():
    policy = Keeper()
    policy.kept = {"seen": [torch.zeros(1)], "count": np.zeros(1)}
    state = policy.state_dict()
    policy.kept["seen"][0] += 1
    policy.kept["count"] += 1
    assert (state["kept"]["seen"][0].item(), state["kept"]["count"].item()) == (0, 0)


def test_a_built_in_refuses_the_state_of_another_size():
    small, large = (Scheduler("greedy", N=N, p=[1], B=3, K_max=5) for N in (2, 3))
    with pytest.raises(ValueError, match="is not of shape"):
        small.load_state_dict(large.state_dict())
