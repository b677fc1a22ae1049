import json
import shutil
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from pytest import approx

from aoitorch import benchmark

from commands import ROOT, UNTRAINED, call, read_csv, run, start, wait_for, wandb_records

pytestmark = pytest.mark.usefixtures("empty_folder")
OWN = ROOT / "examples/threshold_policy.yaml"
TRIAL = ("benchmark", "benchmark.T=48", "benchmark.workers=1", "runs=3", "hydra.run.dir=out")


def written():
    return json.loads(Path("out/benchmark.json").read_text())


@pytest.mark.slow
@pytest.mark.usefixtures("two_scenarios")
def test_it_writes_what_python_gives_and_keeps_a_name_as_text():
    name = "=my_100%|rule"
    shutil.copy(OWN, f"{name}.yaml")
    shutil.copy(OWN.with_suffix(".py"), ".")
    board = benchmark(f"{name}.yaml", 3, rivals=["periodic", "wits3"], workers=1, T=48)
    keys = f"algo='{name}.yaml'", "benchmark.rivals=[periodic,wits3]", "benchmark.page=page.md"
    done = call(*TRIAL, *keys)
    assert done.returncode == 0, done.stderr
    found, own = written(), written()["algo"]
    assert (found["format"], found["suite"], own) == (1, None, "_my_100%|rule")
    assert found["algorithms"][own]["ratios"] == approx(board.ratios[name])
    low, high = found["algorithms"][own]["interval"]
    assert low < found["algorithms"][own]["score"] == approx(board.score) and board.score < high
    assert found["algorithms"]["periodic (tuned)"]["tuned"]["period"].keys() == {"paper", "walk"}
    rows = read_csv("out/benchmark.csv")
    assert [row["algo"] for row in rows] == list(found["algorithms"])
    assert [float(row["score"]) for row in rows] == approx(list(board.scores.values()))
    assert r"\_my\_100\%$|$rule" in Path("out/benchmark.tex").read_text()
    assert "wits3 (told the rates)" in done.stdout and "not comparable" in done.stdout
    page = Path("page.md").read_text()
    assert "aoitorch benchmark benchmark.T=48 runs=3 'algo=" in page
    assert r"| `_my_100%\|rule` |" in page and "## `_my_100%|rule` against" in page
    assert "for `periodic" in page and "for `wits3" not in page
    assert Path("figures/page.png").exists() and Path("out/benchmark.pdf").exists()


@pytest.mark.usefixtures("two_scenarios")
def test_a_changed_setting_is_a_row_of_its_own_and_one_run_has_no_interval(monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    done = call(*TRIAL, "algo=periodic", "algo.period=5", "benchmark.rivals=periodic", "runs=1")
    assert done.returncode == 0, done.stderr
    algorithms = written()["algorithms"]
    assert algorithms.keys() == {"periodic (period=5)", "periodic", "periodic (tuned)"}
    assert algorithms["periodic"]["ratios"] != algorithms["periodic (period=5)"]["ratios"]
    assert algorithms["periodic"]["interval"] is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("benchmark.rivals=[gredy]", "benchmark.rivals is 'gredy'"),
        ("benchmark.rivals=3", "benchmark.rivals is 3"),
        ("benchmark.rivals=[absent.yaml]", "absent.yaml: cannot be read"),
        ("benchmark.workers=0", "benchmark.workers is 0"),
        ("benchmark.T=5", "benchmark.T is 5"),
        ("benchmark.page=absent/page.md", "benchmark.page is 'absent/page.md'"),
        ("benchmark.rival=all", "did you mean rivals?"),
        ("env.N=3", "env (set to"),
        ("runs=0", "error: runs is 0"),
        ("device=nowhere", "error: device is 'nowhere'"),
        ("algo=periodic algo.period=[2]", "periodic (period=[2]) cannot play walk"),
    ],
)
@pytest.mark.usefixtures("two_scenarios")
def test_a_mistake_is_named_before_any_work(keys, message, played):
    done = call(*TRIAL, *keys.split())
    assert done.returncode == 1 and message in done.stderr
    assert played == []


@pytest.mark.slow
def test_all_rivals_play_the_whole_suite_and_the_table_goes_to_wandb():
    done = run(*TRIAL, f"algo={OWN}", "benchmark.rivals=all", "runs=2", "wandb.mode=offline")
    assert done.returncode == 0, done.stderr
    assert "left out, as optimal cannot play links" in done.stderr
    algorithms = written()["algorithms"]
    assert {*UNTRAINED} - algorithms.keys() <= {"optimal", "q_wits3"}
    assert all(len(each["ratios"]) == 17 for each in algorithms.values())
    (table,) = Path("out").rglob("benchmark*.table.json")
    assert [row[1] for row in json.loads(table.read_text())["data"]] == list(algorithms)
    assert "ratio/office" in json.dumps(wandb_records("out"))


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.slow
def test_no_worker_outlives_a_killed_command():
    Path("dawdler.yaml").write_text("_target_: dawdler.Dawdler\n")
    Path("dawdler.py").write_text(
        "import pathlib, time\nfrom aoitorch.policies import Greedy\nclass Dawdler(Greedy):\n"
        "    def update(self, _):\n        pathlib.Path('started').touch(), time.sleep(1000)\n"
    )
    keys = "algo=dawdler.yaml", "benchmark.rivals=[]", "benchmark.workers=2", "wandb.mode=disabled"
    process, family = start(*TRIAL, *keys), []
    try:
        wait_for("started", process)
        family = psutil.Process(process.pid).children(recursive=True)
        assert len(family) >= 2
        process.kill()
        deadline = time.monotonic() + 60  # against a hang
        while any(map(is_alive, family)):
            assert time.monotonic() < deadline
            time.sleep(0.05)
    finally:
        process.kill()
        for each in filter(is_alive, family):
            each.kill()
        process.communicate()
