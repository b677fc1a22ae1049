"""The states and actions on which each source learns."""

from dataclasses import dataclass

from torch import Tensor

from aoitorch.model.system import System


@dataclass(frozen=True, eq=False)
class StateActions:
    """The sets S and A of the paper.

    If a source's channel is always seen, they are (E, K, C) and (hold, send), as in Algorithm 1.
    Otherwise they are (E, K) and (idle, probe and hold, probe and send), as in Algorithm 4.
    """

    system: System
    channels: int  # how many values C takes in a state
    A: int

    @classmethod
    def of(cls, system: System) -> "StateActions":
        return cls(system, system.m, 2) if system.always_probed else cls(system, 1, 3)

    @property
    def S(self) -> Tensor:
        """The number of each source's states, [N]."""
        return (self.system.B + 1) * self.system.K_max * self.channels

    def state(self, energy: Tensor, age: Tensor, channel: Tensor) -> Tensor:
        """The number of the state s, in 0..S-1."""
        state = energy * self.system.K_max + age - 1
        return state if self.channels == 1 else state * self.channels + channel

    def pair(self, state: Tensor, probed: Tensor, sent: Tensor) -> Tensor:
        """The number of the pair (s, a), in 0..SA-1."""
        action = sent if self.A == 2 else probed.long() + sent
        return state * self.A + action
