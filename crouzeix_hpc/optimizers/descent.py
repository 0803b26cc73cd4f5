"""One descent by BFGS, with the weak Wolfe search of Lewis and Overton, projected onto the bounds.

BFGS sees each variable in its own unit, and f times a power of two that brings the first gradient
near 1. Every test for stopping compares with rounding, so none depends on a scale.
"""

from __future__ import annotations

import math
from enum import IntEnum

from ..kernel.machine.generators import Steps, procedure
from ..kernel.machine.jit import compiled, inlined
from ..kernel.machine.lanes import LANES, fma, lane_sum, maximum, splat
from ..kernel.machine.memory import Reals, Struct, as_lanes, reals
from ..kernel.machine.vectors import add_multiple, copy, dot, fill, scale
from ..kernel.optimizer.bfgs import BfgsState, next_direction, reset_hessian
from ..settings import BfgsSettings
from .active_set import ActiveSet, hold_arrivals, hold_blocked, multiply, release, update_matrix
from .gradients import Gradients, differentiate, forward_step, shorten_steps
from .iterate import EPSILON, Iterate, inverse_power_of_two, largest
from .oracle import Oracle, accept_trial, ask_along, touches_bounds

# A run has diverged when x is so many times its start (or 1), or f is about to overflow.
DIVERGED_SIZE = 1e15
DIVERGED_F = -1e300
# A matrix was learnt on much steeper ground if a step must be so many times the one proposed.
_STALE_STEP = 2.0**10
# Any longer step shows that, if the gradient has fallen to this share within so many iterations.
# An ill-conditioned f brings it down more slowly, and needs the matrix kept.
_FALLEN = 2.0**-6
_FALL_ITERATIONS = 32
# Enough to come down from a step as long as x to its last bit, twice over.
_MOST_BISECTIONS = 110
# The user's tolerance ends a descent after so many steps in a row that promised less than it.
SMALL_STEPS = 2


class Outcome(IntEnum):
    """Why a descent, or one of its line searches, has ended."""

    STEPPED = 0  # the search has found a step, and the descent goes on
    AT_REST = 1  # no step can gain more than the noise
    WITHIN_TOLERANCE = 2  # the last steps promised less than the user's tolerance
    OUT_OF_SCALE = 3  # the matrix no longer fits, and must be made anew
    DIVERGED = 4


class Descent(Struct):
    oracle: Oracle
    iterate: Iterate
    gradients: Gradients
    bfgs: BfgsState
    active: ActiveSet
    precision: float  # relative, to which the user wants f
    start_size: float  # the largest |xᵢ| of the run's start, or 1 if that is 0
    least_sizes: Reals  # below which a variable's rounding is taken to shrink no further
    relative_noise: float  # of f, as last measured
    units: Reals  # of the variables; the first trial step is about so long
    factor: float
    keeps_units: int  # if not, the first step sets the size of the matrix
    iterations: int  # of the whole run
    steps: int  # that the present matrix has learnt from
    small_steps: int
    step: Reals  # the proposed one, in the units of x
    t: float  # the multiple of it that was last accepted
    is_bent: int  # whether a bound cut that step short
    outcome: Outcome

    def __init__(self, gradients: Gradients, settings: BfgsSettings) -> None:
        super().__init__()
        self.gradients = gradients
        self.oracle = gradients.noise.oracle
        self.iterate = gradients.noise.point
        size = self.oracle.size
        self.bfgs = BfgsState(size, settings)
        self.active = ActiveSet(self.oracle, self.iterate, self.bfgs)
        # Where a smooth f has a gradient of relative size τ, it is within τ² of its minimum.
        self.precision = settings.gradient_tolerance**2
        self.units = reals(size)
        self.step = reals(size)
        self.least_sizes = reals(size)


@inlined
def _scale_gradient(descent: Descent) -> None:
    iterate = descent.iterate
    for block in range(iterate.length // LANES):
        free = as_lanes(iterate.gradient)[block] * as_lanes(descent.active.is_free)[block]
        in_units = free * as_lanes(descent.units)[block]
        as_lanes(descent.bfgs.search.gradient)[block] = in_units * descent.factor


@inlined
def _resolution_of_x(descent: Descent) -> float:
    """Return how much f changes by the least steps that count in the free variables."""
    iterate = descent.iterate
    is_free = descent.active.is_free
    total = splat(0.0)
    for block in range(iterate.length // LANES):
        sizes = maximum(abs(as_lanes(iterate.x)[block]), as_lanes(descent.least_sizes)[block])
        slopes = abs(as_lanes(iterate.gradient)[block]) * as_lanes(is_free)[block]
        total = fma(slopes, sizes, total)
    resolution = EPSILON * lane_sum(total)
    if not descent.oracle.has_gradient:
        for i in range(iterate.size):
            resolution += abs(iterate.gradient[i]) * is_free[i] * forward_step(descent.gradients, i)
    return resolution


@compiled
def _reset_matrix(descent: Descent, diagonal: float) -> None:
    bfgs = descent.bfgs
    reset_hessian(bfgs, diagonal)
    fill(bfgs.last_step, 0.0, bfgs.length)
    fill(bfgs.partner, 0.0, bfgs.length)


@compiled
def renew_direction(descent: Descent) -> None:
    """Set the direction from the present gradient and matrix."""
    bfgs = descent.bfgs
    search = descent.bfgs.search
    _scale_gradient(descent)
    multiply(bfgs, search.gradient, search.direction)
    scale(search.direction, -1.0, bfgs.length)
    if descent.oracle.is_bounded:
        release(descent.active, descent.units, descent.factor)


@compiled
def begin_descent(descent: Descent) -> None:
    """Begin with a fresh matrix, from the iterate and in the present `units`."""
    bfgs = descent.bfgs
    search = descent.bfgs.search
    if descent.oracle.is_bounded:
        hold_blocked(descent.active)
    descent.factor = 1.0
    _scale_gradient(descent)
    descent.factor = inverse_power_of_two(largest(search.gradient, bfgs.length))
    scale(search.gradient, descent.factor, bfgs.length)
    copy(search.gradient, search.direction, bfgs.length)
    scale(search.direction, -1.0, bfgs.length)
    _reset_matrix(descent, 1.0)
    descent.steps = descent.small_steps = 0


@compiled
def _promise_of_bent_step(descent: Descent, first_gradient: Reals) -> float:
    """Return the fall of f to the trial point that the gradient at the search's origin predicts."""
    oracle = descent.oracle
    origin = descent.bfgs.search.origin
    total = 0.0
    for i in range(oracle.size):
        total += first_gradient[i] * ((origin[i] - oracle.trial[i]) / descent.units[i])
    return total / descent.factor if total > 0.0 else math.inf


@compiled
def _learn_from_bent_step(descent: Descent, y: Reals, rescales: bool) -> None:
    """Update the matrix and the direction after a step that a bound has cut short."""
    bfgs = descent.bfgs
    search = descent.bfgs.search
    s = descent.step
    for i in range(bfgs.dimension):
        s[i] = (descent.iterate.x[i] - search.origin[i]) / descent.units[i]
    curvature = dot(s, y, bfgs.length)
    if rescales and curvature > 0.0:
        _reset_matrix(descent, curvature / dot(y, y, bfgs.length))
    # The first steps mostly find the active bounds, and say little of the curvature.
    steps_without_update = 1 if descent.keeps_units else 2
    if descent.steps > steps_without_update:
        update_matrix(descent.active, s, y)
    hold_arrivals(descent.active, rescales)
    renew_direction(descent)


@inlined
def _learn_from_step(descent: Descent) -> Outcome:
    """Update the matrix and the direction, or say that the matrix is out of scale."""
    bfgs = descent.bfgs
    search = descent.bfgs.search
    y = descent.bfgs.gradient_change
    _scale_gradient(descent)
    is_first = descent.steps == 0
    is_early = descent.steps < _FALL_ITERATIONS
    has_fallen = is_early and largest(search.gradient, bfgs.length) < _FALLEN
    is_stale = descent.t >= _STALE_STEP or (has_fallen and descent.t > 1.0)
    if is_stale and not is_first and not descent.keeps_units:
        return Outcome.OUT_OF_SCALE
    descent.steps += 1
    rescales = is_first and not descent.keeps_units
    search.step = descent.t
    add_multiple(search.gradient, -1.0, y, y, bfgs.length)
    if descent.is_bent:
        _learn_from_bent_step(descent, y, rescales)
        return Outcome.STEPPED
    next_direction(bfgs, rescales)
    if descent.oracle.is_bounded and touches_bounds(descent.oracle, descent.iterate.x):
        if hold_arrivals(descent.active, False):
            renew_direction(descent)
        else:
            release(descent.active, descent.units, descent.factor)
    return Outcome.STEPPED


@inlined
def _propose_step(descent: Descent) -> float:
    """Set `step`, and return the fall of f that it promises."""
    iterate = descent.iterate
    search = descent.bfgs.search
    direction = as_lanes(search.direction)
    units = as_lanes(descent.units)
    for block in range(iterate.length // LANES):
        free = direction[block] * as_lanes(descent.active.is_free)[block]
        as_lanes(descent.step)[block] = free * units[block]
    copy(iterate.x, search.origin, iterate.length)
    copy(search.gradient, descent.bfgs.gradient_change, iterate.length)
    return -dot(iterate.gradient, descent.step, iterate.length)


@procedure
def _differentiate(descent: Descent, gain: float) -> Steps:
    noise = max(EPSILON, descent.relative_noise) * abs(descent.iterate.f)
    shorten_steps(descent.gradients, gain, descent.bfgs.search.origin, noise)
    for request in differentiate(descent.gradients):
        yield request


@procedure
def _search(descent: Descent, promise: float, least_gain: float) -> Steps:
    """Move the iterate along `step`. A point outside the domain counts as a step too far."""
    oracle = descent.oracle
    iterate = descent.iterate
    search = descent.bfgs.search
    start_f = iterate.f
    t = 1.0
    too_short = 0.0
    too_far = math.inf
    bisections = 0
    lacks_gradient = False
    while True:
        yield ask_along(oracle, search.origin, t, descent.step)
        gain = start_f - oracle.f if oracle.is_inside else math.nan
        is_far = largest(oracle.trial, oracle.size) > DIVERGED_SIZE * max(descent.start_size, 1.0)
        promised = t * promise
        if oracle.is_clipped:
            promised = _promise_of_bent_step(descent, descent.bfgs.gradient_change)
        satisfies_armijo = gain > search.armijo * promised
        if satisfies_armijo:
            descent.t = t
            descent.is_bent = oracle.is_clipped
            accept_trial(oracle, iterate)
            if is_far or iterate.f < DIVERGED_F:
                descent.outcome = Outcome.DIVERGED
                return
            # Differences are spared where values show that f falls as steeply as at first.
            is_straight = gain > 0.95 * promised and too_far == math.inf and not descent.is_bent
            lacks_gradient = is_straight and not oracle.has_gradient
            if not (oracle.has_gradient or lacks_gradient):
                for request in _differentiate(descent, gain):
                    yield request
            slope = dot(iterate.gradient, descent.step, iterate.length)
            satisfies_wolfe = not lacks_gradient and slope >= -search.wolfe * promise
            if satisfies_wolfe or descent.is_bent:
                descent.outcome = Outcome.STEPPED
                return
            too_short = t
        elif not (is_far or oracle.is_clipped) and _is_lost_in_noise(descent, gain, t * promise):
            too_short = t
        else:
            too_far = t
        if too_far == math.inf:
            t *= 2.0
            continue
        bisections += 1
        is_bracket_spent = (too_far - too_short) * promise <= least_gain
        if is_bracket_spent or bisections > _MOST_BISECTIONS:
            if lacks_gradient:
                for request in _differentiate(descent, start_f - iterate.f):
                    yield request
            descent.outcome = Outcome.AT_REST
            return
        t = 0.5 * (too_short + too_far)


@compiled
def _is_lost_in_noise(descent: Descent, gain: float, promised: float) -> bool:
    """Whether f is flat to its noise up to the trial point, so that only a slope knows the way."""
    oracle = descent.oracle
    noise = 4.0 * max(EPSILON, descent.relative_noise) * abs(descent.iterate.f)
    if oracle.has_gradient:
        return abs(gain) <= noise and dot(oracle.gradient, descent.step, oracle.length) < 0.0
    return abs(gain) <= noise and promised <= noise and descent.steps == 0


@procedure
def descend(descent: Descent) -> Steps:
    """Take steps until one of them ends the descent. The reason is left in `outcome`."""
    iterate = descent.iterate
    bfgs = descent.bfgs
    while descent.iterations < bfgs.max_iterations:
        promise = _propose_step(descent)
        resolution = _resolution_of_x(descent)
        least_gain = max(EPSILON, descent.relative_noise) * abs(iterate.f) + resolution
        is_guess = descent.steps == 0  # such a step is tried even if f looks flat
        least_promise = 0.0 if is_guess else least_gain
        if not least_promise < promise < math.inf:
            break
        is_small = not is_guess and promise <= descent.precision * abs(iterate.f)
        descent.small_steps = descent.small_steps + 1 if is_small else 0
        if descent.small_steps > SMALL_STEPS:
            descent.outcome = Outcome.WITHIN_TOLERANCE
            return
        descent.iterations += 1
        for request in _search(descent, promise, resolution if is_guess else least_gain):
            yield request
        if descent.outcome == Outcome.STEPPED:
            descent.outcome = _learn_from_step(descent)
        if descent.outcome != Outcome.STEPPED:
            return
    descent.outcome = Outcome.AT_REST
