"""`periodic` and `energy_neutral`, against what their rules give by hand."""

import pytest
import torch
from pytest import approx

from aoitorch import evaluate, make_policy, make_scenario

import plain

PERFECT_LINK = {"p": [1], "channel": {"q": "uniform"}}
both = pytest.mark.parametrize("algo", ["periodic", "energy_neutral"])


def table(policy, scenario, name, runs=1):
    """One field of every outcome, [T, runs, N]."""
    return torch.stack([getattr(slot, name) for slot, _ in plain.history(policy, scenario, runs)])


def test_each_source_keeps_its_own_period_even_past_the_age_cap():
    scenario = make_scenario(N=3, probes=3, T=30, K_max=5, harvest={"rate": 1}, **PERFECT_LINK)
    sent = table(make_policy("periodic", period=[2, 5, 12]), scenario, "sent")[:, 0]
    slots = [(sent[:, source].nonzero()[:, 0] + 1).tolist() for source in range(3)]
    assert slots == [list(range(period, 31, period)) for period in (2, 5, 12)]


def test_periodic_retries_until_it_is_delivered():
    scenario = make_scenario(T=1000, K_max=40, harvest={"rate": 1}, delivery=0.5, **PERFECT_LINK)
    result = evaluate(make_policy("periodic", period=4), scenario, runs=100)
    # Deliveries are X = 3 + Geometric(1/2) slots apart, so the mean age is E[X(X - 1)] / 2E[X].
    assert result.mean / 1000 == approx((27 - 5) / 10, rel=0.01)


@both
@pytest.mark.parametrize("changes", [{"E_p": 1}, {"N": 4, "probes": 2, "drain": 0.1}])
def test_no_probe_is_wasted(algo, changes):
    history = plain.history(make_policy(algo), make_scenario(T=300, **changes))
    assert any(slot.probed.any() for slot, _ in history)
    assert all(torch.equal(slot.probed, slot.sent) for slot, _ in history)


@pytest.mark.parametrize("delivery", [1, 0.5])
def test_energy_neutral_spends_what_comes_in_and_lasts_the_night(delivery):
    light = {"level": 1.5, "hours": [8, 16], "days": 7}
    scenario = make_scenario(
        "office", T=24 * 50, slot_minutes=60, B=60, drain=0.25, harvest=light, delivery=delivery
    )
    history = plain.history(make_policy("energy_neutral", day=24), scenario, runs=20)[24 * 20 :]
    sent = torch.stack([slot.sent for slot, _ in history]).view(30, 3, 8, -1).double()
    assert sent.mean() == approx(1.5 / 3 - 0.25, rel=0.05)
    assert sent.mean((0, 2, 3)).min() > 0.12  # in every third of the day
    assert max(slot.energy.max() for slot, _ in history) < 60


def test_energy_neutral_waits_out_a_poor_channel():
    steady = {"harvest": {"rate": 0.25}, "arrivals": "steady", "p": [1, 0.25]}
    scenario = make_scenario(T=600, B=20, K_max=50, channel={"q": [0.2, 0.8]}, **steady)
    history = plain.history(make_policy("energy_neutral"), scenario, runs=20)[288:]
    sends = torch.cat([torch.stack((s.age, s.energy, s.channel))[:, s.sent] for s, _ in history], 1)
    age, _, channel = sends[:, sends[1] < 20]
    # A quarter of a unit a slot pays for a delivery in 4 slots at p = 1, and in 16 at p = 0.25.
    assert age[channel == 0].min() == approx(4, abs=1)
    assert age[channel == 1].min() == approx(16, rel=0.3)


@both
def test_the_defaults_beat_greedy_where_nights_are_dark(algo):
    scenario = make_scenario("office", T=1008)
    assert evaluate(algo, scenario, runs=2).mean < 0.7 * evaluate("greedy", scenario, runs=2).mean


@pytest.mark.parametrize(
    ("algo", "settings", "message"),
    [
        ("periodic", {"period": 0}, "algo.period is 0, but must be a whole number"),
        ("periodic", {"period": [2, 2.5]}, "algo.period is 2.5"),
        ("periodic", {"period": [2, 3]}, "algo.period is .* a list of 3"),
        ("energy_neutral", {"day": 0}, "algo.day is 0"),
        ("energy_neutral", {"smoothing": 2}, "algo.smoothing is 2"),
    ],
)
def test_mistakes_are_named(algo, settings, message):
    with pytest.raises(ValueError, match=message):
        evaluate(make_policy(algo, **settings), make_scenario(N=3, T=5))
