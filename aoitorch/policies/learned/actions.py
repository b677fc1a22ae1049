"""A whole slot as one action: each source's cutoff, the number of best states in which it sends.

By the paper's Theorem 1 the best sampling rule is a threshold on p, so nothing is lost. Cutoff 0
holds the packet back, and needs no probe; cutoff m sends in any state.
"""

from torch import Tensor

from aoitorch.model.system import System


def channel_ranks(system: System) -> Tensor:
    """Each channel state's place, from 0 for the best: [m]. A source sends if rank < cutoff."""
    return system.best_first.argsort()
