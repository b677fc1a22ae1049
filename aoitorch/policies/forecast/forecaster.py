"""Forecasts of rates that move in unknown ways."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from aoitorch.policies.forecast import periods
from aoitorch.policies.forecast.averages import ExponentialAverages
from aoitorch.policies.forecast.cycles import Cycles
from aoitorch.policies.forecast.history import History, Window
from aoitorch.policies.forecast.watch import Watch
from aoitorch.support.state import Stateful

FLAT_TIME_CONSTANTS = (12, 32, 80, 200, 500, 10_000)
CYCLIC_TIME_CONSTANTS = (72, 4000)
NOISE_MEMORY, LEAST_NOISE = 1000, 0.02  # of the variance of a count, for each unit of exposure
HEAD_START, FAILING, MOST_EVIDENCE = 8.0, 15.0, 30.0  # for a cycle against none, in nats
ACTIVE = 0.05  # the rate below which some slots count as dark
LASTING = 1 / 8  # a change of level is believed to last this share of the time that has been seen
SPELL = 144  # slots over which errors are summed, to measure the weather
FIRST_SEARCH, WATCH = 32, 64  # slots before the first search, and between checks for a slip
LEAST_CYCLES = 1.4  # that are needed to tell a cycle from a change of level
SETTLED = 32  # cycles after which a cycle that works is searched for less often
PART = 2**18  # series-slots that are searched at a time


@dataclass(frozen=True, eq=False)
class Series:
    """Prior knowledge of n series. Each field is [n]."""

    prior: Tensor  # a rate, which counts as one unit of exposure
    shrink: Tensor  # the exposure by which a short average is pulled towards the longest
    may_stay: Tensor  # whether its draws may be sticky
    period: Tensor  # the length of its cycle if that is known, and otherwise 0


class Forecaster(Stateful):
    """For n series, a flat and a cyclic forecast, weighted by their past accuracy.

    The history is searched for a cycle at growing intervals. Nothing else looks further back than
    the last few slots, so memory and the time for a slot are bounded.
    """

    saved = (
        *("history", "cycles", "stay", "variance", "_flat", "_cyclic"),
        *("_evidence", "_noise", "_due", "_watch"),
    )

    def __init__(self, series: Series, history: int) -> None:
        self._series, prior, n = series, series.prior, len(series.prior)
        device, ones = prior.device, torch.ones_like(prior)
        self._all = torch.arange(n, device=device)
        self.history, self.cycles = History(n, history, device), Cycles(n, device)
        self._watch = Watch(self.history, self.cycles)
        self._flat = ExponentialAverages(FLAT_TIME_CONSTANTS, prior, series.shrink)
        self._cyclic = ExponentialAverages(CYCLIC_TIME_CONSTANTS, ones, 3 * ones)
        self.stay, self._evidence = prior.new_zeros(n), prior.new_zeros(n)
        self.variance = prior.new_zeros(n)  # of the total over a SPELL, for each of its slots
        self._noise = prior.new_full((n,), 0.25)
        self._due = torch.full_like(self._all, FIRST_SEARCH)  # the slot of the next search

    @property
    def trust(self) -> Tensor:
        """The cyclic forecast's weight, [n]."""
        return self._evidence.sigmoid() * (self.cycles.frequency > 0)

    def learn(self, window: Window) -> None:
        """Update the forecasts with the slots that have just passed."""
        self.history.append(window)
        now, slots = self.history.slots, window.count.shape[1]
        count, exposure = (x.double() for x in self.history.latest(slots + 1))
        base = self.cycles.rate(self._all, now - slots - 1, now) * exposure
        # Forecasts are scored on the innovation: a slot less `stay` times the slot before it.
        stayed = self.stay[:, None] * exposure[:, 1:]
        self._judge(
            *(x[:, 1:].addcmul(stayed, x[:, :-1], value=-1) for x in (count, exposure, base))
        )
        observed, seen, expected = (x[:, 1:].sum(1) for x in (count, exposure, base))
        self._flat.add(observed, seen, slots)
        self._cyclic.add(observed, expected, slots)
        # A dark spell says nothing against a cycle: it may be a weekend or a holiday.
        active = (observed > ACTIVE * seen) & (self.cycles.frequency > 0)
        self._watch.note(slots * (active & (self._evidence < -FAILING)), self._evidence > 0)
        if now % WATCH == 0:
            changed = self._watch.mend()
            self._due.masked_fill_(changed, now)
            self._evidence.masked_fill_(changed, HEAD_START)
        if len(due := (self._due <= now).nonzero()[:, 0]):
            span = min(now, self.history.length)
            for rows in due.split(max(1, PART // span)):
                self._search(rows, self.history.latest(span, rows))

    def predict(self, rows: Tensor, slots: int) -> Tensor:
        """The rate of the series `rows` in each coming slot, [len(rows), slots]."""
        now = self.history.slots
        lead = torch.arange(slots, dtype=torch.float64, device=rows.device)
        flat = self._flat.predict((lead / -(1 + LASTING * now)).exp(), rows)
        cyclic = self._cyclic.predict((lead / -CYCLIC_TIME_CONSTANTS[0]).exp(), rows)
        cyclic *= self.cycles.rate(rows, now, now + slots)
        return flat.lerp(cyclic, self.trust[rows, None])

    def level(self, rows: Tensor) -> Tensor:
        """The long-run rate of the series `rows`."""
        return self._flat.factors()[-1, rows]

    def _judge(self, count: Tensor, exposure: Tensor, base: Tensor) -> None:
        """Update the averages' weights and the evidence for a cycle from these slots' errors."""
        observed, seen, expected = count.sum(1), exposure.sum(1), base.sum(1)
        noise = self._noise.clamp(min=LEAST_NOISE)
        flat = self._flat.weigh(observed, seen, seen, noise)[:, None] * exposure
        cyclic = self._cyclic.weigh(observed, expected, seen, noise)[:, None] * base
        error = observed - flat.sum(1).lerp(cyclic.sum(1), self.trust)
        self._noise += (error.square() - self._noise * seen) / NOISE_MEMORY
        gain = (flat - cyclic).mul_(flat.add_(cyclic).sub_(count, alpha=2))
        gain = gain.div_(exposure.clamp(min=1e-9)).sum(1) / (2 * noise)
        self._evidence.add_(gain).clamp_(-MOST_EVIDENCE, MOST_EVIDENCE)

    def _search(self, rows: Tensor, window: Window) -> None:
        """Look for a cycle and for stickiness in the whole history of the series `rows`."""
        now, (count, exposure) = self.history.slots, window
        span, seen = self.history.span[rows], (exposure > 0).float()
        mean = count.sum(1, keepdim=True) / exposure.sum(1, keepdim=True).clamp(min=1e-9)
        signal = count.addcmul(mean, exposure, value=-1)
        frequency = periods.find_frequency(signal, seen, LEAST_CYCLES / span, self.stay[rows])
        told = self._series.period[rows]
        frequency = frequency.where(told == 0, (seen.sum(1) >= told) / told)
        another = (frequency - self.cycles.frequency[rows]).abs() > 0.2 * frequency
        # A slow cycle is often only a change of level, so it has to earn its trust.
        head_start = HEAD_START * (2 * SPELL * frequency > 1).double()
        self._evidence[rows] = self._evidence[rows].where(~another, head_start)
        self.cycles.frequency[rows] = frequency
        if len(found := frequency.nonzero()[:, 0]):
            part = Window(count[found], exposure[found])
            signal[found] = part.count - self._fit(rows[found], frequency[found], part)
        self.stay[rows] = periods.find_stay(signal, seen) * self._series.may_stay[rows]
        spells = pad(signal, (-signal.shape[1] % SPELL, 0)).view(len(rows), -1, SPELL).double()
        self.variance[rows] = spells.sum(2).square().sum(1) / seen.sum(1).clamp(min=1)
        settled = (frequency * span > SETTLED) & (self._evidence[rows] > HEAD_START)
        # Four searches as a history doubles, at slots that are the same for many series.
        wait = 2 ** (span.clamp(min=64).double().log2().long() - 2) * torch.where(settled, 4, 1)
        self._due[rows] = (now // wait + 1) * wait

    def _fit(self, rows: Tensor, frequency: Tensor, window: Window) -> Tensor:
        """Fit the cycles of the series `rows`. Returns their expected counts in the window."""
        now, span = self.history.slots, window.count.shape[1]
        self.cycles.fit(rows, frequency, window, now)
        expected = self.cycles.rate(rows, now - span, now).mul_(window.exposure)
        kept = (torch.arange(-span, 0, device=rows.device) / self._cyclic.time_constants).exp()
        self._cyclic.counts[..., rows] = kept @ torch.stack((window.count.double(), expected)).mT
        return expected.float()
