"""Figures that can go into a paper as they are."""

import json
import shutil
from pathlib import Path

import pytest

from commands import ROOT, call, read_csv

pytestmark = pytest.mark.usefixtures("empty_folder")


def result(folder, algo, **settings):
    """A stored evaluation, under another algorithm's name and settings."""
    shutil.copytree(ROOT / "tests/fixtures/evaluation_format1", folder)
    summary = json.loads(Path(folder, "summary.json").read_text()) | {"algo": algo}
    summary["config"]["algo"] = settings
    Path(folder, "summary.json").write_text(json.dumps(summary))


def looks(page):
    """Each line's colour and dashes, by the first word of its label."""
    lines = [line for line in page.axes[0].lines if len(line.get_xdata()) > 1]
    return {
        line.get_label().split()[0]: (line.get_color(), str(line._unscaled_dash_pattern))
        for line in lines
    }


def test_an_algorithm_keeps_its_look_and_twelve_rows_stay_distinct(rendered):
    names = ["borl", "dqn", "forecast", "greedy", "mine", "optimal", "q_wits3", "random"]
    names += ["sw_ucrl2", "wit_borl", "wits3", "yours"]
    for name in names:
        result(f"all/{name}", name)
    call("compare", "all")
    call("compare", "all/mine", "all/wits3", "--name", "wits3", "WITS3")
    call("evaluate", "algo=wits3", "env.T=9", "wandb.mode=disabled", "reference=none")
    everyone, two, one, ages = map(looks, rendered)
    assert len(set(everyone.values())) == 12
    assert two == {"mine": everyone["mine"], "WITS3": everyone["wits3"]}
    assert one == ages == {"wits3": everyone["wits3"]}

    page, axes = rendered[0], rendered[0].axes[0]
    page.draw_without_rendering()  # the PDF came last, and has other units
    legend = axes.get_legend().get_window_extent()
    assert not legend.overlaps(axes.bbox)
    assert not legend.overlaps(axes.xaxis.label.get_window_extent())
    assert page.bbox.contains(*legend.min)
    assert page.bbox.contains(*legend.max)


def test_twelve_settings_of_one_algorithm_have_twelve_colours_and_a_trend(rendered):
    for window in range(12):
        result(f"all/{window}", "mine", window=2**window)
    assert call("compare", "all", "--against", "algo.window", "--log-x").returncode == 0
    curves, trend = (page.axes[0] for page in rendered)
    assert len({line.get_color() for line in curves.lines[:12]}) == 12
    assert list(trend.lines[0].get_xdata()) == [2**window for window in range(12)]
    assert (trend.get_xlabel(), trend.get_xscale()) == ("algo.window", "log")


def test_rows_title_size_axis_and_maths_on_request(rendered):
    for name in ("greedy", "random", r"$\beta$"):
        result(f"all/{len(name)}{name[0]}", name)
    options = ["--only", "greedy", "--only", r"$\beta$", "--name", "greedy", r"Old_est $\alpha_t$"]
    options += ["--title", "Sources $N=2$", "--size", "3.5", "3", "--log-y", "--math"]
    assert call("compare", "all", *options).returncode == 0
    (page,) = rendered
    axes = page.axes[0]
    assert (axes.get_title(), axes.get_yscale()) == ("Sources $N=2$", "log")
    assert page.get_size_inches().tolist() == [3.5, 3]
    labels = {text.get_text().split(" (")[0] for text in axes.get_legend().get_texts()}
    assert labels == {r"Old_est $\alpha_t$", r"\$\beta\$", "exact optimum"}
    assert len(read_csv("all/comparison.csv")) == 2
    table = Path("all/comparison.tex").read_text()
    assert r"Old\_est $\alpha_t$" in table
    assert r"\$\textbackslash{}beta\$" in table


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--only gredy", "did you mean greedy?"),
        ("--scenario papr", "did you mean paper?"),
        ("--size 0 3", "--size is 0.0"),
        ("--size 3 1", "to leave room for the legend"),
        (r"--math --title $\nope$", r"$\nope$ cannot be typeset: Unknown symbol"),
        ("--against env.B", "no number varies"),
    ],
)
def test_mistakes(options, message):
    result("a", "greedy")
    done = call("compare", "a", *options.split())
    assert done.returncode == 1
    assert message in done.stderr
