import json
import os
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path
from unittest import mock

import pytest
import torch
from pytest import approx

from aoitorch import evaluate, make_policy, make_scenario
from aoitorch.catalog import presets, scenarios
from aoitorch.solvers import lower_bound, optimal_cost, reference
from aoitorch.solvers.horizon import induction

from commands import QUICK, ROOT, call, read_csv, run, summaries, wandb_records

pytestmark = pytest.mark.usefixtures("empty_folder")


@pytest.mark.slow
def test_the_files_and_the_offline_wandb_run_agree():
    done = run("algo=wit_borl", "env.N=2", "env.T=150", program=[ROOT / "evaluate.py"])
    assert (done.returncode, done.stderr) == (0, "")
    (folder,) = Path("outputs").glob("*/*")
    assert f"wandb sync {folder}/wandb/offline-run-" in done.stdout
    assert (folder / "cumulative_aoi.png").read_bytes().startswith(b"\x89PNG")

    scenario, (summary,) = make_scenario("paper", N=2, T=150), summaries()
    result, optimum = evaluate("wit_borl", scenario), optimal_cost(scenario).item()
    assert (summary["format"], summary["algo"]) == (1, "wit_borl")
    assert summary["cumulative_aoi"]["per_run"] == result.cumulative_aoi.tolist()
    assert summary["average_aoi"] == approx(
        {"mean": result.mean / 150, "stderr": result.stderr / 150}
    )
    ratio = result.mean / optimum
    assert summary["reference"] == approx(
        {"kind": "optimum", "cumulative_aoi": optimum, "ratio": ratio}
    )
    assert f"{ratio:.3f}" in done.stdout
    assert summary["config"]["algo"]["costs"] == "learned"

    curve, records = read_csv(folder / "curve.csv"), wandb_records(folder)
    assert float(curve[-1]["stderr"]) == approx(result.stderr)
    rows = [record["history"]["item"] for record in records if record["type"] == "history"]
    logged = {row["slot"]: row["cumulative_aoi"] for row in rows}
    assert logged == approx({int(row["slot"]): float(row["mean"]) for row in curve})
    extras = {"aoi/source_1", "battery", "wasted_energy", "delivery_rate", "episodes", "window"}
    assert extras <= set(rows[-1])
    regret = {row["slot"]: row["regret"] for row in rows}
    assert list(regret.values()) == approx(result.regret.tolist())
    assert regret[150] == approx(result.mean - optimum)
    final = [record["summary"]["update"] for record in records if record["type"] == "summary"]
    assert any(update.get("reference/ratio") == approx(ratio) for update in final)
    assert any(update.get("freshness/longest") == result.freshness.longest for update in final)


def test_a_bound_is_never_called_an_optimum():
    done = call("evaluate", "algo=greedy", "env.N=4", "env.probes=2", *QUICK)
    bound = lower_bound(make_scenario("paper", N=4, probes=2, T=40)).item()
    assert "lower bound" in done.stdout
    assert "optimum" not in done.stdout
    assert summaries()[0]["reference"]["kind"] == "lower_bound"
    assert summaries()[0]["reference"]["cumulative_aoi"] == bound


def test_regret_and_what_a_learner_was_told():
    done = call(
        "evaluate", "algo=sw_ucrl2", "env.harvest.amplitude=0", "env.channel.q=uniform", *QUICK
    )
    assert "told the variation budgets" in done.stdout
    (summary,) = summaries()
    regret = summary["cumulative_aoi"]["mean"] - 40 * 2.2022231964
    assert summary["dynamic_regret"]["mean"] == approx(regret)


@pytest.mark.parametrize(
    "edge",
    [
        "env.T=1 runs=1 reference=none",
        "env.B=1 env.K_max=1 env.N=2",
        "env.p=[1] env.harvest.rate=0 env.N=3 reference=bound",
        "env.p=[0,1] env.harvest={rate:1} device=auto",
        "env.N=2 env.B=[2,3] env.harvest.mean=[0.3,0.4] env.weights=[0,1]",
    ],
)
def test_edge_values(edge):
    assert call("evaluate", *QUICK, *edge.split()).returncode == 0
    text = next(Path().rglob("summary.json")).read_text()
    summary = json.loads(text, parse_constant=pytest.fail)  # no NaN
    assert (summary["cumulative_aoi"]["stderr"] is None) == ("runs=1" in edge)
    assert (summary["reference"] is None) == ("none" in edge)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("env.harvest.rate=1.5", "env.harvest.rate is 1.5, but must be a number from 0 to 1"),
        ("env.p=[nan,0.2]", "env.p[0] is nan"),
        ("env.channel.q=[0.5,0.6]", "sum to 1"),
        ("env.N=3 env.K_max=[5,6]", "a list of 3"),
        ("env.E_s=9", "env.E_s is 9"),
        ("env.Bb=3", "did you mean B?"),
        ("+env.typo=1", "env.typo (set to 1) is not a known key"),
        ("+algo.typo=1", "algo.typo"),
        ("run=3", "did you mean runs?"),
        ("wandb.mod=online", "did you mean mode?"),
        ("wandb.mode=loud", "wandb.mode is 'loud'"),
        ("wandb=3", "wandb is 3"),
        ("algo=wit_bor", "did you mean wit_borl?"),
        ("env=moon", "env is 'moon'"),
        ("env=missing.yaml", "missing.yaml: cannot be read"),
        ("runs=0", "runs is 0"),
        ("seed=1.5", "seed is 1.5"),
        ("device=toaster", "device is 'toaster'"),
        ("reference=best", "reference is 'best'"),
        ("reference=exact env.N=3 env.probes=2", "use reference=bound"),
        ("algo=optimal env.N=6", "lower env.N"),
        ("learn=true", "without a checkpoint"),
        ("record=1", "record is 1, but must be true or false"),
        ("record=true algo=greedy env.N=100000 env.T=1000000", "recording 1,000,000 slots"),
        ("env.N=???", "env.N is ???"),
        ("env.N=${nowhere}", "env.N has a bad ${...}"),
        ("env.B=[1,2", "cannot be read"),
        ("env.B=3,4", "add -m to sweep"),
        ("greedy", "write key=value"),
        ("--fast", "unrecognized arguments: --fast"),
        ("hydra.run.dir=/dev/null/out", "cannot write /dev/null/out"),
        ("hydra/launcher=nowhere", "hydra/launcher"),
        pytest.param(
            "device=cuda",
            "finds no CUDA device",
            marks=pytest.mark.skipif(torch.cuda.is_available(), reason="there is a CUDA device"),
        ),
    ],
)
def test_a_mistake_gets_a_short_message_and_leaves_nothing(mistake, message):
    done = call("evaluate", *mistake.split())
    assert done.returncode == 1
    assert message in done.stderr
    assert done.stderr.count("\n") == 1
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    "choice", [["env=conf/env/site.yaml"], ["env=site", "--config-dir", "conf"]]
)
def test_broken_yaml(choice):
    Path("conf/env").mkdir(parents=True)
    Path("conf/env/site.yaml").write_text("N: 2\nB: [1, 2\n")
    done = call("evaluate", *choice)
    assert all(part in done.stderr for part in ("broken YAML", "site.yaml", "line 3"))


def test_a_number_that_hydra_would_misread_is_refused():
    Path("conf/env").mkdir(parents=True)
    Path("conf/env/site.yaml").write_text("defaults: [paper]\nK_max: 010\n")
    assert "in base 8" in call("evaluate", "env=site", "--config-dir", "conf", *QUICK).stderr
    call("evaluate", "env=conf/env/site.yaml", "algo=greedy", *QUICK)
    assert summaries()[0]["config"]["env"]["K_max"] == 10


def test_overrides_as_wandb_agent_writes_them():
    dashed = ("--algo=greedy", "--env.N=2", "--env.B=[2, 3]", "--env.weights=None", "--learn=False")
    assert call("evaluate", *dashed, *QUICK).returncode == 0
    (summary,) = summaries()
    assert (summary["algo"], summary["config"]["env"]["B"]) == ("greedy", [2, 3])


@pytest.mark.parametrize(("slow", "kind"), [("compute", None), ("stationary_gains", "optimum")])
def test_stopping_a_slow_reference_loses_no_result(slow, kind, monkeypatch):
    def stopped(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(reference, slow, stopped)
    done = call("evaluate", "algo=greedy", "hydra.run.dir=out", *QUICK)
    assert (done.returncode, done.stderr) == (130, "the result is saved in out\nstopped\n")
    (summary,) = summaries()
    assert summary["cumulative_aoi"]["mean"] == evaluate("greedy", make_scenario(T=40), 3).mean
    assert (summary["reference"] or {}).get("kind") == kind


def test_nor_does_stopping_the_regret_curve(monkeypatch):
    monkeypatch.setattr(induction, "optimal_curve", mock.Mock(side_effect=KeyboardInterrupt))
    done = call("evaluate", "algo=greedy", "hydra.run.dir=out", *QUICK)
    assert (done.returncode, summaries()[0]["reference"]["kind"]) == (130, "optimum")
    assert "cumulative AoI" in done.stdout
    assert Path("out/freshness.png").exists()


def test_a_failed_read_is_not_called_a_write():
    Path("reader.py").write_text("def Reader():\n    open('table.npy')\n")
    Path("reader.yaml").write_text("_target_: reader.Reader")
    assert call("evaluate", "algo=reader.yaml").stderr.startswith("error: cannot open table.npy")


def test_a_file_that_hydra_would_ignore_is_refused():
    Path("conf/env").mkdir(parents=True)
    Path("conf/env/paper.yaml").write_text("N: 2\n")
    assert "rename it" in call("evaluate", "--config-dir", "conf").stderr


@pytest.mark.slow
@pytest.mark.parametrize("by_path", [True, False])
def test_a_users_own_policy_and_scenario(by_path):
    for group, name in ("algo", "threshold_policy"), ("env", "orchard"):
        Path("my código", group).mkdir(parents=True)
        for file in (ROOT / "examples").glob(f"{name}.*"):
            shutil.copy(file, Path("my código", group))
    choice = ["--config-dir", "my código", "algo=threshold_policy", "env=orchard"]
    if by_path:
        choice = ["algo=my código/algo/threshold_policy.yaml", "env=my código/env/orchard.yaml"]
    done = call("evaluate", *choice, "algo.forgetting=0.5", "hydra.run.dir=résultats 1", *QUICK)
    assert done.returncode == 0, done.stderr
    policy = make_policy(ROOT / "examples/threshold_policy.yaml", forgetting=0.5)
    result = evaluate(policy, make_scenario(ROOT / "examples/orchard.yaml", T=40), runs=3)
    (summary,) = summaries("résultats 1")
    assert (summary["algo"], summary["env"]) == ("threshold_policy", "orchard")
    assert summary["cumulative_aoi"]["mean"] == result.mean


def test_the_example_policy_beats_greedy():
    scenario = make_scenario("paper", T=500)
    mine = evaluate(ROOT / "examples/threshold_policy.yaml", scenario)
    assert mine.mean < 0.7 * evaluate("greedy", scenario).mean


def test_help_has_a_line_for_each_option():
    text = call("evaluate", "--help").stdout
    assert [
        key.name for key in fields(scenarios.ScenarioSettings) if f"env.{key.name}" not in text
    ] == []
    lines = [line.split(maxsplit=1) for line in text.splitlines()]
    for group in ("algo", "env"):
        assert all(list(entry) in lines for entry in presets.names(group).items())


@pytest.mark.slow
def test_the_solvers_load_none_of_the_command_libraries():
    code = (
        "import sys, aoitorch.solvers, aoitorch.traces; from aoitorch import *;"
        "evaluate('wit_borl', make_scenario('paper', T=3));"
        "print({'hydra', 'wandb', 'matplotlib', 'pandas', 'gymnasium'} & set(sys.modules))"
    )
    assert run(program=("-c", code)).stdout == "set()\n"


@pytest.mark.slow
def test_a_progress_bar_shows_on_a_terminal():
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    with subprocess.Popen([sys.executable, ROOT / "evaluate.py", *QUICK], stderr=theirs):
        shown = os.read(ours, 1000)
    assert b"wit_borl   0%|" in shown
