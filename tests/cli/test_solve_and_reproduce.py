from pathlib import Path

import pytest
import torch
from pytest import approx

from aoitorch.studies.reproduce import claims

from commands import call, read_csv

pytestmark = pytest.mark.usefixtures("empty_folder")


@pytest.mark.usefixtures("rendered")
def test_solve_writes_the_known_tables():
    done = call("solve", "hydra.run.dir=out")  # the paper's mean rates are 0.3 and (0.5, 0.5)
    assert all(part in done.stdout for part in ("indexable       yes", "2.2022", "10,766.6"))
    ages = [row["K_th"] for row in read_csv("out/age_thresholds.csv")]
    assert ages[::2] == ["5", "4", "3", "3", "2", "2", "1"]
    assert ages[1::2] == ["never"] * 5 + ["10", "5"]
    chances = {(row["E"], row["K"]): row["p_th"] for row in read_csv("out/success_thresholds.csv")}
    assert [chances["1", "4"], chances["1", "5"], chances["7", "5"]] == ["never", "0.8", "0.2"]
    indices = {(row["E"], row["K"]): float(row["index"]) for row in read_csv("out/indices.csv")}
    assert indices["4", "5"] == approx(6.702098214)
    assert len(list(Path("out").glob("*.png"))) == len(list(Path("out").glob("*.pdf"))) == 2


@pytest.mark.parametrize(("env", "swings"), [("node", True), ("stationary", False)])
def test_solve_warns_where_the_rates_swing(env, swings):
    done = call("solve", f"env={env}", "env.T=144", "env.K_max=6", "env.penalty.deadline=6")
    assert done.returncode == 0
    assert ("warning: the harvest of this scenario changes over time" in done.stderr) == swings


def test_solve_with_unequal_sources():
    call("solve", "env.N=2", "env.B=[1,3]", "env.K_max=[4,1]", "env.T=9", "hydra.run.dir=out")
    assert [row["source"] for row in read_csv("out/indices.csv")] == ["0"] * 4 + ["1"] * 3


@pytest.mark.parametrize(
    ("difference", "verdict"),
    [
        ([-5.0, -6, -4], "holds"),
        ([5.0, 6, 4], "does not hold"),
        ([0.0, 0, 0], "does not hold"),
        ([-5.0, 1, -4], "too close to call"),
        ([-5.0], "too close to call"),
    ],
)
def test_verdict_on_an_ordering(difference, verdict):
    assert claims.ordering("a", "b", torch.tensor(difference)).verdict == verdict


@pytest.mark.slow
@pytest.mark.usefixtures("rendered")
def test_reproduce():
    assert call("reproduce", "runs=10", "T=200", "hydra.run.dir=out").returncode == 0
    lines = Path("out/report.md").read_text().splitlines()

    def row(start):
        return next(line for line in lines if line.startswith(f"| {start}"))

    for claim in ("Lemma 1", "Theorem 1", "Theorem 2", "K_th(E, C) decreases with E", "Sources"):
        assert "| holds |" in row(claim)
    assert "| does not hold | 0 steps go that way" in row("Conjecture 1")
    assert "| does not hold | V_w = 0.4 and V_lambda + V_q = 0.2" in row("Lemma 2")
    learned, known = row("`aec_borl` beats `borl`").split("|")[2:4]
    assert "**holds**" in learned
    assert "the same AoI on every path" in known
    assert (
        sorted(file.suffix for file in Path("out/figures").iterdir()) == [".pdf"] * 4 + [".png"] * 4
    )
