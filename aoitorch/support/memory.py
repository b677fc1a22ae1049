"""How much memory a job may use, and the refusal when its estimate is larger."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import torch

ASSUMED = 8 * 2**30  # where the platform will not say
CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available(device: torch.device | None = None) -> int:
    """Bytes on `device`: the least of its size, the container's limit and the process's."""
    if device is not None and device.type == "cuda":
        return torch.cuda.mem_get_info(device)[1]
    if sys.platform == "win32":
        return ASSUMED
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES")]
    for name in CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap != resource.RLIM_INFINITY:
        with suppress(OSError):  # the cap also counts the libraries that are already mapped
            cap -= page * int(Path("/proc/self/statm").read_text().split()[0])
        limits.append(cap)
    return min(limits)


def require(size: float, what: str, advice: str, device: torch.device | None = None) -> None:
    """Refuse `what` if its estimated `size` in bytes does not fit."""
    limit = available(device)
    if size > limit:
        raise ValueError(
            f"{what} needs about {_gigabytes(size)} of memory, and there is "
            f"{_gigabytes(limit)}: {advice}"
        )


def _gigabytes(size: float) -> str:
    size = min(size, 1e300) / 1e9
    return f"{size:,.1f} GB" if size < 1e9 else f"{size:.0e} GB"
