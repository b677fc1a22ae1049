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
    assert all(part in done.stdout for part in ("indexable       yes", "2.1533", "10,766.6"))
    ages = [row["K_th"] for row in read_csv("out/age_thresholds.csv")]
    assert ages[::2] == ["5", "4", "3", "3", "2", "2", "1"]
    assert ages[1::2] == ["never"] * 5 + ["10", "5"]
    chances = {(row["E"], row["K"]): row["p_th"] for row in read_csv("out/success_thresholds.csv")}
    assert [chances["1", "4"], chances["1", "5"], chances["7", "5"]] == ["never", "0.8", "0.2"]
    indices = {(row["E"], row["K"]): float(row["index"]) for row in read_csv("out/indices.csv")}
    assert indices["4", "5"] == approx(6.702098214)
    assert len(list(Path("out").glob("*.png"))) == len(list(Path("out").glob("*.pdf"))) == 2


def test_solve_gives_no_figure_for_mean_rates_that_do_not_hold():
    """Every other slot brings two units to a battery of one, and a packet always arrives."""
    keys = "env.harvest={levels:[2,0],length:1}", "env.A_max=2", "env.B=1", "env.p=[1]", "env.T=100"
    shown = call("solve", *keys).stdout
    assert "in the long run" not in shown  # at the mean rate of 1 no slot would cost anything
    assert "ignore changes in harvest" in shown
    assert shown.count("cumulative AoI 50.0 over 100 slots, average 0.5000") == 2


def test_solve_gives_the_long_run_cost_of_constant_rates():
    keys = "env.harvest.rate=1", "env.p=[0.5]", "env.K_max=60", "env.T=5"
    assert "1.0000 in the long run" in call("solve", *keys).stdout  # (1 - p) / p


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
