"""The Crouzeix ratio as a function of the variables."""

from __future__ import annotations

import math

from ...ratio_settings import NO_HOLD, Hold
from ...settings import TOLERANCE
from ..boundary.leja import Leja
from ..boundary.nodes import NORMAL, POINT, complex_field, node_vector, polynomial_at
from ..boundary.numerator import EXCEEDED, FOUND, UNRESOLVED, Numerator, maximize
from ..boundary.pair import HIGH_DEGREE, ROUNDING, apply_matrix, rounding_error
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
from .anchoring import anchor_frame
from .denominator import Denominator, evaluate_denominator, find_top_triple
from .frame import Frame, enter_frame, times_power_of_two
from .gradient import Gradient, gradient_at_node, prepare_gradient
from .holding import NOTHING, Holding, put_free, take_free
from .rounding import Twofold, apply_twofold, entrywise_terms, given_terms, twofold_error

# Why an evaluation gave NaN.
OVERFLOW = 1
ZERO_DENOMINATOR = 2
TOO_MANY_NODES = 3
ILL_CONDITIONED = 4
# Estimated relative errors, which are some ten times too gloomy. Beyond the first a better way is
# tried, and beyond the second f is refused. A run keeps within half of that.
_ESCALATE_AT = 1e-10
TRUSTED_ERROR = TOLERANCE
# The search's first normals find max |z| to within cos(π/8).
_RADIUS_MARGIN = 1.083
_NOT_SEARCHED = 1 << 40


class Ratio(Struct):
    frame: Frame
    holding: Holding
    numerator: Numerator
    denominator: Denominator
    gradient: Gradient
    vector: Complexes
    # Recent maximizing vectors v, one a lane. Any v*Av lies in W(A), so they bound N from below.
    recent_vectors: ComplexLaneArray
    recent_count: int
    hint_real: float  # the normal at the last maximizer
    hint_imag: float
    allows_overflow: int  # if not, an infinite N or D makes f NaN, as in the paper's runs
    numerator_value: float
    denominator_value: float
    failure: int
    leja: Leja
    twofold: Twofold
    prefers_anchors: int  # as the last evaluation needed them
    tolerance: float
    error: float  # the estimated relative error of the last f

    def __init__(
        self, n: int, m: int, is_real: bool, subdiagonals: int, hold: Hold = NO_HOLD
    ) -> None:
        super().__init__()
        self.frame = Frame(n, m, is_real, subdiagonals)
        self.numerator = Numerator(self.frame)
        self.denominator = Denominator(n)
        self.gradient = Gradient(n, m)
        self.holding = Holding(self.frame, hold)
        self.vector = complexes(n)
        self.recent_vectors = complex_lane_array(n)
        self.leja = Leja(n, m)
        self.twofold = Twofold(n)
        self.tolerance = TRUSTED_ERROR


@inlined
def forget(ratio: Ratio) -> None:
    """Drop the warm start, so that the next value depends on the pair alone."""
    ratio.recent_count = 0
    ratio.hint_real = 1.0
    ratio.hint_imag = 0.0
    ratio.prefers_anchors = 0


@compiled
def evaluate(ratio: Ratio, x: Reals, limit: float) -> float:
    """Return f at x; NaN if it cannot be trusted; or infinity, once it seems to be at least
    `limit`."""
    frame = ratio.frame
    nodes = ratio.numerator.nodes
    ratio.failure = 0
    ratio.numerator_value = math.nan
    ratio.denominator_value = math.nan
    is_twofold = False
    searched_exponent = _NOT_SEARCHED
    outcome = FOUND
    while True:  # each turn but the last takes a better way for N, or for D
        if searched_exponent == _NOT_SEARCHED:
            # At a high degree, even a small shift makes the terms of p cancel.
            may_keep_origin = frame.m >= HIGH_DEGREE and not ratio.prefers_anchors
            if not enter_frame(frame, x, may_keep_origin):
                return _fail(ratio, OVERFLOW)
            if ratio.prefers_anchors:
                anchor_frame(frame, ratio.leja, ratio.numerator.support)
        is_twofold = is_twofold or not evaluate_denominator(ratio.denominator, frame)
        if is_twofold:
            apply_twofold(ratio.twofold, ratio.denominator, frame, x)
            if not find_top_triple(ratio.denominator, frame):
                return _fail(ratio, ZERO_DENOMINATOR)
        if frame.value_exponent != searched_exponent:
            outcome = _search(ratio, limit)
        searched_exponent = _NOT_SEARCHED
        if outcome == EXCEEDED:
            return math.inf
        numerator = math.sqrt(nodes.best_value)
        radius = _RADIUS_MARGIN * ratio.numerator.radius
        error = rounding_error(frame, radius) + _conversion_error(frame, radius)
        if not (ratio.prefers_anchors or outcome == FOUND and error <= _ESCALATE_AT * numerator):
            ratio.prefers_anchors = 1
            continue
        ratio.error = error / numerator
        if is_twofold:
            error = twofold_error(ratio.twofold, frame, radius)
            if ratio.prefers_anchors or error <= _ESCALATE_AT * ratio.denominator.value:
                break
            ratio.prefers_anchors = 1  # for their sharper estimate
            continue
        if not error <= _ESCALATE_AT * ratio.denominator.value:
            error = _entrywise_error(ratio, radius)
        if error <= _ESCALATE_AT * ratio.denominator.value:
            break
        is_twofold = True
        searched_exponent = frame.value_exponent  # N stands, unless p̂ is rescaled
    if outcome == UNRESOLVED:
        return _fail(ratio, TOO_MANY_NODES)
    if not 0.0 < numerator < math.inf:
        return _fail(ratio, OVERFLOW)
    denominator = ratio.denominator.value
    ratio.error += error / denominator
    both = times_power_of_two(complex(numerator, denominator), frame.value_exponent)
    if max(both.real, both.imag) == math.inf and not ratio.allows_overflow:
        return _fail(ratio, OVERFLOW)
    if not ratio.error <= ratio.tolerance:
        return _fail(ratio, ILL_CONDITIONED)
    ratio.numerator_value = both.real
    ratio.denominator_value = both.imag
    hint = complex_field(nodes, nodes.best, NORMAL)
    hint = scaled(hint, 1.5 - 0.5 * squared(hint))  # or its length would drift over a run
    ratio.hint_real = hint.real
    ratio.hint_imag = hint.imag
    return numerator / denominator


@inlined
def _search(ratio: Ratio, limit: float) -> int:
    ceiling = (limit * ratio.denominator.value) ** 2
    if ratio.recent_count and _value_at_recent_vectors(ratio) >= ceiling < math.inf:
        return EXCEEDED
    hint = complex(ratio.hint_real, ratio.hint_imag)
    outcome = maximize(ratio.numerator, ratio.frame, hint, ceiling)
    if not 0.0 < ratio.numerator.nodes.best_value < math.inf:
        return FOUND  # and refused by the caller
    if outcome != UNRESOLVED:
        _remember_maximizer(ratio)
    return outcome


@inlined
def _conversion_error(frame: Frame, radius: float) -> float:
    """Bound the error of p̂ from the division that gave its coefficients."""
    if frame.is_anchored:
        return frame.conversion_error
    return (frame.m * ROUNDING) ** 2 * given_terms(frame, radius)


@inlined
def _entrywise_error(ratio: Ratio, radius: float) -> float:
    frame = ratio.frame
    if frame.is_anchored:
        return math.inf
    terms = entrywise_terms(ratio.twofold, frame, frame.matrix, frame.coefficients)
    return 4.0 * (frame.m + 1) * ROUNDING * terms + _conversion_error(frame, radius)


@compiled
def differentiate(ratio: Ratio, result: Reals) -> None:
    """Compute the gradient at the point of the last finite `evaluate`."""
    nodes = ratio.numerator.nodes
    prepare_gradient(ratio.gradient, ratio.frame, ratio.denominator)
    z = complex_field(nodes, nodes.best, POINT)
    gradient_at_node(ratio.gradient, ratio.frame, ratio.denominator.value, z, ratio.vector, result)


@compiled
def evaluate_free(ratio: Ratio, free: Reals, limit: float) -> float:
    """Evaluate f at the free variables, with the others from `holding.pair`."""
    holding = ratio.holding
    if holding.kind != NOTHING:
        put_free(holding, free, holding.pair)
    return evaluate(ratio, free if holding.kind == NOTHING else holding.pair, limit)


@compiled
def differentiate_free(ratio: Ratio, result: Reals) -> None:
    holding = ratio.holding
    differentiate(ratio, result if holding.kind == NOTHING else holding.gradient)
    if holding.kind != NOTHING:
        take_free(holding, holding.gradient, result)


@inlined
def _fail(ratio: Ratio, failure: int) -> float:
    ratio.failure = failure
    return math.nan


@inlined
def _value_at_recent_vectors(ratio: Ratio) -> float:
    """Bound the largest g from below, at the points v*Âv of the vectors of recent maximizers."""
    frame = ratio.frame
    v = ratio.recent_vectors
    z = splat(0j)
    moved = ratio.numerator.support.scratch
    apply_matrix(frame, frame.n, v, moved)
    for i in range(frame.n):
        z += conj(v[i]) * moved[i]
    return lane_max(abs2(polynomial_at(frame, z)))


@inlined
def _remember_maximizer(ratio: Ratio) -> None:
    nodes = ratio.numerator.nodes
    node_vector(nodes, nodes.best, ratio.vector)
    for k in range(nodes.n):
        if ratio.recent_count == 0:
            ratio.recent_vectors[k] = splat(ratio.vector[k])
        else:
            set_entry(offset(ratio.recent_vectors, k), ratio.recent_count % LANES, ratio.vector[k])
    ratio.recent_count += 1
