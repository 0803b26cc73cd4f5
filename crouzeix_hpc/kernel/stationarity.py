"""Z_ε, and the shortest vector d in the hull of the gradients at its points."""

from __future__ import annotations

import math

from .frame import value_and_slope
from .gradient import gradient_at_node, prepare_gradient
from .hull import Hull, add_point, clear, shorten
from .jit import compiled, inlined
from .lanes import LANES, splat
from .memory import Complexes, Ints, Reals, Struct, complexes, ints, reals
from .nodes import MAX_NODES, POINT, VALUE, complex_field, node_vector
from .numerator import add_aimed, noise_level
from .ratio import Ratio, evaluate, forget
from .support import aim
from .vectors import set_entry

_CIRCLE_SAMPLES = 64


class Stationarity(Struct):
    eps: float
    hull: Hull
    gradient: Reals
    peaks: Ints  # the nodes of Z_ε
    count: int
    is_disc: int  # |p| is within ε of N all round, so Z_ε is a sample of the circle
    d_norm: float
    points: Complexes  # Z_ε in the frame

    def __init__(self, dimension: int, n: int, m: int, eps: float) -> None:
        super().__init__()
        capacity = _CIRCLE_SAMPLES + 4 * (n + m)
        self.eps, self.hull, self.gradient = eps, Hull(dimension, capacity), reals(dimension)
        self.peaks, self.points = ints(capacity), complexes(capacity)


@compiled
def measure_stationarity(result: Stationarity, ratio: Ratio, x: Reals) -> float:
    """Fill `result` for the pair x, and return f."""
    numerator, nodes = ratio.numerator, ratio.numerator.nodes
    result.count, result.is_disc, result.d_norm = 0, 0, math.nan
    forget(ratio)
    numerator.slack = result.eps * (2.0 - result.eps)
    f = evaluate(ratio, x, math.inf)
    floor = nodes.best_value * (1.0 - numerator.slack)
    numerator.slack = 0.0
    if not math.isfinite(f):
        return f
    _collect_peaks(result, ratio, floor)
    if _is_disc(ratio, floor) and nodes.batch_count * LANES + _CIRCLE_SAMPLES <= MAX_NODES:
        result.is_disc = 1
        _sample_circle(result, ratio)
    prepare_gradient(ratio.gradient, ratio.frame, ratio.denominator)
    clear(result.hull)
    for peak in range(result.count):
        z = result.points[peak] = complex_field(nodes, result.peaks[peak], POINT)
        node_vector(nodes, result.peaks[peak], ratio.vector)
        denominator = ratio.denominator.value
        gradient_at_node(ratio.gradient, ratio.frame, denominator, z, ratio.vector, result.gradient)
        add_point(result.hull, result.gradient)
    result.d_norm = shorten(result.hull, 0.0, math.inf)
    return f


@inlined
def _keep(result: Stationarity, node: int) -> None:
    if result.count < result.hull.capacity:
        result.peaks[result.count] = node
        result.count += 1


@inlined
def _collect_peaks(result: Stationarity, ratio: Ratio, floor: float) -> None:
    """Walk the boundary. Dips within rounding don't part two peaks, so a corner counts once."""
    nodes, is_real = ratio.numerator.nodes, ratio.frame.is_real
    dip = 8.0 * noise_level(ratio.numerator)
    start = lowest = node = 0
    while not is_real:  # a closed curve is cut at its lowest node
        node = nodes.successors[node]
        if nodes.table[node + VALUE] < nodes.table[lowest + VALUE]:
            start = lowest = node
        if node == 0:
            break
    node = peak = start
    is_rising, extreme = True, nodes.table[start + VALUE]
    while True:
        node = nodes.successors[node]
        has_ended = node == start
        value = -math.inf if has_ended else nodes.table[node + VALUE]
        if is_rising and value < extreme - dip:
            if extreme >= floor - dip:
                _keep(result, peak)
            is_rising, extreme = False, value
        elif value > (extreme if is_rising else extreme + dip):
            is_rising, extreme, peak = True, value, node
        elif not is_rising:
            extreme = min(extreme, value)
        if has_ended:
            return


@inlined
def _is_disc(ratio: Ratio, floor: float) -> bool:
    """|p| stays high while p turns. A nearly constant p, whatever W(A), does not turn."""
    nodes, node, turns = ratio.numerator.nodes, 0, False
    first = value_and_slope(ratio.frame, complex_field(nodes, 0, POINT))[0]
    while True:
        value = value_and_slope(ratio.frame, complex_field(nodes, node, POINT))[0]
        if nodes.table[node + VALUE] < floor - 8.0 * noise_level(ratio.numerator):
            return False
        turns = turns or (value * first.conjugate()).real < 0.5 * floor
        node = nodes.successors[node]
        if node == 0:
            return turns


@inlined
def _sample_circle(result: Stationarity, ratio: Ratio) -> None:
    numerator, is_real = ratio.numerator, ratio.frame.is_real
    step = math.pi / (_CIRCLE_SAMPLES - 1) if is_real else 2.0 * math.pi / _CIRCLE_SAMPLES
    for first in range(0, _CIRCLE_SAMPLES, LANES):
        for position in range(LANES):
            angle = step * (first + position)
            set_entry(numerator.normals, position, complex(math.cos(angle), math.sin(angle)))
        aim(numerator.support, numerator.normals[0])
        node = add_aimed(numerator, ratio.frame, numerator.normals[0], splat(2.0))
        for position in range(LANES):
            _keep(result, node + position)
