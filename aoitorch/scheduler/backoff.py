"""Keeping a node that does not answer from taking the other nodes' probes."""

import math

from torch import Tensor

from aoitorch.model.slot import can_afford
from aoitorch.model.system import System
from aoitorch.policies.ranking import top_sources
from aoitorch.support.state import Stateful

LONGEST_REST = 32  # answered probes of other nodes, so a dead node takes one probe in 33
FAIR_TURNS = 4  # in a large network, the longest rest is this many probes for each node
UNUSED_PROBE = 1 / 8  # what a probe that is unused or unanswered counts towards a rest
UNLIKELY = 0.001  # the chance of a run of unanswered probes at which a living node is given up on
REMEMBERED = 16  # about this many answers tell how often a node usually fails to answer


class Backoff(Stateful):
    """After an unlikely run of unanswered probes a node rests, and each further one doubles that.

    Two in a row are unlikely for a node that always answers, and a lossy one is allowed more. A
    rest is counted in the probes that other nodes answer, so a silent node's share stays small
    even where probes are rare. If the policy then leaves the node alone for another longest rest,
    it is probed all the same, as a policy may have given up on it. Tensors are [1, N].
    """

    saved = ("_next_rest", "_rest", "_missed", "_usually_missed", "_answers")

    def __init__(self, system: System) -> None:
        self._system = system
        self._longest = max(LONGEST_REST, FAIR_TURNS * system.N)
        self._rest = system.p.new_zeros(1, system.N)  # what is left of it; below 0 once it is over
        self._next_rest = self._rest.clone()  # after the next unanswered probe
        self._missed = self._rest.clone()  # probes since its last answer
        self._usually_missed = self._rest.clone()  # between two answers, on average
        self._answers = self._rest.clone()  # in that average

    @property
    def resting(self) -> Tensor:
        """The nodes that are not to be probed in this slot."""
        return self._rest > 0

    def hand_over(self, wanted: Tensor, energy: Tensor, age: Tensor) -> Tensor:
        """The `wanted` probes, with any that are for a resting node given to the oldest others.

        A node that is overdue takes a free probe, or that of the youngest node.
        """
        kept = wanted & ~self.resting
        system, others = self._system, ~wanted & ~self.resting
        overdue = others & (self._rest <= -self._longest) & can_afford(system, energy)
        if overdue.any():
            if kept.sum() >= system.probes:
                kept = kept & (system.sources != age.where(kept, age.max() + 1).argmin())
            kept = kept | (system.sources == (age * overdue).argmax())
        for _ in range(int(wanted.sum() - kept.sum())):
            candidates = top_sources(system, energy, age, among=others & ~kept)
            kept = kept | candidates & (system.sources == (age * candidates).argmax())
        return kept

    def end_slot(self, probed: Tensor, silent: Tensor) -> None:
        """Count a slot in which the `silent` among the `probed` nodes gave no answer."""
        if self._system.always_probed:  # no node has to wait for another's probe
            return
        answered, probes = probed & ~silent, min(self._system.probes, self._system.N)
        nobody_answers = bool((self._next_rest > 0).all())  # then there is no one to protect
        usual = self._usually_missed
        served = float((answered * (1 + usual)).sum())  # with the probes that an answer takes
        passed = max(served, probes * (1 if nobody_answers else UNUSED_PROBE))
        self._rest = self._next_rest.where(silent, self._after(passed))
        self._missed = self._missed + silent
        unlikely = (math.log(UNLIKELY) / (usual / (1 + usual)).log()).clamp(min=2)
        doubted = silent & (self._missed + 1 >= unlikely)
        self._next_rest = (
            (2 * self._next_rest).clamp(2, self._longest).where(doubted, self._next_rest)
        )
        # An outage counts as no more than a run that is just unlikely.
        latest = self._missed.minimum(unlikely + 2)
        self._answers = (self._answers + answered).clamp(max=REMEMBERED)
        self._usually_missed = usual.lerp(latest, 1 / self._answers).where(answered, usual)
        self.hear(answered)

    def hear(self, sources: Tensor) -> None:
        """End the back-off of the nodes in this mask, which have shown that they are alive."""
        self._rest.masked_fill_(sources, 0)
        self._next_rest.masked_fill_(sources, 0)
        self._missed.masked_fill_(sources, 0)

    def skip(self, slots: int) -> None:
        """Let rests run on through slots of downtime."""
        self._rest = self._after(slots * self._system.probes)

    def _after(self, probes: float) -> Tensor:
        """The rests once so many probes have passed. Only a node that is doubted falls overdue."""
        return (self._rest - probes).maximum(-self._longest * self._next_rest.sign())
