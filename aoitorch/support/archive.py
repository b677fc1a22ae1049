"""Versioned files of tensors and plain values. Opening one runs none of its content."""

import io
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from aoitorch.support import files


@dataclass(frozen=True)
class Archive:
    """One kind of file, and the format in which this version writes it."""

    name: str
    format: int

    def write(self, path: str | Path, content: Mapping[str, Any]) -> None:
        """Write the file, whole or not at all."""
        buffer = io.BytesIO()  # torch would report a full disk as an obscure RuntimeError
        torch.save({"kind": f"aoitorch {self.name}", "format": self.format, **content}, buffer)
        with files.atomic(Path(path).expanduser()) as file:
            file.write(buffer.getbuffer())

    def read(self, path: str | Path) -> dict[str, Any]:
        """What `write` was given. A missing, damaged or foreign file is a ValueError."""
        content = self._load(Path(path).expanduser())
        if not isinstance(content, dict) or content.pop("kind", None) != f"aoitorch {self.name}":
            raise ValueError(f"{path}: not a {self.name} of aoitorch")
        if (found := content.pop("format", None)) != self.format:
            raise ValueError(
                f"{path}: the {self.name} has format {found}, but this version of aoitorch reads "
                f"format {self.format}"
            )
        return content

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
