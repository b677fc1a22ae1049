import math

import pytest
import torch
from pytest import approx

from aoitorch.policies.forecast import periods
from aoitorch.policies.forecast.forecaster import Forecaster, Series
from aoitorch.policies.forecast.history import Window


def luck(*shape, seed=0):
    return torch.rand(shape, generator=torch.Generator().manual_seed(seed))


def draw(rate, series=12):
    """Counts [series, slots] at the given rates."""
    return (luck(series, len(rate)) < rate).double()


def taught(count, exposure=None, history=8192, may_stay=False, period=0):
    each = torch.ones(len(count), dtype=torch.float64)
    exposure = torch.ones_like(count) if exposure is None else exposure
    known = [each * value for value in (0.5, 0.25, may_stay, period)]
    forecaster = Forecaster(Series(*known), history)
    for window in zip(count.split(16, 1), exposure.split(16, 1), strict=True):
        forecaster.learn(Window(*window))
    return forecaster


def ahead(forecaster, slots):
    return forecaster.predict(torch.arange(len(forecaster.stay)), slots)


def daylight(slots, period):
    return (-0.7 * torch.cos(2 * math.pi * torch.arange(slots) / period)).relu()


def frequencies(count):
    signal = (count - count.mean(1, keepdim=True)).float()
    each = torch.ones(len(count), dtype=torch.float64)
    return periods.find_frequency(
        signal, torch.ones_like(signal), each * 1.4 / count.shape[1], 0 * each
    )


@pytest.mark.parametrize(("period", "history"), [(2, 256), (7, 256), (96, 1024), (205.7, 8192)])
def test_a_cycle_is_found_and_forecast(period, history):
    rate = daylight(2700, period)
    forecaster = taught(draw(rate[:2400]), history=history)
    assert (1 / forecaster.cycles.frequency).tolist() == approx([period] * 12, rel=0.01)
    assert (ahead(forecaster, 100) - rate[2400:2500]).abs().mean() < 0.05


def test_noise_rarely_passes_for_a_cycle():
    assert (frequencies(draw(torch.full((500,), 0.3), series=1000)) > 0).sum() < 120


def test_a_constant_rate_gets_a_long_memory_and_a_jump_a_short_one():
    count = draw(torch.tensor([0.2] * 2000 + [0.8] * 64))
    steady = ahead(taught(count[:, :2000]), 1)
    assert (steady - 0.2).abs().mean() < 0.02  # a memory of 80 slots would give 0.025
    assert ahead(taught(count), 1).mean() == approx(0.8, abs=0.1)


def test_unseen_slots_do_not_count():
    seen = (luck(12, 2000, seed=1) < 0.5).double()
    forecaster = taught(draw(torch.full((2000,), 0.25)) * seen, seen)
    assert ahead(forecaster, 1).mean() == approx(0.25, abs=0.02)


def office(slots, day=48, dark=(5, 6), delay=0):
    """A rate of 2 for 40% of each day, except on the dark days of the week: [1, slots]."""
    slot = torch.arange(slots) - delay
    lit = (slot % day >= 0.3 * day) & (slot % day < 0.7 * day)
    return 2.0 * (lit & ~torch.isin(slot // day % 7, torch.tensor(dark)))[None].double()


def test_three_days_of_any_weather_give_the_length_of_a_day_to_the_slot():
    weather = torch.tensor([1.0, 0.4, 0.9, 0.5]).repeat_interleave(144)[:448]
    assert 1 / frequencies(office(448, day=144) * weather).item() == approx(144, abs=0.01)


@pytest.mark.parametrize("dark", [(5, 6), (2,), (0, 3, 4)])
def test_a_day_and_a_week_are_followed_together(dark):
    rate = office(4 * 336, dark=dark)
    assert (ahead(taught(rate[:, :1008]), 336) - rate[:, 1008:]).abs().mean() < 0.05


def test_weather_is_not_taken_for_a_week():
    weather = (0.2 + luck(20, 28)).repeat_interleave(48, dim=1)
    forecaster = taught(office(28 * 48, dark=(7,)) * weather)
    assert (forecaster.cycles.length > 50).sum() <= 1


def test_a_period_that_is_told_is_used_after_one_cycle():
    rate = office(112)
    assert (ahead(taught(rate[:, :64], period=48), 48) - rate[:, 64:]).abs().mean() < 0.2
    assert (ahead(taught(rate[:, :64]), 48) - rate[:, 64:]).abs().mean() > 0.5


@pytest.mark.parametrize("delay", [24, -24, 12])
def test_a_slip_of_phase_is_followed_within_a_week_and_keeps_the_weekend(delay):
    before, after = office(1056), office(1776, delay=delay)
    forecaster = taught(torch.cat((before, after[:, 1056:1440]), dim=1))
    assert (ahead(forecaster, 336) - after[:, 1440:]).abs().mean() < 0.1


def test_a_new_length_is_found_long_before_it_fills_the_history():
    before, after = office(1920, dark=(7,)), office(512, day=34, dark=(7,))
    assert 1 / taught(torch.cat((before, after), dim=1)).cycles.frequency == approx(34, rel=0.01)


@pytest.mark.parametrize("stay", [0, 0.5, 0.9])
def test_the_stay_is_learned_and_is_not_taken_for_a_cycle(stay):
    count, stays = draw(torch.full((2048,), 0.4)), luck(12, 2048, seed=1) < stay
    count = count.gather(1, (torch.arange(2048) * ~stays).cummax(1).values)
    forecaster = taught(count, may_stay=True)
    assert forecaster.stay.tolist() == approx([stay] * 12, abs=0.08)
    assert (forecaster.trust > 0.5).sum() <= 3


def test_a_rate_that_jumps_is_not_taken_for_a_stay():
    rate = torch.tensor([0.1, 0.8, 0.2, 0.9]).repeat_interleave(400)
    assert not taught(draw(rate), may_stay=True).stay.any()
