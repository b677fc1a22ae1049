"""Timing whole commands, in turns, so that they meet the same load."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
IMPORT_TORCH = ["-c", "import torch"]


@dataclass(frozen=True)
class Cost:
    seconds: float  # by the clock
    gigabytes: float  # the peak resident size


@contextmanager
def checkout(commit):
    """A scratch folder with that commit's files."""
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        yield old


def evaluate(keys):
    return [ROOT / "evaluate.py", *keys.split()]


def cost(arguments, folder=None, **variables):
    """Of `python ARGUMENTS`, with wandb offline, in `folder` or a scratch one."""
    with tempfile.TemporaryDirectory() as scratch:
        env, start = os.environ | {"WANDB_MODE": "offline"} | variables, time.perf_counter()
        command = [sys.executable, *arguments]
        child = subprocess.Popen(command, cwd=folder or scratch, env=env, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = status
        if status:
            sys.exit(f"failed: {command}")
        return Cost(time.perf_counter() - start, usage.ru_maxrss / 1e6)


def medians(*jobs, rounds=3):
    """Each job's median `Cost`."""
    costs = zip(*([job() for job in jobs] for _ in range(rounds)), strict=True)
    return [
        Cost(statistics.median(c.seconds for c in each), max(c.gigabytes for c in each))
        for each in costs
    ]
