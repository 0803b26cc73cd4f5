"""The bound on GMRES of B. Beckermann, Image numérique, GMRES et polynômes de Faber, C. R. Math.
340 (2005). It holds for any convex set that contains W(A) but not 0."""

import math
import sys
from bisect import bisect_left
from contextlib import suppress

import numpy as np

from ...arrays import Array
from ...errors import AccuracyError
from .extents import distance_from_origin
from .exterior_map import green_at_origin
from .geometry import intersection
from .polygons import Polygons
from .solver import Solver

# Near 0, the outer polygon comes within this share of its distance from there: so many times the
# tolerance, but at most the second number.
_NEAR_ORIGIN = 20
_COARSEST_NEAR_ORIGIN = 0.5
# The map needs a polygon that is not flat, and has no side that rounding could make: as shares of
# its distance from 0, it is widened by the first, and sides shorter than the second are left out.
_WIDENING = 1e-4
_SHORTEST_SIDE = 1e-5


def exponent_of_segment(distance: float, radius: float) -> float:
    """Return log(1/γ) for the part of a disc about 0 that lies at least this distance beyond a line
    through 0.

    It is from Beckermann, Goreinov and Tyrtyshnikov, SIAM J. Matrix Anal. Appl. 27 (2005).
    """
    # γ = 2 sin(β/(4 − 2β/π)) with cos β = distance/radius, written so that nothing cancels near 1.
    rest = math.asin(min(distance / radius, 1.0))
    short = 4 * rest / (9 + 6 * rest / math.pi)  # of π/6
    fall = 2 * math.sin(short / 2) ** 2 + math.sqrt(3) * math.sin(short)
    return -math.log1p(-min(fall, 1 - 1e-8))


def convergence_exponent(solver: Solver, tolerance: float) -> float:
    """Return log(1/γ), where the bound falls like γᵏ. It is 0 unless a line parts W(A) from 0."""
    polygons = Polygons(solver)
    near = min(_NEAR_ORIGIN * tolerance, _COARSEST_NEAR_ORIGIN)
    distance = distance_from_origin(polygons, near)
    if distance:
        polygons.close_all(
            lambda: np.minimum(tolerance * polygons.size, near * np.abs(polygons.outer))
        )
    turns, heights = polygons.lines()
    if (parted := -heights.min()) <= 0:
        return 0.0
    with suppress(AccuracyError):  # the polygon is too long for its distance
        widened = heights + _WIDENING * parted
        return green_at_origin(*intersection(turns, widened, _SHORTEST_SIDE * parted))
    return exponent_of_segment(parted, float(np.abs(polygons.outer).max()))


def residual_bound(exponent: float, steps: Array, distortion: float = 1.0) -> Array:
    """Return min(2 + γ, 2/(1 − γᵏ⁺¹))·γᵏ times the distortion, or the 1 that holds for any
    matrix."""
    with np.errstate(divide="ignore"):
        factor = np.minimum(2 + np.exp(-exponent), 2 / np.abs(np.expm1(-exponent * (steps + 1))))
    return np.minimum(1.0, distortion * factor * np.exp(-exponent * steps))


def steps_needed(exponent: float, residual: float, distortion: float) -> int:
    """Return the fewest steps for which the bound is at most that residual."""
    enough = math.ceil((math.log(3 * distortion) - math.log(residual)) / exponent) + 1

    def is_enough(steps: int) -> bool:
        return bool(residual_bound(exponent, np.array(float(steps)), distortion) <= residual)

    return bisect_left(range(min(enough, sys.maxsize)), True, key=is_enough)
