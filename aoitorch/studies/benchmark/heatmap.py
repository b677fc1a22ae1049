"""The suite's figure: algorithms against scenarios."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from aoitorch.report import figures
from aoitorch.studies.benchmark.scores import Scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STEPS = (1, 1.1, 1.25, 1.5, 2, 4)  # the ratios at which a cell's shade changes
SHADES = (0, 0.15, 0.3, 0.45, 0.6, 0.85)


def draw(scores: Scores, path: Path, pdf: bool = True) -> None:
    """A row for each algorithm, the best first, with its score and then its ratios."""
    cells = [[round(ratio, 2) for ratio in scores.row(name)] for name in scores.scores]
    labels = [figures.text(scores.label(name), width=30) for name in scores.scores]
    columns = ["score", *scores.references]
    row_inches = 0.3 + 0.15 * max(label.count("\n") for label in labels)
    with figures.figure(
        path, panel=(2.5 + 0.55 * max(12, len(columns)), 2 + row_inches * len(cells)), pdf=pdf
    ) as (axes,):
        _fill(axes, cells, [scores.cells(name) for name in scores.scores])
        places = range(len(columns))
        axes.set_xticks(places, columns, rotation=30, ha="right", rotation_mode="anchor")
        axes.set_yticks(range(len(cells)), labels)
        axes.axvline(0.5, color="black", linewidth=1)
        axes.grid(visible=False)
        axes.spines[:].set_visible(False)
        bounded = [name for name, found in scores.references.items() if found.kind != "optimum"]
        but = f" ({', '.join(bounded)}: to a lower bound)" if bounded else ""
        what = f"Cost as a ratio to the optimum{but}, the least in bold"
        axes.set_title(f"{what}\n{scores.heading}")
        axes.set_xlabel("\n".join(scores.notes), fontsize=8)


def _fill(axes: "Axes", cells: Sequence[Sequence[float]], texts: Sequence[Sequence[str]]) -> None:
    """Shade each cell by its ratio, and write that in it."""
    import matplotlib
    from matplotlib.colors import BoundaryNorm, ListedColormap

    shades = ListedColormap(matplotlib.colormaps["Oranges"](SHADES))
    axes.imshow(cells, shades, BoundaryNorm(STEPS, shades.N, extend="max"), aspect="auto")
    least = [min(column) for column in zip(*cells, strict=True)]
    for y, row in enumerate(cells):
        for x, ratio in enumerate(row):
            weight = "bold" if ratio == least[x] else "normal"
            colour = "white" if ratio >= STEPS[-1] else "black"
            axes.text(x, y, texts[y][x], weight=weight, color=colour, ha="center", va="center")
