"""The largest g = |p̂|² on W(Â), by branch and bound over the arcs of its boundary.

An arc is dropped when g cannot win on its enclosing triangle. Near a disc that bound is weak, so
an arc is also dropped when it is provably free of eigenvalue crossings and a quintic model of g,
with its error, cannot win. Every other arc is split, and a straight one is searched as an edge.
"""

from __future__ import annotations

import math

from ..machine.elementary import circle_points
from ..machine.jit import compiled, inlined
from ..machine.lanes import (
    LANES,
    ComplexLanes,
    Lanes,
    abs2,
    inner,
    lane,
    lane_bits,
    lane_max,
    maximum,
    minimum,
    select,
    splat,
    sqrt,
    twin,
)
from ..machine.memory import (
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
from ..machine.vectors import complex_lane, get_entry, set_entry, squared
from .arcs import (
    APEX_SLACK,
    FLAT,
    disc_bound,
    enclose,
    fit,
    gather_ends,
    has_hump,
    is_blurred,
    parts_two_peaks,
    peak_or_middle,
    quintic_bound,
)
from .edges import Edge, search_edge, tangents_above
from .nodes import (
    BATCH_SIZE,
    MAX_NODES,
    Nodes,
    add_batch,
    add_twin_batches,
    batch_vectors,
    link_after,
    polynomial_at,
)
from .pair import HIGH_DEGREE, Pair, rounding_error
from .support import SupportSolver, aim, boundary_points, opposite_points

# So many nodes mean a repeated top eigenvalue along a circle, where no gap will ever show.
_NODES_BEFORE_GAP_IS_WAIVED = 4096
_GRID_SIZE = 2 * LANES
# A survey does not tell apart peaks that are closer than this, or have a dip of fewer
# noise levels between them.
SAME_PEAK = 1e-7
DIP = 8.0

FOUND = 0
EXCEEDED = 1
UNRESOLVED = 2


class Numerator(Struct):
    support: SupportSolver
    nodes: Nodes
    edge: Edge
    grid: ComplexLaneArray  # half of the first normals; the others come from their opposites
    normals: ComplexLaneArray  # of the nodes to add
    height_bounds: Reals
    split_arcs: Ints
    split_count: int
    lefts: Ints  # the ends of the arcs to judge
    rights: Ints
    radius: float  # about the largest |z|
    sensitivity: float  # the rounding error of p̂(z), with that of z
    is_survey: int  # find every local maximum within `slack` of the best, and the dips between
    slack: float

    def __init__(self, pair: Pair) -> None:
        super().__init__()
        self.support = SupportSolver(pair)
        self.nodes = Nodes(pair.n)
        self.edge = Edge(pair.n, pair.m)
        # A real pair is symmetric, so its upper half is enough.
        normals = circle_points(_GRID_SIZE, bool(pair.is_real))[:LANES].round(16)
        self.grid = complex_lane_array(1)
        self.grid[:LANES] = normals.real
        self.grid[LANES:] = normals.imag
        self.normals = complex_lane_array(MAX_NODES // LANES + 1)
        self.height_bounds = reals(MAX_NODES + LANES)
        self.split_arcs = ints(MAX_NODES + LANES)
        self.lefts = ints(MAX_NODES + LANES)
        self.rights = ints(MAX_NODES + LANES)


@inlined
def noise_level(numerator: Numerator) -> float:
    """Return the level below which differences in g are rounding."""
    return numerator.sensitivity * math.sqrt(numerator.nodes.best_value)


@compiled
def maximize(numerator: Numerator, pair: Pair, hint: complex, ceiling: float) -> int:
    """Leave the maximizer in `nodes.best`, or stop as soon as g reaches `ceiling`.

    `hint` is a unit normal where the maximum is expected. Node 0 starts the linked boundary.
    """
    nodes = numerator.nodes
    lefts = numerator.lefts
    rights = numerator.rights
    nodes.batch_count = 0
    nodes.best = 0
    nodes.best_value = 0.0
    arc_count = _lay_grid(numerator, pair, hint)
    numerator.sensitivity = rounding_error(pair, numerator.radius)
    while nodes.best_value < ceiling:
        for arc in range(arc_count + LANES - 1):
            lefts[arc] = lefts[min(arc, arc_count - 1)]
            rights[arc] = nodes.successors[lefts[arc]]
        numerator.split_count = 0
        for first in range(0, arc_count, 2 * LANES):
            count = min(2 * LANES, arc_count - first)
            if count > LANES:
                _judge_arcs(twin(0.0, 0.0), numerator, pair, first, count)
            else:
                _judge_arcs(splat(0.0), numerator, pair, first, count)
        if (nodes.batch_count + 1) * LANES + numerator.split_count > MAX_NODES:
            return UNRESOLVED
        if numerator.split_count == 0:
            return FOUND
        _split_arcs(numerator, pair)
        arc_count = 2 * numerator.split_count
    return EXCEEDED


@inlined
def add_aimed(numerator: Numerator, pair: Pair, normal: ComplexLanes, bound: Lanes) -> int:
    vectors = batch_vectors(numerator.nodes, numerator.nodes.batch_count)
    points = boundary_points(numerator.support, normal, bound, vectors)
    return add_batch(numerator.nodes, pair, points)


@inlined
def _first_normals(numerator: Numerator, pair: Pair, hint: complex) -> ComplexLanes:
    """Return the first normals.

    The hint is among them, or for a real pair its image in the imaginary axis.
    """
    normals = numerator.normals
    normals[0] = numerator.grid[0] * (1 + 0j if pair.is_real else hint)
    if pair.is_real and hint.imag > 1e-9:
        hint = complex(max(abs(hint.real), 1e-8), hint.imag)
        nearest = 1
        for k in range(2, LANES):
            if squared(get_entry(normals, k) - hint) < squared(get_entry(normals, nearest) - hint):
                nearest = k
        set_entry(normals, nearest, hint)
    return normals[0]


@inlined
def _lay_grid(numerator: Numerator, pair: Pair, hint: complex) -> int:
    nodes = numerator.nodes
    support = numerator.support
    lefts = numerator.lefts
    normal = _first_normals(numerator, pair, hint)
    aim(support, normal)
    normals = twin(normal, -normal)
    points = opposite_points(
        support, normals, twin(2.0, 2.0), array_of(normals, nodes.twin_vectors)
    )
    first = add_twin_batches(nodes, pair, points)
    second = first + BATCH_SIZE
    numerator.radius = math.sqrt(lane_max(abs2(points.point)))
    for position in range(LANES):
        lefts[position] = first + position
        lefts[LANES + position] = second + (LANES - 1 - position if pair.is_real else position)
    for k in range(_GRID_SIZE):
        nodes.successors[lefts[k]] = lefts[(k + 1) % _GRID_SIZE]
    return _GRID_SIZE - 1 if pair.is_real else _GRID_SIZE


@compiled
def _judge_arcs(lanes: Lanes, numerator: Numerator, pair: Pair, first: int, count: int) -> None:
    """Decide which of these arcs must be split, in lanes as wide as the given ones."""
    nodes = numerator.nodes
    edge = numerator.edge
    lefts = offset(numerator.lefts, first)
    left = gather_ends(lanes, nodes, lefts)
    right = gather_ends(lanes, nodes, offset(numerator.rights, first))
    triangle = enclose(left, right)
    model = fit(left, right)
    noise = noise_level(numerator)
    floor = nodes.best_value * (1.0 - numerator.slack)
    level = maximum(maximum(left.value, right.value), floor) + noise

    # λ₁ + λ₂ is convex in the normal, so inside the arc the gap falls by at most twice the height.
    is_smooth = 4.0 * (triangle.height + FLAT) < minimum(left.gap, right.gap)
    if nodes.batch_count * LANES > _NODES_BEFORE_GAP_IS_WAIVED:
        is_narrow = model.half_width < 2.0 / _NODES_BEFORE_GAP_IS_WAIVED
        is_smooth = is_smooth | is_narrow & (triangle.chord < 40.0 * model.half_width)
    # The model must also resolve p̂, which can turn m times on the way round.
    is_smooth = is_smooth & (triangle.chord * pair.m <= 3.0 * numerator.radius)
    bound = quintic_bound(model)
    has_turn = has_hump(left, right, model, noise)
    if numerator.is_survey:
        has_turn = has_turn | parts_two_peaks(left, right, model, DIP * noise)
        has_turn = has_turn | is_blurred(left, right, model, DIP * noise)
    hides_turn = is_smooth & (bound > floor) & has_turn
    is_open = ~(is_smooth & (bound <= level)) | hides_turn
    if numerator.is_survey:
        for position in range(count):
            nodes.is_curved[lefts[position]] = lane_bits(is_smooth) >> position & 1
        level = select(is_smooth | (triangle.chord <= SAME_PEAK), level, floor)
    if pair.m >= HIGH_DEGREE and not pair.is_anchored:
        reach = maximum(maximum(abs2(left.point), abs2(right.point)), abs2(triangle.apex))
        is_open = is_open & (disc_bound(pair, reach) > level) | hides_turn
    if lane_bits(is_open) == 0:
        return
    # The chord lies in W(Â), so by the maximum principle only the tangents need a bound.
    may_win = (abs2(polynomial_at(pair, triangle.apex)) > level) | hides_turn
    open_bits = lane_bits(is_open & may_win)
    doubtful_bits = lane_bits(is_open & ~may_win)
    if doubtful_bits:
        corners = left.point, triangle.apex, right.point
        open_bits |= tangents_above(edge, pair, corners, level, doubtful_bits)
    if open_bits == 0:
        return

    # The chord's normal homes in on an edge however narrow its range of angles.
    normal = select(is_smooth, peak_or_middle(left, right, model, noise), triangle.chord_normal)
    normal = normal * (1.0 / sqrt(abs2(normal)))
    height_bound = inner(normal, triangle.apex) + APEX_SLACK
    flat_bits = lane_bits(triangle.height <= FLAT)
    for position in range(count):
        if (open_bits & flat_bits) >> position & 1:
            search_edge(edge, nodes, pair, lefts[position], floor)
        elif open_bits >> position & 1:
            split = numerator.split_count
            numerator.split_count = split + 1
            numerator.split_arcs[split] = lefts[position]
            numerator.height_bounds[split] = lane(height_bound, position)
            set_entry(numerator.normals, split, complex_lane(normal, position))


@inlined
def _split_arcs(numerator: Numerator, pair: Pair) -> None:
    count = numerator.split_count
    normals = numerator.normals
    bounds = numerator.height_bounds
    for spare in range(count, (count + LANES - 1) & -LANES):
        set_entry(normals, spare, get_entry(normals, count - 1))
        bounds[spare] = bounds[count - 1]
    for first in range(0, count, LANES):
        normal = normals[first // LANES]
        aim(numerator.support, normal)
        node = add_aimed(numerator, pair, normal, as_lanes(bounds)[first // LANES])
        for split in range(first, min(first + LANES, count)):
            link_after(numerator.nodes, numerator.split_arcs[split], node)
            numerator.lefts[2 * split] = numerator.split_arcs[split]
            numerator.lefts[2 * split + 1] = node
            node += 1
