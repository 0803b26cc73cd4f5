"""One descent by BFGS from a fresh matrix, with the weak Wolfe search of Lewis and Overton.

BFGS sees each variable in its own unit, and f times a power of two that brings the first gradient
near 1. Every test for stopping compares with rounding, so none depends on a scale.
"""

from __future__ import annotations

import math

from ..kernel.machine.jit import compiled, inlined
from ..kernel.machine.lanes import LANES
from ..kernel.machine.memory import Reals, Struct, as_lanes, reals
from ..kernel.machine.vectors import add_multiple, copy, dot, fill, scale
from ..kernel.optimizer.bfgs import Bfgs, next_direction, reset_hessian
from ..settings import BfgsSettings
from .iterate import (
    ASKING,
    AT_REST,
    DIVERGED,
    EPSILON,
    OUT_OF_SCALE,
    Iterate,
    accept_trial,
    inverse_power_of_two,
    is_trial_finite,
    largest,
    rounding_from_x,
)

# A run has diverged when x is so many times its start (or 1), or f is about to overflow.
DIVERGED_SIZE, DIVERGED_F = 1e15, -1e300
# A matrix was learnt on much steeper ground if a step must be so many times the one proposed.
_STALE_STEP = 2.0**10
# Any longer step shows that, if the gradient has fallen to this share within so many iterations.
# An ill-conditioned f brings it down more slowly, and needs the matrix kept.
_FALLEN, _FALL_ITERATIONS = 2.0**-6, 32
# Enough to come down from a step as long as x to its last bit, twice over.
_MOST_BISECTIONS = 110


class Descent(Struct):
    iterate: Iterate
    bfgs: Bfgs
    units: Reals  # of the variables; the first trial step is about so long
    factor: float
    keeps_units: int  # if not, the first step sets the size of the matrix
    iterations: int  # of the whole run
    step: Reals  # the proposed one, in the units of x
    start_f: float
    slope: float  # of f along `step`
    least_gain: float
    t: float  # the multiple of `step` that is on trial
    too_short: float
    too_far: float
    bisections: int

    def __init__(self, iterate: Iterate, settings: BfgsSettings) -> None:
        super().__init__()
        self.iterate, self.bfgs = iterate, Bfgs(iterate.size, settings)
        self.units, self.step = reals(iterate.size), reals(iterate.size)


@inlined
def _scale_gradient(descent: Descent) -> None:
    iterate = descent.iterate
    for block in range(iterate.length // LANES):
        in_units = as_lanes(iterate.gradient)[block] * as_lanes(descent.units)[block]
        as_lanes(descent.bfgs.search.gradient)[block] = in_units * descent.factor


@inlined
def _ask(descent: Descent, t: float) -> int:
    iterate, descent.t = descent.iterate, t
    add_multiple(descent.bfgs.search.origin, t, descent.step, iterate.trial, iterate.length)
    return ASKING


@compiled
def _begin_search(descent: Descent) -> int:
    iterate, bfgs, search = descent.iterate, descent.bfgs, descent.bfgs.search
    direction, units, rounding = (
        as_lanes(search.direction),
        as_lanes(descent.units),
        rounding_from_x(iterate),
    )
    for block in range(iterate.length // LANES):
        as_lanes(descent.step)[block] = direction[block] * units[block]
    descent.slope = dot(iterate.gradient, descent.step, iterate.length)
    # A first step is only a guess, so it is tried even if f looks flat.
    descent.least_gain = iterate.precision * abs(iterate.f) + rounding if bfgs.iterations else 0.0
    if descent.iterations >= bfgs.max_iterations or not (
        descent.least_gain < -descent.slope < math.inf
    ):
        return AT_REST
    descent.least_gain = max(descent.least_gain, rounding)
    descent.iterations += 1
    descent.start_f, descent.bisections = iterate.f, 0
    search.step, descent.too_short, descent.too_far = 0.0, 0.0, math.inf
    copy(iterate.x, search.origin, iterate.length)
    copy(search.gradient, bfgs.gradient_change, iterate.length)
    return _ask(descent, 1.0)


@compiled
def begin_descent(descent: Descent) -> int:
    """From the iterate, in the present `units`."""
    bfgs, search, length = descent.bfgs, descent.bfgs.search, descent.iterate.length
    descent.factor = 1.0
    _scale_gradient(descent)
    descent.factor = inverse_power_of_two(largest(search.gradient, length))
    scale(search.gradient, descent.factor, length)
    copy(search.gradient, search.direction, length)
    scale(search.direction, -1.0, length)
    reset_hessian(bfgs, 1.0)
    fill(bfgs.last_step, 0.0, length)
    fill(bfgs.partner, 0.0, length)
    bfgs.iterations = 0
    return _begin_search(descent)


@inlined
def _end_search(descent: Descent) -> int:
    bfgs, search, y = descent.bfgs, descent.bfgs.search, descent.bfgs.gradient_change
    _scale_gradient(descent)
    is_early = bfgs.iterations < _FALL_ITERATIONS
    has_fallen = is_early and largest(search.gradient, bfgs.length) < _FALLEN
    is_stale = descent.t >= _STALE_STEP or (has_fallen and descent.t > 1.0)
    if is_stale and bfgs.iterations and not descent.keeps_units:
        return OUT_OF_SCALE
    bfgs.iterations += 1 + descent.keeps_units  # `next_direction` rescales when this is 1
    search.step = descent.t
    add_multiple(search.gradient, -1.0, y, y, bfgs.length)
    next_direction(bfgs)
    return _begin_search(descent)


@compiled
def continue_descent(descent: Descent) -> int:
    """With the value at the trial point. One that is not finite counts as a step too far."""
    iterate, search, t = descent.iterate, descent.bfgs.search, descent.t
    gain = descent.start_f - iterate.trial_f[0] if is_trial_finite(iterate) else math.nan
    slope = dot(iterate.trial_gradient, descent.step, iterate.length)
    is_far = largest(iterate.trial, iterate.size) > DIVERGED_SIZE * max(iterate.start_size, 1.0)
    if gain > -search.armijo * t * descent.slope:
        accept_trial(iterate)
        if is_far or iterate.f < DIVERGED_F:
            return DIVERGED
        if slope >= search.wolfe * descent.slope:
            return _end_search(descent)
        descent.too_short = t
    elif not is_far and slope < 0.0 and abs(gain) <= 4.0 * EPSILON * abs(descent.start_f):
        descent.too_short = t  # f is flat to rounding, so only the gradient knows the way
    else:
        descent.too_far = t
    if descent.too_far == math.inf:
        return _ask(descent, 2.0 * t)
    descent.bisections += 1
    width = descent.too_far - descent.too_short
    if descent.bisections > _MOST_BISECTIONS or -width * descent.slope <= descent.least_gain:
        return AT_REST
    return _ask(descent, descent.too_short + 0.5 * width)
