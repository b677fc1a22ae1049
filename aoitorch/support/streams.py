"""Random numbers that are a pure function of (seed, name, run, counter, position).

There is no generator state. So a sample path is the same in any batch, process or device,
and resuming needs only the counter. The hash is the output function of SplitMix64 (Steele,
Lea and Flood, 2014), on int64 tensors whose products wrap around.
"""

import hashlib

import torch
from torch import Tensor

GOLDEN = 0x9E3779B97F4A7C15 - 2**64
ROUNDS = ((30, 0xBF58476D1CE4E5B9 - 2**64), (27, 0x94D049BB133111EB - 2**64))


class Stream:
    """An independent sequence for each run. Equal arguments give equal numbers."""

    def __init__(self, seed: int | str, name: str, runs: Tensor) -> None:
        digest = hashlib.sha256(f"{seed}/{name}".encode()).digest()
        self._seed, self._runs = digest[8:].hex(), runs
        self._run_keys = mix(runs * GOLDEN + int.from_bytes(digest[:8], "little", signed=True))
        self._keys: dict[int, Tensor] = {}

    def split(self, name: str) -> "Stream":
        """An independent stream for another purpose."""
        return Stream(self._seed, name, self._runs)

    def keys(self, count: int) -> Tensor:
        """The start of `count` sequences for each run, [runs, count]."""
        if count not in self._keys:
            positions = torch.arange(count, device=self._runs.device)
            self._keys[count] = mix(self._run_keys[:, None] + positions * GOLDEN)
        return self._keys[count]

    def bits(self, counter: int | Tensor, count: int) -> Tensor:
        """64 random bits, [runs, count]; or [n, runs, count] for n counters."""
        return draw(self.keys(count), counter)

    def uniform(self, counter: int | Tensor, count: int) -> Tensor:
        """Float64 in [0, 1), shaped like `bits`."""
        return (self.bits(counter, count) & (2**53 - 1)).double() * 2.0**-53


def draw(keys: Tensor, counter: int | Tensor) -> Tensor:
    """Element `counter` of the sequences that start at `keys`."""
    steps = torch.as_tensor(counter, device=keys.device) * GOLDEN
    return mix(keys + steps[..., None, None])


def mix(state: Tensor) -> Tensor:
    """Scramble int64 `state`, in place."""
    spare = torch.empty_like(state)
    for shift, factor in ROUNDS:
        _fold(state, shift, spare).mul_(factor)
    return _fold(state, 31, spare)


def _fold(state: Tensor, shift: int, spare: Tensor) -> Tensor:
    """state ^= state >> shift, as on unsigned integers: torch's shift copies the sign bit."""
    torch.bitwise_right_shift(state, shift, out=spare)
    return state.bitwise_xor_(spare.bitwise_and_(2 ** (64 - shift) - 1))
