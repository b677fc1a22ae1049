from types import SimpleNamespace

import numpy as np
import pytest
import torch
from pytest import approx

from aoitorch import System, make_scenario
from aoitorch.model.scenario import Chances
from aoitorch.policies import Forecast
from aoitorch.policies.forecast import plan as planning
from aoitorch.policies.forecast.auction import Price
from aoitorch.policies.forecast.plan import STEP, Plan
from aoitorch.solvers import solve_stationary

import plain


def planned(system, inflow, q, steps, charge=0.0, period=1):
    """The plan after some steps under a sure forecast: `inflow(slots)` and a constant `q`."""
    plan, zeros = Plan(system, runs=1), torch.zeros(system.N)
    price = Price(zeros[:, None] + charge, zeros[:, None])
    for done in range(0, steps * STEP, STEP):

        def chances(rows, slots, done=done):
            net = inflow(torch.arange(done, done + slots)).double()[:, None].repeat(1, len(rows))
            shares = torch.tensor(q).double().expand(slots, len(rows), -1)
            return Chances(net.floor().long(), net % 1, shares, system.p.expand_as(shares))

        forecasts = SimpleNamespace(
            chances=chances,
            stays=lambda: zeros.repeat(2, 1),
            lengths=lambda: zeros[None] + period,
            burst=torch.ones_like,
            least_horizon=zeros.long,
        )
        plan.revise(done, forecasts, price)
    return lambda energy, age: plan.action_values(done, energy, age, zeros.long())


@pytest.mark.parametrize("charge", [0.0, 3.0])
def test_under_constant_forecasts_the_plan_becomes_the_stationary_policy(charge):
    p, sizes = [0.8, 0.2], [(7, 10), (4, 6)]
    system = System.of(2, None, p, [7, 4], [10, 6], E_s=2)
    action_values = planned(system, lambda slots: 0 * slots + 0.6, [0.5, 0.5], 25, charge)
    for source, (B, K_max) in enumerate(sizes):
        exact = solve_stationary([0.6], [[0.5, 0.5]], p, B, K_max, 2, charge=charge).send[0]
        for E, K in np.ndindex(B + 1, K_max):
            energy, age = torch.tensor([[E, min(E, 4)]]), torch.tensor([[K + 1, min(K + 1, 6)]])
            saving = action_values(energy, age).saving(system.p[:, None, None])
            assert (saving[:, 0, source] > 0).tolist() == exact[E, K].tolist()


def test_the_expected_surplus_over_a_uniform_price():
    price = Price(torch.tensor([[1.0]]), torch.tensor([[2.0]]))
    assert price.surplus(torch.tensor([[0.5, 2.0, 3.0, 5.0]]))[0].tolist() == [0, 0.25, 1, 3]


def test_a_coarse_grid_prices_a_packet_like_the_full_one(monkeypatch):
    system = System.of(1, None, [1.0], 200, 12, A_max=None, drain=0.3)

    def prices():  # at dusk, before a night of 150 slots
        inflow = lambda slots: torch.where(slots % 200 < 150, -0.3, 4.0)  # noqa: E731
        action_values, age = planned(system, inflow, [1.0], 1, period=200), torch.tensor([[3]])
        return [action_values(torch.tensor([[E]]), age).packet_price.item() for E in (90, 120, 160)]

    coarse = prices()
    monkeypatch.setattr(planning, "MOST_LEVELS", 201)
    assert coarse == approx(prices(), rel=0.2)


@pytest.mark.parametrize("penalty", [None, {"deadline": 45}])
def test_a_coarse_grid_of_ages_sends_when_the_full_one_does(penalty):
    system = System.of(1, None, [0.9], 3, 150, penalty=penalty)
    action_values = planned(system, lambda slots: 0 * slots + 0.025, [1.0], 40)
    exact = solve_stationary([0.025], [[1]], [0.9], 3, 150, penalty=penalty).age_threshold[0, 1, 0]
    sends = (action_values(*torch.tensor([[[1]], [[K]]])).saving(0.9) > 0 for K in range(1, 151))
    assert 1 + list(map(bool, sends)).index(True) == approx(exact.item(), abs=2)


def test_the_state_of_a_huge_store_is_no_larger_than_twice_that_of_a_modest_one():
    def size(B):
        policy = Forecast()
        plain.history(policy, make_scenario("paper", B=B, T=3), runs=1)
        return policy.state_dict()["_plan"]["_post"].numel()

    assert size(13_000) < 2 * size(300)
