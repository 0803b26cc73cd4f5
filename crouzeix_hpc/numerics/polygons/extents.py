"""How far W(A) reaches: its numerical abscissa and radius, and its Crawford number.

They come from only the support lines that they need. A small matrix has dense methods for the last
two, which also settle a disc, and distances down to one rounding.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.optimize import minimize_scalar

from ...arrays import Array
from ...errors import AccuracyError, AccuracyWarning
from ...ratio_settings import MAX_ORDER
from ...settings import TOLERANCE
from .geometry import holds_origin, nearest
from .polygons import STEP_IN_ACCURACY, Polygons, angle_of
from .solver import Solver

# Near a disc, every direction needs its own line. After the first number of rounds the moduli of
# the entries are tried for a bound, and after the second the search is only local.
_ROUNDS_BEFORE_MODULI = 8
_ROUNDS_FOR_THE_RADIUS = 60
_MOST_ROUNDS = 300
# The level that is searched for lies so far above the best value. On a disc, a nearer one would
# make the pencil singular to rounding.
_LEVEL_MARGIN = 2e-10
_NEAR_THE_CIRCLE = 1e-3


class Extent(NamedTuple):
    """An extent of W(A) with its error, in the units of the solver's matrix."""

    value: float
    error: float = 0.0  # by the lines, with the noise of the products


def numerical_abscissa(solver: Solver) -> Extent:
    _, line = next(solver.lines({0.0: solver.finest}))
    return Extent(line.point.real, line.height - line.point.real + line.noise)


def _height(A: Array, turn: complex) -> float:
    """Return the largest Re(turn·z) on W(A)."""
    return np.linalg.eigvalsh(turn * A + np.conj(turn * A).T)[-1] / 2


def _radius_by_level_sets(A: Array) -> float:
    """Compute the numerical radius by the level sets of Mengi and Overton (IMA J. Numer. Anal. 25,
    2005).

    Re(uA) has the eigenvalue r for |u| = 1 exactly where u²A − 2ruI + A* is singular. Between two
    such u lies any direction in which W(A) reaches beyond r.
    """
    if not A.any():
        return 0.0
    identity = np.eye(len(A))
    zero = np.zeros(A.shape)
    radius = max(_height(A, turn) for turn in np.exp(2j * np.pi * np.arange(16) / 16))
    for _ in range(_MOST_ROUNDS):
        level = 2 * radius * (1 + _LEVEL_MARGIN) * identity
        pencil = (
            np.block([[level, -A.conj().T], [identity, zero]]),
            scipy.linalg.block_diag(A, identity),
        )
        above, below = scipy.linalg.eigvals(*pencil, homogeneous_eigvals=True)
        is_near = np.abs(np.abs(above) - np.abs(below)) <= _NEAR_THE_CIRCLE * np.abs(below)
        angles = np.sort(np.angle(above * below.conj())[is_near])
        middles = angles + np.diff(angles, append=angles[:1] + 2 * np.pi) / 2
        before = radius
        radius = max([radius, *(_height(A, u) for u in np.exp(1j * middles))])
        if radius <= before * (1 + _LEVEL_MARGIN / 2):
            break
    return radius


def _nearest_on_segment(a: complex, b: complex) -> tuple[float, complex]:
    """Return the distance of a segment from 0, and the direction in which its nearest point lies.

    Inside the segment that is the normal, which rounding spares even where the distance is tiny.
    """
    along = (b - a) / abs(b - a) if b != a else 1
    if (a / along).real < 0 < (b / along).real:
        across = (a / along).imag
        return abs(across), 1j * along * np.copysign(1, across)
    end = min(a, b, key=abs)
    return abs(end), end / abs(end) if end else 1


def _crawford_by_chords(A: Array) -> float:
    """Compute the Crawford number by the method of Gilbert, Johnson and Keerthi.

    A chord of W(A) bounds the distance from above, and the support line that is parallel to it from
    below.
    """

    def last_point_against(direction: complex) -> complex:
        turned = np.conj(direction) * A
        v = np.linalg.eigh(turned + turned.conj().T)[1][:, 0]
        return complex(np.vdot(v, A @ v))

    a = b = last_point_against(1)
    rounding = 1e-16 * np.linalg.norm(A, 2)
    for _ in range(_MOST_ROUNDS):
        distance, direction = _nearest_on_segment(a, b)
        c = last_point_against(direction)
        if distance - max((c / direction).real, 0) <= 1e-13 * distance + rounding:
            break
        sides = [(x.conjugate() * y).imag for x, y in ((a, b), (b, c), (c, a))]
        if min(sides) > 0 or max(sides) < 0:  # the triangle holds 0
            return 0.0
        a, b = min((a, c), (c, b), key=lambda ends: _nearest_on_segment(*ends)[0])
    return distance if distance > 4 * rounding else 0.0


def _bound_by_moduli(solver: Solver) -> float:
    """Bound the radius of A by that of |A|, which is the abscissa of |A|."""
    if not (moduli := solver.matrix.of_moduli()):
        return math.inf
    lines = solver.for_matrix(moduli).lines({0.0: TOLERANCE / 20})
    return next(lines)[1].height * moduli.scale


def _climb(polygons: Polygons) -> None:
    """Climb to the top of the peak of |z| near the best point."""

    def depth(angle: float) -> float:
        lines = polygons.solver.lines({angle % 1: TOLERANCE / 20})
        points.append(next(lines)[1].point)
        return -abs(points[-1])

    points = list[complex]()
    best = angle_of(max(polygons.inner, key=abs))
    minimize_scalar(depth, bounds=(best - 0.02, best + 0.02), options={"xatol": 1e-6})
    polygons.inner = np.append(polygons.inner, points)


def numerical_radius(solver: Solver) -> Extent:
    """Compute the numerical radius by cutting off the outer corner that is furthest from 0, after
    F. Uhlig, Numer. Algorithms 52 (2009).

    A second line follows the best inner point.
    """
    if solver.matrix.size <= MAX_ORDER:
        return Extent(_radius_by_level_sets(solver.matrix.entries))
    polygons = Polygons(solver)
    bound = math.inf
    for turn in range(_ROUNDS_FOR_THE_RADIUS):
        if turn == _ROUNDS_BEFORE_MODULI:
            bound = _bound_by_moduli(solver)
        best, furthest = (max(each.tolist(), key=abs) for each in (polygons.inner, polygons.outer))
        gap = min(abs(furthest), bound) - abs(best)
        if gap <= TOLERANCE * abs(best) + 2 * polygons.finest:
            return Extent(abs(best), gap + solver.noise)
        solver.report(f"known to {gap / abs(furthest):.0e}")
        step = math.sqrt(gap) / 16
        accuracy = max(STEP_IN_ACCURACY * gap, TOLERANCE / 4 * abs(best))
        polygons.add({angle_of(z, step): accuracy for z in (best, furthest)})
    _climb(polygons)
    radius = np.abs(polygons.inner).max()
    bound = min(np.abs(polygons.outer).max(), bound)
    if bound > (1 + TOLERANCE) * radius:
        warnings.warn(
            "W(A) is nearly a disc about 0, so its radius is a local maximum of |z|. The true one "
            f"is only shown to be at most {bound / radius - 1:.0e} of it larger",
            AccuracyWarning,
            stacklevel=5,
        )
    return Extent(float(radius))


def distance_from_origin(polygons: Polygons, precision: float) -> float:
    """Return the inner polygon's distance from 0, once the outer one's agrees to this share."""
    distance = math.inf
    for _ in range(_MOST_ROUNDS):
        before = distance
        [distance], [direction], _ = nearest(polygons.inner, np.zeros(1))
        if distance <= 2 * polygons.finest or holds_origin(polygons.inner):
            return 0.0
        gap = distance - max(0.0, -min(polygons.heights.values()))
        # A point is more accurate than a line can show, so it is followed while it still moves.
        has_settled = before - distance <= precision * distance + polygons.finest / 20
        if gap <= precision * distance + polygons.finest * has_settled:
            return float(distance)
        polygons.solver.report(f"known to {gap / distance:.0e}")
        # Then the direction is known, and will be the last for a real A.
        is_near = gap < 0.1 * distance
        accuracy = 0 if is_near and polygons.solver.matrix.is_real else STEP_IN_ACCURACY * gap
        polygons.add({angle_of(direction): max(accuracy, precision * distance / 2)})
    raise AccuracyError("the distance of W(A) from 0 could not be resolved")


def crawford_number(solver: Solver) -> Extent:
    if solver.matrix.size <= MAX_ORDER:
        return Extent(_crawford_by_chords(solver.matrix.entries))
    polygons = Polygons(solver)
    distance = distance_from_origin(polygons, TOLERANCE)
    to_boundary = float(nearest(polygons.inner, np.zeros(1)).distances[0])
    if holds_origin(polygons.inner):
        return Extent(0.0, max(solver.noise - to_boundary, 0.0))
    least = max(0.0, -min(polygons.heights.values()))
    return Extent(distance, to_boundary - min(least, distance) + solver.noise)
