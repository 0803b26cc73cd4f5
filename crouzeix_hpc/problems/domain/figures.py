"""The bounds over the angle, the sorted values, and W(A) in its domain."""

import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ...analysis.report.figures import (
    LABELLED_MARGINS,
    PAGE_WIDTH,
    STYLE,
    add_legend,
    make_panels,
    plot_sorted,
)
from ...analysis.results import CaseSummary
from ...arrays import Array
from .case import DomainCase

_MARKS: dict[str, Any] = {
    "domain": {"color": "0.45", "linewidth": 0.8},
    "$W(A)$": {"color": "tab:blue", "linewidth": 1},
    "eigenvalues": {"color": "black", "marker": "o", "markersize": 3, "linestyle": ""},
    "zeros of $g$": {"color": "tab:red", "marker": "x", "markersize": 4, "linestyle": ""},
}


def _colours(count: int) -> Array:
    return matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count))


def _legend_beside(axes: Any) -> None:
    columns = 1 + len(axes.get_legend_handles_labels()[1]) // 14
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, fontsize=8)


@matplotlib.rc_context(STYLE)
def bounds_by_angle(curves: dict[int, dict[float, float]]) -> Figure:
    """Plot the bounds, which `curves` has by n and angle."""
    figure = Figure((PAGE_WIDTH, 3.8), layout="constrained")
    axes = figure.subplots()
    for colour, (n, bounds) in zip(_colours(len(curves)), curves.items(), strict=True):
        axes.plot(
            *zip(*bounds.items(), strict=True), "o-", color=colour, ms=3, lw=0.8, label=f"$n = {n}$"
        )
    axes.set(xlabel="half-angle in degrees; the strip is at 0", ylabel="proved lower bound")
    axes.set(xlim=(-2, 90), xticks=range(0, 91, 15))
    _legend_beside(axes)
    return figure


def _label(case: DomainCase) -> str:
    return f"$n = {case.n}$" + ("" if case.is_balanced else f", {case.minus_signs} minus")


@matplotlib.rc_context(STYLE)
def sorted_norms(cases: list[CaseSummary]) -> Figure:
    figure = Figure((PAGE_WIDTH, 3.2), layout="constrained")
    axes = figure.subplots()
    for colour, summary in zip(_colours(len(cases)), cases, strict=True):
        style = {"color": colour, "linewidth": 1, "label": _label(summary.case)}
        plot_sorted(axes, summary.drawn["f"], 100, ordinate=np.reciprocal, **style)
    axes.set(xlabel="percent of the runs", ylabel=r"final $\|g(A)\|_2$", xlim=(0, 100))
    _legend_beside(axes)
    return figure


def _boundary(A: Array) -> Array:
    """Return support points. Straight lines join them where W(A) runs along the domain's edge."""
    turned = np.exp(2j * np.pi * (np.arange(721) + 0.5) / 720)[:, None, None] * A
    vectors = np.linalg.eigh(turned + turned.conj().swapaxes(1, 2))[1][:, :, -1]
    return np.einsum("ki,ij,kj->k", vectors.conj(), A, vectors)


def _draw(axes: Any, case: DomainCase, A: Array, zeros: Array) -> None:
    """Draw W(A) in its domain.

    Moving A and the zeros along the domain keeps g(A), so they are centred or scaled.
    """
    boundary = _boundary(A)
    left = boundary.real.min()
    right = boundary.real.max()
    shift, scale = (0.0, right) if case.angle else ((left + right) / 2, 1.0)
    slope = math.tan(math.radians(case.angle))
    reach = 1.08 * (right - shift) / scale
    ends = np.array([0, reach]) if case.angle else np.array([-reach, reach])
    heights = slope * ends if case.angle else np.ones(2)
    axes.plot(ends, heights, ends, -heights, **_MARKS["domain"])
    points = {"$W(A)$": boundary, "eigenvalues": A.diagonal(), "zeros of $g$": zeros}
    for name, z in points.items():
        axes.plot((z.real - shift) / scale, z.imag / scale, **_MARKS[name])
    axes.fill((boundary.real - shift) / scale, boundary.imag / scale, color="tab:blue", alpha=0.12)
    top = 1.15 * (np.abs(boundary.imag).max() / scale if case.angle else 1)
    axes.set(xlim=(ends[0] - 0.02, ends[1]), ylim=(-top, top))


@matplotlib.rc_context(STYLE)
def matrices_in_domain(rows: list[tuple[DomainCase, dict[str, Any]]]) -> Figure:
    figure, panels = make_panels(len(rows), 3, 1.9 if rows[1:] else 3.2, LABELLED_MARGINS)
    for axes, (case, row) in zip(panels, rows, strict=True):
        _draw(axes, case, row["A"], row["zeros"])
        axes.set_title(rf"{_label(case)}: $\|g(A)\|_2 = {1 / row['f']:.6f}$")
    add_legend(figure, _MARKS)
    return figure
