"""Z_ε, and the shortest vector d in the hull of the gradients, by the free variables."""

from __future__ import annotations

import math

import numpy as np

from ..boundary.nodes import MAX_NODES, POINT, VALUE, complex_field, node_vector
from ..boundary.numerator import DIP, SAME_PEAK, add_aimed, noise_level
from ..boundary.pair import value_and_slope
from ..boundary.support import aim
from ..machine.elementary import circle_points
from ..machine.jit import compiled, inlined
from ..machine.lanes import LANES, splat
from ..machine.memory import Complexes, Ints, Reals, Struct, complexes, ints, offset, reals
from ..machine.vectors import scaled, set_entry, squared
from ..optimizer.hull import Hull, add_point, clear, shorten
from .gradient import gradient_at_node, prepare_gradient
from .holding import take_free
from .ratio import Ratio, evaluate, forget

_CIRCLE_SAMPLES = 64
_DISC_LEVEL = (1 - 1e-4) ** 2  # a large ε must not make a disc of every shape


class Stationarity(Struct):
    eps: float
    hull: Hull
    gradient: Reals
    peaks: Ints  # the nodes of Z_ε
    count: int
    is_disc: int  # |p| is within ε of N all round, so Z_ε is a sample of the circle
    d_norm: float
    points: Complexes  # Z_ε in the frame
    circle: Complexes  # the normals of its samples; then those for a real pair

    def __init__(self, ratio: Ratio, eps: float) -> None:
        super().__init__()
        capacity = _CIRCLE_SAMPLES + 4 * (ratio.frame.n + ratio.frame.m)
        self.eps = eps
        self.hull = Hull(ratio.holding.count, capacity)
        self.gradient = reals(ratio.frame.length)
        self.peaks = ints(capacity)
        self.points = complexes(capacity)
        self.circle = np.concatenate(
            [circle_points(_CIRCLE_SAMPLES, half) for half in (False, True)]
        )


@compiled
def measure_stationarity(result: Stationarity, ratio: Ratio, x: Reals) -> float:
    """Fill `result` for the pair x, and return f."""
    numerator = ratio.numerator
    nodes = ratio.numerator.nodes
    result.count = 0
    result.is_disc = 0
    result.d_norm = math.nan
    forget(ratio)
    numerator.is_survey = 1
    numerator.slack = result.eps * (2.0 - result.eps)
    f = evaluate(ratio, x, math.inf)
    floor = nodes.best_value * (1.0 - numerator.slack)
    numerator.is_survey = 0
    numerator.slack = 0.0
    if not math.isfinite(f):
        return f
    _collect_peaks(result, ratio, floor)
    has_room = nodes.batch_count * LANES + _CIRCLE_SAMPLES <= MAX_NODES
    if has_room and _is_disc(ratio, max(floor, nodes.best_value * _DISC_LEVEL)):
        result.is_disc = 1
        _sample_circle(result, ratio)
    prepare_gradient(ratio.gradient, ratio.frame, ratio.denominator)
    clear(result.hull)
    for peak in range(result.count):
        z = result.points[peak] = complex_field(nodes, result.peaks[peak], POINT)
        node_vector(nodes, result.peaks[peak], ratio.vector)
        denominator = ratio.denominator.value
        gradient_at_node(ratio.gradient, ratio.frame, denominator, z, ratio.vector, result.gradient)
        take_free(ratio.holding, result.gradient, result.gradient)
        add_point(result.hull, result.gradient)
    result.d_norm = shorten(result.hull, 0.0, math.inf)
    return f


@inlined
def _keep(result: Stationarity, node: int) -> None:
    if result.count < result.hull.capacity:
        result.peaks[result.count] = node
        result.count += 1


@compiled
def _valley_after(ratio: Ratio, node: int) -> float:
    """Return g at the node, or lower on a straight way to the next. Curved valleys have nodes."""
    nodes = ratio.numerator.nodes
    start = complex_field(nodes, node, POINT)
    chord = complex_field(nodes, nodes.successors[node], POINT) - start
    lowest = nodes.table[node + VALUE]
    if nodes.is_curved[node] or squared(chord) <= SAME_PEAK**2:
        return lowest
    for share in (1e-3, 0.5, 1.0 - 1e-3):
        lowest = min(lowest, squared(value_and_slope(ratio.frame, start + scaled(chord, share))[0]))
    return lowest


@inlined
def _collect_peaks(result: Stationarity, ratio: Ratio, floor: float) -> None:
    """Walk the boundary. Dips within rounding don't part two peaks, so a corner counts once."""
    nodes = ratio.numerator.nodes
    is_real = ratio.frame.is_real
    dip = DIP * noise_level(ratio.numerator)
    start = 0
    node = 0
    lowest = math.inf
    while not is_real:  # a closed curve is cut at its deepest valley
        valley = _valley_after(ratio, node)
        node = nodes.successors[node]
        if valley < lowest:
            start = node
            lowest = valley
        if node == 0:
            break
    node = peak = start
    is_rising = True
    extreme = -math.inf  # the top of this rise, or the bottom of this fall
    while True:
        value = nodes.table[node + VALUE]
        if value > (extreme if is_rising else extreme + dip):
            is_rising = True
            extreme = value
            peak = node
        has_ended = nodes.successors[node] == start
        valley = -math.inf if has_ended else _valley_after(ratio, node)
        if is_rising and valley < extreme - dip:
            if extreme >= floor - dip:
                _keep(result, peak)
            is_rising = False
        if has_ended:
            return
        if not is_rising:
            extreme = min(extreme, valley)
        node = nodes.successors[node]


@inlined
def _is_disc(ratio: Ratio, floor: float) -> bool:
    """Whether |p| stays high while p turns. A nearly constant p, whatever W(A), does not turn."""
    nodes = ratio.numerator.nodes
    node = 0
    turns = False
    first = value_and_slope(ratio.frame, complex_field(nodes, 0, POINT))[0]
    while True:
        value = value_and_slope(ratio.frame, complex_field(nodes, node, POINT))[0]
        is_last = ratio.frame.is_real and nodes.successors[node] == 0
        lowest = nodes.table[node + VALUE] if is_last else _valley_after(ratio, node)
        if lowest < floor - DIP * noise_level(ratio.numerator):
            return False
        turns = turns or (value * first.conjugate()).real < 0.5 * floor
        node = nodes.successors[node]
        if node == 0:
            return turns


@inlined
def _sample_circle(result: Stationarity, ratio: Ratio) -> None:
    numerator = ratio.numerator
    circle = offset(result.circle, ratio.frame.is_real * _CIRCLE_SAMPLES)
    peak_count = result.count
    for first in range(0, _CIRCLE_SAMPLES, LANES):
        for position in range(LANES):
            set_entry(numerator.normals, position, circle[first + position])
        aim(numerator.support, numerator.normals[0])
        node = add_aimed(numerator, ratio.frame, numerator.normals[0], splat(2.0))
        for position in range(LANES):
            z = complex_field(numerator.nodes, node + position, POINT)
            is_new = True
            for peak in range(peak_count):
                known = complex_field(numerator.nodes, result.peaks[peak], POINT)
                is_new = is_new and squared(z - known) > SAME_PEAK**2
            if is_new:
                _keep(result, node + position)
