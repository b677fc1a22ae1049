"""Detecting a slip in a cycle's phase, as after a change of clocks or unreported downtime."""

import torch
from torch import Tensor
from torch.fft import irfft, rfft

from aoitorch.policies.forecast.cycles import BINS, DAYS, Cycles, sum_by
from aoitorch.policies.forecast.history import Window

CYCLES = 2  # how many of the latest cycles are compared with the profile
POOR_FIT, ERRORS = 0.7, 3.5  # a slip fits so much better, and by so many standard errors


def slip_of_day(cycles: Cycles, rows: Tensor, window: Window, now: int) -> Tensor:
    """The delay [n] of the latest cycles against the profile, in cycles; 0 if not significant."""
    bins = cycles.bins(rows, now - window.count.shape[1], now)
    recent = bins > bins[:, -1:] - CYCLES * BINS
    count, exposure = (sum_by(bins % BINS, x * recent, BINS) for x in window)
    total = exposure.sum(1, keepdim=True).clamp(min=1e-9)
    mean, profile = count.sum(1, keepdim=True) / total, cycles.profile[rows]
    fit = irfft(rfft(count - mean * exposure) * rfft(profile).conj())
    best, delay = fit.max(1)
    order = torch.arange(BINS, device=rows.device)
    change = profile.gather(1, (order - delay[:, None]) % BINS) - profile
    spread = ((window.count - mean * window.exposure) * recent).square().sum(1, keepdim=True)
    error = (spread / total * exposure * change.square()).sum(1).sqrt()
    slipped = (fit[:, 0] < POOR_FIT * best) & (best - fit[:, 0] > ERRORS * error + 1e-6)
    return torch.where(slipped, (delay.double() / BINS + 0.5) % 1 - 0.5, 0)


def slip_of_week(cycles: Cycles, rows: Tensor, window: Window, now: int) -> Tensor:
    """The delay [n] of the latest week against the weekly factors, in days; 0 if not clear."""
    bins = cycles.bins(rows, now - window.count.shape[1], now)
    day, usual = bins // BINS, cycles.profile[rows].gather(1, bins % BINS) * window.exposure
    recent = (day < day[:, -1:]) & (day >= day[:, -1:] - DAYS)
    observed, expected = (sum_by(day % DAYS, x * recent, DAYS) for x in (window.count, usual))
    delays = rows.new_tensor([0, 1, -1, 2, -2, 3, -3])
    weeks = cycles.week[rows][:, (torch.arange(DAYS, device=rows.device) - delays[:, None]) % DAYS]
    errors = (observed[:, None] - weeks * expected[:, None]).square().sum(2)
    least, best = errors.min(1)
    # A holiday is wrong by a day either way, but a slipped week fits once it is moved.
    slipped = errors[:, 0] > (4 * least).maximum(expected.amax(1).square())
    return delays[best].double() * slipped


def realign(window: Window, delay: Tensor, since: Tensor, unsure: Tensor) -> Window:
    """The window as if its cycle had always been `delay` slots later. All three are [n], in slots.

    The latest `since` slots have the new phase already, and the `unsure` before them are dropped.
    """
    slots = window.count.shape[1]
    place = torch.arange(slots, device=delay.device)
    first_new, source = slots - since[:, None], place - delay.round().long()[:, None]
    new, known = place >= first_new, (source >= 0) & (source < first_new - unsure[:, None])
    return Window(*(x.where(new, x.gather(1, source.clamp(0, slots - 1)) * known) for x in window))
