"""What the commands say on the terminal, besides their results."""

import io
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tqdm import tqdm

from aoitorch.support import files


def set_up() -> None:
    """Show warnings as one line each, and never fail on a letter that the terminal lacks."""
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def note(text: str) -> None:
    tqdm.write(text, file=sys.stderr)


def print_lines(lines: Mapping[str, str]) -> None:
    width = max(15, *map(len, lines))
    print("\n".join(f"  {name:<{width}} {text}" for name, text in lines.items()))


def describe(error: BaseException) -> str:
    """An error as a short message."""
    if isinstance(error, OSError) and error.filename:
        verb = "write" if files.WRITING in getattr(error, "__notes__", ()) else "open"
        return f"cannot {verb} {error.filename}: {error.strerror}"
    if _is_out_of_memory(error):
        where = " on the GPU" * ("CUDA" in str(error))
        return f"out of memory{where}: lower runs, env.N, env.T, env.B or env.K_max"
    return str(error) if is_foreseen(error) else f"{type(error).__name__}: {error}"


def is_foreseen(error: BaseException) -> bool:
    """Whether it is the user's mistake or the machine's limit, and so needs no traceback."""
    return isinstance(error, ValueError | OSError) or _is_out_of_memory(error)


def progress(label: str, total: int) -> "tqdm[Any]":
    """A bar that shows only on a terminal, and leaves no trace."""
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} to go{postfix}"
    return tqdm(desc=label, total=total, bar_format=layout, disable=None, leave=False)


def status(text: str) -> "tqdm[Any]":
    """A line that says what is going on, shown as a bar would be."""
    return tqdm(desc=text, bar_format="{desc} ...", disable=None, leave=False)


def short(path: Path) -> str:
    """`path` relative to the working directory, if it is inside it."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def amount(mean: float, error: float | None, digits: int = 1) -> str:
    """`mean`, with its error if there is one."""
    return f"{mean:,.{digits}f}" + ("" if error is None else f" ± {error:,.{digits}f}")


def _is_out_of_memory(error: BaseException) -> bool:
    torch = sys.modules.get("torch")  # this module must load before torch does
    return isinstance(error, MemoryError | getattr(torch, "OutOfMemoryError", MemoryError))
