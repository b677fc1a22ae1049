"""How long traces take to load, against pandas alone. Run: python benchmarks/traces.py"""

import gzip
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from aoitorch.traces import read_harvest

# Each form's separator, decimal mark and spelling of the time.
FORMS = {
    "ISO 8601": (",", ".", "%Y-%m-%d %H:%M:%S"),
    "semicolons, 31.12.2001 23:59": (";", ",", "%d.%m.%Y %H:%M"),
    "12/31/2001 11:59 PM": (",", ".", "%m/%d/%Y %I:%M %p"),
}


def write(path: Path, years: int, form: str) -> Path:
    """1-minute rows of sunlight under random clouds."""
    separator, decimal, spelling = FORMS[form]
    stamps = pd.date_range("2001-01-01", periods=years * 365 * 1440, freq="min")
    sun = -np.cos(2 * np.pi * np.arange(len(stamps)) / 1440)
    ghi = 1000 * sun.clip(0) * np.random.default_rng(0).uniform(0.2, 1, len(stamps))
    table = pd.DataFrame({"time": stamps.strftime(spelling), "ghi": ghi.round(2)})
    table.to_csv(path, sep=separator, decimal=decimal, index=False)
    return path


def cpu_times(*jobs: Callable[[], object], repeats: int = 3) -> list[float]:
    """The least CPU time of each job. They take turns, so that they meet the same load."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats):
        for job, taken in zip(jobs, times, strict=True):
            start = time.process_time()
            job()
            taken.append(time.process_time() - start)
    return [min(taken) for taken in times]


def refuse(path: Path) -> None:
    try:
        read_harvest(path)
    except ValueError:
        return
    raise AssertionError(f"{path} was not refused")


def main(folder: Path) -> None:
    print("A year of 1-minute rows, against pandas.read_csv with date parsing (target: 3)")
    for form, (separator, decimal, spelling) in FORMS.items():
        year = write(folder / "year.csv", 1, form)
        options = {"sep": separator, "decimal": decimal, "date_format": spelling}
        alone = partial(pd.read_csv, year, parse_dates=["time"], **options)
        ours, theirs = cpu_times(partial(read_harvest, year), alone)
        print(f"  {form:30} {ours / theirs:5.2f}  ({ours:.2f} s against {theirs:.2f} s)")

    year, decade = (write(folder / f"{years}.csv", years, "ISO 8601") for years in (1, 10))
    bomb = folder / "large.csv.gz"
    bomb.write_bytes(gzip.compress(b"500\n" * 250_000) * 10_000)
    # The year is loaded ten times over, as a short job meets a quiet moment more often.
    jobs = (
        lambda: [len(read_harvest(year)) for _ in range(10)],
        partial(read_harvest, decade),
        partial(refuse, bomb),
    )
    tenfold, ten, refusal = cpu_times(*jobs)
    one = tenfold / 10
    print(f"Ten years against one (target: 12) {ten / one:5.2f}  ({ten:.2f} s against {one:.2f} s)")
    print(f"Refusing 10 GB of gzip, against one year {refusal / one:5.2f}  ({refusal:.2f} s)")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
