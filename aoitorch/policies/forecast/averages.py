"""The ratio of observed to expected counts, averaged with several time constants at once."""

from collections.abc import Sequence

import torch
from torch import Tensor

from aoitorch.support.state import Stateful

SLACK = 0.01  # is added to every rate, so that no count is impossible
SWITCH = 1 / 400  # the prior chance, at each update, that another average becomes the best


class ExponentialAverages(Stateful):
    """A factor on the base forecast of each of n series.

    Each average gives a factor: observed over expected counts, both decaying with that average's
    time constant. The averages are weighted by their likelihood, with a fixed share kept for each
    (Herbster and Warmuth, 1998), so that a short one takes over soon after a change.
    """

    saved = ("counts", "weights")

    def __init__(self, time_constants: Sequence[float], prior: Tensor, shrink: Tensor) -> None:
        """Start from the `prior` factor [n], which counts as one expected count in the longest.

        Each average is pulled towards the longest, which is the last, by `shrink` [n] such counts.
        """
        self.time_constants = prior.new_tensor(time_constants)[:, None]
        self._prior, self._shrink = prior, shrink
        self.counts = prior.new_zeros(2, len(time_constants), len(prior))
        belief = self.time_constants.sqrt()  # initially, as few counts cannot support a short one
        self.weights = (belief / belief.sum()).repeat(1, len(prior))

    def factors(self) -> Tensor:
        """Each average's ratio of observed to expected counts, [averages, n]."""
        observed, expected = self.counts.relu()
        longest = (observed[-1] + self._prior) / (expected[-1] + 1)
        return torch.div(observed + self._shrink * longest, expected + self._shrink)

    def predict(self, left: Tensor, rows: Tensor) -> Tensor:
        """The factor [len(rows), slots] in the coming slots.

        It moves from the current mixture to the longest average as `left` [slots] goes from 1 to 0.
        """
        factors = self.factors()
        lasting, now = factors[-1, rows, None], (self.weights * factors).sum(0)[rows, None]
        return torch.addcmul(lasting, now - lasting, left)

    def weigh(self, observed: Tensor, expected: Tensor, seen: Tensor, noise: Tensor) -> Tensor:
        """Update the weights from one new total [n] a series. Returns the factor before that.

        The likelihood is Poisson's, sharpened where the `noise` in a unit of the exposure `seen`
        is less than Poisson's.
        """
        factors, slack = self.factors(), SLACK * seen.clamp(min=1e-9)
        mixed = (self.weights * factors).sum(0)
        mean = (factors * expected).relu_().add_(slack)
        sharpness = (mixed * expected / (noise * seen).clamp(min=1e-9)).clamp_(min=1)
        likelihood = mean.log().mul_(observed + slack).sub_(mean).mul_(sharpness)
        posterior = (self.weights.log() + likelihood).softmax(0)
        switch = (
            SWITCH / self._shrink
        )  # a series that is held to its longest average changes rarely
        self.weights = posterior.lerp(torch.ones_like(switch) / len(posterior), switch)
        return mixed

    def add(self, observed: Tensor, expected: Tensor, slots: int) -> None:
        """Decay the counts by `slots` slots, and add those slots' totals [n]."""
        kept = (-slots / self.time_constants).exp_()
        self.counts = torch.stack((observed, expected))[:, None].addcmul(self.counts, kept)
