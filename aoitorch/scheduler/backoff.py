"""Keeping a node that does not answer, or loses every packet, from taking the others' probes."""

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
DOUBTED, FAILED = 3, 8  # packets that a link owes; a sound one owes k with a chance below e^-k
GUESS = 8  # the exposure that a new link is taken to need for a delivery, in case it is weak
STEPS = 32  # the most trials of a failed link over which its rest grows to the longest


class Links(Stateful):
    """How many packets each link has lost, against its usual rate. Tensors are [1, N].

    A packet's exposure is p of its channel state, so a loss in a bad state says little.
    """

    saved = ("_lost", "_usual", "_packets")

    def __init__(self, system: System) -> None:
        self._lost = system.p.new_zeros(1, system.N)  # the exposure since the last delivery
        self._usual = self._lost + GUESS  # the exposure that a delivery takes, on average
        self._packets = self._lost + 2  # in that average, which starts from a guess

    @property
    def owed(self) -> Tensor:
        """The packets that should have arrived since the last one that did.

        A link that has delivered few is not expected to do better than the average one.
        """
        least = self._usual.mean() * (self._packets < REMEMBERED)
        return self._lost / self._usual.maximum(least).clamp(min=1)

    def count(self, exposure: Tensor, delivered: Tensor) -> None:
        """Count a slot's packets. An outage counts as no more than a run that has just failed."""
        self._lost = self._lost + exposure
        self._packets = (self._packets + delivered).clamp(max=REMEMBERED)
        self._usual = self._usual.lerp(self._lost, delivered / self._packets)
        self.hear(delivered)

    def hear(self, sources: Tensor) -> None:
        self._lost.masked_fill_(sources, 0)


class Backoff(Stateful):
    """After an unlikely run of unanswered probes a node rests, and each further one doubles that.

    Two in a row are unlikely for a node that always answers, and a lossy one is allowed more. A
    rest is counted in the probes that other nodes answer, so a silent node's share stays small
    even where probes are rare. If the policy then leaves the node alone for another longest rest,
    it is probed all the same, as a policy may have given up on it.

    A node that answers over a failed link rests too, and has a trial after each rest until a packet
    arrives. Those rests grow by equal steps, as a link that is back may need several trials.
    Tensors are [1, N].
    """

    saved = ("_next_rest", "_rest", "_missed", "_usually_missed", "_answers", "_links")

    def __init__(self, system: System) -> None:
        self._system = system
        self._longest = max(LONGEST_REST, FAIR_TURNS * system.N)
        self._rest = system.p.new_zeros(1, system.N)  # what is left of it; below 0 once it is over
        self._next_rest = self._rest.clone()  # after the next unanswered probe
        self._missed = self._rest.clone()  # probes since its last answer
        self._usually_missed = self._rest.clone()  # between two answers, on average
        self._answers = self._rest.clone()  # in that average
        self._links = Links(system)

    @property
    def resting(self) -> Tensor:
        """The nodes that are not to be probed in this slot."""
        return self._rest > 0

    @property
    def failed(self) -> Tensor:
        """The nodes whose links have failed, and that get a trial after each rest."""
        return self._links.owed >= FAILED

    @property
    def cut_off(self) -> Tensor:
        """The nodes from which a packet should have arrived by now."""
        return self._links.owed >= 1

    def hand_over(self, wanted: Tensor, energy: Tensor, age: Tensor) -> Tensor:
        """The `wanted` probes, with any that are for a resting node given to the oldest others.

        A node that is due for a retry takes a free probe, or that of the youngest node.
        """
        kept = wanted & ~self.resting
        system, others = self._system, ~wanted & ~self.resting
        due = ((self._rest <= -self._longest) | self.failed) & can_afford(system, energy)
        if (due & others).any():
            kept = top_sources(system, system.B[None], age, due, among=kept | due & others)
        for _ in range(int(wanted.sum() - kept.sum())):
            candidates = top_sources(system, energy, age, among=others & ~kept)
            kept = kept | candidates & (system.sources == (age * candidates).argmax())
        return kept

    def end_slot(self, probed: Tensor, silent: Tensor, exposure: Tensor, delivered: Tensor) -> None:
        """Count a slot in which the `silent` among the `probed` nodes gave no answer.

        `exposure` is p of the channel state where a packet was sent, and 0 elsewhere.
        """
        if self._system.always_probed:  # no node has to wait for another's probe
            return
        if self._system.contested:
            self._links.count(exposure, delivered)
        answered, probes = probed & ~silent, min(self._system.probes, self._system.N)
        working, fruitless = answered & ~self.failed, answered & self.failed
        nobody_works = bool((self._next_rest > 0).all())  # then there is no one to protect
        served = float((working * (1 + self._usually_missed)).sum())  # with the probes that it took
        passed = max(served, probes * (1 if nobody_works else UNUSED_PROBE))
        longer = self._next_rest * (not nobody_works) + max(2, self._longest / STEPS)
        self._next_rest = longer.clamp(max=self._longest).where(fruitless, self._next_rest)
        self._rest = self._next_rest.where(silent | fruitless, self._after(passed))
        self._count_answers(answered, silent)
        self._end_rest(working)

    def _count_answers(self, answered: Tensor, silent: Tensor) -> None:
        """Double the next rest after an unlikely miss, and learn how often each node misses."""
        usual = self._usually_missed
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
        self._missed.masked_fill_(answered, 0)

    def hear(self, sources: Tensor) -> None:
        """End the back-off of the nodes in this mask, from which a packet has come."""
        self._links.hear(sources)
        self._missed.masked_fill_(sources, 0)
        self._end_rest(sources)

    def _end_rest(self, sources: Tensor) -> None:
        self._rest.masked_fill_(sources, 0)
        self._next_rest.masked_fill_(sources, 0)

    def skip(self, slots: int) -> None:
        """Let rests run on through slots of downtime."""
        self._rest = self._after(slots * self._system.probes)

    def _after(self, probes: float) -> Tensor:
        """The rests once so many probes have passed. Only a node that is doubted falls overdue."""
        doubted = (self._next_rest > 0) | (self._links.owed >= DOUBTED)
        return (self._rest - probes).maximum(-self._longest * doubted)
