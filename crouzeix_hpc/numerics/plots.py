"""Results drawn into a Matplotlib Axes. Slow to import, so only a `plot` method imports it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from ..arrays import Array
from ..axes import axes_or_new
from ..errors import InputError
from .eigenvalues import eigenvalues_with_errors

BLUE = "#1f4fd8"
RED = "#d62020"
_RINGS: dict[str, Any] = {"color": RED, "marker": "o", "mfc": "none", "linestyle": "", "ms": 7}
MARKS: dict[str, Any] = {
    "boundary of $W(A)$": {"color": BLUE, "linewidth": 1.2},
    "eigenvalues": {"color": BLUE, "marker": (6, 2, 0), "linestyle": "", "mew": 0.8},
    "roots of $p$": _RINGS,
    r"$Z_\varepsilon$": {"color": "black", "marker": "D", "linestyle": "", "ms": 4},
}
_BLURRED: dict[str, Any] = {"marker": ".", "linestyle": "", "ms": 3, "alpha": 0.4}
_BLURRED["label"] = "eigenvalues,\nblurred by rounding"
# As shares of a picture's size: an error that shows, a thin side, and a side that is only rounding.
_VISIBLE = 3e-3
_THIN = 0.1
_FLAT = 1e-12
_LEAST_SIDE = 0.7  # of the frame, beside its other side, so that the ticks have room
_COLUMN_INCHES = 1.4


def lines_of(boundary: Array, *points: Array) -> list[Line2D]:
    """Return the closed boundary; then eigenvalues, roots and Z_ε, as far as they are given."""
    layers = np.append(boundary, boundary[:1]), *points
    return [
        Line2D(z.real, z.imag, label=label, **style)
        for z, (label, style) in zip(layers, MARKS.items(), strict=False)
    ]


def pair_lines(geometry: Any) -> tuple[list[Line2D], Bbox]:
    """Return the lines of a `configuration.Geometry`, and a square that holds them."""
    peaks = geometry.boundary if geometry.is_disc else geometry.z_eps
    lines = lines_of(geometry.boundary, geometry.eigenvalues, geometry.roots, peaks)
    if geometry.is_disc:  # Z_ε is the whole circle
        lines[-1].set(markersize=2, markevery=max(1, len(peaks) // 32))
    points = np.concatenate([line.get_xydata() for line in lines])
    middle = (points.max(axis=0) + points.min(axis=0)) / 2
    half = 0.58 * np.ptp(points, axis=0).max() or 1.0
    return lines, Bbox([middle - half, middle + half])


def _eigenvalues(A: Array, wanted: Any, size: float) -> tuple[Array, Array]:
    """Return the eigenvalues to draw, and which of them are uncertain in a picture of this size."""
    if isinstance(wanted, bool | np.bool_):
        values, errors = eigenvalues_with_errors(A if wanted else np.zeros((0, 0)))
        return values, errors > _VISIBLE * size + _FLAT * np.abs(values)
    with suppress(TypeError, ValueError):
        if np.isfinite(values := np.asarray(wanted, complex).ravel()).all():
            return values, np.zeros(len(values), bool)
    raise InputError("eigenvalues must be True, False, or finite numbers to draw")


def matrix_lines(
    A: Array,
    boundary: Array,
    eigenvalues: Any,
    style: dict[str, Any],
    others: Sequence[Line2D] = (),
) -> list[Line2D]:
    """Return the boundary in the caller's style, the eigenvalues in its colour, and the others."""
    values, is_blurred = _eigenvalues(A, eigenvalues, float(np.abs(boundary - boundary[0]).max()))
    curve, marks = lines_of(boundary, values[~is_blurred])
    try:
        curve.set(**style)
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"the boundary's style is wrong: {error}") from None
    blurred = Line2D(values[is_blurred].real, values[is_blurred].imag, **_BLURRED)
    for line in (marks, blurred):
        line.set_color(curve.get_color())
    return [line for line in (curve, marks, *others, blurred) if np.size(line.get_xydata())]


def _frame(axes: Axes) -> None:
    """Set the limits of the axes.

    A thin set is stretched. One that is flat to rounding gets room, or rounding would show.
    """
    (left, low), (right, high) = axes.dataLim.get_points()
    middle = np.array([left + right, low + high]) / 2
    extents = np.array([right - left, high - low])
    is_flat = extents <= _FLAT * np.maximum(extents.max(), np.abs(middle))
    longest = max(np.abs(middle).max(), 1.0) if is_flat.all() else extents.max()
    is_stretched = not is_flat.any() and extents.min() < _THIN * longest
    if not is_stretched:
        extents = np.maximum(extents, _LEAST_SIDE * longest)
        axes.update_datalim([middle - extents / 2, middle + extents / 2])
    axes.autoscale_view()
    axes.set_aspect("auto" if is_stretched else "equal")


def _legend_below(axes: Axes) -> None:
    """Draw a legend with each label once, in as many columns as fit the axes."""
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    for label, style in MARKS.items():
        if labels.count(label) > 1:  # of several matrices, each perhaps in its own colour
            entries[label] = Line2D([], [], **style | {"color": "black"})
    inches = axes.get_position(original=True).width * axes.figure.bbox.width / axes.figure.dpi
    axes.legend(
        entries.values(),
        entries,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4,  # in font sizes, which clears the ticks and the axis's label
        borderpad=0,
        ncols=max(1, int(inches / _COLUMN_INCHES)),
        fontsize="small",
        frameon=False,
    )


def draw(ax: Axes | None, lines: list[Line2D], has_legend: bool = True) -> Axes:
    """Draw the lines in the complex plane."""
    axes = axes_or_new(ax)
    for line in lines:
        axes.add_line(line)
    _frame(axes)
    axes.set(xlabel="Re $z$", ylabel="Im $z$")
    if has_legend:
        _legend_below(axes)
    return axes


def draw_modulus(
    axes: Axes, function: Callable[[Array], Array], corners: Array, has_key: bool
) -> None:
    """Draw a function of modulus at most 1 on the polygon with these corners."""
    sides = np.roll(corners, -1) - corners
    steps = np.linspace(0, 1, 2 + 400 // len(corners))
    boundary = (corners[:, None] + steps * sides[:, None]).ravel()
    z = boundary.mean() + np.linspace(0, 1, 80)[:, None] * (boundary - boundary.mean())
    sizes = np.minimum(np.abs(function(z)), 1)
    levels = np.linspace(0, 1, 11)
    shading = axes.contourf(z.real, z.imag, sizes, levels, cmap="Greys_r", vmin=-1.2)
    if has_key:  # as a child of the axes, it keeps their height in any layout
        bar = axes.inset_axes((1.04, 0, 0.05, 1))
        label = r"$|B \circ \varphi|$"
        axes.figure.colorbar(shading, cax=bar, label=label, ticks=[0, 0.5, 1])
    axes.use_sticky_edges = False


def zeros_line(zeros: Array) -> Line2D:
    return Line2D(zeros.real, zeros.imag, label="zeros", **_RINGS)
