"""A saved rule is known by its content, and plays only where it was made to."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from aoitorch import Scheduler, benchmark, evaluate, make_policy, make_scenario
from aoitorch.policies.table import storage
from aoitorch.policies.table.rule import NEVER, Rule

from commands import QUICK, call, read_csv

pytestmark = pytest.mark.usefixtures("empty_folder")
ALWAYS = Rule(np.zeros((1, 1, 24, 1), np.uint8), (1,), 1, 1, 10.0, acks=True)
SILENT = replace(ALWAYS, levels=ALWAYS.levels + NEVER)


@pytest.mark.parametrize("acks", [True, False])
def test_a_rule_is_refused_under_the_other_acknowledgements(acks):
    storage.write(replace(ALWAYS, acks=acks), "rule.json")
    with pytest.raises(ValueError, match=f"rule.json was fitted for env.acks={str(acks).lower()}"):
        evaluate(make_policy("table", file="rule.json"), make_scenario(T=5, acks=not acks))


def test_a_scheduler_knows_its_rule_by_content():
    storage.write(ALWAYS, "rule.json")
    Scheduler("table", file="rule.json", N=1, p=[1], B=3, K_max=9).save("state.pt")
    Path("rule.json").rename("moved.json")
    storage.write(SILENT, "rule.json")
    with pytest.raises(ValueError, match=r"another rule than rule\.json now holds"):
        Scheduler.load("state.pt")
    live = Scheduler.load("state.pt", make_policy("table", file="moved.json"))
    live.probe([3])
    assert live.sample() == [0]


def test_compare_keeps_a_refitted_rule_apart():
    for number, rule in enumerate((ALWAYS, SILENT)):
        storage.write(rule, "rule.json")
        keys = f"first_run={3 * number}", f"hydra.run.dir=jobs/{number}", "reference=none"
        assert call("evaluate", "algo=table", "algo.file=rule.json", *QUICK, *keys).returncode == 0
    assert call("compare", "jobs").returncode == 0
    assert [row["runs"] for row in read_csv("jobs/comparison.csv")] == ["3", "3"]


@pytest.mark.slow
def test_the_benchmark_plays_a_refitted_rule_afresh():
    Path("mine.yaml").write_text("_target_: aoitorch.policies.Table\nfile: rule.json\n")
    # The two differ only from a level that the short runs of an algorithm's version never reach.
    ratios = []
    for level in (5, NEVER):
        storage.write(replace(ALWAYS, levels=ALWAYS.levels + level), "rule.json")
        ratios.append(benchmark("mine.yaml", rivals=[], runs=2, T=48, workers=1).ratios["mine"])
    assert ratios[0]["paper"] < 0.9 * ratios[1]["paper"]
