"""The profiles that take their rates from measurement files, and the same as plain functions."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from aoitorch.model.profiles import SLOT_MINUTES, Frame, PerSource, per_source
from aoitorch.model.scenario import Rates, Reading
from aoitorch.model.system import success_chances
from aoitorch.support import checks, memory
from aoitorch.support.checks import Array
from aoitorch.traces.request import DAY, MINUTE, Request, Trace, require
from aoitorch.traces.source import Source, load

Names: TypeAlias = str | int | Sequence[str | int] | None  # one, or one for each source
Found: TypeAlias = dict[Any, tuple[Source, Trace]]

FULL_SCALE = 1000.0  # W/m^2 of full sun


@dataclass(frozen=True)
class TraceFile:
    """The keys that harvest files and link logs share."""

    file: str | Path | Sequence[str | Path]
    column: Names = None
    start_day: float = 0
    repeat: bool = False
    max_gap_minutes: float = 180
    date_order: str | None = None
    decimal: str | None = None

    def request(self, T: int | None, slot_minutes: float, prefix: str = "") -> Request:
        """These settings, checked."""
        for key, options in (
            ("date_order", ("dmy", "mdy", "ymd")),
            ("decimal", ("point", "comma")),
        ):
            if getattr(self, key) is not None:
                checks.choice(key, getattr(self, key), options)
        if self.file is None:
            raise checks.refuse("file", None, "a path, or a list with one for each source")
        request = Request(
            T=T,
            slot=_seconds("slot_minutes", slot_minutes),
            start_day=checks.number("start_day", self.start_day, low=0),
            repeat=checks.flag("repeat", self.repeat),
            max_gap=checks.number("max_gap_minutes", self.max_gap_minutes, low=0) * MINUTE,
            date_order=self.date_order,
            decimal=self.decimal,
            prefix=prefix,
        )
        require("pandas")
        return request

    def each(self, N: int, *keys: str) -> list[Sequence[str | None]]:
        """For each of these keys, its text for each of the N sources."""
        return [_names(key, getattr(self, key), N) for key in keys]


@dataclass(frozen=True)
class HarvestFile(TraceFile):
    """lambda = scale * clip(value / full_scale, 0, 1).

    A `scale` of the form `{first, last}` is there to make sources differ that share one trace,
    so it is not applied where each has a file or column of its own.
    """

    full_scale: Array = FULL_SCALE
    scale: PerSource = 1.0

    def harvest(self, frame: Frame) -> Rates:
        scale = checks.within("scale", per_source("scale", self.scale, frame.N))
        if isinstance(self.scale, Mapping) and (_is_list(self.file) or _is_list(self.column)):
            scale = torch.ones_like(scale)
        request = self.request(frame.T, frame.slot_minutes, "env.harvest.")
        return _rates(*self.traces(request, frame.N), request, frame.T, scale)

    def traces(self, request: Request, N: int) -> tuple[list[Any], Found]:
        """What each source reads, and the trace of each distinct choice."""
        levels = checks.one_each("full_scale", self.full_scale, N).tolist()
        for level in set(levels):
            checks.positive("full_scale", level)
        choices = list(zip(*self.each(N, "file", "column"), levels, strict=True))
        from aoitorch.traces.sunlight import Sunlight

        found: Found = {}
        for file, wanted in _by_file(choices).items():
            source = load(file)
            reader = Sunlight(source, request)
            found |= {choice: (source, reader.trace(*choice[1:])) for choice in wanted}
        return choices, found


@dataclass(frozen=True)
class ChannelFile(TraceFile):
    """q = the share of each channel state among a link's measurements in a bin of time.

    A delivery ratio is in the state of the nearest p. With `edges` the values are signal
    strengths, and those from the highest edge up are in the best state.
    """

    src: Names = None
    dst: Names = None
    edges: Array | None = None
    bin_minutes: float = 60

    def channel(self, frame: Frame) -> Rates:
        request = self.request(frame.T, frame.slot_minutes, "env.channel.")
        ones = torch.ones(frame.N, 1, dtype=torch.float64, device="cpu")
        return _rates(*self.traces(request, frame.N, frame.p), request, frame.T, ones, frame.p)

    def traces(self, request: Request, N: int, p: Tensor) -> tuple[list[Any], Found]:
        """What each source reads, and the trace of each distinct choice."""
        choices = list(zip(*self.each(N, "file", "column", "src", "dst"), strict=True))
        edges, bin = self._edges(len(p)), _seconds("bin_minutes", self.bin_minutes)
        from aoitorch.traces.links import LinkLog

        found: Found = {}
        for file, wanted in _by_file(choices).items():
            source = load(file)
            log = LinkLog(source, request, p.cpu().numpy(), edges, bin)
            wide = not (log.ends or _is_list(self.file)) and len(log.candidates) == N
            if wide and wanted == [(file, None, None, None)]:  # a column for each source
                wanted = choices = [(file, log.table.names[n], None, None) for n in log.candidates]
            found |= {choice: (source, log.trace(*choice[1:])) for choice in wanted}
        return choices, found

    def _edges(self, m: int) -> Any:
        if self.edges is None:
            return None
        edges = torch.atleast_1d(checks.tensor("edges", self.edges)).cpu()
        if edges.shape != (m - 1,) or len(edges.unique()) < m - 1:
            allowed = f"{m - 1} distinct number(s), to divide the {m} states of p"
            raise checks.refuse("edges", self.edges, allowed)
        return checks.within("edges", edges, -math.inf, math.inf).numpy()


def read_harvest(
    path: str | Path,
    column: str | None = None,
    slot_minutes: float = SLOT_MINUTES,
    full_scale: float = FULL_SCALE,
    **options: Any,
) -> Tensor:
    """lambda = clip(value / full_scale, 0, 1) for each slot that the file covers, [T].

    Args:
        column: a name or its start. By default global horizontal irradiance, or the only column.
        options: `start_day`, `max_gap_minutes`, `date_order` and `decimal`, as in `env.harvest`.
    """
    checks.known_keys(options, _OPTIONS)
    profile = HarvestFile(path, column, full_scale=full_scale, **options)
    choices, found = profile.traces(profile.request(None, slot_minutes), 1)
    return torch.from_numpy(found[choices[0]][1].rates)


def read_channel(
    path: str | Path,
    p: Array,
    column: str | None = None,
    slot_minutes: float = SLOT_MINUTES,
    **options: Any,
) -> Tensor:
    """One link's q for each slot that the log covers, [T, m], in the order of `p`.

    Args:
        column: a name or its start. By default the delivery ratio, or with `edges` the signal.
        options: `src`, `dst`, `edges`, `bin_minutes`, and the options of `read_harvest`.
    """
    checks.known_keys(options, ("src", "dst", "edges", "bin_minutes", *_OPTIONS))
    profile, chances = ChannelFile(path, column, **options), success_chances(p)
    choices, found = profile.traces(profile.request(None, slot_minutes), 1, chances)
    return torch.from_numpy(found[choices[0]][1].rates).to(chances.device)


_OPTIONS = ("start_day", "max_gap_minutes", "date_order", "decimal")


def _rates(
    choices: list[Any],
    found: Found,
    request: Request,
    T: int,
    scale: Tensor,
    p: Tensor | None = None,
) -> Rates:
    """Rates that store each distinct trace once, however many sources and repeats use it."""
    position = {choice: n for n, choice in enumerate(found)}
    which = torch.tensor([position[choice] for choice in choices], device="cpu")
    arrays = [trace.rates for _, trace in found.values()]
    memory.require(2 * sum(array.nbytes for array in arrays), "the traces", "lower env.T")
    lengths = torch.tensor([len(array) for array in arrays], device="cpu")
    readings, used = [], (request.start_day, request.start_day + T * request.slot / DAY)
    for n, (source, trace) in enumerate(found.values()):
        rates = trace.rates if p is None else trace.rates @ p.cpu().numpy()
        laps, rest = divmod(T, len(rates))
        mean = float((laps * rates.sum() + rates[:rest].sum()) / T * scale[which == n].mean())
        when = trace.step / MINUTE, not trace.counted, float(trace.span / DAY), used
        readings.append(
            Reading(source.name, source.sha256, trace.column, *when, mean, trace.clipped)
        )
    table, starts = torch.from_numpy(np.concatenate(arrays)), lengths.cumsum(0) - lengths
    return Rates(T, partial(_look_up, table, starts[which], lengths[which], scale), tuple(readings))


def _look_up(table: Tensor, start: Tensor, length: Tensor, scale: Tensor, slots: Tensor) -> Tensor:
    return table[start + (slots[:, None] - 1) % length] * scale


def _by_file(choices: list[Any]) -> dict[str, list[Any]]:
    files: dict[str, list[Any]] = {}
    for choice in dict.fromkeys(choices):
        files.setdefault(choice[0], []).append(choice)
    return files


def _seconds(key: str, minutes: float) -> float:
    return checks.number(key, checks.positive(key, minutes), 1e-6, 1e9) * MINUTE


def _is_list(value: object) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str)


def _names(key: str, value: Any, N: int) -> Sequence[str | None]:
    if value is None:
        return [None] * N
    names = list(value) if _is_list(value) else [value]
    valid = all(isinstance(name, str | int | np.integer | os.PathLike) for name in names)
    if not valid or "" in names or (_is_list(value) and len(names) != N):
        raise checks.refuse(key, value, f"one name, or a list of {N}: one for each source")
    return [str(name) for name in names] * (N // len(names))
