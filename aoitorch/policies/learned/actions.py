"""A whole slot as one action: for each source, in how many of its best channel states it sends.

By the paper's Theorem 1 the best sampling rule is a threshold on p, so nothing is lost. Level 0
holds the packet back, and needs no probe; level m sends in any state.
"""

from torch import Tensor

from aoitorch.model.system import System


def channel_ranks(system: System) -> Tensor:
    """Each channel state's place, from 0 for the best: [m]. A source sends if rank < level."""
    return system.p.argsort(descending=True, stable=True).argsort()
