"""Leja points of the boundary of W(Â): each is farthest, in product, from those before.

With these as its anchors, the terms of Newton's form are hardly larger on W(Â) than the polynomial
is, whatever its degree (Reichel, "Newton interpolation at Leja points", BIT 30, 1990).
"""

from __future__ import annotations

import math

from ..machine.elementary import circle_points
from ..machine.jit import compiled, inlined
from ..machine.lanes import LANES, splat
from ..machine.memory import (
    Complexes,
    ComplexLaneArray,
    Reals,
    Struct,
    complex_lane_array,
    complexes,
    reals,
)
from ..machine.vectors import complex_lane, scaled, squared
from .pair import Pair
from .support import SupportSolver, aim, boundary_points

CORNERS = 64
_CANDIDATES_PER_DEGREE = 8


class Leja(Struct):
    normals: ComplexLaneArray
    vectors: ComplexLaneArray
    corners: Complexes  # of a polygon within W(Â)
    candidates: Complexes
    products: Reals
    heights: Reals  # for each k, about the largest |(z − x₀)…(z − x_{k−1})| on W(Â)

    def __init__(self, n: int, m: int) -> None:
        super().__init__()
        normals = circle_points(CORNERS, False).copy().view(float)
        self.normals = complex_lane_array(CORNERS // LANES)
        self.normals[:] = normals.reshape(-1, LANES, 2).transpose(0, 2, 1).ravel()
        self.vectors = complex_lane_array(2 * n)
        self.corners = complexes(CORNERS + 1)
        capacity = CORNERS + _CANDIDATES_PER_DEGREE * m + 1
        self.candidates = complexes(capacity)
        self.products = reals(capacity)
        self.heights = reals(m + 1)


@inlined
def _list_candidates(leja: Leja, support: SupportSolver, pair: Pair) -> int:
    """List candidates for the anchors on the boundary.

    They crowd towards the ends of each side, as Leja points do on a segment.
    """
    corners = leja.corners
    perimeter = 1e-300
    count = 0
    for batch in range(CORNERS // LANES):
        aim(support, leja.normals[batch])
        z = boundary_points(support, leja.normals[batch], splat(2.0), leja.vectors).point
        for position in range(LANES):
            corners[batch * LANES + position] = complex_lane(z, position)
    corners[CORNERS] = corners[0]
    for k in range(CORNERS):
        perimeter += math.sqrt(squared(corners[k + 1] - corners[k]))
    for k in range(CORNERS):
        side = corners[k + 1] - corners[k]
        pieces = 1 + int(_CANDIDATES_PER_DEGREE * pair.m * math.sqrt(squared(side)) / perimeter)
        for piece in range(pieces):
            t = piece / pieces
            leja.candidates[count] = corners[k] + scaled(side, t * t * (3.0 - 2.0 * t))
            count += 1
    return count


@compiled
def choose_anchors(leja: Leja, support: SupportSolver, pair: Pair) -> None:
    """Fill `pair.anchors`, and `heights`."""
    count = _list_candidates(leja, support, pair)
    best = 0
    candidates = leja.candidates
    products = leja.products
    for index in range(count):
        products[index] = 1.0
        best = index if squared(candidates[index]) > squared(candidates[best]) else best
    leja.heights[0] = 1.0
    top = 1.0
    for k in range(pair.m):
        anchor = pair.anchors[k] = candidates[best]
        factor = 1.0 / (top + 1e-300)
        top = 0.0
        for index in range(count):
            product = products[index] = (
                products[index] * factor * squared(candidates[index] - anchor)
            )
            if product > top:
                best = index
                top = product
        leja.heights[k + 1] = leja.heights[k] * math.sqrt(top)
    pair.anchors[pair.m] = candidates[best]
