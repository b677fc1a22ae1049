"""Agents are never scored on the measured days that they trained on."""

from pathlib import Path

import pytest

from aoitorch import checkpoint

from commands import call, summaries

pytestmark = pytest.mark.usefixtures("empty_folder")
QUIET = ("wandb.mode=disabled", "reference=none", "runs=1")
SITE = ("env=solar", "env.harvest.file=site.csv", "env.slot_minutes=360")  # four slots a day
TRAIN = ("train", "algo=ppo", "algo.sources=2", "train.slots=4", "hydra.run.dir=agent", *QUIET)


@pytest.fixture(autouse=True)
def ten_days(empty_folder):
    hours = (f"2024-06-{1 + n // 24:02} {n % 24:02}:00,{40 * (n % 24)}" for n in range(240))
    Path("site.csv").write_text("\n".join(["time,ghi", *hours]))


def days(traces):
    return [tuple(each["used_days"]) for each in traces]


@pytest.mark.parametrize(
    ("keys", "trained", "scored"),
    [
        (["env.T=12"], (3, 6), (0, 3)),
        (["env.T=10"], (3, 5.5), (0, 2.5)),
        (["env.T=28"], (7, 10), (0, 7)),
        (["env.T=12", "env.harvest.start_day=5"], (5, 8), (0, 3)),
        (["env.T=12", "env.harvest.start_day=1"], (1, 4), (4, 7)),
    ],
)
def test_training_and_scoring_take_different_days(keys, trained, scored):
    assert call(*TRAIN, *SITE, *keys).returncode == 0
    assert days(checkpoint.load("agent").config["traces"]) == [trained]
    assert days(summaries("agent")[0]["traces"]) == [scored]


def test_a_checkpoint_is_played_on_other_days_only():
    call(*TRAIN, *SITE, "env.T=12")
    assert call("evaluate", "checkpoint=agent", "hydra.run.dir=own", *QUIET).returncode == 0
    assert days(summaries("own")[0]["traces"]) == [(0, 3)]
    Path("site.csv").rename("moved.csv")
    moved = "evaluate", "checkpoint=agent", *SITE, "env.harvest.file=moved.csv", *QUIET
    assert "trained on days 3 to 6" in call(*moved, "env.T=13").stderr
    assert call(*moved, "env.T=12").returncode == 0


def test_a_file_with_no_days_to_spare_is_refused():
    done = call(*TRAIN, *SITE, "env.T=40")
    assert "site.csv has too few days" in done.stderr
    assert "env.T=20 or less" in done.stderr


def test_a_resumed_training_remembers_its_earlier_days():
    call(*TRAIN, *SITE, "env.T=12", "env.harvest.start_day=0")
    further = "train", "checkpoint=agent", "train.slots=8", "env.harvest.start_day=5"
    assert "No score" in call(*further, "hydra.run.dir=more").stdout
    assert days(checkpoint.load("more").config["traces"]) == [(0, 3), (5, 8)]
    assert summaries("more") == []
