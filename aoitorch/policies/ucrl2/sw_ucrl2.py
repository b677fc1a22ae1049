"""Algorithms 1 and 4: AEC-SW-UCRL2 for one source, and WIT-SW-UCRL2 for several.

The paper's two loops, over episodes and over their slots, are here three calls in each slot:
`probe`, `sends` and `update`. Whatever drives the policy counts t once a slot, and stops at T. Each
run has its own episodes, which all of its sources share.

Where the paper can be read in two ways, this is the reading. An episode ends after a slot that is a
multiple of W, or in which f passed N+ for a pair just played; testing before the slot would stall.
The estimates at its start cover the slots up to tau - 1, as alpha and beta do.
"""

import torch
from torch import Tensor

from aoitorch.model.slot import Outcome
from aoitorch.policies.ranking import top_sources
from aoitorch.policies.ucrl2.counts import Counts, SlidingWindow
from aoitorch.policies.ucrl2.indices import WhittleIndices
from aoitorch.policies.ucrl2.optimism import Optimism
from aoitorch.policies.ucrl2.pairs import StateActions
from aoitorch.support.state import Stateful


def budget_window(sets: StateActions, T: int, budgets: Tensor) -> int:
    """W = floor(max_i 4 S_i^(2/3) A^(1/2) T^(1/2) (V_lambda_i + V_q_i)^(-1/2)), within 1..T."""
    lengths = 4 * sets.S.double() ** (2 / 3) * (sets.A * T / budgets).sqrt()
    return int(lengths.max().clamp(1, T))


def age_threshold(energy: Tensor, success: Tensor, arrivals: Tensor, slots: Tensor) -> Tensor:
    """Thres(t) in Algorithms 1 and 4: the age from which a probed source sends, [runs, N].

    The first term spreads the stored energy over the wait for the next unit, and the second holds
    back on a poor channel. The window held e = `arrivals` in n = `slots` slots, in float64. The
    paper's alpha is e + 1 and its beta n - e + 1, so alpha + beta is n + 2.
    """
    alpha, alpha_plus_beta = arrivals + 1, slots + 2
    return torch.maximum(alpha_plus_beta / (energy * alpha), success.reciprocal())


class SlidingWindowUCRL2(Stateful):
    """The learner of a batch of runs, whose windows are at most `longest` slots.

    Args:
        optimism: the confidence regions, and the policy that EVI finds in them.
        indices: for Algorithm 4's probing; without them, the oldest sources are probed.
        threshold: whether the age threshold comes before EVI. The paper's baselines lack it.
    """

    saved = ("W", "window", "counts", "n", "f", "tau", "rho", "optimism")

    def __init__(
        self,
        sets: StateActions,
        runs: int,
        longest: int,
        optimism: Optimism,
        indices: WhittleIndices | None,
        threshold: bool,
    ) -> None:
        self.system, self._sets = sets.system, sets
        self.optimism, self.indices, self._threshold = optimism, indices, threshold
        # The steps "Input" and "Initialize".
        self.W = self.system.B.new_full((runs,), longest)  # the window's length
        self.window = SlidingWindow(sets, runs, longest)
        self.rho = torch.ones_like(self.W)  # the episode's number
        self.tau = self.system.p.new_ones(runs, 1, 1)  # the slot in which it started
        self.counts = Counts(sets, runs, longest)  # the window's counts in slot tau
        self.n = torch.zeros_like(self.tau)  # the slots that the window held then, (5)
        self.f = torch.zeros_like(self.counts.visits)  # visits in this episode, (7) and (25)

    def start_episode(self, starting: Tensor) -> None:
        """The head of the loop over episodes, for the runs where `starting` [runs] is true.

        It fixes the counts. What the paper computes from them here (the estimates, alpha and beta,
        WI_i and EVI's policy) is worked out where it is used, in `probe` and `sends`.
        """
        if len(runs := starting.nonzero()[:, 0]):
            self.tau[runs], self.f[runs] = self.window.slots + 1, 0
            self.counts.copy_runs(self.window.counts, runs)
            self.n = torch.minimum(self.tau - 1, self.W[:, None, None])
            self.optimism.expire(runs)

    def estimates(self) -> tuple[Tensor, Tensor]:
        """lambda-hat [runs, N, 1] by (22), and q-hat [runs, N, m] by (23), at the episode's start.

        In an empty window they are 0 and uniform. With a drain, lambda-hat is net of it.
        """
        arrivals, sightings = self.counts.arrivals, self.counts.sightings
        n_tilde = sightings.sum(-1, keepdim=True, dtype=torch.float64)
        lambda_hat, q_hat = arrivals / self.n, sightings / n_tilde
        return lambda_hat.nan_to_num(0), q_hat.nan_to_num(1 / self.system.m)

    def probe(self, energy: Tensor, age: Tensor) -> Tensor:
        """Select i* in Algorithm 4: the greatest index among the sources that have the energy.

        The others get b = a = 0. Beyond the paper, sources may have weights, and probes a cost E_p.
        """
        system, index, worthwhile = self.system, None, None
        if self.indices:
            index = self.indices.look_up(*self.estimates(), energy, age)
            index *= system.weights
        if system.E_p:  # no energy goes on a probe that no packet could follow
            worthwhile = self.sends(energy, age, system.p.argmax().expand_as(age))
        return top_sources(system, energy, age, index, worthwhile)

    def sends(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        """Choose a(t) for a source that has the energy, once its channel state is observed."""
        success, state = self.system.p.take(channel), self._sets.state(energy, age, channel)
        # The branch "Else": the action of the policy that EVI finds.
        self.optimism.solve(self.window, self.counts, self.tau, self.W, channel)
        by_evi = self.optimism.sends(self.counts, self.tau, state, age, channel)
        if not self._threshold:
            return by_evi
        # The branch "If K(t) >= Thres(t)": send.
        arrivals = self.counts.arrivals[..., 0].relu()  # a drain can make their sum negative
        return (age >= age_threshold(energy, success, arrivals, self.n[..., 0])) | by_evi

    def update(self, outcome: Outcome) -> None:
        """Update f and t for every source, and test the condition of the loop over slots."""
        state = self._sets.state(outcome.energy, outcome.age, outcome.channel)
        pair = self._sets.pair(state, outcome.probed, outcome.sent)
        self.window.slide(pair, outcome, self.W)
        pair = pair[..., None]
        f = self.f.gather(2, pair) + 1
        self.f.scatter_(2, pair, f)
        N_plus = self.counts.visits.gather(2, pair).clamp(min=1)
        ended = (f > N_plus).any((1, 2)) | (self.window.slots % self.W == 0)
        self.rho += ended
        self.start_episode(ended)

    def restart(self, W: Tensor) -> None:
        """Begin again with empty counts and the windows `W` [runs], as BORL does in each block."""
        self.rho += self.tau.flatten() <= self.window.slots  # unless an episode has only just begun
        self.window.clear()
        self.W = W
        self.start_episode(torch.ones_like(W, dtype=torch.bool))
