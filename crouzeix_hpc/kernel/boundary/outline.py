"""The whole boundary of W(Â) as a polygon, with every straight piece found.

An arc is split until its triangle is low, and it cannot hide an edge: no other eigenvalue can
reach the top one, or it is short or straight. Eigenvalues that coincide at both ends count as one,
as in diag(J, J), if the curvature there accounts for the arc's length.
"""

from __future__ import annotations

import math

import numpy as np

from ..linalg.hermitian import reduction_of
from ..linalg.tridiagonal import gap_below_cluster
from ..machine.elementary import circle_points
from ..machine.jit import compiled, inlined
from ..machine.lanes import LANES, inner, lane, lane_bits, maximum, select, splat
from ..machine.memory import (
    Complexes,
    ComplexLaneArray,
    Ints,
    Reals,
    Struct,
    as_lanes,
    complex_lane_array,
    complexes,
    ints,
    reals,
)
from ..machine.vectors import get_entry, scaled, set_entry, squared
from .arcs import APEX_SLACK, FLAT
from .pair import Pair
from .support import SupportSolver, aim, boundary_points

FIRST_POINTS = 32
# Relative to the shortest edge. Across an edge, two eigenvalues part at the rate of its length.
_SAME_EIGENVALUE = 1e-5


class Outline(Struct):
    """Points are linked anticlockwise from the first, whose normal is 1."""

    pair: Pair
    support: SupportSolver
    tolerance: float  # relative to max |z|
    shortest_edge: float
    first_arc: int  # the sector to trace, among the arcs between the first points
    arc_count: int
    capacity: int
    count: int
    normals: Complexes
    points: Complexes
    radii: Reals  # of curvature
    gaps: Reals
    multiplicities: Reals
    successors: Ints
    is_straight: Ints  # as far as the successor
    order: Ints  # the points, in the end; until then, the arcs still to judge
    parents: Ints  # the arcs being split
    aimed: ComplexLaneArray
    bounds: Reals
    vectors: ComplexLaneArray

    def __init__(self, n: int, capacity: int) -> None:
        super().__init__()
        self.pair = Pair(n, 0, False, n - 1)
        self.capacity = capacity
        self.support = SupportSolver(self.pair)
        self.normals = complexes(capacity)
        self.points = complexes(capacity)
        self.radii = reals(capacity)
        self.gaps = reals(capacity)
        self.multiplicities = reals(capacity)
        self.successors = ints(capacity)
        self.is_straight = ints(capacity)
        self.order = ints(capacity)
        self.aimed = complex_lane_array(1)
        self.bounds = reals(LANES)
        self.vectors = complex_lane_array(2 * n)
        self.parents = ints(LANES)
        self.normals[:FIRST_POINTS] = np.round(circle_points(FIRST_POINTS, False), 16)

    def start_as(self, other: Outline) -> None:
        """Take over its first points."""
        self.count = FIRST_POINTS
        for name in ("points", "radii", "gaps", "multiplicities"):
            getattr(self, name)[:FIRST_POINTS] = getattr(other, name)[:FIRST_POINTS]


@compiled
def _add_points(outline: Outline, count: int) -> None:
    """Add the boundary points at the first `count` normals after those in use."""
    for position in range(LANES):
        last = min(position, count - 1)
        set_entry(outline.aimed, position, outline.normals[outline.count + last])
        outline.bounds[position] = outline.bounds[last]
    aim(outline.support, outline.aimed[0])
    bounds = as_lanes(outline.bounds)[0]
    found = boundary_points(outline.support, outline.aimed[0], bounds, outline.vectors)
    gap = found.gap
    multiplicity = splat(1.0)
    width = _SAME_EIGENVALUE * outline.shortest_edge
    if outline.pair.n > 2 and lane_bits(gap < width):
        top = inner(found.normal, found.point)
        tridiagonal = reduction_of(outline.support.hermitian, outline.pair.n).tridiagonal
        multiplicity, gap = gap_below_cluster(tridiagonal, outline.pair.n, top, width)
        gap = select(multiplicity > 1.0, gap, maximum(gap, found.gap))
    outline.aimed[0] = found.point
    for position in range(count):
        index = outline.count + position
        outline.points[index] = get_entry(outline.aimed, position)
        outline.radii[index] = lane(found.radius, position)
        outline.gaps[index] = lane(gap, position)
        outline.multiplicities[index] = lane(multiplicity, position)
    outline.count += count


@inlined
def _needs_point(outline: Outline, left: int, size: float, slot: int) -> bool:
    """Whether an arc needs another point. If so, its normal and its bound are put in place."""
    right = outline.successors[left]
    normals = outline.normals
    span = outline.points[right] - outline.points[left]
    turn = normals[left].conjugate() * normals[right]
    chord = math.sqrt(squared(span))
    sine = max(turn.imag, 1e-30)
    left_side = min(max((normals[right].conjugate() * span).real / sine, 0.0), chord)
    right_side = min(max(-(normals[left].conjugate() * span).real / sine, 0.0), chord)
    height = left_side * right_side * sine / (chord + 1e-300)
    outline.is_straight[left] = height <= FLAT
    if height <= FLAT:
        return False
    shortest = outline.shortest_edge * size
    # The sum of the top k + 1 eigenvalues is convex, so the gap falls by at most k + 1 heights.
    k = outline.multiplicities[left]
    is_smooth = 2.0 * (k + 1.0) * (height + FLAT) < min(outline.gaps[left], outline.gaps[right])
    if max(k, outline.multiplicities[right]) > 1.0:
        length = (
            (outline.radii[left] + outline.radii[right]) * sine / math.sqrt(2.0 + 2.0 * turn.real)
        )
        is_smooth = is_smooth and k == outline.multiplicities[right]
        is_smooth = is_smooth and abs(chord - length) < 0.25 * shortest
    if height <= outline.tolerance * size and (is_smooth or chord <= 0.02 * shortest):
        return False
    apex = outline.points[left] + scaled(1j * normals[left], left_side)
    if is_smooth:  # into equal parts that are just low enough, which halving would overshoot
        parts = max(2.0, math.floor(1.03 * math.sqrt(height / (outline.tolerance * size))) + 1.0)
        share = math.floor(0.5 * parts) / parts
        left_side = left_side * (1.0 - share)
        right_side = right_side * share
    normal = scaled(normals[left], left_side) + scaled(normals[right], right_side)
    normal = normals[outline.count + slot] = scaled(normal, 1.0 / math.sqrt(squared(normal)))
    outline.bounds[slot] = (normal.conjugate() * apex).real + APEX_SLACK
    return True


@inlined
def _lay_first_points(outline: Outline) -> None:
    for _ in range(FIRST_POINTS // LANES):
        for position in range(LANES):
            outline.bounds[position] = 2.0
        _add_points(outline, LANES)


@compiled
def trace_outline(outline: Outline) -> bool:
    """Trace the outline from `count` points, which is none or the first ones.

    Returns False if there is no room for all.
    """
    if outline.count == 0:
        _lay_first_points(outline)
    size = 0.0
    stack = outline.order
    depth = outline.arc_count
    for index in range(FIRST_POINTS):
        outline.successors[index] = (index + 1) % FIRST_POINTS
        stack[index] = outline.first_arc + index
        size = max(size, math.sqrt(squared(outline.points[index])))
    while depth:
        if outline.count + LANES > outline.capacity:
            return False
        count = 0
        while depth and count < LANES:
            depth -= 1
            if _needs_point(outline, stack[depth], size, count):
                outline.parents[count] = stack[depth]
                count += 1
        for position in range(count):
            left = outline.parents[position]
            new = outline.count + position
            outline.successors[new] = outline.successors[left]
            outline.successors[left] = new
            stack[depth] = left
            stack[depth + 1] = new
            depth += 2
        if count:
            _add_points(outline, count)
    outline.order[0] = outline.first_arc
    for rank in range(1, outline.count - FIRST_POINTS + outline.arc_count):
        outline.order[rank] = outline.successors[outline.order[rank - 1]]
    return True
