"""What can lie between two neighbouring nodes: bounds on g = |p̂|², for LANES arcs at once."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..machine.jit import compiled, inlined
from ..machine.lanes import (
    LANES,
    ComplexLanes,
    Lanes,
    Mask,
    abs2,
    fma,
    inner,
    like,
    make_complex,
    maximum,
    minimum,
    select,
    splat,
    sqrt,
    times_i,
)
from ..machine.memory import ComplexLaneArray, Ints, Reals, gather, offset
from ..machine.vectors import squared
from .nodes import BEND, GAP, NORMAL, POINT, SLOPE, VALUE, Nodes
from .pair import Pair

# A triangle lower than this is straight: its height is the eigensolver's rounding.
FLAT = 2e-15
# Room for the rounding of the apex, which bounds the next eigenvalue from above.
APEX_SLACK = 1e-13
# The quintic's error is taken to be this many times its distance from the cubic, two orders lower.
_SAFETY = 2.0


class Ends(NamedTuple):
    normal: ComplexLanes
    point: ComplexLanes
    value: Lanes
    slope: Lanes
    bend: Lanes
    gap: Lanes


class Triangles(NamedTuple):
    """The chord and two tangents of each arc. By convexity they enclose it."""

    apex: ComplexLanes
    chord: Lanes
    height: Lanes
    chord_normal: ComplexLanes  # not of unit length


class Quintics(NamedTuple):
    """g over each arc, from three derivatives at each end: inner Bézier points and an error."""

    half_width: Lanes  # τ at the right end, where τ = tan((φ − φ_middle)/2) is the parameter
    b1: Lanes
    b2: Lanes
    b3: Lanes
    b4: Lanes
    error: Lanes  # in b2 and b3


@inlined
def gather_ends(model: Lanes, nodes: Nodes, indices: Ints) -> Ends:
    table = nodes.table
    return Ends(
        _gather_complex(model, offset(table, NORMAL), indices),
        _gather_complex(model, offset(table, POINT), indices),
        gather(model, offset(table, VALUE), indices),
        gather(model, offset(table, SLOPE), indices),
        gather(model, offset(table, BEND), indices),
        gather(model, offset(table, GAP), indices),
    )


@inlined
def _gather_complex(model: Lanes, table: Reals, indices: Ints) -> ComplexLanes:
    return make_complex(gather(model, table, indices), gather(model, offset(table, LANES), indices))


@inlined
def enclose(left: Ends, right: Ends) -> Triangles:
    span = right.point - left.point
    tangent = times_i(left.normal)
    chord = sqrt(abs2(span))
    sine = maximum(inner(tangent, right.normal), 1e-30)
    # Rounding can put an end just beyond the other's tangent; the limits keep the apex sane.
    left_side = minimum(maximum(inner(right.normal, span) / sine, 0.0), chord)
    right_side = minimum(maximum(-inner(left.normal, span) / sine, 0.0), chord)
    return Triangles(
        fma(tangent, left_side, left.point),
        chord,
        left_side * right_side * sine / (chord + 1e-300),
        fma(left_side, left.normal, right_side * right.normal),
    )


@inlined
def reciprocal_row(binomials: Reals, degree: int) -> Reals:
    return offset(binomials, -((degree + 1) * (degree + 2) >> 1))


@inlined
def bezier_points(
    pair: Pair, binomials: Reals, start: ComplexLanes, end: ComplexLanes, points: ComplexLaneArray
) -> None:
    """Expand p̂ on a segment in the basis sⁱ(1 − s)^(m−i), by Horner's rule, which is stable at any
    degree."""
    m = pair.m
    points[0] = like(start, pair.coefficients[m])
    for degree in range(1, m + 1):
        coefficient = splat(pair.coefficients[m - degree])
        row = offset(binomials, degree * (degree + 1) >> 1)
        anchor = pair.anchors[m - degree]
        previous = like(start, 0j)
        near = start - anchor
        far = end - anchor
        for i in range(degree):
            current = points[i]
            points[i] = fma(current, near, fma(previous, far, coefficient * row[i]))
            previous = current
        points[degree] = fma(previous, far, coefficient)


@compiled
def segment_bound(
    pair: Pair, binomials: Reals, start: ComplexLanes, end: ComplexLanes, points: ComplexLaneArray
) -> Lanes:
    """Return an upper bound on g over a segment: p̂ stays in the hull of its Bézier points."""
    m = pair.m
    bezier_points(pair, binomials, start, end, points)
    inverse_binomials = reciprocal_row(binomials, m)
    bound = like(start, 0.0)
    for i in range(m + 1):
        bound = maximum(bound, abs2(points[i] * inverse_binomials[i]))
    return bound


@inlined
def disc_bound(pair: Pair, square_radius: Lanes) -> Lanes:
    """Return an upper bound on g where |z|² is at most this, for a p̂ without anchors."""
    radius = sqrt(square_radius)
    total = like(square_radius, 0.0)
    for power in range(pair.m, -1, -1):
        total = fma(total, radius, math.sqrt(squared(pair.coefficients[power])))
    return total * total


@inlined
def fit(left: Ends, right: Ends) -> Quintics:
    apart = sqrt(abs2(right.normal - left.normal))
    together = sqrt(abs2(right.normal + left.normal))
    half_width = apart / (2.0 + together)
    rate = apart  # dφ/ds at either end, for s from 0 to 1: 4τ/(1 + τ²) = 2·sin(Δφ/2)
    left_slope = left.slope * rate
    right_slope = right.slope * rate
    left_bend = rate * rate * fma(left.slope, half_width, left.bend)
    right_bend = rate * rate * fma(-right.slope, half_width, right.bend)
    rise = 6.0 * (right.value - left.value)
    left_miss = abs(left_bend - rise + 4.0 * left_slope + 2.0 * right_slope)
    right_miss = abs(right_bend + rise - 2.0 * left_slope - 4.0 * right_slope)
    return Quintics(
        half_width,
        fma(0.2, left_slope, left.value),
        left.value + fma(0.4, left_slope, 0.05 * left_bend),
        right.value + fma(-0.4, right_slope, 0.05 * right_bend),
        fma(-0.2, right_slope, right.value),
        0.05 * _SAFETY * maximum(left_miss, right_miss),
    )


@inlined
def quintic_bound(model: Quintics) -> Lanes:
    return maximum(maximum(model.b1, model.b4), maximum(model.b2, model.b3) + model.error)


@inlined
def has_hump(left: Ends, right: Ends, model: Quintics, noise: float) -> Mask:
    """Mark the arcs whose Bézier points rise and later fall, and so may hold a local maximum."""
    low = minimum(left.value, model.b1)
    hump = (model.b1 > low + noise) & (model.b2 < model.b1 - noise)
    hump = hump | (model.b2 > low + noise) & (model.b3 < model.b2 - noise)
    low = minimum(low, model.b2)
    hump = hump | (model.b3 > low + noise) & (model.b4 < model.b3 - noise)
    return hump | (model.b4 > minimum(low, model.b3) + noise) & (right.value < model.b4 - noise)


@inlined
def parts_two_peaks(left: Ends, right: Ends, model: Quintics, dip: float) -> Mask:
    """Mark the arcs where the lower end may be a peak too, which only a node in the valley would
    show."""
    level = minimum(left.value, right.value) - dip
    return (minimum(model.b1, model.b4) >= level) & (minimum(model.b2, model.b3) < level)


@inlined
def is_blurred(left: Ends, right: Ends, model: Quintics, dip: float) -> Mask:
    """Mark the arcs where the model's error could hide a low shoulder, or the valley before one."""
    change = (
        abs(right.value - left.value) + abs(model.b1 - left.value) + abs(right.value - model.b4)
    )
    return model.error > fma(0.02, change, dip)


@inlined
def peak_or_middle(left: Ends, right: Ends, model: Quintics, noise: float) -> ComplexLanes:
    """Return the normal at the quintic's peak, or half way if it has none. Not of unit length."""
    d0 = model.b1 - left.value
    d1 = model.b2 - model.b1
    d2 = model.b3 - model.b2
    d3 = model.b4 - model.b3
    d4 = right.value - model.b4
    c1 = 4.0 * (d1 - d0)
    c2 = 6.0 * (d2 - 2.0 * d1 + d0)
    c3 = 4.0 * (d3 - d0 + 3.0 * (d1 - d2))
    c4 = d4 + d0 - 4.0 * (d3 + d1) + 6.0 * d2
    early = maximum(model.b1, model.b2)
    late = maximum(model.b3, model.b4)
    s = select(early > late, select(d1 > 0.0, 0.4, 0.15), select(d3 > 0.0, 0.85, 0.6))
    bend = d0
    for _ in range(4):
        slope = fma(fma(fma(fma(c4, s, c3), s, c2), s, c1), s, d0)
        bend = fma(fma(fma(4.0 * c4, s, 3.0 * c3), s, 2.0 * c2), s, c1)
        s = minimum(maximum(s - slope / bend, 0.0), 1.0)
    # A peak next to an end counts only if g clearly rises from that end; or the arc never shrinks.
    least = 2e-16 / model.half_width
    is_peak = (bend < 0.0) & (s > select(d0 > noise, least, least + 0.1))
    is_peak = is_peak & (1.0 - s > select(d4 < -noise, least, least + 0.1))
    tau = select(is_peak, fma(2.0, s, -1.0) * model.half_width, 0.0)
    return (left.normal + right.normal) * make_complex(fma(-tau, tau, 1.0), 2.0 * tau)
