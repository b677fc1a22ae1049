import errno
import os
from pathlib import Path

import pytest
import torch

from aoitorch import Scheduler, Training, evaluate, load_policy, make_scenario
from aoitorch.policies import DQN
from aoitorch.training import checkpoint

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "my agents é.pt"
    training = Training(DQN(hidden=[4], replay=20), make_scenario(N=2), 2, config={"in": tmp_path})
    training.run(10, path)
    return path


def rewrite(path, **changes):
    torch.save(torch.load(path, weights_only=True) | changes, path)


def test_it_carries_a_format_the_settings_and_the_config(path):
    assert torch.load(path, weights_only=True)["format"] == 1
    saved = checkpoint.load(path)
    assert (saved.algo, saved.slots, saved.config) == ("dqn", 10, {"in": str(path.parent)})
    assert saved.settings["_target_"] == "aoitorch.policies.DQN"
    assert load_policy(path).hidden == [4]


@pytest.mark.parametrize("algo", checkpoint.TRAINABLE)
def test_format_1_still_plays_and_resumes(algo):
    saved = checkpoint.load(FIXTURES / f"checkpoint_format1_{algo}.pt")
    scenario = make_scenario("paper", N=2, B=3, K_max=6, T=500)
    assert evaluate(saved.make_policy(), scenario).mean < evaluate("random", scenario).mean
    assert Training.resume(saved, scenario).run(saved.slots + 20).slots == saved.slots + 20


def test_truncated_and_damaged_files_are_refused(path):
    whole = path.read_bytes()
    weights = checkpoint.load(path).policy["network"]["weights"].numpy().tobytes()
    flipped = whole.replace(weights, weights[::-1])
    for data in (b"", whole[:10], whole[: len(whole) // 2], whole[:-30], flipped, b"a,b\n1,2\n"):
        path.write_bytes(data)
        with pytest.raises(ValueError, match=r"é\.pt: truncated, damaged or not a checkpoint"):
            load_policy(path)


@pytest.mark.parametrize("content", [{"weight": torch.ones(2)}, [1], torch.nn.Linear(1, 1)])
def test_other_torch_files_are_refused(content, path):
    torch.save(content, path)
    with pytest.raises(ValueError, match="not a checkpoint of aoitorch"):
        load_policy(path)


def test_a_missing_file_or_a_folder_is_refused(tmp_path):
    for path in (tmp_path / "absent.pt", tmp_path):
        with pytest.raises(ValueError, match="cannot be read"):
            load_policy(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "has format 2, but this version of aoitorch reads format 1"),
        ({"algo": "greedy"}, "algo is 'greedy'"),
        ({"settings": {"_target_": "my_file.MyPolicy"}}, "_target_ is 'my_file.MyPolicy'"),
        ({"settings": {"_target_": "aoitorch.policies.DQN", "depth": 3}}, "algo.depth"),
    ],
)
def test_what_this_version_cannot_build_is_refused(changes, message, path):
    rewrite(path, **changes)
    with pytest.raises(ValueError, match=message):
        checkpoint.load(path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"N": 3}, "env.N is 3, but must be 2, as in the checkpoint"),
        ({"N": 2, "B": [7, 8]}, r"env.B is \[7, 8\], but must be 7"),
        ({"N": 2, "probes": 2}, "env.probes is 2, but must be 1"),
        ({"N": 2, "p": [0.5], "channel": {"q": "uniform"}}, "env.p is 1, but must be 2"),
    ],
)
def test_another_system_size_is_refused(settings, message, path):
    Training(DQN(shared=False, replay=20), make_scenario(N=2), 2).run(10, path)
    with pytest.raises(ValueError, match=message):
        evaluate(load_policy(path), make_scenario(**settings))


def test_a_full_disk_leaves_the_last_checkpoint_whole(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    training = Training.resume(checkpoint.load(path), make_scenario(N=2))
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space left"):
        training.run(20, path)
    assert checkpoint.load(path).slots == 10
    assert list(path.parent.iterdir()) == [path]


def test_a_gateway_that_a_release_saved_takes_its_trained_agent_again():
    agent = load_policy(FIXTURES / "checkpoint_format1_dqn.pt")
    assert Scheduler.load(FIXTURES / "scheduler_format2_trained_dqn.pt", agent).age == [6, 6]
