"""How much memory a job may use, and the refusal when its estimate is larger."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil
import torch

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available(device: torch.device | None = None) -> int:
    """Bytes that a job may use on `device`.

    On a GPU, which others may share, that is what is free. Otherwise it is the least of the
    machine's memory, the container's or job's limit, and `ulimit -v`.
    """
    if device is not None and device.type == "cuda":
        reusable = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + reusable
    limits: list[int] = [psutil.virtual_memory().total]
    if sys.platform == "linux":
        limits += _cgroup_limits()
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(cap - process.memory_info().vms)  # the loaded libraries count too
    return min(limits)


def require(size: float, what: str, advice: str, device: torch.device | None = None) -> None:
    """Refuse `what` if its estimated `size` in bytes does not fit."""
    limit = available(device)
    if size > limit:
        raise ValueError(
            f"{what} needs about {_gigabytes(size)} of memory, and there is "
            f"{_gigabytes(limit)}: {advice}"
        )


def _cgroup_limits() -> Iterator[int]:
    """The limits on this process's control group and those above it, which psutil leaves out."""
    for line in MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.exists() else ():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        file = "memory.limit_in_bytes" if controllers else "memory.max"  # version 1, or 2
        group = Path(name.lstrip("/"))
        for each in (group, *group.parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield int((CGROUPS / controllers / each / file).read_text())


def _gigabytes(size: float) -> str:
    size = min(size, 1e300) / 1e9
    return f"{size:,.1f} GB" if size < 1e9 else f"{size:.0e} GB"
