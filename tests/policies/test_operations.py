"""What a slot asks of torch: on a GPU, each operation is a launch and each read a wait."""

import pytest

from aoitorch import make_scenario

import operations


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "launches", "reads"),
    [("greedy", 30, 0.05), ("dqn", 65, 0.05), ("wit_borl", 110, 1.05), ("forecast", 200, 0.5)],
)
def test_a_slot_is_frugal(algo, launches, reads):
    """The slots that a longer run adds, so that setting up does not count."""
    short, long = (operations.totals(algo, make_scenario(N=3, T=T)) for T in (128, 448))
    assert long[0] - short[0] <= launches * 320
    assert long[1] - short[1] <= reads * 320


@pytest.mark.parametrize("algo", ["random", "q_wits3", "periodic", "max_weight"])
def test_the_others_read_nothing_in_an_ordinary_slot(algo):
    short, long = (operations.totals(algo, make_scenario(N=3, T=T))[1] for T in (4, 104))
    assert long - short <= 5
