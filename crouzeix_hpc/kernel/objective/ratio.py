"""The Crouzeix ratio as a function of the variables."""

from __future__ import annotations

import math

from ..boundary.nodes import NORMAL, POINT, complex_field, node_vector, polynomial_at
from ..boundary.numerator import EXCEEDED, UNRESOLVED, Numerator, maximize
from ..machine.jit import compiled, inlined
from ..machine.lanes import LANES, abs2, conj, lane_max, splat
from ..machine.memory import (
    Complexes,
    ComplexLaneArray,
    Reals,
    Struct,
    complex_lane_array,
    complexes,
    offset,
)
from ..machine.vectors import scaled, set_entry, squared
from .denominator import Denominator, evaluate_denominator
from .frame import Frame, enter_frame, times_power_of_two
from .gradient import Gradient, gradient_at_node, prepare_gradient

# Why an evaluation gave NaN.
NOT_FINITE, ZERO_DENOMINATOR, TOO_MANY_NODES = 1, 2, 3


class Ratio(Struct):
    frame: Frame
    numerator: Numerator
    denominator: Denominator
    gradient: Gradient
    vector: Complexes
    # Recent maximizing vectors v, one a lane. Any v*Av lies in W(A), so they bound N from below.
    witnesses: ComplexLaneArray
    witness_count: int
    hint_real: float  # the normal at the last maximizer
    hint_imag: float
    allows_overflow: int  # if not, an infinite N or D makes f NaN, as in the paper's runs
    numerator_value: float
    denominator_value: float
    failure: int

    def __init__(self, n: int, m: int, is_real: bool, subdiagonals: int) -> None:
        super().__init__()
        self.frame = Frame(n, m, is_real, subdiagonals)
        self.numerator, self.denominator = Numerator(n, m, is_real), Denominator(n)
        self.gradient = Gradient(n, m)
        self.vector, self.witnesses = complexes(n), complex_lane_array(n)


@inlined
def forget(ratio: Ratio) -> None:
    """Drop the warm start, so that the next value depends on the pair alone."""
    ratio.witness_count, ratio.hint_real, ratio.hint_imag = 0, 1.0, 0.0


@compiled
def evaluate(ratio: Ratio, x: Reals, limit: float) -> float:
    """f at x; or infinity, as soon as f is known to be at least `limit`."""
    frame, nodes = ratio.frame, ratio.numerator.nodes
    ratio.failure, ratio.numerator_value, ratio.denominator_value = 0, math.nan, math.nan
    if not enter_frame(frame, x):
        return _fail(ratio, NOT_FINITE)
    if not evaluate_denominator(ratio.denominator, frame):
        return _fail(ratio, ZERO_DENOMINATOR)
    denominator = ratio.denominator.value
    ceiling = (limit * denominator) ** 2
    if ratio.witness_count and _witnessed_value(ratio) >= ceiling:
        return math.inf
    outcome = maximize(ratio.numerator, frame, complex(ratio.hint_real, ratio.hint_imag), ceiling)
    if outcome == UNRESOLVED:
        return _fail(ratio, TOO_MANY_NODES)
    if not 0.0 < nodes.best_value < math.inf:
        return _fail(ratio, NOT_FINITE)
    _remember_maximizer(ratio)
    if outcome == EXCEEDED:
        return math.inf
    numerator = math.sqrt(nodes.best_value)
    both = times_power_of_two(complex(numerator, denominator), frame.value_exponent)
    ratio.numerator_value, ratio.denominator_value = both.real, both.imag
    if max(both.real, both.imag) == math.inf and not ratio.allows_overflow:
        return _fail(ratio, NOT_FINITE)
    hint = complex_field(nodes, nodes.best, NORMAL)
    hint = scaled(hint, 1.5 - 0.5 * squared(hint))  # or its length would drift over a run
    ratio.hint_real, ratio.hint_imag = hint.real, hint.imag
    return numerator / denominator


@compiled
def differentiate(ratio: Ratio, result: Reals) -> None:
    """The gradient at the point of the last finite `evaluate`."""
    nodes = ratio.numerator.nodes
    prepare_gradient(ratio.gradient, ratio.frame, ratio.denominator)
    z = complex_field(nodes, nodes.best, POINT)
    gradient_at_node(ratio.gradient, ratio.frame, ratio.denominator.value, z, ratio.vector, result)


@inlined
def _fail(ratio: Ratio, failure: int) -> float:
    ratio.failure = failure
    return math.nan


@inlined
def _witnessed_value(ratio: Ratio) -> float:
    frame, v, z = ratio.frame, ratio.witnesses, splat(0j)
    for i in range(frame.n):
        row, total = offset(frame.matrix, i * frame.n), splat(0j)
        for j in range(max(0, i - frame.subdiagonals), frame.n):
            total += row[j] * v[j]
        z += conj(v[i]) * total
    return lane_max(abs2(polynomial_at(frame, z)))


@inlined
def _remember_maximizer(ratio: Ratio) -> None:
    nodes = ratio.numerator.nodes
    node_vector(nodes, nodes.best, ratio.vector)
    for k in range(nodes.n):
        if ratio.witness_count == 0:
            ratio.witnesses[k] = splat(ratio.vector[k])
        else:
            set_entry(offset(ratio.witnesses, k), ratio.witness_count % LANES, ratio.vector[k])
    ratio.witness_count += 1
