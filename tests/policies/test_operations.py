"""What a slot asks of torch: on a GPU, each operation is a launch and each read a wait."""

import pytest

from aoitorch import evaluate, make_scenario

import operations
from commands import UNTRAINED


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "reads"), [("greedy", 0.05), ("dqn", 0.05), ("wit_borl", 1.05), ("forecast", 0.5)]
)
def test_a_slot_seldom_reads_back(algo, reads):
    """The slots that a longer run adds, so that setting up does not count."""
    short, long = (operations.totals(algo, make_scenario(N=3, T=T))[1] for T in (128, 448))
    assert long - short <= reads * 320


@pytest.mark.parametrize("algo", ["random", "q_wits3", "periodic", "max_weight"])
def test_the_others_read_nothing_in_an_ordinary_slot(algo):
    short, long = (operations.totals(algo, make_scenario(N=3, T=T))[1] for T in (4, 104))
    assert long - short <= 5


@pytest.mark.parametrize("algo", UNTRAINED)
@pytest.mark.slow
def test_no_operation_is_one_that_deterministic_cuda_refuses(algo):
    """The list is from `torch.use_deterministic_algorithms`, without the layers of networks."""
    refused = {"put", "put_", "histc", "bincount", "median", "nanmedian", "kthvalue"}
    scenario = make_scenario(N=2, T=20, B=2, K_max=3, E_p=1)
    with operations.Operations() as counted:
        evaluate(algo, scenario, runs=2)
    assert counted.launches and not refused & counted.launches.keys()
