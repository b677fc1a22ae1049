"""The commands on penalties, costly probes, hardware and other devices."""

from pathlib import Path

import pytest
import torch

from aoitorch import compare, make_scenario
from aoitorch.cli import evaluate as command
from aoitorch.solvers import solve_stationary
from aoitorch.support import memory

from commands import QUICK, call, read_csv, summaries

pytestmark = pytest.mark.usefixtures("empty_folder")
SWEEP = ("evaluate", "algo=greedy", "-m", "hydra.sweep.dir=sweep", *QUICK)


@pytest.mark.slow
def test_a_penalty_is_never_called_aoi(drawn):
    done = call(*SWEEP, "env.penalty.power=2,3")
    assert all(f"{kind} penalty" in done.stdout for kind in ("cumulative", "average"))
    tables = [file.read_text() for file in Path("sweep").glob("*.tex")]
    assert "AoI" not in "".join([done.stdout, *tables, *drawn])
    assert "Average penalty (± 95%)" in drawn
    assert {row["cost"] for row in read_csv("sweep/comparison.csv")} == {"penalty"}
    found = compare(["greedy"], make_scenario(T=9, penalty={"power": 2}), reference="none")
    assert all("cumulative penalty" in repr(each) for each in (found, found.results["greedy"]))


@pytest.mark.slow
def test_nor_in_training():
    done = call("train", "algo=q_wits3", "train.slots=50", "env.penalty.power=2", *QUICK)
    assert "validation penalty" in done.stderr
    assert "AoI" not in done.stdout + done.stderr


@pytest.mark.slow
def test_the_scenario_without_a_penalty_needs_no_hash_in_its_label():
    call(*SWEEP, "env.penalty=null,{power:2}", "reference=none")
    rows = {row["scenario"]: row["cost"] for row in read_csv("sweep/comparison.csv")}
    assert rows == {"paper": "AoI", "paper env.penalty.power=2": "penalty"}


def test_solve_says_when_to_probe_and_what_it_ignores():
    keys = ("env.E_p=1", "env.channel_stay=0.5", "env.penalty.power=2", "env.T=8")
    done = call("solve", *keys, "device=auto", "hydra.run.dir=out")
    solved = solve_stationary([0.3], [[0.5, 0.5]], [0.8, 0.2], 7, 10, E_p=1, penalty={"power": 2})
    least = {str(E): str(solved.probe[0, E].tolist().index(True) + 1) for E in range(2, 8)}
    assert {row["E"]: row["K_th"] for row in read_csv("out/probe_thresholds.csv")} == least
    assert f"E = 7: K >= {least['7']}" in done.stdout
    assert "ignore changes in harvest, changes in channel, channel_stay" in done.stdout
    assert "device is 'toaster'" in call("solve", "device=toaster").stderr


@pytest.mark.slow
def test_hardware_speaks_in_joules_and_minutes(drawn):
    Path("sun.csv").write_text("ghi\n" + "0\n200\n" * 10)
    keys = ("env=node", "env.harvest.file=sun.csv", "env.harvest.repeat=true", "reference=none")
    with pytest.warns(UserWarning, match="is repeated"):
        done = call("evaluate", "algo=greedy", *keys, *QUICK)
    # A tenth of 50 mW at 70% is 3.5 mW, which over 600 s is 2.1 J.
    for part in ("60 units (6 J)", "0.396 units (0.0396 J) a slot, or 66 µW", "21 units (2.1 J)"):
        assert part in done.stdout
    assert "the age is 6 slots (60 min) or more" in done.stdout
    assert "so the trace repeats" in done.stdout
    (minutes,) = drawn["Chance that the age exceeds x"].child_axes
    assert minutes.get_xlabel() == "minutes"


@pytest.mark.slow
def test_solve_on_a_large_store_leaves_out_the_indices():
    done = call("solve", "env=node", "env.T=144", "hydra.run.dir=out")
    assert "indices=true asks for them" in done.stdout
    assert "these rules ignore changes in harvest, steady arrivals" in done.stdout
    assert "repeats" not in done.stdout
    assert [file.name for file in Path("out").glob("*.png")] == ["thresholds.png"]


@pytest.mark.slow
def test_a_long_job_says_so_before_it_starts(monkeypatch):
    def stopped(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(command, "evaluate", stopped)
    monkeypatch.setattr(memory, "available", lambda _=None: 10**12)
    long = ("evaluate", "reference=exact", "env=drift", "env.N=4", "env.T=1000000")
    first, second = call(*long).stderr.splitlines()
    assert first.startswith("the exact optimum with its regret curve takes roughly")
    assert ("days" in first, second) == (True, "stopped")
    assert call("evaluate", "reference=exact", "env=drift").stderr == "stopped\n"


def test_a_full_gpu_gets_a_short_message(monkeypatch):
    def full(*_, **__):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")

    monkeypatch.setattr(command, "evaluate", full)
    done = call("evaluate", *QUICK)
    assert (done.returncode, summaries()) == (1, [])
    assert done.stderr.startswith("error: out of memory on the GPU: lower runs")


def test_only_a_gpus_free_memory_counts(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (2 * 10**9, 80 * 10**9))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda _: 4 * 10**9)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda _: 3 * 10**9)
    with pytest.raises(ValueError, match=r"there is 3\.0 GB"):
        memory.require(4e9, "the job", "lower it", torch.device("cuda"))
