"""`forecast` where sources compete, and with a forecaster of the user's."""

import runpy

import pytest
import torch
from pytest import approx

from aoitorch import Scheduler, System, evaluate, make_policy, make_scenario
from aoitorch.policies import Forecast
from aoitorch.policies.forecast.auction import Auction
from aoitorch.studies.benchmark.scenarios import SUITES

from commands import ROOT
from gateway_script import SIZES, play

WithWeather = runpy.run_path(ROOT / "examples/weather_forecast.py")["WithWeather"]
LINKS = SUITES[2]["links"].keys


def test_the_highest_bids_win_and_the_price_is_the_bid_to_beat():
    auction, ones = Auction(System.of(4, None, [1], 2, 9, probes=2), 1), torch.ones(1, 4).long()
    bids = torch.tensor([[1.0, 7, 3, 5]])
    assert auction.sell(ones, ones, bids, bids).tolist() == [[False, True, False, True]]
    assert auction.price().low.flatten().tolist() == [5, 3, 5, 3]


def test_it_beats_oldest_first_on_unequal_links_and_serves_them_all():
    scenario = make_scenario(**LINKS | {"T": 1200})
    ours, oldest = (evaluate(algo, scenario, runs=6) for algo in ("forecast", "greedy"))
    assert ours.mean < 0.92 * oldest.mean
    assert ours.freshness.longest < 300


def test_it_passes_by_a_link_that_has_died():
    delivery = [[1, 1, 1, 1.0 * (t < 200)] for t in range(500)]
    scenario = make_scenario(N=4, T=500, K_max=30, harvest={"rate": 1}, delivery=delivery)
    probed = evaluate("forecast", scenario, runs=4, record=True).trajectory.probed[..., 3].double()
    assert probed[300:].mean() < 0.1 < 0.2 < probed[:200].mean()


def test_only_the_net_inflow_matters():
    def cost(drain):
        scenario = make_scenario(T=400, A_max=None, drain=drain, harvest={"rate": drain + 0.3})
        return evaluate("forecast", scenario, runs=40).mean

    assert cost(30) == approx(cost(0), rel=0.02)


def test_a_forecaster_of_your_own_warns_of_a_dark_spell():
    scenario = make_scenario(T=240, B=20, K_max=24, harvest={"levels": [0.6, 0], "length": 120})
    told, alone, best = (
        evaluate(algo, scenario, runs=12).mean
        for algo in (WithWeather(scenario.harvest), "forecast", "optimal")
    )
    assert told < 1.1 * best < 0.9 * alone


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"harvest": torch.ones(16)}, r"harvest's shape is \[16\], but must be \[16, 2, 1\]"),
        ({"delivery": 2}, "the predicted delivery is 2"),
        ({"channel": 0.2}, "shares that sum to 1"),
    ],
)
def test_a_wrong_prediction_is_refused(change, message):
    class Wrong(Forecast):
        def predict(self, slot, learned):
            return learned._replace(**change)

    with pytest.raises(ValueError, match=message):
        evaluate(Wrong(), make_scenario(T=5), runs=2)


@pytest.mark.slow
def test_it_is_level_with_age_index_on_unequal_links():
    rival = make_policy("age_index", memory_slots=1000)
    ours, theirs = (evaluate(x, make_scenario(**LINKS), runs=32) for x in ("forecast", rival))
    assert ours.mean <= 1.01 * theirs.mean
    assert ours.freshness.longest <= 2 * theirs.freshness.longest


def test_a_forecast_that_fails_leaves_a_gateway_as_it_was():
    class Flaky(Forecast):
        broken = False

        def predict(self, slot, learned):
            return learned._replace(harvest=torch.nan) if Flaky.broken else learned

    steady, upset = (Scheduler(Flaky(), **SIZES) for _ in range(2))
    assert play(steady, 16) == play(upset, 16)
    Flaky.broken = True
    with pytest.raises(ValueError, match="the predicted harvest is nan"):
        upset.probe()
    Flaky.broken = False
    assert play(steady, 40) == play(upset, 40)
