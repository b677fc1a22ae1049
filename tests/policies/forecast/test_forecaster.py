import math

import pytest
import torch
from pytest import approx

from aoitorch.policies.forecast import cycles
from aoitorch.policies.forecast.forecaster import Forecaster


def draw(rate, series=20):
    """Events [series, slots] at the given rates."""
    luck = torch.rand(series, len(rate), generator=torch.Generator().manual_seed(0))
    return (luck < rate).long()


def taught(events, history=8192, worth=(0.0, 1.0)):
    forecaster = Forecaster(len(events), torch.tensor(worth, dtype=torch.float64), history)
    for event in events.T:
        forecaster.record(event)
        if forecaster.slots % 8 == 0:
            forecaster.learn(8)
    return forecaster


def daylight(slots, period):
    return (-0.7 * torch.cos(2 * math.pi * torch.arange(slots) / period)).relu()


@pytest.mark.parametrize(("period", "history"), [(2, 256), (7, 256), (96, 1024), (205.7, 8192)])
def test_a_cycle_is_found_and_forecast(period, history):
    rate = daylight(2700, period)
    forecaster = taught(draw(rate[:2400]), history)
    assert (1 / forecaster.frequency).tolist() == approx([period] * 20, rel=0.01)
    error = forecaster.predict(100)[..., 1] - rate[2400:2500]
    assert error.abs().mean() < 0.05


def test_short_pulses_are_not_taken_for_their_overtone():
    signal = draw((torch.arange(1500) % 100 < 6) * 0.9).double()
    frequency = cycles.find_frequency(signal - signal.mean(1, keepdim=True))
    assert (1 / frequency).tolist() == approx([100] * 20, rel=0.01)


def test_noise_rarely_passes_for_a_cycle():
    signal = draw(torch.full((500,), 0.3), series=1000).double()
    assert (cycles.find_frequency(signal - signal.mean(1, keepdim=True)) > 0).sum() < 120


def test_a_constant_rate_gets_a_long_memory_and_a_jump_a_short_one():
    events = draw(torch.tensor([0.2] * 2000 + [0.8] * 64))
    steady = taught(events[:, :2000]).predict(1)[:, 0, 1]
    assert (steady - 0.2).abs().mean() < 0.02  # a memory of 80 slots would give 0.025
    assert taught(events).predict(1)[:, 0, 1].mean() == approx(0.8, abs=0.1)


def test_unseen_slots_do_not_count():
    events = draw(torch.full((2000,), 0.25)) * 2  # kinds 0 and 2 of three
    events[:, 1::2] = -1
    forecast = taught(events, worth=(0.9, 0.5, 0.1)).predict(1)[:, 0].mean(0)
    assert forecast.tolist() == approx([0.75, 0, 0.25], abs=0.02)


def test_excess_variance_of_days_that_differ():
    # Days of 100 slots at 0.1 or 0.3. A window that starts a share u into one has the relative
    # variance (u^2 + (1 - u)^2) / 4, which averages to 1 / 6; and the mean count is 20.
    days = draw(torch.full((200,), 0.5), series=1)[0]
    happened = draw((0.1 + 0.2 * days).repeat_interleave(100)).double()
    chance, frequency = torch.full_like(happened, 0.2), torch.full((20,), 0.01).double()
    assert cycles.excess_variance(happened, chance, frequency).mean() == approx(20 / 6, rel=0.1)
