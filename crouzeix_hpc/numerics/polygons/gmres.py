"""The bound on GMRES of B. Beckermann, Image numérique, GMRES et polynômes de Faber, C. R. Math.
340 (2005). It holds for any convex set that contains W(A) but not 0."""

import numpy as np

from ...arrays import Array
from .extents import distance_from_origin
from .exterior_map import green_at_origin
from .geometry import intersection
from .polygons import Polygons
from .solver import Solver

# Near 0, the outer polygon comes within this share of its distance from there.
_NEAR_ORIGIN = 0.02
# The map needs a polygon that is not flat, and has no side that rounding could make: as shares of
# its distance from 0, it is widened by the first, and sides shorter than the second are left out.
_WIDENING, _SHORTEST_SIDE = 1e-4, 1e-5


def convergence_exponent(solver: Solver, tolerance: float) -> float:
    """log(1/γ), where the bound falls like γᵏ. It is 0 if W(A) holds 0, to rounding."""
    polygons = Polygons(solver)
    if not (distance := distance_from_origin(polygons, _NEAR_ORIGIN)):
        return 0.0
    polygons.close_all(
        lambda: np.minimum(tolerance * polygons.size, _NEAR_ORIGIN * np.abs(polygons.outer))
    )
    turns, heights = polygons.lines()
    if (heights := heights + _WIDENING * distance).min() >= 0:
        return 0.0
    return green_at_origin(*intersection(turns, heights, _SHORTEST_SIDE * distance))


def residual_bound(exponent: float, steps: Array) -> Array:
    """min(2 + γ, 2/(1 − γᵏ⁺¹))·γᵏ, or the 1 that holds for any matrix."""
    with np.errstate(divide="ignore"):
        factor = np.minimum(2 + np.exp(-exponent), 2 / np.abs(np.expm1(-exponent * (steps + 1))))
    return np.minimum(1.0, factor * np.exp(-exponent * steps))
