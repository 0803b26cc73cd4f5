"""The numerical abscissa and radius and the Crawford number, from only the lines that they need."""

import math
import warnings

import numpy as np
from scipy.optimize import minimize_scalar

from ...errors import AccuracyError, AccuracyWarning
from ...settings import TOLERANCE
from .geometry import holds_origin, nearest
from .polygons import STEP_IN_ACCURACY, Polygons, angle_of
from .solver import Solver

# Near a disc, every direction needs its own line. After the first number of rounds the moduli of
# the entries are tried for a bound, and after the second the search is only local.
_ROUNDS_BEFORE_MODULI, _ROUNDS_FOR_THE_RADIUS = 8, 60
_MOST_ROUNDS = 300


def numerical_abscissa(solver: Solver) -> float:
    return max(line.point.real for _, line in solver.lines({0.0: solver.finest}))


def _bound_by_moduli(solver: Solver) -> float:
    """The radius of A is at most that of |A|, which is the abscissa of |A|."""
    if not (moduli := solver.matrix.of_moduli()):
        return math.inf
    lines = solver.for_matrix(moduli).lines({0.0: TOLERANCE / 20})
    return next(lines)[1].height * moduli.scale


def _climb(polygons: Polygons) -> None:
    """To the top of the peak of |z| near the best point."""

    def depth(angle: float) -> float:
        lines = polygons.solver.lines({angle % 1: TOLERANCE / 20})
        points.append(next(lines)[1].point)
        return -abs(points[-1])

    points, best = list[complex](), angle_of(max(polygons.inner, key=abs))
    minimize_scalar(depth, bounds=(best - 0.02, best + 0.02), options={"xatol": 1e-6})
    polygons.inner = np.append(polygons.inner, points)


def numerical_radius(solver: Solver) -> float:
    """By cutting off the outer corner that is furthest from 0, after F. Uhlig, Numer. Algorithms 52
    (2009). A second line follows the best inner point."""
    polygons, bound = Polygons(solver), math.inf
    for turn in range(_ROUNDS_FOR_THE_RADIUS):
        bound = _bound_by_moduli(solver) if turn == _ROUNDS_BEFORE_MODULI else bound
        best, furthest = (max(each.tolist(), key=abs) for each in (polygons.inner, polygons.outer))
        gap = min(abs(furthest), bound) - abs(best)
        if gap <= TOLERANCE * abs(best) + 2 * solver.finest:
            return abs(best)
        solver.report(f"known to {gap / abs(furthest):.0e}")
        step, accuracy = math.sqrt(gap) / 16, max(STEP_IN_ACCURACY * gap, TOLERANCE / 4 * abs(best))
        polygons.add({angle_of(z, step): accuracy for z in (best, furthest)})
    _climb(polygons)
    radius, bound = np.abs(polygons.inner).max(), min(np.abs(polygons.outer).max(), bound)
    if bound > (1 + TOLERANCE) * radius:
        warnings.warn(
            "W(A) is nearly a disc about 0, so its radius is a local maximum of |z|. The true one "
            f"is only shown to be at most {bound / radius - 1:.0e} of it larger",
            AccuracyWarning,
            stacklevel=5,
        )
    return float(radius)


def distance_from_origin(polygons: Polygons, precision: float) -> float:
    """That of the inner polygon, once that of the outer one agrees to this share."""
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


def crawford_number(solver: Solver) -> float:
    return distance_from_origin(Polygons(solver), TOLERANCE)
