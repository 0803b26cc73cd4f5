"""A whole run: BFGS descends, the gradients around its end are sampled, and it begins afresh from
there until that gains nothing."""

from __future__ import annotations

import math
from functools import cache

from ..kernel.machine.jit import compiled, entry_point, inlined
from ..kernel.machine.loading import load
from ..kernel.machine.memory import Struct
from ..kernel.machine.vectors import copy
from ..settings import BfgsSettings, StopReason
from .descent import Descent, begin_descent, continue_descent
from .iterate import (
    ASKING,
    DIVERGED,
    LOWER,
    OUT_OF_SCALE,
    STATIONARY,
    Iterate,
    accept_trial,
    inverse_power_of_two,
    is_trial_finite,
    largest,
    norm,
    resolution,
)
from .ray import Ray, begin_ray, continue_ray
from .stationarity import LEAST_GAIN, Sampling, begin_sampling, continue_sampling, has_gained

UNFINISHED = -1
_CONVERGED, _STALLED = StopReason.CONVERGED.code, StopReason.STALLED.code
_ITERATION_LIMIT, _NO_BRACKET = StopReason.ITERATION_LIMIT.code, StopReason.NO_BRACKET.code
_NOT_FINITE = StopReason.NOT_FINITE.code
_AT_START, _DESCENDING, _ON_RAY, _SAMPLING = range(4)
# A restart costs up to some hundred calls, so their number needs a limit beside the iterations'.
_MOST_RESTARTS = 50
# f is flat where it varies by at most so many times its noise; the box can overshoot that much.
_FLAT = 1024.0


class RestartedBfgs(Struct):
    iterate: Iterate
    descent: Descent
    ray: Ray
    sampling: Sampling
    radius: float  # relative to x: gradients within it count as near
    stage: int
    evaluations: int
    restarts: int
    restart_f: float  # where the present descent began
    start_f: float
    start_slope: float
    d_norm: float
    f_variation: float  # how far f may be from the value at which it would settle

    def __init__(self, size: int, settings: BfgsSettings) -> None:
        super().__init__()
        # Where a smooth f has a gradient of relative size τ, it is within τ² of its minimum.
        self.iterate = Iterate(size, settings.gradient_tolerance**2)
        self.descent, self.sampling = Descent(self.iterate, settings), Sampling(self.iterate)
        self.ray, self.radius = Ray(self.iterate), settings.gradient_radius


@inlined
def _near(run: RestartedBfgs) -> float:
    """A point that tends to 0 has no size of its own."""
    iterate = run.iterate
    return run.radius * max(largest(iterate.x, iterate.size), run.radius * iterate.start_size)


@inlined
def _may_restart(run: RestartedBfgs) -> bool:
    descent = run.descent
    return descent.iterations < descent.bfgs.max_iterations and run.restarts < _MOST_RESTARTS


@inlined
def _size(run: RestartedBfgs) -> float:
    return largest(run.iterate.x, run.iterate.size) or run.iterate.start_size


@compiled
def _descend(run: RestartedBfgs, unit: float, has_shape: bool) -> int:
    """With a first step of about this length; the variables' units may be in the box's ratios."""
    radii, size = run.sampling.radii, run.iterate.size
    longest = largest(radii, size)
    for i in range(size):
        wanted = unit * (radii[i] / longest) if has_shape else unit
        run.descent.units[i] = 1.0 / inverse_power_of_two(wanted)
    run.stage = _DESCENDING
    return begin_descent(run.descent)


@compiled
def _restart(run: RestartedBfgs, is_lower: bool) -> int:
    """BFGS mends a matrix that is too large quickly, and one that is too small only if the noise
    of f lets it. So every second restart keeps steps as long as x, though they cost more calls."""
    sampling = run.sampling
    run.restarts, run.restart_f = run.restarts + 1, run.iterate.f
    run.descent.keeps_units = run.restarts % 2 == 0
    has_shape = is_lower and sampling.boxes > 0
    is_short = has_shape and not run.descent.keeps_units
    unit = largest(sampling.radii, run.iterate.size) if is_short else _size(run)
    return _descend(run, unit, has_shape)


@compiled
def _after_sampling(run: RestartedBfgs, outcome: int) -> int:
    """The code of the StopReason, or UNFINISHED if the run is to descend again."""
    iterate, sampling = run.iterate, run.sampling
    noise = LEAST_GAIN * resolution(iterate) + run.ray.least_change
    is_narrow = sampling.stretch * largest(sampling.radii, iterate.size) <= _near(run)
    # Gradients from further away are evidence only where f is flat up to them.
    is_near = is_narrow or sampling.error <= _FLAT * noise
    is_stationary = outcome == STATIONARY and is_near
    run.d_norm = sampling.d_norm if is_near else norm(iterate.gradient, iterate.size)
    run.f_variation = noise + sampling.error * is_near
    if not sampling.may_move:
        return _CONVERGED if is_stationary and not has_gained(sampling) else _ITERATION_LIMIT
    if outcome == LOWER:
        iterate.f = sampling.best_f
        copy(sampling.best_x, iterate.x, iterate.length)
        copy(sampling.best_gradient, iterate.gradient, iterate.length)
        return UNFINISHED
    if is_stationary and is_narrow:  # a wide box may have stepped over a well
        return _CONVERGED
    if run.restarts and run.restart_f - iterate.f <= LEAST_GAIN * resolution(iterate):
        return _CONVERGED if is_stationary else _STALLED
    return UNFINISHED


@compiled
def begin_run(run: RestartedBfgs) -> None:
    """The start is in `iterate.trial`, and is the first point asked about."""
    run.stage, run.evaluations, run.restarts = _AT_START, 0, 0
    run.descent.iterations = run.descent.keeps_units = 0


@compiled
def advance_run(run: RestartedBfgs) -> int:
    """Take the value and gradient at `iterate.trial`, and put the next point there.

    Returns UNFINISHED, or at the run's end the code of its StopReason.
    """
    iterate, descent = run.iterate, run.descent
    run.evaluations += 1
    if run.stage == _DESCENDING:
        outcome = continue_descent(descent)
    elif run.stage == _SAMPLING:
        outcome = continue_sampling(run.sampling)
    elif run.stage == _ON_RAY:
        outcome = continue_ray(run.ray)
    else:
        accept_trial(iterate)
        iterate.start_size = largest(iterate.x, iterate.size) or 1.0
        if not is_trial_finite(iterate):
            iterate.f = run.start_f = run.start_slope = run.d_norm = run.f_variation = math.nan
            return _NOT_FINITE
        run.start_f, run.start_slope = iterate.f, norm(iterate.gradient, iterate.size)
        outcome = _descend(run, iterate.start_size, False)
    while outcome != ASKING:
        if outcome == DIVERGED:
            run.d_norm, run.f_variation = norm(iterate.gradient, iterate.size), 0.0
            return _NO_BRACKET
        if outcome == OUT_OF_SCALE:
            outcome = _descend(run, descent.t * largest(descent.step, iterate.size), False)
        elif run.stage == _DESCENDING:
            run.stage, outcome = _ON_RAY, begin_ray(run.ray)
        elif run.stage == _ON_RAY:
            run.stage, may_move = _SAMPLING, _may_restart(run)
            widest = 8.0 * max(_size(run), iterate.start_size) if may_move else _near(run)
            outcome = begin_sampling(run.sampling, may_move, widest)
        else:
            reason = _after_sampling(run, outcome)
            if reason != UNFINISHED:
                return reason
            outcome = _restart(run, outcome == LOWER)
    return UNFINISHED


@entry_point
def begin(run: RestartedBfgs) -> None:
    begin_run(run)


@entry_point
def advance(run: RestartedBfgs) -> int:
    return advance_run(run)


@cache
def load_optimizer() -> None:
    load({begin: (RestartedBfgs,), advance: (RestartedBfgs,)}, "the optimizer", "a few seconds")
