"""Nothing is lost, whatever goes wrong around the real commands."""

import resource
import signal
import time
from pathlib import Path

import pytest

from aoitorch.report import summary

from commands import QUICK, call, finish, read_csv, run, start, summaries, wait_for, wandb_records

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("empty_folder")]
FRAGILE = """
import os, pathlib, signal, time
from aoitorch.policies import Greedy

class Fragile(Greedy):
    def __init__(self, fault="none"):
        self.fault = fault

    def update(self, outcome):
        if self.fault == "crash":
            raise RuntimeError("the policy broke")
        if self.fault == "escape":  # the one error that a job does not handle itself
            raise BrokenPipeError
        if self.fault == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if self.fault == "dawdle":
            pathlib.Path("started").touch()
            time.sleep(1000)
"""


@pytest.fixture
def fragile():
    Path("fragile.py").write_text(FRAGILE)
    Path("fragile.yaml").write_text("_target_: fragile.Fragile\n")
    return ("evaluate", "algo=fragile.yaml", "env.T=20")


def test_a_failed_job_does_not_stop_a_sweep(fragile):
    done = run(*fragile, "algo.fault=crash,none", "env.B=0,3", "hydra.sweep.dir=sweep", "-m")
    assert done.returncode == 1
    failures = [line for line in done.stderr.splitlines() if line.startswith("failed: ")]
    assert [line.split()[1] for line in failures] == ["sweep/0", "sweep/1", "sweep/2"]
    assert "env.B is 0" in failures[0]
    assert failures[1].endswith("RuntimeError: the policy broke")
    assert 'raise RuntimeError("the policy broke")' in Path("sweep/1/error.txt").read_text()
    assert len(read_csv("sweep/comparison.csv")) == 1
    assert not Path("sweep/0/wandb").exists()
    broken, fine = ({r["type"]: r for r in wandb_records(f"sweep/{job}")} for job in (1, 3))
    assert (broken["exit"]["exit"]["exit_code"], fine["exit"]["exit"]["exit_code"]) == (1, 0)
    assert broken["run"]["run"]["run_group"] == fine["run"]["run"]["run_group"] != ""


def test_a_killed_worker_still_leaves_the_comparison(fragile):
    sweep = ("-m", "hydra/launcher=submitit_local", "hydra.sweep.dir=sweep", "wandb.mode=disabled")
    done = run(*fragile, "algo.fault=none,die", *sweep)
    assert done.returncode == 1
    assert "it did not finish" in done.stderr
    assert len(read_csv("sweep/comparison.csv")) == 1


def test_an_error_that_escapes_a_worker_fails_the_sweep(fragile):
    sweep = ("-m", "hydra/launcher=submitit_local", "wandb.mode=disabled")
    done = run(*fragile, "algo.fault=none,escape", *sweep)
    assert done.returncode == 1
    assert "the sweep was cut short" in done.stderr


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stop_ends_without_a_traceback(fragile, stop):
    process = start(*fragile, "algo.fault=dawdle")
    wait_for("started", process)
    process.send_signal(stop)
    done = finish(process, timeout=60)
    assert (done.returncode, done.stderr) == (128 + stop, "stopped\n")


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs /proc")
def test_so_does_a_stop_while_torch_is_loading():
    process = start("evaluate")
    while "libtorch" not in Path(f"/proc/{process.pid}/maps").read_text():
        assert process.poll() is None
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    assert finish(process).stderr == "stopped\n"


def assert_whole_or_absent(folder, slots):
    if (folder / "summary.json").exists():
        assert len(summary.read(folder).curve.mean) == slots
    if (folder / "curve.csv").exists():
        assert len(read_csv(folder / "curve.csv")) == slots
    for image in folder.glob("*.png"):
        assert image.read_bytes().endswith(b"IEND\xaeB`\x82")


@pytest.mark.parametrize("fatal", range(1, 13))  # tables, summaries, cache entries and figures
@pytest.mark.usefixtures("rendered")
def test_sigkill_in_the_middle_of_each_write(fatal):
    code = f"""
import itertools, os
from aoitorch.cli.main import main
writes = itertools.count(1)
def fsync(file):
    if next(writes) == {fatal}:
        os.ftruncate(file, 10)
        os.kill(os.getpid(), 9)
os.fsync = fsync
main()
"""
    command = ("evaluate", "algo=greedy", "hydra.run.dir=out", *QUICK)
    assert run(*command, program=("-c", code)).returncode == -9
    assert_whole_or_absent(Path("out"), 40)
    assert call(*command).returncode == 0


@pytest.mark.parametrize(("room", "file"), [(20_000, "curve.csv"), (45_000, "cumulative_aoi.png")])
def test_a_full_disk(room, file):
    def cap():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    done = run("evaluate", "algo=greedy", "hydra.run.dir=out", *QUICK, "env.T=800", preexec_fn=cap)
    assert done.returncode == 1
    assert done.stderr == f"error: cannot write {Path('out', file).absolute()}: File too large\n"
    assert not [*Path("out").glob(file), *Path("out").glob(".*.partial")]
    assert_whole_or_absent(Path("out"), 800)


def test_two_commands_at_once_with_a_read_only_home():
    home = {
        "HOME": "/dev/null/home",
        "AOITORCH_CACHE": "",
        "MPLCONFIGDIR": "",
        "XDG_CACHE_HOME": "",
    }
    environments = (home, {}, {})
    processes = [start("evaluate", "env.T=20", "env.N=2", env=env) for env in environments]
    assert [(done.returncode, done.stderr) for done in map(finish, processes)] == [(0, "")] * 3
    assert len({each["reference"]["cumulative_aoi"] for each in summaries()}) == 1
    assert len(summaries()) == 3


def test_absurd_sizes_are_refused_under_a_memory_cap():
    cases = {
        "env.N=1000000000": "env.N",
        "runs=1000000000": "runs",
        "env.T=1000000000": "env.T",
        "env.B=1000000000": "env.B",
        "env.T=90000000": "lower env.T",
        "env.T=90000000 env=solar": "env.T",
        "env.N=900000": "lower env.N",
        "env.B=90000 env.N=3": "env.B",
        "env.N=6 reference=exact": "lower env.N",
    }
    code = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
from commands import call
for case in {list(cases)!r}:
    print(call("evaluate", *case.split()).stderr, end="")
"""

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))

    messages = run(program=("-c", code), preexec_fn=cap).stdout.splitlines()
    for message, key in zip(messages, cases.values(), strict=True):
        assert message.startswith("error: ")
        assert key in message
        assert "out of memory" not in message
