"""Checks on what users pass in. Each failure names the key, the value and what is allowed."""

import difflib
import inspect
import math
import numbers
import reprlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

import numpy as np
import torch
from torch import Tensor

Array: TypeAlias = Tensor | np.ndarray[Any, Any] | Sequence[Any] | float
Built = TypeVar("Built")

SUM_TOLERANCE = 1e-6  # wide enough for a distribution that was written in float32


class SettingError(ValueError):
    """A mistake in a setting. The message starts with its key, so `under` can qualify it."""


@contextmanager
def under(group: str) -> Iterator[None]:
    """Report mistakes made inside the block as `group.key`."""
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{group}.{error}") from None


def refuse(key: str, value: object, allowed: str) -> SettingError:
    """The error for a value that is not `allowed`."""
    if isinstance(value, Tensor | np.ndarray | np.generic):
        value = value.tolist()
    shown = repr(value) if isinstance(value, str) else reprlib.repr(value)
    return SettingError(f"{key} is {shown}, but must be {allowed}")


def integer(key: str, value: Any, low: int = 1, high: int = 2**63 - 1) -> int:
    """`value` as a whole number in low..high."""
    if isinstance(value, Tensor | np.ndarray):
        value = value.tolist()
    if not _is_number(value) or value != int(value) or value < low:
        raise refuse(key, value, f"a whole number, at least {low}")
    if value > high:
        raise refuse(key, value, f"at most {high:,}; lower it")
    return int(value)


def number(key: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite number in low..high."""
    if isinstance(value, Tensor | np.ndarray):
        value = value.tolist()
    if not _is_number(value) or not low <= value <= high:
        raise refuse(key, value, _describe_range(low, high))
    return float(value)


def positive(key: str, value: Any) -> float:
    """`value` as a finite number above zero."""
    if number(key, value) <= 0:
        raise refuse(key, value, "a number above 0")
    return float(value)


def flag(key: str, value: object) -> bool:
    """`value`, which must be true or false."""
    if not isinstance(value, bool):
        raise refuse(key, value, "true or false")
    return value


def choice(key: str, value: object, options: Collection[str]) -> str:
    """`value`, which must be one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise refuse(key, value, f"one of {', '.join(options)}{_suggest(str(value), options)}")
    return value


def tensor(key: str, value: Any, device: torch.device | None = None) -> Tensor:
    """`value` in float64: on `device` if given, else where it is (lists and arrays: the CPU)."""
    if isinstance(value, Tensor):
        return value.detach().to(device or value.device, torch.float64)
    try:
        array = np.array(value)
    except (TypeError, ValueError):
        raise refuse(key, value, "numbers, in rows of equal length") from None
    if array.dtype.kind not in "iuf":
        raise refuse(key, value, "a number or a list of numbers")
    return torch.from_numpy(array.astype(np.float64)).to(device or "cpu")


def within(key: str, values: Tensor, low: float = 0.0, high: float = 1.0) -> Tensor:
    """`values`, which must all be finite and lie in low..high."""
    wrong = ~((values >= low) & (values <= high) & values.isfinite())
    if wrong.any():
        raise refuse(key + _position(wrong), values[wrong][0], _describe_range(low, high))
    return values


def distribution(key: str, values: Tensor) -> Tensor:
    """`values`, whose last axis must hold probabilities that sum to 1."""
    total = within(key, values).sum(-1, keepdim=True)
    wrong = (total[..., 0] - 1).abs() > SUM_TOLERANCE
    if wrong.any():
        row = values[wrong][0]
        raise refuse(key + _position(wrong), row, f"shares that sum to 1, not {row.sum():.7g}")
    return values / total


def one_each(key: str, value: Any, count: int, device: torch.device | None = None) -> Tensor:
    """One number, or a list with one for each of `count` sources, as [count]."""
    values = tensor(key, value, device)
    if values.shape not in ((), (count,)):
        raise refuse(key, value, f"one number, or a list of {count}: one for each source")
    return values.expand(count)


def known_keys(settings: Mapping[str, Any], keys: Collection[str]) -> None:
    """Refuse a key of `settings` that is not among `keys`."""
    for key, value in settings.items():
        if key not in keys:
            listed = f"The keys are {', '.join(keys)}" if keys else "There are none to set here"
            raise SettingError(
                f"{key} (set to {reprlib.repr(value)}) is not a known key"
                f"{_suggest(str(key), keys)}. {listed}"
            )


def build(make: Callable[..., Built], settings: Mapping[str, Any]) -> Built:
    """Call `make(**settings)`, after refusing unknown and missing keys."""
    parameters = inspect.signature(make).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        known_keys(settings, [p.name for p in named])
    for parameter in named:
        if parameter.default is parameter.empty and parameter.name not in settings:
            raise SettingError(f"{parameter.name} is missing, and has no default")
    return make(**settings)


def device(name: str | torch.device) -> torch.device:
    """The torch device called `name`, if it works here. `auto` takes CUDA where there is one."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    if str(name).startswith("cuda") and not torch.cuda.is_available():
        raise refuse("device", str(name), "cpu or auto, as PyTorch finds no CUDA device here")
    try:
        trial = torch.zeros(1, dtype=torch.float64, device=torch.device(name))
        trial.item()
    except (RuntimeError, TypeError, AssertionError, ImportError):
        allowed = "cpu, auto, or a device of this machine that has float64, such as cuda:0"
        raise refuse("device", str(name), allowed) from None
    return trial.device


def _is_number(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and bool(-1e308 < value < 1e308)


def _describe_range(low: float, high: float) -> str:
    if high < math.inf:
        return f"a number from {low:g} to {high:g}"
    return f"a number, at least {low:g}" if low > -math.inf else "a finite number"


def _position(wrong: Tensor) -> str:
    return str(wrong.nonzero()[0].tolist()) if wrong.numel() > 1 else ""


def _suggest(word: str, options: Collection[str]) -> str:
    by_lower = {option.lower(): option for option in options}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" (did you mean {by_lower[close[0]]}?)" if close else ""
