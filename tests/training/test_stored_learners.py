"""Stored agents and gateways of `dqn` and a large `q_wits3` play as they did when written."""

import json

import pytest
import torch
from pytest import approx

from aoitorch import Scheduler, Training, evaluate, load_policy, make_scenario
from aoitorch.training import checkpoint

from commands import ROOT
from gateway_script import play

FOLDERS = sorted((ROOT / "tests/fixtures").glob("learners_*"))
pytestmark = [
    pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name),
    pytest.mark.parametrize("algo", ["dqn", "q_wits3"]),
]


def then(folder, algo):
    return json.loads((folder / "then.json").read_text())[algo]


def test_a_checkpoint_plays_and_resumes(folder, algo):
    saved = checkpoint.load(folder / f"{algo}.pt")
    scenario = make_scenario("paper", **saved.fill_in({"T": 500}))
    totals = evaluate(saved.make_policy(), scenario, runs=3).cumulative_aoi
    assert totals.tolist() == approx(then(folder, algo)["totals"], rel=0.01)
    resumed = Training.resume(saved, scenario)
    torch.testing.assert_close(resumed.checkpoint().policy, saved.policy, atol=0, rtol=0)
    assert resumed.run(1530).slots == 1530


def test_a_gateway_with_a_trained_agent_carries_on(folder, algo):
    agent = load_policy(folder / f"{algo}.pt")
    gateway = Scheduler.load(folder / f"{algo}_trained_gateway.pt", agent)
    assert play(gateway, 20) == then(folder, algo)["trained"]


def test_a_gateway_that_learns_carries_on(folder, algo, tmp_path):
    Scheduler.load(folder / f"{algo}_online_gateway.pt").save(tmp_path / "again.pt")
    assert play(Scheduler.load(tmp_path / "again.pt"), 20) == then(folder, algo)["online"]
