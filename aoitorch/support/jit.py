"""Compiling with numba, which keeps its machine code in the project's cache folder."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

from aoitorch.support import files


def compiled(function: Callable[..., Any]) -> Any:
    """`function` as machine code, which runs beside other threads and is cached where it can be."""
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy")(function)
    config: Any = numba.config
    usual, version = config.CACHE_DIR, _version(Path(inspect.getfile(function)).parent)
    config.CACHE_DIR = str(Path(usual or files.cache_folder()) / f"compiled-{version}")
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # no folder can be written, so each process compiles afresh
        pass
    finally:
        config.CACHE_DIR = usual
    return dispatcher


@cache
def _version(folder: Path) -> str:
    """A hash of the folder's code. numba notices an edit only in a function's own file."""
    code = b"".join(file.read_bytes() for file in sorted(folder.glob("*.py")))
    return hashlib.sha256(code).hexdigest()[:12]
