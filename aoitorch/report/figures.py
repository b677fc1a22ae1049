"""The look of all figures, and the pieces that several of them share."""

import io
import itertools
import logging
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from aoitorch.report.intervals import t_quantile
from aoitorch.simulation.result import Curve
from aoitorch.solvers.reference import Reference
from aoitorch.support import files

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which survive colour blindness. Dashes and markers differ as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
MARKERS = "osD^v<>"
POINTS = 1000  # drawn for each curve
MAX_PANELS = 24
LETTERS_AN_INCH = 14  # in a title
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a name is a dollar
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.edgecolor": "0.8",  # a frame, or a marker in it would pass for data
    "legend.fancybox": False,
    "legend.fontsize": 8,
    "legend.handlelength": 3,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "savefig.dpi": 160,
}


def look(number: int) -> dict[str, Any]:
    """The colour and dashes of a figure's `number`-th line."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}


@contextmanager
def figure(
    path: Path,
    rows: int = 1,
    columns: int = 1,
    panel: tuple[float, float] = (5.6, 3.6),
    pdf: bool = True,
    **sharing: Any,
) -> Iterator[list["Axes"]]:
    """Panels to draw on. They are saved as the PNG `path`, and as a PDF beside it."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # such as about a read-only home
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        page = Figure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
        yield list(page.subplots(rows, columns, squeeze=False, **sharing).flat)
        for kind in ("png", "pdf") if pdf else ("png",):
            image = io.BytesIO()
            page.savefig(image, format=kind)
            with files.atomic(path.with_suffix(f".{kind}")) as file:
                file.write(image.getbuffer())


@contextmanager
def panels(path: Path, count: int) -> Iterator[list["Axes"]]:
    """A `figure` of `count` panels, about as many across as down."""
    columns = math.ceil(math.sqrt(count))
    with figure(path, math.ceil(count / columns), columns) as axes:
        for spare in axes[count:]:
            spare.remove()
        yield axes[:count]


def title(axes: "Axes", text: str) -> None:
    """A title in lines that fit. Matplotlib's own wrapping would read $...$ as mathematics."""
    width = int(LETTERS_AN_INCH * axes.bbox.width / axes.figure.dpi)
    axes.set_title("\n".join(textwrap.fill(line, width) for line in text.splitlines()))


def legend(axes: "Axes", **options: Any) -> None:
    """A legend that also shows names with a leading underscore, which matplotlib would drop."""
    lines = [line for line in axes.lines if not str(line.get_label()).startswith("_child")]
    shown = axes.legend(lines, ["." for _ in lines], **options)
    for text, line in zip(shown.get_texts(), lines, strict=True):
        text.set_text(str(line.get_label()))


def draw_curves(
    axes: "Axes",
    curves: Sequence[tuple[str, Curve]],
    reference: Reference | None,
    numbers: Sequence[int] | None = None,
) -> None:
    """Mean cumulative AoI with 95% bands. `numbers` picks each curve's `look`."""
    T = len(curves[0][1].mean)
    at = torch.linspace(0, T - 1, min(T, POINTS), dtype=torch.float64, device="cpu").round().long()
    for number, (name, curve) in zip(numbers or itertools.count(), curves, strict=False):
        mean, style = curve.mean.cpu()[at], look(number)
        ratio = reference and reference.ratio(float(mean[-1]))
        label = f"{name} ({ratio:.2f}\N{MULTIPLICATION SIGN})" if ratio else name
        twin = next(other for other, each in curves if torch.equal(each.mean, curve.mean))
        label += f", same as {twin}" * (twin != name)
        axes.plot(at + 1, mean, label=label, marker="o" if T == 1 else "", **style)
        if curve.runs > 1:
            half = t_quantile(curve.runs - 1) * curve.stderr.cpu()[at]
            band = (at + 1).numpy(), (mean - half).numpy(), (mean + half).numpy()
            axes.fill_between(*band, color=style["color"], alpha=0.2, linewidth=0)
    if reference:  # it is known only for the whole horizon, so it is a point
        mark = "*" if reference.kind == "optimum" else "^"
        axes.plot(T, reference.cumulative_aoi, f"k{mark}", markersize=8, label=reference.name)
    axes.set(xlabel="Slot", ylabel="Cumulative AoI (mean, 95% band)")
    axes.set_ylim(bottom=0)
    legend(axes, loc="upper left", ncols=1 + len(curves) // 12)


def draw_by_energy(axes: "Axes", lines: Mapping[str, Tensor], first: int, quantity: str) -> None:
    """Thresholds against E = first, first + 1, ...; a gap is where the source never sends."""
    for number, (name, values) in enumerate(lines.items()):
        label = name if values.isfinite().any() else f"{name} (never)"
        energy, marker = range(first, first + len(values)), MARKERS[number % len(MARKERS)]
        axes.plot(
            energy, values.nan_to_num(posinf=torch.nan), marker=marker, label=label, **look(number)
        )
    axes.set(xlabel="Energy E (units)", ylabel=quantity)
    axes.locator_params(axis="x", integer=True)
    legend(axes)


def draw_grid(axes: "Axes", table: Tensor, first: int, quantity: str, top: float) -> None:
    """A table [E - first, K - 1] of values in 0..top, as an image."""
    rows, ages = table.shape
    extent = (0.5, ages + 0.5, first - 0.5, first + rows - 0.5)
    values = table.nan_to_num(posinf=torch.nan).numpy()
    image = axes.imshow(values, origin="lower", extent=extent, aspect="auto", vmin=0, vmax=top)
    axes.figure.colorbar(image, ax=axes, label=quantity)
    axes.set(xlabel="Age K (slots)", ylabel="Energy E (units)")
    axes.locator_params(integer=True)
    axes.grid(visible=False)
