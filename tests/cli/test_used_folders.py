"""No command leaves a file of an earlier run beside its own, wherever it is stopped."""

import os
from pathlib import Path

import pytest

from commands import QUICK, call

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("empty_folder")]
OUT, SWEEP = "hydra.run.dir=out", ("-m", "hydra.sweep.dir=out")
GREEDY, OLD = ("evaluate", "algo=greedy", *QUICK), b"from an earlier run"
TRIAL = ("benchmark.T=48", "benchmark.workers=1", "benchmark.rivals=[]", "wandb.mode=disabled")


def results():
    """The files in `out`, but not those of Hydra or of a sweep's jobs."""
    return [
        file for file in (*Path().glob("out/*"), *Path().glob("out/figures/*")) if file.is_file()
    ]


def leave_old_results(*command):
    done = call(*command)
    assert done.returncode == 0, done.stderr
    Path("out/comparison_notes.txt").write_text("the user's own")
    for file in results():
        if file.name not in ("multirun.yaml", "checkpoint.pt", "comparison_notes.txt"):
            file.write_bytes(OLD)
    assert old_results()


def old_results():
    assert Path("out/comparison_notes.txt").exists()
    return [file.name for file in results() if file.read_bytes() == OLD]


def stop_after_a_result(monkeypatch):
    """Press Ctrl-C once a file that is no bookkeeping has been written below `out`."""
    replace = os.replace

    def stopping(source, target):
        replace(source, target)
        if Path(target).absolute().is_relative_to(Path.cwd()) and ".jobs-" not in str(target):
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", stopping)


@pytest.mark.parametrize(
    "command",
    [
        (*GREEDY, "env=solar", "record=true", OUT),
        (*GREEDY, "env.B=2,3", *SWEEP),
        ("size", "env.T=48", "runs=1", "size.algos=[periodic]", OUT),
        ("size", "env.T=48", "runs=1", "size.algos=[periodic]", "env.delivery.rate=0.9,1", *SWEEP),
        ("benchmark", "algo=greedy", "runs=2", *TRIAL, OUT),
        ("reproduce", "T=3", "runs=2", OUT),
        ("solve", "env.T=9", "env.E_p=1", OUT),
    ],
    ids=["evaluate", "sweep", "size", "size sweep", "benchmark", "reproduce", "solve"],
)
def test_a_stop_leaves_no_old_file_beside_a_new_one(command, monkeypatch):
    leave_old_results(*command)
    stop_after_a_result(monkeypatch)
    assert call(*command).returncode == 130
    assert old_results() == []


def test_a_comparison_without_regret_or_a_trend_leaves_none():
    leave_old_results(*GREEDY, "env.B=2,3", *SWEEP)
    assert {"comparison_regret.csv", "comparison_trend.tex"} < set(old_results())
    call(*GREEDY, "reference=none", "hydra.run.dir=other")
    assert call("compare", "other", "-o", "out").returncode == 0
    assert old_results() == []


def test_a_training_that_goes_on_leaves_no_score_of_its_earlier_checkpoint(monkeypatch):
    command = ("train", *QUICK, "reference=none", OUT)
    leave_old_results(*command, "train.slots=5")
    stop_after_a_result(monkeypatch)
    assert call(*command, "train.slots=20", "train.save_every=10").returncode == 130
    assert old_results() == []
    assert Path("out/checkpoint.pt").exists()
