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
    known = (
        each / 2,
        each,
        0 * each,
        each * may_stay,
        each * period,
        1.4 * each,
        torch.arange(len(count)),
    )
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
        signal, torch.ones_like(signal), each * 1.4 / count.shape[1], 0 * each, 0 * each
    )


@pytest.mark.parametrize(("period", "history"), [(2, 256), (7, 256), (96, 1024), (205.7, 8192)])
def test_a_cycle_is_found_and_forecast(period, history):
    rate = daylight(2700, period)
    forecaster = taught(draw(rate[:2400]), history=history)
    assert (1 / forecaster.cycles.frequency).tolist() == approx([period] * 12, rel=0.01)
    assert (ahead(forecaster, 100) - rate[2400:2500]).abs().mean() < 0.05


def test_short_pulses_are_not_taken_for_their_overtone():
    found = frequencies(draw((torch.arange(1500) % 100 < 6) * 0.9))
    assert (1 / found).tolist() == approx([100] * 12, rel=0.01)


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
