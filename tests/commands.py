"""Running the real commands, in this process (quick) or in their own."""

import contextlib
import csv
import io
import json
import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

from hydra.core.config_store import ConfigStore

from aoitorch.catalog import presets
from aoitorch.cli import main

UNTRAINED = [algo for algo in presets.names("algo") if algo != "ppo"]  # those that play as they are
ROOT = Path(__file__).resolve().parents[1]
QUICK = ("env.T=40", "runs=3", "wandb.mode=disabled")

# Nothing listens on port 9, so whatever wandb's settings say, no request leaves this machine.
LOOPBACK_ONLY = {"HTTPS_PROXY": "http://127.0.0.1:9", "WANDB_ERROR_REPORTING": "false"}


def call(*arguments):
    """`aoitorch ...` in this process and its working directory."""
    out, err = io.StringIO(), io.StringIO()
    handlers = {stop: signal.getsignal(stop) for stop in main.STOPS}
    layout = warnings.formatwarning
    try:
        with (
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
            mock.patch.dict(os.environ, LOOPBACK_ONLY | {"WANDB_MODE": "disabled"}),
            mock.patch.object(sys, "path", list(sys.path)),
        ):
            main.main(list(map(str, arguments)))
    except SystemExit as end:
        return subprocess.CompletedProcess(arguments, end.code, out.getvalue(), err.getvalue())
    finally:
        warnings.formatwarning = layout
        for group in ("algo", "env"):  # users' files, which the next command must not find
            ConfigStore.instance().repo.pop(group, None)
        for stop, handler in handlers.items():
            signal.signal(stop, handler)


def start(*arguments, program=("-m", "aoitorch"), env=(), **options):
    """A command in its own process, with no wandb account but the one that `env` gives."""
    theirs = ("WANDB_", "NETRC", "HTTPS_PROXY", "NO_PROXY")
    clean = {k: v for k, v in os.environ.items() if not k.upper().startswith(theirs)}
    private = {"HOME": os.environ["AOITORCH_CACHE"], **LOOPBACK_ONLY}
    private["MPLCONFIGDIR"] = matplotlib_folder()
    return subprocess.Popen(
        [sys.executable, *map(str, program), *map(str, arguments)],
        env=clean | private | dict(env),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def finish(process, timeout=300):
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        process.kill()
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def run(*arguments, **options):
    return finish(start(*arguments, **options))


def matplotlib_folder():
    """Shared with this process, so that each command need not list the fonts again."""
    import matplotlib

    return matplotlib.get_cachedir()


def wait_for(pattern, process):
    deadline = time.monotonic() + 120
    while not any(Path().glob(pattern)):
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def summaries(folder="."):
    return [json.loads(file.read_text()) for file in sorted(Path(folder).rglob("summary.json"))]


def read_csv(file):
    with Path(file).open(encoding="utf-8", newline="") as text:
        return list(csv.DictReader(text))


def wandb_records(folder):
    """The records of the one offline run below `folder`."""
    (file,) = Path(folder).rglob("*.wandb")
    shown = run("leet", "inspect", "--json", file, program=("-m", "wandb"))
    assert shown.returncode == 0, shown.stderr
    return [json.loads(line) for line in shown.stdout.splitlines()]
