"""The look of all figures, and the pieces that several of them share."""

import io
import logging
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import torch
from torch import Tensor

from aoitorch.report.intervals import t_quantile
from aoitorch.report.style import Style, look, looks, marker
from aoitorch.simulation.result import Curve
from aoitorch.solvers.reference import Reference
from aoitorch.support import checks, files

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POINTS = 1000  # drawn for each curve
MAX_PANELS = 24
LETTERS_AN_INCH = 14  # in a title
LEAST_INCHES = 1.2  # of height for a panel with its labels
PLAIN = Style()
RC: dict[Any, Any] = {
    "text.parse_math": True,  # `text` keeps a $ in a name a dollar
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.fontsize": 8,
    "legend.handlelength": 3,
    "lines.markersize": 4,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 160,
}


@contextmanager
def figure(
    path: Path,
    rows: int = 1,
    columns: int = 1,
    panel: tuple[float, float] = (5.6, 3.6),
    pdf: bool = True,
    size: Sequence[float] | None = None,
    **sharing: Any,
) -> Iterator[list["Axes"]]:
    """Panels to draw on. They are saved as the PNG `path`, and as a PDF beside it.

    Unless a `size` in inches is given, the page grows by what the legends need.
    """
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # such as about a read-only home
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    with matplotlib.rc_context(RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        width, height = size or (panel[0] * columns, panel[1] * rows)
        page = Figure(figsize=(width, height), layout="constrained")
        grid = page.subplots(rows, columns, squeeze=False, **sharing)
        yield list(grid.flat)
        legends = sum(max(map(_legend_inches, row)) for row in grid)
        if size and legends + rows * LEAST_INCHES > height:
            wanted = (
                f"at least {legends + rows * LEAST_INCHES + 0.05:.1f} inches high at that width"
            )
            raise checks.refuse("--size", list(size), f"{wanted}, to leave room for the legend")
        page.set_figheight(height if size else height + legends)
        ConstrainedLayoutEngine().execute(page)  # once, where `savefig` would for each format
        page.set_layout_engine(None)
        for kind in ("png", "pdf") if pdf else ("png",):
            image = io.BytesIO()
            page.savefig(image, format=kind)
            with files.atomic(path.with_suffix(f".{kind}")) as file:
                file.write(image.getbuffer())


@contextmanager
def panels(path: Path, titles: Sequence[str], style: Style) -> Iterator[list["Axes"]]:
    """A `figure` with a panel for each title, about as many across as down."""
    count = len(titles)
    columns = math.ceil(math.sqrt(count))
    if style.title is not None and count == 1:
        titles = [style.title]
    with figure(path, math.ceil(count / columns), columns, size=style.size) as axes:
        for spare in axes[count:]:
            spare.remove()
        for panel, each in zip(axes, titles, strict=False):
            title(panel, each, style)
        if style.title and count > 1:
            axes[0].figure.suptitle(text(style.title, style))
        yield axes[:count]


def text(words: str, style: Style = PLAIN, width: int = 1000) -> str:
    """`words` for matplotlib, which must read no `$` as maths but those that `style` names."""
    pieces = style.split(words)
    if len(pieces) == 1:  # a formula cannot be broken across lines
        pieces = ["\n".join(textwrap.fill(line, width) for line in words.splitlines())]
    return "".join(each if i % 2 else each.replace("$", r"\$") for i, each in enumerate(pieces))


def title(axes: "Axes", words: str, style: Style = PLAIN) -> None:
    """Set a title, in lines that fit."""
    axes.set_title(text(words, style, int(LETTERS_AN_INCH * axes.bbox.width / axes.figure.dpi)))


def legend(axes: "Axes", style: Style = PLAIN) -> None:
    """Put a legend under the panel, where it covers no data, in as many columns as fit."""
    from matplotlib.transforms import ScaledTranslation

    lines = [line for line in axes.lines if not str(line.get_label()).startswith("_child")]
    letters = max(12, int(LETTERS_AN_INCH * (axes.bbox.width / axes.figure.dpi - 0.3)))
    labels = [text(str(line.get_label()), style, letters) for line in lines]
    under = axes.transAxes + ScaledTranslation(0, -0.42, axes.figure.dpi_scale_trans)
    place: dict[str, Any] = {"bbox_to_anchor": (0.5, 0), "bbox_transform": under}
    for columns in range(min(len(lines), 4), 0, -1):
        shown = axes.legend(lines, ["."] * len(lines), loc="upper center", ncols=columns, **place)
        for entry, label in zip(shown.get_texts(), labels, strict=True):
            entry.set_text(label)  # given to `legend`, a name with a leading _ would be dropped
        if shown.get_window_extent().width <= 1.1 * axes.bbox.width:
            break


def scale(axes: "Axes", style: Style, from_zero: bool = True) -> None:
    """Make the axes logarithmic as `style` says. With `from_zero`, a linear y-axis includes 0."""
    if style.log_x:
        axes.set_xscale("log")
    if style.log_y:
        axes.set_yscale("log")
    elif from_zero:
        axes.set_ylim(bottom=min(0, axes.dataLim.ymin))


def second_axis(
    axes: "Axes", side: Literal["top", "right"], factor: float | None, unit: str
) -> None:
    """Repeat an axis on the far side in another unit, `factor` to each of its own, if given."""
    if factor:
        to_and_fro: Any = (lambda x: x * factor, lambda x: x / factor)
        if side == "top":
            axes.secondary_xaxis(side, functions=to_and_fro).set_xlabel(unit)
        else:
            axes.secondary_yaxis(side, functions=to_and_fro).set_ylabel(unit)


def spread_over(count: int, style: Style) -> Tensor:
    """Up to `POINTS` of the indices 0..count-1, evenly spaced along the x-axis."""
    spaced = np.geomspace if style.log_x else np.linspace
    return torch.from_numpy(np.unique(spaced(1, count, POINTS).round().astype(np.int64)) - 1)


def draw_curves(
    axes: "Axes",
    curves: Sequence[tuple[str, Curve]],
    reference: Reference | None,
    numbers: Sequence[int] | None = None,
    style: Style = PLAIN,
    quantity: str = "Cumulative AoI",
) -> None:
    """Means with 95% bands. `numbers` picks each curve's look, else its name does."""
    T = len(curves[0][1].mean)
    at = spread_over(T, style)
    by_name = looks((name, "") for name, _ in curves)
    numbers = numbers or [by_name[name, ""] for name, _ in curves]
    shade = min(0.2, 1 / len(curves))  # many bands must not bury the lines
    for number, (name, curve) in zip(numbers, curves, strict=True):
        mean, line = curve.mean.cpu()[at], look(number)
        ratio = reference and reference.ratio(float(mean[-1]))
        label = f"{name} ({ratio:.2f}\N{MULTIPLICATION SIGN})" if ratio else name
        twin = next(other for other, each in curves if torch.equal(each.mean, curve.mean))
        label += f", same as {twin}" * (twin != name)
        axes.plot(at + 1, mean, label=label, marker="o" if T == 1 else "", **line)
        if curve.runs > 1:
            half = t_quantile(curve.runs - 1) * curve.stderr.cpu()[at]
            band = (at + 1).numpy(), (mean - half).numpy(), (mean + half).numpy()
            axes.fill_between(*band, color=line["color"], alpha=shade, linewidth=0)
    if reference:  # it is known only for the whole horizon, so it is a point
        mark = "*" if reference.kind == "optimum" else "^"
        axes.plot(T, reference.cumulative_aoi, f"k{mark}", markersize=8, label=reference.name)
    axes.set(xlabel="Slot", ylabel=f"{quantity} (± 95%)")
    scale(axes, style)
    legend(axes, style)


def draw_by_energy(axes: "Axes", lines: Mapping[str, Tensor], first: int, quantity: str) -> None:
    """Thresholds against E = first, first + 1, ...; a gap is where the source never sends."""
    for number, (name, values) in enumerate(lines.items()):
        label = name if values.isfinite().any() else f"{name} (never)"
        energy, shown = range(first, first + len(values)), values.nan_to_num(posinf=torch.nan)
        spacing = 1 + len(values) // 40
        axes.plot(
            energy, shown, marker=marker(number), markevery=spacing, label=label, **look(number)
        )
    axes.set(xlabel="Energy E (units)", ylabel=quantity)
    axes.locator_params(axis="x", integer=True)
    legend(axes)


def draw_grid(
    axes: "Axes", table: Tensor, first: int, quantity: str, top: float, low: float = 0
) -> None:
    """A table [E - first, K - 1] of values in low..top, as an image."""
    rows, ages = table.shape
    extent = (0.5, ages + 0.5, first - 0.5, first + rows - 0.5)
    values = table.nan_to_num(posinf=torch.nan).numpy()
    image = axes.imshow(values, origin="lower", extent=extent, aspect="auto", vmin=low, vmax=top)
    axes.figure.colorbar(image, ax=axes, label=quantity)
    axes.set(xlabel="Age K (slots)", ylabel="Energy E (units)")
    axes.locator_params(integer=True)
    axes.grid(visible=False)


def _legend_inches(axes: "Axes") -> float:
    shown = axes.get_legend()
    return shown.get_window_extent().height / axes.figure.dpi if shown else 0.0
