"""The paper's figures, and the pictures of a pair."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, BboxTransform

from ...analysis.report.figures import (
    LABELLED_MARGINS,
    STYLE,
    add_legend,
    make_boxes,
    make_panels,
    plot_sorted,
)
from ...analysis.results import CaseSummary
from ...arrays import Array
from ...numerics import plots
from ...numerics.configuration import Geometry

if TYPE_CHECKING:
    from ...numerics.extremal.psi import Extremal
    from ...numerics.field_of_values import FieldOfValues

_COLOURS = {"real": plots.BLUE, "complex": plots.RED}
_SCALE_BAR: dict[str, Any] = {"color": "0.55", "linewidth": 1.0}


_TOP_OF_F = 1.1
_DOT_GRID = 600  # cells along an axis: a fifth of a dot each


def _field_legend(figure: Figure, cases: Sequence[CaseSummary]) -> None:
    fields = [field for field in _COLOURS if any(c.case.field == field for c in cases)]
    add_legend(
        figure, {f: {"color": _COLOURS[f], "marker": "o", "linestyle": "", "ms": 4} for f in fields}
    )


def _dots(axes: Any, x: Array, y: Array, field: str, size: float) -> None:
    """Draw the dots that others would not hide, which keeps a vector file small."""
    x, y = (values[np.isfinite(x) & (y <= _TOP_OF_F)] for values in (x, y))
    cells = np.round(x / x.max(initial=1) * _DOT_GRID) + 1j * np.round(y * _DOT_GRID)
    visible = np.unique(cells, return_index=True)[1]
    axes.plot(x[visible], y[visible], "o", color=_COLOURS[field], ms=size, mew=0)


def _panel_for_each_problem(cases: Sequence[CaseSummary]) -> tuple[Figure, list[Any]]:
    problems = {summary.case.problem(): summary.case for summary in cases}
    figure, panels = make_panels(len(problems), 2, 2.7, LABELLED_MARGINS)
    for axes, case in zip(panels, problems.values(), strict=True):
        held = f", $k = {case.multiplicity}$" if case.multiplicity else ""
        if case.polynomial:
            held += f", $p$ = {textwrap.shorten(case.polynomial, 30, placeholder=' …')}"
        axes.set_title(f"$n = {case.n}$, $m = {case.m}${held}")
        axes.set_ylim(0.47, _TOP_OF_F)
        axes.grid(color="0.92", linewidth=0.5)
    _field_legend(figure, cases)
    return figure, [panels[list(problems).index(summary.case.problem())] for summary in cases]


def sorted_values(cases: Sequence[CaseSummary]) -> Figure:
    """Plot the sorted final f of one n, with a panel for each m and hold.

    The highest are left out.
    """
    with matplotlib.rc_context(STYLE):
        figure, panels = _panel_for_each_problem(cases)
        for axes, summary in zip(panels, cases, strict=True):
            in_frame = np.where(summary.drawn["f"] <= _TOP_OF_F, summary.drawn["f"], np.nan)
            dots: dict[str, Any] = {"marker": "o", "linestyle": "", "ms": 2.0, "mew": 0}
            plot_sorted(axes, in_frame, summary.done, color=_COLOURS[summary.case.field], **dots)
            most = max(
                other.done for other in cases if other.case.problem() == summary.case.problem()
            )
            axes.set(xlabel="rank", ylabel="final $f$", xlim=(0, max(most, 1)))
        return figure


def before_and_after(cases: Sequence[CaseSummary]) -> Figure:
    """Plot f after refinement against f before, for one n.

    Higher values sit at the frame's edge.
    """
    with matplotlib.rc_context(STYLE):
        figure, panels = _panel_for_each_problem(cases)
        for axes, summary in zip(panels, cases, strict=True):
            before, after = (
                np.minimum(f, _TOP_OF_F - 0.005)
                for f in (summary.drawn["source_f"], summary.drawn["f"])
            )
            axes.axline((0.5, 0.5), slope=1, color="0.6", linewidth=0.6, zorder=1)
            _dots(axes, before, after, summary.case.field, 4.0 if summary.case.is_real else 2.2)
            axes.set(xlabel="$f$ before refinement", ylabel="$f$ after", xlim=(0.47, _TOP_OF_F))
        return figure


def plateau_pictures(pictures: Sequence[tuple[str, Geometry]]) -> Figure:
    """Draw pairs in the normal form.

    A scale bar says all that axes would, and is quicker to draw.
    """
    with matplotlib.rc_context(STYLE):
        figure, boxes = make_boxes(len(pictures), 4, 1.8, (0.1, 0.1, 0.12))
        for bounds, (title, geometry) in zip(boxes, pictures, strict=True):
            box = Bbox.from_bounds(*bounds)
            box = box.shrunk_to_aspect(
                1, fig_aspect=figure.bbox.height / figure.bbox.width
            ).anchored("C", container=box)
            lines, square = plots.pair_lines(geometry)
            x, y = square.p0 + 0.02 * square.width
            for line in [*lines, Line2D([x, x + 0.5], [y, y], **_SCALE_BAR)]:
                line.set_transform(BboxTransform(square, box) + figure.transFigure)
                figure.add_artist(line)
            figure.text(
                box.x0 + box.width / 2, box.y1 + 0.08 / figure.get_figheight(), title, ha="center"
            )
        add_legend(figure, plots.MARKS | {r"$\|A\|_2/2$": _SCALE_BAR})
        return figure


def pair_pictures(pictures: Sequence[tuple[str, Geometry]]) -> Figure:
    """Draw pairs in their own coordinates."""
    with matplotlib.rc_context(STYLE):
        figure, panels = make_panels(len(pictures), 2, 3.4, LABELLED_MARGINS)
        for axes, (title, geometry) in zip(panels, pictures, strict=True):
            lines, square = plots.pair_lines(geometry)
            plots.draw(axes, lines, has_legend=False)
            axes.set(title=title, xlim=square.intervalx, ylim=square.intervaly, aspect="equal")
            axes.ticklabel_format(scilimits=(-2, 2), useMathText=True)
        add_legend(figure, plots.MARKS)
        return figure


def result_picture(result: "Extremal | FieldOfValues") -> Figure:
    """Return what the result draws of itself."""
    with matplotlib.rc_context(STYLE):
        figure = Figure((5.4, 4.6), layout="constrained")
        result.plot(figure.subplots())
        return figure
