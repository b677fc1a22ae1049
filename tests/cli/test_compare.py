import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from aoitorch import compare, evaluate, make_scenario
from aoitorch.report import summary, tables
from aoitorch.report.intervals import t_quantile

from commands import QUICK, ROOT, call, read_csv, run, summaries

pytestmark = pytest.mark.usefixtures("empty_folder")
SWEEP = ("-m", "hydra.sweep.dir=sweep", *QUICK)


@pytest.mark.parametrize("freedom", [1, 2, 9, 99, 10**6])
def test_t_quantile(freedom):
    assert t_quantile(1) == approx(np.tan(0.475 * np.pi))  # Cauchy's distribution
    assert t_quantile(freedom) == approx(stats.t.ppf(0.975, freedom), rel=1e-5)


def test_a_sweep_ends_with_paired_differences():
    algos = ["wit_borl", "wit_sw_ucrl2", "ma_sw_ucrl2", "random"]
    done = call(
        "evaluate", f"algo={','.join(algos)}", "env.N=3", *SWEEP, "runs=8", "reference=none"
    )
    assert done.returncode == 0
    aoi = {each["algo"]: np.array(each["cumulative_aoi"]["per_run"]) for each in summaries()}
    rows = read_csv("sweep/comparison.csv")
    assert [row["algo"] for row in rows] == sorted(algos, key=lambda algo: aoi[algo].mean())
    for row in rows[1:]:
        interval = stats.ttest_rel(aoi[row["algo"]], aoi[rows[0]["algo"]]).confidence_interval()
        assert (float(row["difference_low"]), float(row["difference_high"])) == approx(
            interval, abs=1e-3
        )
    assert r"wit\_borl" in Path("sweep/comparison.tex").read_text()


@pytest.mark.slow
def test_rows_and_scenarios_are_labelled_by_what_differs():
    call("evaluate", "algo=borl", "algo.costs=learned,known", "env.B=2,3", *SWEEP)
    labels = {(row["scenario"], row["algo"]) for row in read_csv("sweep/comparison.csv")}
    costs = ("learned", "known")
    assert labels == {(f"paper env.B={B}", f"borl costs={c}") for B in (2, 3) for c in costs}


def test_a_summary_from_before_the_shared_dqn_is_of_the_joint_one():
    call("evaluate", "algo=dqn", "algo.shared=true,false", "reference=none", *SWEEP)
    older = json.loads((file := Path("sweep/1/summary.json")).read_text())
    assert older["config"]["algo"]["hidden"] == [32, 32]
    for key in ("shared", "sources", "restarts", "return_slots"):
        del older["config"]["algo"][key]
    file.write_text(json.dumps(older))
    call("compare", "sweep", "-o", "again")
    labels = {row["algo"] for row in read_csv("again/comparison.csv")}
    assert labels == {"dqn shared=true", "dqn shared=false"}


@pytest.mark.slow
@pytest.mark.usefixtures("rendered")
def test_a_swept_number_gets_its_own_table_and_figure():
    done = call("evaluate", "algo=greedy", "env.B=3,1,2", "env.harvest.rate=0.5,1", *SWEEP)
    shown = done.stdout.partition("paper env.harvest.rate=1: average AoI")[2].splitlines()
    heading, (name, *cells) = (line.split() for line in shown[1:3])
    assert (heading, name) == (["env.B", "1", "2", "3"], "greedy")
    for B in (1, 2, 3):
        aoi = evaluate("greedy", make_scenario(T=40, B=B, harvest={"rate": 1}), runs=3).average_aoi
        half = stats.sem(aoi) * stats.t.ppf(0.975, 2)
        assert cells[3 * B - 3 : 3 * B] == [f"{aoi.mean():.3f}", "±", f"{half:.3f}"]
    assert Path("sweep/comparison_trend.tex").read_text().count("toprule") == 2
    assert Path("sweep/comparison_trend.png").stat().st_size


@pytest.mark.slow
def test_names_for_a_paper_and_jobs_of_an_earlier_sweep():
    call("evaluate", "algo=greedy,random,wits3", *SWEEP)
    assert "sweep/2: left by an earlier" in call("evaluate", "algo=greedy,random", *SWEEP).stderr
    call("compare", "sweep", "--name", "greedy", "Oldest first", "--name", "paper", "Test bed")
    rows = {(row["scenario"], row["algo"]) for row in read_csv("sweep/comparison.csv")}
    assert rows == {("Test bed", name) for name in ("Oldest first", "random", "wits3")}
    assert "did you mean greedy?" in call("compare", "sweep", "--name", "gredy", "x").stderr


def test_other_seeds_are_not_paired():
    assert "no shared paths" in call("evaluate", "algo=greedy", "seed=0,1", *SWEEP).stdout
    assert read_csv("sweep/comparison.csv")[1]["difference"] == ""


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["basic", "joblib", "submitit_local"])
def test_shards_merge_to_the_same_numbers_under_each_launcher(launcher):
    Path("a b").mkdir()
    for name in ("threshold_policy.py", "threshold_policy.yaml", "orchard.yaml"):
        shutil.copy(ROOT / "examples" / name, "a b")
    Path("a b/sun.csv").write_text("ghi\n" + "100\n900\n" * 20)
    choices = ("algo=wit_borl,a b/threshold_policy.yaml", "env=a b/orchard.yaml", "reference=none")
    choices += ("env.harvest.file=a b/sun.csv", "first_run=0,3", f"hydra/launcher={launcher}")
    done = run("evaluate", *choices, *SWEEP)
    assert done.returncode == 0, done.stderr
    scenario = make_scenario("a b/orchard.yaml", T=40, harvest={"file": "a b/sun.csv"})
    rows = {row["algo"]: row for row in read_csv("sweep/comparison.csv")}
    for algo in ("wit_borl", ROOT / "examples/threshold_policy.yaml"):
        whole, row = evaluate(algo, scenario, runs=6), rows[Path(algo).stem]
        assert (row["runs"], float(row["cumulative_aoi"])) == ("6", whole.mean)
        assert float(row["stderr"]) == approx(whole.stderr)


def test_a_sample_path_is_not_counted_twice():
    for folder, first in ("a", 0), ("b", 2):
        call("evaluate", "algo=greedy", f"first_run={first}", f"hydra.run.dir={folder}", *QUICK)
    done = call("compare", "a", "b")
    assert done.returncode == 1
    assert "a and b both hold sample path 2 of greedy" in done.stderr


def test_linked_folders_are_compared_once():
    shutil.copytree(ROOT / "tests/fixtures/evaluation_format1", "elsewhere")
    Path("all").mkdir()
    for name, target in {"a": "elsewhere", "b": "elsewhere", "loop": "all", "up": "."}.items():
        Path("all", name).symlink_to(Path(target).absolute())
    assert call("compare", "all").returncode == 0
    assert [row["runs"] for row in read_csv("all/comparison.csv")] == ["3"]


def test_unfinished_and_damaged_jobs():
    call("evaluate", "algo=greedy,random", *SWEEP)
    Path("sweep/1/summary.json").unlink()
    done = call("compare", "sweep", "-o", "table")
    assert "failed: sweep/1 (algo=random" in done.stderr
    assert [row["algo"] for row in read_csv("table/comparison.csv")] == ["greedy"]
    Path("sweep/0/curve.csv").write_text("slot,mean,stderr\n1,1,0\n")
    assert "curve.csv is not as `aoitorch evaluate` wrote it" in call("compare", "sweep").stderr
    Path("sweep/0/summary.json").write_text(json.dumps({"format": 2}))
    assert "it has format 2" in call("compare", "sweep").stderr
    assert "nowhere is not a folder" in call("compare", "nowhere").stderr


@pytest.mark.usefixtures("rendered")
def test_names_stay_text():
    call("evaluate", "algo=greedy", "hydra.run.dir=a", *QUICK)
    name = r"=SUM(A1) $\nope{$ 50%"
    Path("a/summary.json").write_text(json.dumps(summaries()[0] | {"algo": name, "env": "_$x^$"}))
    assert call("compare", "a").returncode == 0
    assert read_csv("a/comparison.csv")[0]["algo"] == "'" + name
    assert r"\$\textbackslash{}nope\{\$ 50\%" in Path("a/comparison.tex").read_text()
    for figure in ("comparison", "comparison_freshness", "comparison_regret"):
        assert Path(f"a/{figure}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"a/{figure}.pdf").read_bytes().startswith(b"%PDF")


def test_no_cell_can_start_a_formula():
    tables.write_csv(Path("t.csv"), ["a"], [["@x"], [" +1"], ["\t-1"], ["b;=1"], [-1.5], ["c-d"]])
    expected = ["'@x", "' +1", "' -1", "b;'=1", "-1.5", "c-d"]
    assert [row["a"] for row in read_csv("t.csv")] == expected


def test_a_summary_of_format_1_opens():
    saved = summary.read(ROOT / "tests/fixtures/evaluation_format1")
    assert (saved.label, saved.seed, saved.reference.kind) == ("wit_borl", 0, "optimum")
    assert saved.per_run.tolist() == [114.5, 108.0, 113.0]
    assert saved.curve.mean[-1].item() == approx(saved.per_run.mean().item())
    call("evaluate", "algo=greedy", "env.N=2", "hydra.run.dir=new", *QUICK)
    assert call("compare", saved.folder, "new").returncode == 0
    assert [row["paired_runs"] for row in read_csv("comparison.csv")] == ["3", "3"]


def test_a_shard_of_format_1_merges_with_one_that_has_newer_settings():
    call("evaluate", "algo=wit_borl", "env.N=2", "first_run=3", "hydra.run.dir=new", *QUICK)
    call("compare", ROOT / "tests/fixtures/evaluation_format1", "new")
    assert [(row["algo"], row["runs"]) for row in read_csv("comparison.csv")] == [("wit_borl", "6")]


def test_compare_in_python_gives_the_sweeps_table():
    call("evaluate", "algo=random,greedy", "env.N=2", *SWEEP)
    found = compare(["random", "greedy"], make_scenario(N=2, T=40), runs=3, title="paper")
    assert found.save("own").exists()
    regrets = (read_csv(f"{folder}/comparison_regret.csv") for folder in ("own", "sweep"))
    ours, swept = ([float(row["mean"]) for row in rows] for rows in regrets)
    assert (len(ours), ours) == (80, approx(swept))
    for ours, swept in zip(
        *map(read_csv, ("own/comparison.csv", "sweep/comparison.csv")), strict=True
    ):
        assert float(ours.pop("stderr")) == approx(float(swept.pop("stderr")))
        assert ours == swept
    assert "exact optimum" in repr(found)


@pytest.mark.parametrize("policies", ["greedy", [], ["greedy", "greedy"], [object()]])
def test_compare_in_python_refuses_an_unclear_list(policies):
    with pytest.raises(ValueError, match="a list of different names"):
        compare(policies, make_scenario(T=4))


def test_the_slurm_config_reaches_submitit():
    gpu = ("hydra/launcher=slurm", "hydra.launcher.gpus_per_node=1")
    shown = call("evaluate", *gpu, "--cfg", "hydra").stdout
    assert "mem_gb: 4" in shown
    assert "gpus_per_node: 1" in shown
