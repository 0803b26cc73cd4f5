"""|p̂| on straight lines: the tangents of arcs, and edges of W(Â), whose points share one normal."""

from __future__ import annotations

import math

import numpy as np

from ..linalg.planes import entry_at
from ..machine.jit import compiled, inlined
from ..machine.lanes import LANES, ComplexLanes, Lanes, lane, lane_bits, maximum, splat
from ..machine.memory import (
    Complexes,
    ComplexLaneArray,
    Reals,
    Struct,
    array_of,
    complex_lane_array,
    complexes,
    offset,
    reals,
)
from ..machine.vectors import complex_lane, get_entry, scaled, set_entry, squared
from .arcs import bezier_points, reciprocal_row, segment_bound
from .nodes import (
    MAX_NODES,
    NORMAL,
    POINT,
    Nodes,
    add_batch,
    batch_vectors,
    complex_field,
    link_after,
    node_vector,
)
from .pair import HIGH_DEGREE, Pair, value_and_slope
from .support import BoundaryPoints

_MAX_DEPTH = 40


class Edge(Struct):
    binomials: Reals  # rows 0 to 2m of Pascal's triangle; their reciprocals go before them
    bezier: ComplexLaneArray
    tangents: ComplexLaneArray  # the starts of LANES segments, and then their ends
    pieces: Reals  # a stack; each piece is its start, its width and the 2m + 1 Bézier points of g
    left_vector: Complexes
    right_vector: Complexes

    def __init__(self, n: int, m: int) -> None:
        super().__init__()
        table = [float(math.comb(k, i)) for k in range(2 * m + 1) for i in range(k + 1)]
        self.binomials = np.array([*(1 / x for x in reversed(table)), *table])[len(table) :]
        self.bezier = complex_lane_array(2 * (m + 1))  # room for twin lanes
        self.tangents = complex_lane_array(2)
        self.pieces = reals((_MAX_DEPTH + 2) * (2 * m + 3))
        self.left_vector = complexes(n)
        self.right_vector = complexes(n)


@inlined
def tangents_above(
    edge: Edge, pair: Pair, corners: tuple[ComplexLanes, ...], level: Lanes, bits: int
) -> int:
    """Return the bits of those arcs on whose tangents g may exceed `level`."""
    left, apex, right = corners
    if pair.m < HIGH_DEGREE:
        bezier = array_of(left, edge.bezier)
        bound = maximum(
            segment_bound(pair, edge.binomials, left, apex, bezier),
            segment_bound(pair, edge.binomials, apex, right, bezier),
        )
        return bits & lane_bits(bound > level)
    # A bound is dear and few arcs need one, so they share the lanes, two arcs at a time.
    above = 0
    starts = edge.tangents
    ends = offset(edge.tangents, 1)
    while bits:
        first = last = -1
        for position in range(2 * LANES):
            if bits >> position & 1:
                first = position if first < 0 else first
                last = position
        for k, position in ((0, first), (2, last)):
            set_entry(starts, k, complex_lane(left, position))
            set_entry(ends, k, complex_lane(apex, position))
            set_entry(starts, k + 1, complex_lane(apex, position))
            set_entry(ends, k + 1, complex_lane(right, position))
        bounds = segment_bound(pair, edge.binomials, starts[0], ends[0], edge.bezier)
        for k, position in ((0, first), (2, last)):
            above |= (max(lane(bounds, k), lane(bounds, k + 1)) > lane(level, position)) << position
            bits &= ~(1 << position)
    return above


@compiled
def search_edge(edge: Edge, nodes: Nodes, pair: Pair, left: int, floor: float) -> None:
    """Link in a node for each local maximum above `floor` on the chord that starts at `left`."""
    right = nodes.successors[left]
    degree = 2 * pair.m
    start = complex_field(nodes, left, POINT)
    end = complex_field(nodes, right, POINT)
    _square_modulus(edge, pair, start, end)
    depth = 0
    for _ in range(_MAX_DEPTH * (degree + 1)):
        if depth < 0 or (nodes.batch_count + 1) * LANES > MAX_NODES:
            break
        piece = offset(edge.pieces, depth * (degree + 3))
        humps, top = _count_humps(offset(piece, 2), degree)
        if humps == 0 or top <= floor:
            depth -= 1
        elif humps == 1 and piece[1] < 0.25 or piece[1] < 0.5**_MAX_DEPTH:
            share = _climb(pair, start, end - start, piece[0], piece[0] + piece[1])
            _add_edge_node(edge, nodes, pair, left, right, share)
            depth -= 1
        else:
            _subdivide(piece, offset(piece, degree + 3), degree)
            depth += 1
        if depth >= _MAX_DEPTH:
            depth -= 1


@inlined
def _square_modulus(edge: Edge, pair: Pair, start: complex, end: complex) -> None:
    m = pair.m
    piece = edge.pieces
    bezier_points(pair, edge.binomials, splat(start), splat(end), edge.bezier)
    inverse_binomials = reciprocal_row(edge.binomials, 2 * m)
    piece[0] = 0.0
    piece[1] = 1.0
    for k in range(2 * m + 1):
        total = 0.0
        for i in range(max(0, k - m), min(k, m) + 1):
            a = get_entry(offset(edge.bezier, i), 0)
            b = get_entry(offset(edge.bezier, k - i), 0)
            total += a.real * b.real + a.imag * b.imag
        piece[2 + k] = total * inverse_binomials[k]


@inlined
def _count_humps(points: Reals, degree: int) -> tuple[int, float]:
    """Return 0 if g has no local maximum, 1 if it rises and then falls, or else more; and a bound
    on g."""
    humps = 0
    turns = 0
    top = max(points[0], points[degree])
    for k in range(1, degree):
        rose = points[k] > points[k - 1]
        rises = points[k + 1] > points[k]
        humps += rose and not rises
        turns += rose != rises
        top = max(top, points[k])
    return (turns if humps else 0), top


@inlined
def _subdivide(piece: Reals, later: Reals, degree: int) -> None:
    """Split by De Casteljau's method, off centre so that a symmetric peak does not fall on the
    cut."""
    cut = 0.4835
    later[0] = piece[0] + cut * piece[1]
    later[1] = (1.0 - cut) * piece[1]
    piece[1] *= cut
    for k in range(2, degree + 3):
        later[k] = piece[k]
    for level in range(1, degree + 1):
        for k in range(2, degree + 3 - level):
            later[k] += cut * (later[k + 1] - later[k])
        piece[2 + level] = later[2]


@inlined
def _climb(pair: Pair, start: complex, span: complex, low: float, high: float) -> float:
    while high - low > 1e-15:
        middle = 0.5 * (low + high)
        value, slope = value_and_slope(pair, start + scaled(span, middle))
        if (value.conjugate() * slope * span).real > 0.0:
            low = middle
        else:
            high = middle
    return 0.5 * (low + high)


@inlined
def _add_edge_node(
    edge: Edge, nodes: Nodes, pair: Pair, left: int, right: int, share: float
) -> None:
    """Add a node on an edge.

    Peaks are found from right to left, so each goes straight after the left end.
    """
    n = pair.n
    v = edge.left_vector
    w = edge.right_vector
    start = complex_field(nodes, left, POINT)
    span = complex_field(nodes, right, POINT) - start
    z = start + scaled(span, share)
    node_vector(nodes, left, v)
    node_vector(nodes, right, w)
    # v + t·w slides along the edge from one end to the other; t solves a quadratic.
    overlap = 0j
    forward = 0j
    backward = 0j
    for i in range(n):
        overlap += v[i].conjugate() * w[i]
        for j in range(n):
            entry = entry_at(pair.matrix, i * pair.matrix.stride + j)
            forward += v[i].conjugate() * entry * w[j]
            backward += w[i].conjugate() * entry * v[j]
    size = math.sqrt(squared(overlap))
    phase = scaled(overlap.conjugate(), 1.0 / size) if size > 1e-100 else 1 + 0j
    mixed = phase * forward + phase.conjugate() * backward - scaled(z, 2.0 * size)
    half = 0.5 * (mixed * span.conjugate()).real / squared(span)
    t = (math.sqrt(half * half + share * (1.0 - share)) - half) / (1.0 - share)
    vectors = batch_vectors(nodes, nodes.batch_count)
    for i in range(n):
        vectors[i] = splat(v[i] + scaled(phase * w[i], t))
        vectors[n + i] = splat(0j)
    zero = splat(0.0)
    normal = splat(complex_field(nodes, left, NORMAL))
    node = add_batch(nodes, pair, BoundaryPoints(normal, splat(z), zero, zero, zero))
    link_after(nodes, left, node)
