"""Finding a cycle in a history of events: its frequency, its shape, and how its rounds differ.

`events` is one-hot, [n, slots, C], oldest slot first, and all zero in a slot that was not seen.
A frequency is in cycles a slot, and phase 0 is at the first of those slots.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

PADDING = 3  # at least this many frequencies are tried for each that the history can resolve
LEAST_CYCLES = 1.4  # in the history; less cannot be told from a trend
FALSE_ALARM = 0.05  # about the chance that one search finds a cycle in noise
OVERTONES = (0.6, 0.4)  # the votes of twice and three times a frequency
BINS = 256  # of a profile
HARMONICS = 4
SPREAD = 8.0  # the prior deviation of harmonic k is SPREAD / k^2, in log odds
NEWTON_STEPS = 7
MEMORY = 4000  # slots after which an event counts 1 / e in a profile
PRIOR_VARIANCE, PRIOR_CYCLES = 0.1, 2  # of a cycle's total, relative to its mean


def find_frequency(signal: Tensor) -> Tensor:
    """The frequency [n] of a significant cycle in `signal` [n, slots] of mean zero, else 0.

    Without a cycle, each value of the periodogram is exponential with mean 1.
    """
    slots = signal.shape[1]
    size = 2 ** math.ceil(math.log2(PADDING * slots))
    spectrum = torch.fft.rfft(signal, size)
    power = spectrum.real.square().addcmul_(spectrum.imag, spectrum.imag)
    power /= signal.square().sum(1, keepdim=True).clamp(min=1e-9)
    # Short pulses have overtones as strong as their fundamental, so those vote for it.
    score = power.clone()
    for multiple, vote in enumerate(OVERTONES, start=2):
        overtone = power[:, ::multiple]
        score[:, : overtone.shape[1]] += vote * overtone.minimum(power[:, : overtone.shape[1]])
    lowest, highest = math.ceil(LEAST_CYCLES * size / slots), size // 2
    peak = score[:, lowest:].argmax(1, keepdim=True) + lowest
    around = torch.cat((peak - 1, peak, highest - (highest - peak - 1).abs()), dim=1)
    before, top, after = score.gather(1, around).unbind(1)
    vertex = (after - before) / (2 * (2 * top - before - after)).clamp(min=1e-9)
    significant = power.gather(1, peak)[:, 0] > math.log(slots / FALSE_ALARM)
    return torch.where(significant & (top >= before), (peak[:, 0] + vertex) / size, 0)


def phase_bins(frequency: Tensor, slots: Tensor) -> Tensor:
    """The bin [n, len(slots)] of a profile in which each slot falls."""
    return (frequency[:, None] * BINS * slots).long() % BINS


def fit_profile(events: Tensor, frequency: Tensor) -> Tensor:
    """Each event's chance by phase, [n, BINS, C]: a logistic regression on a few harmonics.

    In log odds a few harmonics can make a night truly dark, which an average cannot.
    """
    n, slots, C = events.shape
    order = torch.arange(slots, dtype=torch.float64, device=events.device)
    recent = events * ((order - slots) / MEMORY).exp()[:, None]
    bins = phase_bins(frequency, order)[..., None].expand_as(recent)
    hits = recent.new_zeros(n, BINS, C).scatter_add_(1, bins, recent).mT
    trials, basis = hits.sum(1, keepdim=True), _basis(events.device)
    pairs = (basis[:, :, None] * basis[:, None]).flatten(1)
    weights = hits.new_zeros(n, C, basis.shape[1])
    for _ in range(NEWTON_STEPS):
        chance = (weights @ basis.T).sigmoid_()
        curvature = ((trials * chance * (1 - chance)) @ pairs).unflatten(2, (basis.shape[1], -1))
        curvature.diagonal(dim1=2, dim2=3).add_(1)
        weights += torch.linalg.solve(curvature, (hits - trials * chance) @ basis - weights)
    chance = (weights @ basis.T).sigmoid_().clamp_(min=1e-6).mT
    return chance / chance.sum(2, keepdim=True)


def excess_variance(happened: Tensor, chance: Tensor, frequency: Tensor) -> Tensor:
    """How much a cycle's count varies beyond luck, over its mean: the Fano factor less 1, [n].

    `happened` [n, slots] marks one kind of event, and `chance` is its profile in those slots.
    """
    slots, period = happened.shape[1], frequency.reciprocal().round()
    sums = pad(torch.stack((happened - chance, chance * (1 - chance), chance)).cumsum(2), (1, 0))
    start = torch.arange(slots + 1, device=chance.device) - period.long()[:, None]
    error, luck, mean = (sums - sums.gather(2, start.relu().expand(3, -1, -1))) * (start >= 0)
    measured = ((error.square() - luck).sum(1) / mean.square().sum(1)).relu()
    cycles = slots / period - 1
    relative = (measured * cycles + PRIOR_VARIANCE * PRIOR_CYCLES) / (cycles + PRIOR_CYCLES)
    return chance.mean(1).mul_(relative * period)


def _basis(device: torch.device) -> Tensor:
    """[BINS, 1 + 2 HARMONICS], scaled so that every weight has a standard normal prior."""
    harmonic = torch.arange(1, HARMONICS + 1, dtype=torch.float64, device=device)
    angle = (torch.arange(BINS, device=device)[:, None] + 0.5) * (2 * math.pi / BINS * harmonic)
    waves = torch.cat((angle.cos() / harmonic**2, angle.sin() / harmonic**2), dim=1)
    return SPREAD * pad(waves, (1, 0), value=1)
