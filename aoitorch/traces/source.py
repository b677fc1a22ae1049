"""From a file to its text, whatever its compression, container or encoding."""

import codecs
import csv
import datetime
import gzip
import hashlib
import io
import warnings
import zipfile
import zlib
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

from aoitorch.traces.request import require

MAX_BYTES = 256 * 10**6  # ten years of 1-minute rows take about 130 MB
MAX_WORKBOOK_BYTES = 100 * 10**6  # of XML, which is read far more slowly
SITES = {"greensboro": "723170TYA.CSV", "sand_point": "703165TY.csv"}


@dataclass(frozen=True)
class Source:
    name: str
    sha256: str  # of the file as it is on disk
    text: str  # lines end in \n; a workbook's sheet is given as CSV


def load(name: str) -> Source:
    """The file at the path `name`, or one of `SITES`."""
    try:
        path = _locate(name)
        with path.open("rb") as file:
            _check_size(name, path.stat().st_size, MAX_BYTES)
            data = _read(name, file)
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        sites = f" (the built-in sites are {', '.join(SITES)})" if "." not in name else ""
        raise ValueError(f"{name}: cannot be read: {cause}{sites}") from None
    digest = hashlib.sha256(data).hexdigest()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = _read(name, gzip.open(io.BytesIO(data)))  # noqa: SIM115
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"{name}: a damaged gzip file: {error}") from None
    text = _workbook(name, data) if data.startswith(b"PK\x03\x04") else _decode(name, data)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Source(name, digest, text)


def _locate(name: str) -> Path:
    if name not in SITES:
        return Path(name).expanduser()
    require("pvlib")
    spec = find_spec("pvlib")
    return Path(str(spec and spec.origin)).parent / "data" / SITES[name]


def _read(name: str, file: IO[bytes] | gzip.GzipFile) -> bytes:
    data = file.read(MAX_BYTES + 1)
    _check_size(name, len(data), MAX_BYTES)
    return data


def _check_size(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(
            f"{name}: holds more than {limit / 10**6:g} MB, the limit after decompression; "
            "keep only the columns and days that you need, as CSV"
        )


def _decode(name: str, data: bytes) -> str:
    odd, even = data[1:2000:2], data[:2000:2]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif max(odd.count(0), even.count(0)) > len(even) / 2:  # UTF-16 without its mark
        encoding = "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        fallback = "cp1252" if encoding == "utf-8" else encoding
        text = data.removeprefix(codecs.BOM_UTF8).decode(fallback, errors="replace")
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"{name}, line {line}: this is not text; save the table as CSV or xlsx")
    return text


def _workbook(name: str, data: bytes) -> str:
    """The longest sheet. Rows are taken one by one, as a lone far cell can span billions."""
    require("openpyxl")
    import openpyxl

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size <= MAX_WORKBOOK_BYTES:
            with warnings.catch_warnings(action="ignore"):  # about styles
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
                sheets = {sheet.title: _sheet(sheet) for sheet in book.worksheets}
            title = max(sheets, key=lambda title: len(sheets[title].split("\r\n")))
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own kinds
        raise ValueError(f"{name}: cannot be read as an xlsx workbook: {error}") from None
    _check_size(name, size, MAX_WORKBOOK_BYTES)
    if sum(bool(text.strip()) for text in sheets.values()) > 1:
        warnings.warn(f"{name}: read {title!r}, the longest of its sheets", stacklevel=2)
    return sheets[title]


def _sheet(sheet: Any) -> str:
    text, cells = io.StringIO(), 0
    writer = csv.writer(text)
    sheet.reset_dimensions()  # other programs often state them wrongly
    for row in sheet.iter_rows(values_only=True):
        writer.writerow([_cell(value) for value in row])
        cells += 10 + len(row)
        if cells > MAX_WORKBOOK_BYTES // 4 or text.tell() > MAX_WORKBOOK_BYTES:
            raise ValueError(f"the sheet {sheet.title!r} is too large")
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, datetime.datetime) and value.year == 1900:  # two ways to hold 24:00
        value = value - datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return value.replace("\n", " ") if isinstance(value, str) else value
