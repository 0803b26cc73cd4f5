"""What all figures share. They use no pyplot state, so nothing here needs a screen."""

import math
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...arrays import Array
from ...errors import InputError
from ..plateaus import Widths
from ..results import CaseSummary

STYLE: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # or each drawing measures the ticks, to find room for the title
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "savefig.dpi": 200,
}
LABELLED_MARGINS = 0.62, 0.24, 0.48  # left, right and below
PAGE_WIDTH = 7.0
_MOST_DOTS = 3000
# As shares of f. A frame around values that agree so well would have ticks of a dozen digits.
_ALL_AGREE = 1e-8
_MARGIN_IF_ALL_AGREE = 0.01
_LETTER_WIDTH = 0.62  # on average, as a share of the font's size


def make_panels(
    count: int, columns: int, height: float, margins: tuple[float, float, float]
) -> tuple[Figure, list[Any]]:
    figure, boxes = make_boxes(count, columns, height, margins)
    return figure, [figure.add_axes(box) for box in boxes]


def make_boxes(
    count: int, columns: int, height: float, margins: tuple[float, float, float]
) -> tuple[Figure, list[Any]]:
    """Make a figure with fixed margins in inches, since automatic layout would double the report's
    time."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    left, right, below = margins
    above = 0.27
    legend = 0.3
    cell = min(PAGE_WIDTH / columns, 1.7 * height)
    width = max(cell * columns, 5.4)
    total = rows * height + legend
    figure = Figure((width, total))
    margin = (width - cell * columns) / 2
    boxes = [
        (
            (margin + (k % columns) * cell + left) / width,
            (total - (k // columns + 1) * height + below) / total,
            (cell - left - right) / width,
            (height - below - above) / total,
        )
        for k in range(count)
    ]
    return figure, boxes


def set_title(axes: Any, text: str) -> None:
    """Set a title. A long one is set smaller, and then in several lines, to stay above its axes."""
    points = 72 * axes.get_position().width * axes.figure.get_figwidth()
    size = min(10.0, max(7.0, points / (_LETTER_WIDTH * len(text) or 1)))
    axes.set_title(textwrap.fill(text, max(8, int(points / (_LETTER_WIDTH * size)))), fontsize=size)


def add_legend(figure: Figure, marks: dict[str, Any]) -> None:
    handles = [Line2D([], [], label=label, **style) for label, style in marks.items()]
    figure.legend(
        handles=handles, loc="lower center", ncols=5, borderaxespad=0.1, columnspacing=1.2
    )


def plot_sorted(
    axes: Any,
    values: Array,
    last_rank: float,
    ordinate: Callable[[Array], Array] = np.asarray,
    **style: Any,
) -> None:
    """Draw the values of a sample of runs in ascending order, at ranks that end at `last_rank`.

    Values that are not finite keep their ranks at the end, and are not drawn. Of a large sample,
    only evenly spread ranks are drawn, which keeps a vector file small. `ordinate` turns a value
    into the height at which it is drawn.
    """
    finite = np.sort(values[np.isfinite(values)])
    count = min(len(finite), _MOST_DOTS)
    shown = np.unique(np.linspace(0, len(finite) - 1, count).astype(int))
    ranks = (shown + 1) * last_rank / max(len(values), 1)
    axes.plot(ranks, ordinate(finite[shown]), **style)


def draw_sorted_runs(
    axes: Any, name: str, sample: Array, done: int, plateaus: list[float], widths: Widths
) -> None:
    """Draw a case's sorted f, in a frame that holds every plateau but not the highest runs."""
    had_runs = axes.has_data()
    plot_sorted(axes, sample, done, marker="o", linestyle="", ms=2.5, mew=0, label=name)
    f = sample[np.isfinite(sample)]
    axes.hlines(plateaus, 0, done, color="0.88", linewidth=0.5, zorder=1)
    if len(f):
        lowest = f.min()
        top = max([min(np.quantile(f, 0.98), widths.ceiling), lowest, *plateaus])
        margin = max(0.05 * (top - lowest), 10 * widths.half, 1e-9 * abs(top)) or 1.0
        if len(plateaus) <= 1 and margin < _ALL_AGREE * abs(top):
            margin = _MARGIN_IF_ALL_AGREE * abs(top)
        limits = [lowest - margin, top + margin, *(axes.get_ylim() if had_runs else ())]
        axes.set_ylim(min(limits), max(limits))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(xlabel="rank", ylabel="final $f$")
    set_title(axes, "" if had_runs else name)


def sorted_runs(summary: CaseSummary) -> Figure:
    with matplotlib.rc_context(STYLE):
        figure = Figure((PAGE_WIDTH, 3.2), layout="constrained")
        values = [plateau.value for plateau in summary.plateaus]
        draw_sorted_runs(
            figure.subplots(),
            summary.case.name,
            summary.drawn["f"],
            summary.done,
            values,
            summary.widths,
        )
        return figure


def convergence(history: Array) -> Figure:
    is_steep = history[0] > 10 and history.min() > 0
    with matplotlib.rc_context(STYLE):
        figure = Figure((PAGE_WIDTH, 2.8), layout="constrained")
        values, excess = figure.subplots(1, 2)
        values.plot(history, marker="." if len(history) < 50 else "")
        values.set(xlabel="iteration", ylabel="$f$", yscale="log" if is_steep else "linear")
        above = np.flatnonzero(history > history[-1])
        excess.plot(above, history[above] - history[-1])
        excess.set(
            xlabel="iteration", ylabel="$f$ − final $f$", yscale="log" if len(above) else "linear"
        )
        return figure


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path} must end in .png, .pdf or .svg")


def save(figure: Figure, path: Path) -> None:
    check_suffix(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with matplotlib.rc_context(STYLE):
        # The default level of compression is much slower, for files that are a sixth smaller.
        options: Any = {"pil_kwargs": {"compress_level": 3}} if path.suffix == ".png" else {}
        figure.savefig(path, **options)
