"""The largest modulus of a function on W(A) by samples, for one that cannot take a ball."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...arrays import Array
from ...errors import InputError
from ..polygons.polygons import Polygons
from ..polygons.solver import Solver
from ..polygons.support import uses_lapack

Function = Callable[[Array], Array]
# A side is halved until, on each piece, the last terms of g's Chebyshev series are this share of g.
_RESOLVED = 1e-9
_MOST_HALVINGS = 45
_MOST_PIECES = 50_000
_NODES = chebyshev.chebpts2(17)  # with both ends, where a steep g is largest
_TERMS = np.linalg.inv(chebyshev.chebvander(_NODES, 16)).T
# Eight terms are spare, as g is integrated with powers of z up to the seventh.
_LAST_TERMS = _TERMS[:, -8:]
_WEIGHTS = _TERMS[:, ::2] @ (2 / (1 - np.arange(0, 17, 2) ** 2))
# g is not analytic inside a polygon if an integral round it exceeds this share of that of |g|.
_CAUCHY = 1e-7
# On a disc, |g| can be the same all round. The bound then stays as so many lines leave it.
_MOST_LINES = 200
_MOST_CHEAP_LINES = 1000
MOST_ROUNDS = 100


def most_lines(solver: Solver) -> int:
    return _MOST_CHEAP_LINES if uses_lapack(solver.matrix) else _MOST_LINES


class _Survey(NamedTuple):
    places: Array  # the highest point of each piece that is not far below the highest of all
    sizes: Array
    fault: complex | None  # near a singularity within the polygon, if it has one


def _pieces(g: Function, corners: Array) -> tuple[Array, Array, Array]:
    """Return the middles and half-lengths of pieces of the boundary, and g at their nodes."""
    halves = (np.roll(corners, -1) - corners) / 2
    middles = corners + halves
    done = []
    largest = 0.0
    for depth in range(_MOST_HALVINGS + 1):
        values = g(middles[:, None] + halves[:, None] * _NODES)
        largest = max(largest, np.nan_to_num(np.abs(values), nan=math.inf, posinf=math.inf).max())
        is_rough = np.abs(values @ _LAST_TERMS).max(axis=1) > _RESOLVED * largest
        is_rough &= depth < _MOST_HALVINGS and len(middles) < _MOST_PIECES
        done.append((middles[~is_rough], halves[~is_rough], values[~is_rough]))
        middles = middles[is_rough]
        halves = np.tile(halves[is_rough] / 2, 2)
        if not len(middles):
            break
        middles = np.tile(middles, 2) + halves * np.repeat([-1, 1], len(middles))
    middles, halves, values = map(np.concatenate, zip(*done, strict=True))
    return middles, halves, values


def _survey(g: Function, corners: Array) -> _Survey:
    middles, halves, values = _pieces(g, corners)
    points = middles[:, None] + halves[:, None] * _NODES
    sizes = np.abs(values)
    if not np.isfinite(sizes).all():
        places = points[~np.isfinite(sizes)][:1]
        return _Survey(places, np.array([math.inf]), None)
    offsets = points - corners.mean()
    terms = values * halves[:, None] * _WEIGHTS / (sizes.max() or 1)
    reach = np.abs(offsets).max() or 1.0
    noise = 1e-13 * np.abs(corners).max()  # a tiny polygon is not closed to more than that
    integral = max(abs((terms * (offsets / reach) ** power).sum()) for power in range(8))
    is_singular = integral > _CAUCHY * np.abs(terms).sum() + noise
    fault = complex(points.flat[sizes.argmax()]) if is_singular else None
    is_high = sizes.max(axis=1) >= 0.5 * sizes.max()
    middles = middles[is_high]
    halves = halves[is_high]
    centres = np.zeros(is_high.sum())
    width = 1.0
    for count in (33, 9, 9, 9, 9, 9, 9, 9):  # each turn looks closer around the highest point
        shares = np.clip(centres[:, None] + width * np.linspace(-1, 1, count), -1, 1)
        sizes = np.abs(g(middles[:, None] + halves[:, None] * shares))
        centres = np.take_along_axis(shares, sizes.argmax(axis=1)[:, None], 1)[:, 0]
        width *= 2 / (count - 1)
    return _Survey(
        middles + halves * centres,
        np.nan_to_num(sizes.max(axis=1), nan=math.inf, posinf=math.inf),
        fault,
    )


def estimate_maximum(solver: Solver, function: Function, tolerance: float) -> float:
    """Estimate the largest |g| on the outer polygon, which is cut back until the inner one
    agrees."""
    polygons = Polygons(solver)
    scale = solver.matrix.scale

    def g(z: Array) -> Array:
        return function(scale * z)

    for turn in range(MOST_ROUNDS):
        inner = _survey(g, polygons.inner)
        outer = _survey(g, polygons.outer)
        lower = float(inner.sizes.max())
        upper = float(outer.sizes.max())
        if lower == math.inf or inner.fault is not None:
            break
        solver.report(f"between {lower:.7g} and {upper:.7g}")
        places = outer.places[outer.sizes > lower * (1 + tolerance)]
        if outer.fault is not None:  # a pole between the polygons, if g is analytic on W(A)
            places = np.append(polygons.outer, outer.fault)
        may_go_on = len(polygons.heights) < most_lines(solver) and turn < MOST_ROUNDS - 1
        if not (may_go_on and len(places) and polygons.close_in(places, 0.0)):
            if upper < math.inf and outer.fault is None:
                return max(upper, lower) * (1 + 1e-12)
            break
    raise InputError(
        "g overflows on W(A), or is not analytic there or very near to it, so the maximum on the "
        "boundary says nothing"
    )
