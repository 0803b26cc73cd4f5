"""Nodes: the boundary points visited so far, linked anticlockwise, with g = |p̂|² at each."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..machine.jit import compiled, inlined
from ..machine.lanes import (
    LANES,
    ComplexLanes,
    Lanes,
    abs2,
    first_half,
    fma,
    inner,
    lane,
    lane_bits,
    lane_max,
    like,
    make_complex,
    second_half,
    select,
    times_i,
    twin,
)
from ..machine.memory import (
    Complexes,
    ComplexLaneArray,
    Ints,
    Reals,
    Struct,
    array_of,
    as_lanes,
    complex_lane_array,
    ints,
    offset,
    reals,
)
from ..machine.vectors import get_entry, scaled, squared
from .pair import Pair
from .support import BoundaryPoints

# A node is an index into `Nodes.table`; its fields lie at these distances from it.
NORMAL = 0
POINT = 2 * LANES
VALUE = 4 * LANES
SLOPE = 5 * LANES
BEND = 6 * LANES
GAP = 7 * LANES
SLIDE = 8 * LANES
BATCH_SIZE = 9 * LANES
MAX_NODES = 16384

# A Newton step below this fraction of the gap leaves errors of 1e-15 in z and 1e-10 in v.
_SLIDE_LIMIT = 1e-5


class Nodes(Struct):
    n: int
    batch_count: int
    table: Reals
    successors: Ints
    is_curved: Ints  # after a survey: the chord to the successor cannot stand for the arc
    vectors: ComplexLaneArray  # for each batch, v and then w
    twin_vectors: ComplexLaneArray
    best: int
    best_value: float

    def __init__(self, n: int) -> None:
        super().__init__()
        batches = MAX_NODES // LANES
        self.n = n
        self.table = reals(batches * BATCH_SIZE)
        self.successors = ints(batches * BATCH_SIZE)
        self.is_curved = ints(batches * BATCH_SIZE)
        self.vectors = complex_lane_array(batches * 2 * n)
        self.twin_vectors = complex_lane_array(4 * n)


@inlined
def batch_vectors(nodes: Nodes, batch: int) -> ComplexLaneArray:
    return offset(nodes.vectors, batch * 2 * nodes.n)


@inlined
def complex_field(nodes: Nodes, node: int, field: int) -> complex:
    return complex(nodes.table[node + field], nodes.table[node + field + LANES])


@inlined
def _expand(pair: Pair, z: ComplexLanes) -> tuple[ComplexLanes, ComplexLanes, ComplexLanes]:
    """Return p̂, p̂′ and p̂″/2."""
    value = like(z, pair.coefficients[pair.m])
    first = like(z, 0j)
    second = like(z, 0j)
    for power in range(pair.m - 1, -1, -1):
        factor = z - pair.anchors[power]
        second = fma(second, factor, first)
        first = fma(first, factor, value)
        value = fma(value, factor, pair.coefficients[power])
    return value, first, second


@inlined
def polynomial_at(pair: Pair, z: ComplexLanes) -> ComplexLanes:
    return _expand(pair, z)[0]


class _Rows(NamedTuple):
    normal: ComplexLanes
    point: ComplexLanes
    value: Lanes
    slope: Lanes
    bend: Lanes
    gap: Lanes
    slide: Lanes


@inlined
def _measure(pair: Pair, points: BoundaryPoints) -> _Rows:
    """Compute g and its derivatives at boundary points.

    A point within a tiny Newton step of a peak slides onto it, saving an eigenproblem.
    """
    normal = points.normal
    z = points.point
    p, p_first, p_second = _expand(pair, z)
    velocity = times_i(normal) * points.radius
    acceleration = normal * make_complex(-points.radius, points.radius_slope)
    first = p_first * velocity
    second = fma(2.0 * p_second * velocity, velocity, p_first * acceleration)
    value = abs2(p)
    slope = 2.0 * inner(p, first)
    bend = 2.0 * (abs2(first) + inner(p, second))

    slides = abs(slope) < -_SLIDE_LIMIT * points.gap * bend
    step = like(z, 0.0)
    if lane_bits(slides):
        step = select(slides, -slope / bend, 0.0)
        z = select(slides, fma(fma(0.5 * step, acceleration, velocity), step, z), z)
        normal = normal * make_complex(fma(-0.5 * step, step, 1.0), step)
        value = abs2(polynomial_at(pair, z))
        slope = select(slides, 0.0, slope)
    return _Rows(normal, z, value, slope, bend, points.gap, step)


@inlined
def _record(nodes: Nodes, batch: _Rows) -> int:
    first_node = nodes.batch_count * BATCH_SIZE
    normal, z, value, slope, bend, gap, step = batch
    nodes.batch_count += 1
    rows = as_lanes(offset(nodes.table, first_node))
    rows[0] = normal.real
    rows[1] = normal.imag
    rows[2] = z.real
    rows[3] = z.imag
    rows[4] = value
    rows[5] = slope
    rows[6] = bend
    rows[7] = gap
    rows[8] = step
    top = lane_max(value)
    if top > nodes.best_value:
        nodes.best_value = top
        for position in range(LANES - 1, -1, -1):
            nodes.best = first_node + position if lane(value, position) == top else nodes.best
    return first_node


@compiled
def add_batch(nodes: Nodes, pair: Pair, points: BoundaryPoints) -> int:
    """Record the points as unlinked nodes, and return the first."""
    return _record(nodes, _measure(pair, points))


@compiled
def add_twin_batches(nodes: Nodes, pair: Pair, points: BoundaryPoints) -> int:
    """Add the points as two batches, with `twin_vectors`.

    For a real Â, the second is mirrored upwards.
    """
    side = twin(1.0, -1.0 if pair.is_real else 1.0)
    normal = _mirror(points.normal, side)
    z = _mirror(points.point, side)
    points = BoundaryPoints(normal, z, points.radius, side * points.radius_slope, points.gap)
    both = array_of(z, nodes.twin_vectors)
    vectors = batch_vectors(nodes, nodes.batch_count)
    size = 2 * nodes.n
    for k in range(size):
        entry = _mirror(both[k], side)
        vectors[k] = first_half(entry)
        vectors[size + k] = second_half(entry)
    a, b, c, d, e, f, g = _measure(pair, points)
    first = _record(
        nodes,
        _Rows(
            first_half(a),
            first_half(b),
            first_half(c),
            first_half(d),
            first_half(e),
            first_half(f),
            first_half(g),
        ),
    )
    _record(
        nodes,
        _Rows(
            second_half(a),
            second_half(b),
            second_half(c),
            second_half(d),
            second_half(e),
            second_half(f),
            second_half(g),
        ),
    )
    return first


@inlined
def _mirror(z: ComplexLanes, side: Lanes) -> ComplexLanes:
    return make_complex(z.real, side * z.imag)


@inlined
def link_after(nodes: Nodes, node: int, new_node: int) -> None:
    nodes.successors[new_node] = nodes.successors[node]
    nodes.successors[node] = new_node
    nodes.is_curved[new_node] = 0


@compiled
def node_vector(nodes: Nodes, node: int, result: Complexes) -> None:
    """Find the unit v with v*Âv at the node."""
    n = nodes.n
    norm = 0.0
    normal = complex_field(nodes, node, NORMAL)
    step = scaled(complex(-normal.imag, -normal.real), nodes.table[node + SLIDE])  # v′ = −iū·w
    vectors = batch_vectors(nodes, node // BATCH_SIZE)
    position = node & (LANES - 1)
    for k in range(n):
        w = get_entry(offset(vectors, n + k), position)
        result[k] = get_entry(offset(vectors, k), position) + step * w
        norm += squared(result[k])
    factor = 1.0 / math.sqrt(norm)
    for k in range(n):
        result[k] = scaled(result[k], factor)
