import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import torch

from aoitorch import Training, evaluate, make_scenario
from aoitorch.cli import train
from aoitorch.policies import DQN
from aoitorch.training import checkpoint

from commands import LOOPBACK_ONLY, QUICK, ROOT, call, summaries

SMALL = ["env=drift", "env.N=2", "env.T=150", "runs=2", "seed=3", "reference=none"]
SCENARIO = make_scenario("drift", N=2, T=150)


def start(folder, *arguments, script="train.py"):
    return subprocess.Popen(
        [sys.executable, ROOT / script, *arguments],
        cwd=folder,
        env=os.environ | LOOPBACK_ONLY | {"WANDB_MODE": "disabled"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(folder, *arguments, script="train.py"):
    process = start(folder, *arguments, script=script)
    output, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    return output


def wait_until(process, condition):
    deadline = time.monotonic() + 120
    while not condition() and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.005)


def wait_until_saved(process, path):
    wait_until(process, path.exists)


def stop_once_saved(process, path, number):
    try:
        wait_until_saved(process, path)
        process.send_signal(number)
        return process.communicate(timeout=60)[1]
    finally:
        process.kill()


def read(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["dqn", "q_wits3"])
def test_a_killed_training_resumes_to_the_same_weights(algo, tmp_path):
    schedule = ["train.slots=1500", "train.save_every=170", "hydra.run.dir=first try"]
    path = tmp_path / "first try" / "checkpoint.pt"
    stop_once_saved(start(tmp_path, f"algo={algo}", *SMALL, *schedule), path, signal.SIGKILL)
    assert checkpoint.load(path).slots < 1500

    finish(tmp_path, "checkpoint=first try/checkpoint.pt", "hydra.run.dir=resumed")
    resumed = checkpoint.load(tmp_path / "resumed" / "checkpoint.pt")
    unbroken = Training(algo, SCENARIO, runs=2, seed=3).run(1500)
    torch.testing.assert_close(resumed.policy, unbroken.policy, atol=0, rtol=0)
    summary = read(tmp_path / "resumed")
    expected = evaluate(unbroken.make_policy(), SCENARIO, runs=2, seed=3).cumulative_aoi.tolist()
    assert (summary["algo"], summary["env"]) == (algo, "drift")
    assert summary["cumulative_aoi"]["per_run"] == expected


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stop_leaves_a_checkpoint_and_says_how_to_resume(number, tmp_path):
    schedule = ["train.slots=100000000", "train.save_every=997", "hydra.run.dir=out"]
    process, path = start(tmp_path, *SMALL, *schedule), tmp_path / "out" / "checkpoint.pt"
    errors = stop_once_saved(process, path, number)
    assert process.returncode == 128 + number
    assert "checkpoint=out/checkpoint.pt" in errors
    assert "Traceback" not in errors
    saved = checkpoint.load(path)
    unbroken = Training("dqn", SCENARIO, runs=2, seed=3).run(saved.slots)
    torch.testing.assert_close(saved.policy, unbroken.policy, atol=0, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("signals", ["SIGUSR2", "SIGTERM SIGUSR2", "SIGTERM SIGKILL"])
def test_under_submitit_a_training_is_requeued_or_else_not_scored(signals, tmp_path):
    schedule = ["train.slots=4000", "train.save_every=170", "hydra.sweep.dir=sweep"]
    process = start(tmp_path, "-m", "hydra/launcher=submitit_local", *SMALL, *schedule)
    job, (*grace, last) = tmp_path / "sweep/0", signals.split()
    try:
        wait_until_saved(process, job / "checkpoint.pt")
        family = psutil.Process(process.pid).children(recursive=True)
        worker = [each for each in family if "submitit.core._submit" in each.cmdline()][-1]
        if grace:
            worker.send_signal(signal.SIGTERM)
            log = next(tmp_path.rglob("*_log.err"))
            wait_until(process, lambda: "Bypassing signal SIGTERM" in log.read_text())
            saved = checkpoint.load(job).slots
            wait_until(process, lambda: checkpoint.load(job).slots > saved)
        assert process.poll() is None, process.communicate()[1]
        worker.send_signal(signal.Signals[last])
        errors = process.communicate(timeout=300)[1]
    finally:
        process.kill()
    if last == "SIGKILL":
        assert (process.returncode, (job / "summary.json").exists()) == (1, False)
        assert "it did not finish" in errors
        return
    assert process.returncode == 0, errors
    assert "Resuming at slot" in next(tmp_path.rglob("*_log.out")).read_text()
    unbroken = Training("dqn", SCENARIO, runs=2, seed=3).run(4000)
    torch.testing.assert_close(checkpoint.load(job).policy, unbroken.policy, atol=0, rtol=0)


@pytest.mark.slow
def test_wandb_gets_the_training_curves(tmp_path):
    finish(tmp_path, *SMALL, "train.slots=300", "wandb.mode=offline", "hydra.run.dir=out")
    (log,) = (tmp_path / "out" / "wandb").glob("offline-run-*/*.wandb")
    names = ("train/aoi", "train/loss", "train/exploration", "validation/aoi", "cumulative_aoi")
    assert all(name.encode() in log.read_bytes() for name in names)


@pytest.mark.slow
def test_a_sweep_is_compared_and_its_agents_play_another_scenario(tmp_path):
    sweep = ["-m", "algo.learning_rate=0.01,0.001", "train.slots=200", "hydra.sweep.dir=sweep"]
    finish(tmp_path, *sweep, *SMALL)
    assert (tmp_path / "sweep" / "comparison.csv").read_text().count("dqn (pre-trained)") == 2
    assert checkpoint.load(tmp_path / "sweep/1/checkpoint.pt").settings["learning_rate"] == 0.001
    other = ["checkpoint=sweep/1/checkpoint.pt", "env=switch", "env.N=2", "env.T=50", "runs=5"]
    assert "dqn (pre-trained) on switch" in finish(tmp_path, *other, script="evaluate.py")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The command in this process, which spares starting Python again."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return lambda *arguments: train.main([*arguments, "hydra.run.dir=out", "wandb.mode=disabled"])


def test_a_resume_keeps_its_config_except_for_what_is_given(run, tmp_path):
    run(*SMALL, "algo.batch=16", "train.slots=30", "train.save_every=7")
    run("checkpoint=out/checkpoint.pt", "train.slots=50", "env.harvest.mean=0.5", "runs=2")
    config = read(tmp_path / "out")["config"]
    assert (config["algo"]["batch"], config["seed"], config["env"]["N"]) == (16, 3, 2)
    assert (config["train"]["slots"], config["train"]["save_every"]) == (50, 7)
    assert (config["env"]["harvest"]["mean"], config["env"]["harvest"]["period"]) == (0.5, 1250)
    assert checkpoint.load("out/checkpoint.pt").slots == 50


def test_the_same_command_goes_on_and_no_other_replaces_the_checkpoint(run, capsys):
    run(*SMALL, "train.slots=30")
    run(*SMALL, "train.slots=50")
    assert "Resuming at slot 30 of 50" in capsys.readouterr().out
    before = Path("out/checkpoint.pt").read_bytes()
    Path("copy.pt").write_bytes(before)
    for other in ([*SMALL, "algo.batch=16"], [*SMALL, "seed=4"], ["checkpoint=copy.pt"]):
        with pytest.raises(ValueError, match="holds a training of 50 slots"):
            run(*other, "train.slots=60")
    assert Path("out/checkpoint.pt").read_bytes() == before


@pytest.mark.usefixtures("empty_folder")
def test_an_evaluation_says_which_checkpoint_and_how_far_it_got():
    training = Training(DQN(replay=10), SCENARIO, runs=1, config={"train": {"slots": 9}})
    Path("done").mkdir()
    training.run(5, "early.pt"), training.run(9, "done/checkpoint.pt")
    done = call("evaluate", "-m", "checkpoint=early.pt,done", "env.N=2", *QUICK)
    assert done.stderr.count("warning") == 1
    assert "early.pt stopped at slot 5 of 9" in done.stderr
    assert [each["checkpoint_slots"] for each in summaries()] == [5, 9]
    assert all(f"(pre-trained) checkpoint={name} " in done.stdout for name in ("early.pt", "done"))


def test_resuming_a_finished_training_leaves_its_config(run):
    run(*SMALL, "train.slots=10")
    before = checkpoint.load("out").config
    run("checkpoint=out", "env.harvest.mean=0.5", "train.slots=5")
    assert checkpoint.load("out").config == before


def test_a_resume_into_another_folder_can_itself_be_repeated(run, capsys):
    Training(DQN(replay=10), SCENARIO, runs=1).run(5, "mine.pt")
    for slots in (10, 15):
        run("checkpoint=mine.pt", "env=drift", "env.T=9", f"train.slots={slots}")
    assert "Resuming at slot 10 of 15" in capsys.readouterr().out


def test_another_training_in_the_folder_is_told_apart_by_a_setting(run):
    run("algo.shared=false", "env.T=9", "train.slots=5")
    with pytest.raises(ValueError, match=r"5 slots with algo\.shared=false, which this one would"):
        run("env.T=9")
    with pytest.raises(ValueError, match=r"5 slots with env\.T=9, which this one would"):
        run("algo.shared=false", "env.T=8")


def test_a_checkpoint_supplies_its_sizes(run):
    sizes = {"N": 2, "B": [3, 4], "K_max": 6, "E_s": 2, "probes": 2, "p": [0.9, 0.5, 0.1]}
    keys = (f"env.{key}={value}" for key, value in sizes.items())
    run("algo.shared=false", *keys, "env.T=9", "train.slots=5")
    done = call("evaluate", "checkpoint=out", "env=switch", "hydra.run.dir=played", *QUICK)
    assert done.returncode == 0, done.stderr
    assert sizes.items() <= read(Path("played"))["config"]["env"].items()
    assert "env.N is 3, but must be 2" in call("evaluate", "checkpoint=out", "env.N=3").stderr


def test_a_checkpoint_from_python_resumes_on_a_named_scenario(run, tmp_path):
    Training(DQN(replay=10), SCENARIO, runs=1).run(5, "mine.pt")
    run("checkpoint=mine.pt", "env=switch", "env.N=2", "env.T=9", "train.slots=20")
    assert read(tmp_path / "out")["config"]["env"]["harvest"]["length"] == 625
    assert checkpoint.load("out/checkpoint.pt").slots == 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("algo=greedy", "algo is 'greedy', but must be one that can be trained"),
        ("train.slot=5", r"train.slot .* \(did you mean slots\?\)"),
        ("train.save_every=0", "train.save_every is 0"),
        ("algo.batch=0", "algo.batch is 0"),
        ("runs=1000000", "GB of memory.*lower runs"),
        ("checkpoint=absent.pt", "absent.pt: the checkpoint cannot be read"),
        ("checkpoint=mine.pt", "names no scenario"),
        ("checkpoint=mine.pt env=paper env.N=1", "env.N is 1, but must be 2"),
        ("checkpoint=mine.pt algo=q_wits3", "algo is 'q_wits3', but must be dqn"),
        ("checkpoint=mine.pt algo.batch=4", "algo.batch is 4, but must be 256"),
        ("checkpoint=mine.pt seed=1", "seed is 1, but must be 0"),
    ],
)
def test_mistakes_end_before_any_work(arguments, message, run, tmp_path):
    Training(DQN(replay=10), SCENARIO, runs=1).run(1, "mine.pt")
    with pytest.raises(ValueError, match=message):
        run(*arguments.split())
    assert not (tmp_path / "out" / "checkpoint.pt").exists()
