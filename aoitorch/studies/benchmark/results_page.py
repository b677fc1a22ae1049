"""The suite's results as a Markdown page, such as the manual's `results.md`."""

import re
from pathlib import Path
from urllib.parse import quote

from aoitorch.report.tables import Table
from aoitorch.studies.benchmark import heatmap
from aoitorch.studies.benchmark.scores import Scores
from aoitorch.support import files

MARGIN = 1.05  # within this factor of each other, two algorithms do about as well


def write(board: Scores, page: Path, command: str) -> None:
    """Write `page`, which `command` reproduces, and its figure in `figures/` beside it."""
    figure = page.parent / "figures" / f"{page.stem}.png"
    parts = [
        "# Results",
        f"{board.heading}. All algorithms play the same sample paths, and start from nothing "
        "unless they are marked as tuned or trained.\nThis page is written by:",
        f"```text\n{command}\n```",
        f"![Each algorithm's ratio to the reference by scenario](figures/{quote(figure.name)})",
        "## Scores",
        "\n".join([*board.notes, "Less is better. The comparison is paired by sample path."]),
        "The last two columns are the scores on the scenarios with one source, and with several.",
        board.ranking(_code).markdown(),
        *_verdicts(board),
        "## Ratios",
        "Each is mean cumulative cost over the reference. Chance can take one a little below 1.",
        _by_scenario(board),
        "## True ages",
        "The mean age in slots without its cap, and the share of slots in which the cap hid it.",
        _true_ages(board),
        *_tuned(board),
        *_agents(board),
        "## References",
        "A lower bound may lie below the optimum, so a ratio to one overstates what is lost.",
        _references(board),
    ]
    files.prepare_folder(figure.parent, [figure.name])
    files.write_text(page, "\n\n".join(parts) + "\n")
    heatmap.draw(board, figure, pdf=False)


def _verdicts(board: Scores) -> list[str]:
    """Where the scored algorithm leads its best rival, is level with it, and trails it."""
    margin = f"{MARGIN - 1:.0%}"
    titles = f"More than {margin} ahead", f"Within {margin}", f"More than {margin} behind"
    groups: dict[str, list[str]] = {title: [] for title in titles}
    ahead, level, behind = groups.values()
    for scenario, ours in board.ratios[board.algo].items():
        if (rival := board.best_rival(scenario)) is None:
            return []
        theirs = board.ratios[rival][scenario]
        group = ahead if theirs > MARGIN * ours else behind if ours > MARGIN * theirs else level
        group.append(f"  - `{scenario}`: {ours:.2f}, against {theirs:.2f} for {_code(rival)}")
    lines = [
        "\n".join([f"- **{title}:**{'' if group else ' nowhere.'}", *group])
        for title, group in groups.items()
    ]
    return [f"## {_code(board.algo)} against the best rival in each scenario", "\n".join(lines)]


def _by_scenario(board: Scores) -> str:
    rows = [[_code(board.label(name)), *board.cells(name, 3)[1:]] for name in board.scores]
    return Table(["algorithm", *board.references], rows).markdown()


def _true_ages(board: Scores) -> str:
    rows = []
    for name in board.scores:
        pairs = zip(board.records[name].true_age, board.records[name].at_cap, strict=True)
        rows.append([_code(board.label(name)), *(f"{age:,.1f} ({cap:.0%})" for age, cap in pairs)])
    return Table(["algorithm", *board.references], rows).markdown()


def _tuned(board: Scores) -> list[str]:
    rows = [
        [_code(name), _code(record.setting), *(f"{value:g}" for value in record.best)]
        for name, record in board.records.items()
        if record.setting
    ]
    table = Table(["algorithm", "setting", *board.references], rows).markdown()
    return ["## Tuned settings", table] if rows else []


def _agents(board: Scores) -> list[str]:
    rows = []
    for name in board.scores:
        if course := board.records[name].course:
            rows.append([_code(name), "slots", *(f"{n:,}" for n in course.slots.values())])
        for number, ratios in enumerate(board.by_agent(name)):
            rows.append(["", f"agent {number}", *(f"{x:.3f}" for x in ratios.values())])
    about = "The slots of each training, and every agent's ratio on its own share of the runs."
    table = Table(["algorithm", "", *board.references], rows).markdown()
    return ["## Trained agents", about, table] if rows else []


def _references(board: Scores) -> str:
    rows = [
        [f"`{name}`", board.contest.cases[name].about, found.name, f"{found.cumulative_aoi:,.0f}"]
        for name, found in board.references.items()
    ]
    return Table(["scenario", "what it is", "reference", "cumulative cost"], rows).markdown()


def _code(text: str) -> str:
    """`text` as a code span, in which nothing is markup."""
    return "`" + re.sub(r"[`\r\n]", " ", text) + "`"
