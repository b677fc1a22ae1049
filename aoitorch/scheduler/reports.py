"""What a gateway reports, checked and turned into tensors [1, N]."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor

from aoitorch.model.slot import HIDDEN
from aoitorch.model.system import System
from aoitorch.support import checks
from aoitorch.support.checks import Array

Readings: TypeAlias = Array | Mapping[int, float | None]
States: TypeAlias = Mapping[int, int | None]
Harvest: TypeAlias = Iterable[int] | Mapping[int, float]

UNREAD = -1  # the level of a battery that was not read
NOISE = 0.25  # of B, and one unit more: a reading further outside 0..B is in the wrong unit


def numbers(mask: Tensor) -> list[int]:
    """The sources in a mask."""
    return mask[0].nonzero()[:, 0].tolist()


def mask(system: System, key: str, sources: Iterable[int]) -> Tensor:
    """The mask of some sources, which an error calls `key`."""
    allowed = f"a list of source numbers from 0 to {system.N - 1}, each at most once"
    if isinstance(sources, Mapping) or not isinstance(sources, Iterable):
        raise checks.refuse(key, sources, allowed)
    listed = list(sources)
    try:
        chosen = [checks.integer(key, source, 0, system.N - 1) for source in listed]
    except ValueError:
        raise checks.refuse(key, listed, allowed) from None
    if len(set(chosen)) < len(chosen):
        raise checks.refuse(key, listed, allowed)
    nobody = system.B.new_zeros(1, system.N, dtype=torch.bool)
    return nobody.index_fill_(1, system.B.new_tensor(chosen), True)


def source_number(system: System, source: int) -> int:
    """The number of one of the sources."""
    try:
        return checks.integer("source", source, 0, system.N - 1)
    except ValueError:
        raise checks.refuse("source", source, f"a number from 0 to {system.N - 1}") from None


def levels(system: System, energy: Readings) -> Tensor:
    """The battery levels that were read, as whole units within 0..B, and UNREAD for the others."""
    listed = energy.tolist() if isinstance(energy, Tensor | np.ndarray) else energy
    if isinstance(listed, Mapping):
        mask(system, "energy's keys", list(listed))
        given = {int(source): reading for source, reading in listed.items()}
    elif (
        isinstance(listed, Iterable)
        and not isinstance(listed, set)
        and len(each := list(listed)) == system.N
    ):
        given = dict(enumerate(each))
    else:
        allowed = f"a list of {system.N}: one for each source, or a dict for some of them"
        raise checks.refuse("energy", energy, allowed)
    found, sizes = [UNREAD] * system.N, system.B.tolist()
    for source, reading in given.items():
        if reading is not None:
            found[source] = _level(f"energy[{source}]", reading, sizes[source])
    return system.B.new_tensor([found])


def _level(key: str, reading: object, B: int) -> int:
    margin = 1 + NOISE * B
    try:
        level = checks.number(key, reading, -margin, B + margin)
    except ValueError:
        allowed = f"the units in the battery, from about 0 to about B = {B}, or None if unknown"
        raise checks.refuse(key, reading, allowed) from None
    return min(max(int(level + 1e-6), 0), B)


def states(system: System, probed: Tensor, channel: States | None) -> tuple[Tensor, Tensor]:
    """The channel states, and the mask of the probes that got no answer.

    Those stand as the worst state, and the sources that were not probed as HIDDEN.
    """
    asked, last = numbers(probed), system.m - 1
    given = {} if channel is None else channel
    if system.m == 1 and isinstance(given, Mapping):
        given = {**dict.fromkeys(asked, 0), **given}
    if not isinstance(given, Mapping) or set(given) != set(asked):
        allowed = f"a dict with the state of each probed source, here of {asked}"
        raise checks.refuse("channel", channel, allowed)
    seen, worst = [HIDDEN] * system.N, int(system.p.argmin())
    for source in asked:
        state = given[source]
        try:
            seen[source] = worst if state is None else checks.integer("channel", state, 0, last)
        except ValueError:
            allowed = f"an index into p, from 0 to {last}, or None for no answer"
            raise checks.refuse(f"channel[{source}]", state, allowed) from None
    silent = [source for source in asked if given[source] is None]
    return system.B.new_tensor([seen]), mask(system, "channel", silent)


def units(system: System, harvested: Harvest) -> Tensor:
    """What each source harvested: from 0 up to what leaves the greatest arrival of the model."""
    if not isinstance(harvested, Mapping):
        return mask(system, "harvested", harvested).double()
    amounts = torch.zeros_like(mask(system, "harvested", list(harvested)), dtype=torch.float64)
    for source, amount in harvested.items():
        most = float((system.most_arrival + system.drain)[int(source)])
        amounts[0, int(source)] = checks.number(f"harvested[{source}]", amount, 0, most)
    return amounts
