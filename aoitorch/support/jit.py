"""Compiling with numba, which keeps its machine code in the project's cache folder."""

import hashlib
import inspect
import pickle
import re
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import numba
from filelock import FileLock
from numba.core import event
from numpy.typing import NDArray
from tqdm import tqdm

from aoitorch.support import files

Values: TypeAlias = NDArray[Any]
Record: TypeAlias = Any  # one element of a structured array, whose fields are its attributes
Function: TypeAlias = Callable[..., Any]

PACKAGE = Path(__file__).parents[1]
_njit: Any = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)


def compiled(function: Function, allocates: bool = True) -> Function:
    """A function that Python calls. It runs beside other threads, and is cached where it can be."""
    dispatcher = _njit(nogil=True, _nrt=allocates)(function)
    config: Any = numba.config
    usual, version = config.CACHE_DIR, _version(Path(inspect.getfile(function)).parent)
    config.CACHE_DIR = str(Path(usual or files.cache_folder()) / f"compiled-{version}")
    try:
        dispatcher.enable_caching()
        dispatcher.compile = partial(_load_or_compile, dispatcher, dispatcher.compile)
    except RuntimeError:  # no folder can be written, so each process compiles afresh
        pass
    finally:
        config.CACHE_DIR = usual
    found: Function = dispatcher
    return found


def loop(function: Function) -> Function:
    """The same for a loop over slots, which like a `step` cannot make arrays."""
    return compiled(function, allocates=False)


def helper(function: Function) -> Function:
    """A function that only compiled code calls."""
    found: Function = _njit(no_cpython_wrapper=True, _nrt=True)(function)
    return found


def inlined(function: Function) -> Function:
    """A helper with one caller. It is compiled only as part of that, which takes less time."""
    found: Function = _njit(inline="always")(function)
    return found


def step(function: Function) -> Function:
    """A helper that runs in every slot. It is inlined, and cannot make arrays.

    That spares it counting the references to its arguments, which would take most of its time.
    """
    found: Function = _njit(no_cpython_wrapper=True, forceinline=True, _nrt=False)(function)
    return found


class Announcer(event.Listener):
    """Says, once in a process, why it has to wait."""

    said = False

    def on_start(self, event: object) -> None:
        if not self.said:
            tqdm.write("compiling, which takes some seconds the first time", file=sys.stderr)
        self.said = True

    def on_end(self, event: object) -> None:
        pass


_ANNOUNCER = Announcer()


def _load_or_compile(dispatcher: Any, compile: Function, signature: object) -> object:
    """One process at a time, so that the jobs of a sweep compile once and mix up no files."""
    lock = FileLock(Path(dispatcher.stats.cache_path) / "lock")
    with lock, event.install_listener("numba:compile", _ANNOUNCER):
        try:
            return compile(signature)
        except (EOFError, pickle.UnpicklingError):  # a damaged entry, which this call forgets
            dispatcher._cache.flush()
            return compile(signature)


@cache
def _version(folder: Path) -> str:
    """A hash of the folder's code, and of the modules whose constants it may have compiled in.

    numba itself notices an edit only in a function's own file.
    """
    code = [file.read_bytes() for file in sorted(folder.glob("*.py"))]
    for module in re.findall(rb"^from (aoitorch\S*) import", b"".join(code), re.MULTILINE):
        file = PACKAGE.parent.joinpath(*module.decode().split(".")).with_suffix(".py")
        code += [file.read_bytes()] if file.exists() else []
    return hashlib.sha256(b"".join(code)).hexdigest()[:12]
