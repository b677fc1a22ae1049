"""A user's policy plays the code that is in its own folder, as that code is now."""

import os
import sys
from functools import partial
from pathlib import Path

import pytest

from aoitorch import benchmark, evaluate, make_policy, make_scenario
from aoitorch.policies import Greedy

from commands import QUICK, call, summaries

pytestmark = pytest.mark.usefixtures("two_scenarios", "empty_folder", "private_imports")
trial = partial(benchmark, runs=3, T=48)
POLICY = """
from aoitorch.policies import Greedy
{top}
class Mine(Greedy):
    def sample(self, energy, age, channel):
        {inside}
        return super().sample(energy, age, channel) & (age > helper.WAIT + 0)
"""
IMPORTS = {
    "at the top": {"top": "import helper", "inside": ""},
    "in a method": {"top": "", "inside": "import helper"},
    "from a subfolder": {"top": "from parts import helper", "inside": ""},
}
WORKERS = [1, pytest.param(2, marks=pytest.mark.slow)]


class Waiting(Greedy):
    def __init__(self, wait):
        self.wait = wait

    def sample(self, energy, age, channel):
        return super().sample(energy, age, channel) & (age > self.wait)


@pytest.fixture
def private_imports(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield
    for name in ("policy", "helper", "parts", "parts.helper"):
        sys.modules.pop(name, None)


def write(name, wait, imports):
    Path(name, "parts").mkdir(parents=True)
    Path(name, "policy.py").write_text(POLICY.format(**IMPORTS[imports]))
    for helper in ("helper.py", "parts/helper.py"):
        Path(name, helper).write_text(f"WAIT = {wait}\n")
    Path(name, f"{name}.yaml").write_text("_target_: policy.Mine\n")
    return f"{name}/{name}.yaml"


def expected(wait):
    return trial(Waiting(wait), rivals=[], workers=1).score


@pytest.mark.parametrize("workers", WORKERS)
@pytest.mark.parametrize("imports", IMPORTS)
@pytest.mark.slow
def test_two_folders_each_play_their_own_helper(imports, workers):
    files = [write(name, wait, imports) for name, wait in {"a": 1, "b": 5, "c": 9}.items()]
    make_policy(files[0])
    scores = trial(make_policy(files[1]), rivals=files[::2], workers=workers).scores
    assert scores == {"a": expected(1), "Mine": expected(5), "c": expected(9)}
    assert len(set(scores.values())) == 3


@pytest.mark.slow
def test_so_they_do_in_an_evaluation_and_in_a_sweep(monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    files = [write("a", 1, "in a method"), write("b", 9, "in a method")]
    cost = partial(evaluate, scenario=make_scenario(T=40), runs=3)
    means = [cost(Waiting(wait)).mean for wait in (1, 9)]
    assert [cost(policy).mean for policy in list(map(make_policy, files))] == means
    call("evaluate", "-m", f"algo={','.join(files)}", "reference=none", *QUICK)
    assert [each["cumulative_aoi"]["mean"] for each in summaries()] == means


@pytest.mark.parametrize("workers", WORKERS)
@pytest.mark.parametrize(
    ("imports", "file", "old", "new"),
    [
        ("at the top", "policy.py", "+ 0", "+ 8"),
        ("in a method", "helper.py", "1", "9"),
        ("from a subfolder", "parts/helper.py", "1", "9"),
    ],
)
def test_an_edit_counts_though_it_keeps_the_files_size_and_time(imports, file, old, new, workers):
    algo, file = write("a", 1, imports), Path("a", file)
    assert trial(algo, rivals=[], workers=1).score == expected(1)
    before = file.stat()
    file.write_text(file.read_text().replace(old, new))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert trial(algo, rivals=[], workers=workers).score == expected(9)


def test_a_policy_may_extend_the_path_and_its_folder_hides_no_library(monkeypatch):
    monkeypatch.delitem(sys.modules, "colorsys", raising=False)
    Path("own/far").mkdir(parents=True)
    Path("own/far/helper.py").write_text("WAIT = 2")
    Path("own/colorsys.py").write_text("raise RuntimeError('a script, which nobody imports')")
    code = POLICY.format(top="import sys", inside="import colorsys, helper")
    code += "    def __init__(self):\n        sys.path.append('own/far')\n"
    Path("own/policy.py").write_text(code)
    Path("own/own.yaml").write_text("_target_: policy.Mine")
    scenario = make_scenario(T=30)
    assert evaluate("own/own.yaml", scenario).mean == evaluate(Waiting(2), scenario).mean
