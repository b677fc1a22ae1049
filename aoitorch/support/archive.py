"""Versioned files of tensors and plain values. Opening one runs none of its content."""

import io
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from aoitorch.support import files

NUMPY = "aoitorch numpy"  # the only key of a dict that stands for a NumPy value


@dataclass(frozen=True)
class Archive:
    """One kind of file, and the format in which this version writes it. It reads all up to that."""

    name: str
    format: int

    def pack(self, content: Mapping[str, Any]) -> dict[str, Any]:
        """`content` as it is stored. What `read` could not give back is a ValueError."""
        return {key: _pack(value, key) for key, value in content.items()}

    def write(self, path: str | Path, content: Mapping[str, Any]) -> None:
        """Write the file, whole or not at all."""
        packed = self.pack(content)
        buffer = io.BytesIO()  # torch would report a full disk as an obscure RuntimeError
        torch.save({"kind": f"aoitorch {self.name}", "format": self.format, **packed}, buffer)
        with files.atomic(Path(path).expanduser()) as file:
            file.write(buffer.getbuffer())

    def read(self, path: str | Path) -> dict[str, Any]:
        """What `write` was given. A missing, damaged or foreign file is a ValueError."""
        content = self._load(Path(path).expanduser())
        if not isinstance(content, dict) or content.pop("kind", None) != f"aoitorch {self.name}":
            raise ValueError(f"{path}: not a {self.name} of aoitorch")
        if (found := content.pop("format", None)) not in range(1, self.format + 1):
            raise ValueError(
                f"{path}: the {self.name} has format {found}, but this version of aoitorch reads "
                f"format {self.format}{' and earlier' * (self.format > 1)}"
            )
        return {key: _unpack(value) for key, value in content.items()}

    def _load(self, path: Path) -> object:
        try:
            file = path.open("rb")
        except OSError as error:
            raise ValueError(f"{path}: the {self.name} cannot be read: {error.strerror}") from None
        with file:
            try:
                if zipfile.ZipFile(file).testzip():  # torch itself does not verify the checksums
                    raise zipfile.BadZipFile
                file.seek(0)
                return torch.load(file, map_location="cpu", weights_only=True)
            except MemoryError:
                raise
            except Exception:  # zipfile and torch raise a dozen types, by where the damage lies
                raise ValueError(
                    f"{path}: truncated, damaged or not a {self.name} of aoitorch"
                ) from None


def _pack(value: Any, name: str) -> Any:
    """`value` in the types that torch loads without running code. An error calls it `name`."""
    if type(value) in (torch.Tensor, type(None), bool, int, float, str):
        return value
    if type(value) in (list, tuple):
        return type(value)(_pack(each, f"{name}[{i}]") for i, each in enumerate(value))
    if type(value) is dict and _loads(list(value)):
        return {key: _pack(each, f"{name}.{key}") for key, each in value.items()}
    numeric = isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc"
    if numeric and not np.ma.isMaskedArray(value):
        file = io.BytesIO()
        np.save(file, value)
        return {NUMPY: (file.getvalue(), isinstance(value, np.generic))}
    if not _loads(value):
        raise ValueError(
            f"{name} is a {type(value).__name__} that cannot be saved, so nothing was written: "
            "keep tensors, NumPy numbers and plain values, in lists or in dicts with plain keys"
        )
    return value


def _unpack(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_unpack, value))
    if type(value) is not dict:
        return value
    if NUMPY not in value:
        return {key: _unpack(each) for key, each in value.items()}
    data, scalar = value[NUMPY]
    array = np.load(io.BytesIO(data), allow_pickle=False)
    return array[()] if scalar else array


def _loads(value: object) -> bool:
    """Whether torch can save `value`, and load it again without running code."""
    file = io.BytesIO()
    try:
        torch.save(value, file)
        file.seek(0)
        torch.load(file, weights_only=True)
    except Exception:  # pickle raises whatever the object's own methods do
        return False
    return True
