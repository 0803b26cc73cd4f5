"""Whether a point is stationary, from gradients sampled around it.

1. A box around x grows from the size of rounding, each side by itself, until every component of the
   gradient has taken both signs, and every variable moves f about as much. So the box supplies the
   scale of each variable.
2. Points of the box are sampled along −d, where d is the shortest vector in the convex hull of the
   gradients so far, until each component of d is negligible beside theirs. This is the null step
   of bundle methods.
3. The same convex combination of the linearization errors estimates how far f is from the
   stationary value.

A sample at which f is lower shows that the run can go on.
"""

from __future__ import annotations

import math

from ..kernel.machine.jit import compiled, inlined
from ..kernel.machine.memory import Reals, Struct, offset, reals
from ..kernel.machine.vectors import add_multiple, copy, dot, fill
from ..kernel.optimizer.hull import Hull, add_point, clear, shorten
from .iterate import (
    ASKING,
    LOWER,
    STATIONARY,
    UNDECIDED,
    Iterate,
    inverse_power_of_two,
    is_trial_finite,
    largest,
    norm,
    resolution,
    spacing,
)

_BOX, _HULL = range(2)
# At a stationary point, d over the largest of the gradients: in norm, and in each component.
NEGLIGIBLE, _NEGLIGIBLE_COMPONENT = 1e-6, 1e-3
# A fall of f counts from so many times its resolution; a sum of many terms has such errors.
LEAST_GAIN = 256.0
_BOX_GROWTH, _MOST_GROWTH = 16.0, 256.0
_MOST_BOXES = 8
# The hull holds so many gradients at most, which bounds the kinks that can meet at x.
_MOST_SAMPLES = 400
# The last samples each double the box. Where f is smooth, that doubles the gradients but not d.
_DOUBLINGS = 24


class Sampling(Struct):
    iterate: Iterate
    may_move: int  # if not, a lower sample is taken like any other
    widest: float  # the limit of the box's half-sides
    stage: int
    side: float  # ±1: which of two opposite points is on trial
    radii: Reals  # the half-sides of the box
    boxes: int  # how many have been tried
    has_turned: Reals  # for each component of the gradient, whether it has changed sign
    corners: Reals  # the gradients at two opposite corners
    corner_errors: Reals
    level: float  # by how much each variable is to move f
    factor: float  # the hull holds the gradients times the radii times this
    hull: Hull
    errors: Reals  # for each point of the hull, how far its tangent plane misses f at x
    longest: float
    stretch: float  # of the box, for the next sample
    step: Reals  # from x to the sample
    scaled: Reals
    rise: float  # of f at the last sample whose gradient promised a fall
    rises: int  # so many times in a row it has grown with the box
    best_x: Reals
    best_f: float
    best_gradient: Reals
    d_norm: float
    error: float  # how far f may be above the stationary value

    def __init__(self, iterate: Iterate) -> None:
        super().__init__()
        self.iterate, size = iterate, iterate.size
        self.radii, self.has_turned, self.step, self.scaled = (reals(size) for _ in range(4))
        self.best_x, self.best_gradient = reals(size), reals(size)
        self.corners, self.corner_errors = reals(2 * iterate.length), reals(2)
        self.hull = Hull(size, min(4 * size + 12 + _DOUBLINGS, _MOST_SAMPLES), is_classical=True)
        self.errors = reals(self.hull.capacity)


@inlined
def _ask(sampling: Sampling, multiple: float) -> int:
    iterate = sampling.iterate
    add_multiple(iterate.x, multiple, sampling.step, iterate.trial, iterate.length)
    return ASKING


@compiled
def _ask_corner(sampling: Sampling, side: float) -> int:
    """Side 1 lies downhill."""
    sampling.side = side
    for i in range(sampling.iterate.size):
        sampling.step[i] = -math.copysign(sampling.radii[i], sampling.iterate.gradient[i])
    return _ask(sampling, side)


@compiled
def begin_sampling(sampling: Sampling, may_move: bool, widest: float) -> int:
    iterate = sampling.iterate
    sampling.may_move, sampling.widest, sampling.best_f = may_move, widest, iterate.f
    sampling.d_norm = norm(iterate.gradient, iterate.size)
    sampling.error = 0.0
    sampling.stage, sampling.boxes, sampling.stretch = _BOX, 0, 1.0
    sampling.level, sampling.rises, sampling.rise = 16.0 * resolution(iterate), 0, math.inf
    for i in range(iterate.size):
        sampling.radii[i] = 16.0 * spacing(iterate, i)
        sampling.has_turned[i] = iterate.gradient[i] == 0.0
    return STATIONARY if sampling.d_norm == 0.0 else _ask_corner(sampling, 1.0)


@inlined
def has_gained(sampling: Sampling) -> bool:
    return sampling.iterate.f - sampling.best_f > LEAST_GAIN * resolution(sampling.iterate)


@inlined
def _give_up(sampling: Sampling) -> int:
    return LOWER if has_gained(sampling) else UNDECIDED


@inlined
def _ask_first_corner(sampling: Sampling) -> int:
    is_too_wide = largest(sampling.radii, sampling.iterate.size) > sampling.widest
    return _give_up(sampling) if is_too_wide else _ask_corner(sampling, 1.0)


@compiled
def _grow_box(sampling: Sampling) -> bool:
    """False if it is large enough."""
    iterate, radii, has_grown = sampling.iterate, sampling.radii, False
    downhill, uphill = sampling.corners, offset(sampling.corners, iterate.length)
    for i in range(iterate.size):
        sign = math.copysign(1.0, iterate.gradient[i])
        sampling.scaled[i] = radii[i] * max(abs(downhill[i]), abs(uphill[i]))
        if not sampling.has_turned[i] and min(sign * downhill[i], sign * uphill[i]) <= 0.0:
            sampling.has_turned[i], sampling.level = 1.0, max(sampling.level, sampling.scaled[i])
    known = 0.0
    for i in range(iterate.size):
        # The fourth root does not overshoot even where f grows like the fourth power.
        growth = math.sqrt(math.sqrt(sampling.level / sampling.scaled[i]))
        if not sampling.has_turned[i]:
            radii[i] *= min(max(growth, _BOX_GROWTH), _MOST_GROWTH)
            has_grown = True
        elif 4.0 < growth < math.inf and radii[i] < sampling.widest:
            radii[i] = min(radii[i] * min(growth, _MOST_GROWTH), sampling.widest)
            has_grown = True
        known = max(known, radii[i] * (sampling.scaled[i] > 0.0))
    for i in range(iterate.size):
        if sampling.scaled[i] == 0.0:  # as in a maximum, it may yet matter to another piece of f
            radii[i] = max(radii[i], known)
    return has_grown


@compiled
def _widen_thin_sides(sampling: Sampling) -> bool:
    """Those along which d is short only because the box is. False if there is none."""
    hull, has_grown = sampling.hull, False
    for i in range(sampling.iterate.size):
        most = 0.0
        for slot in range(hull.added):
            most = max(most, abs(hull.points[slot * hull.stride + i]))
        if abs(hull.shortest[i]) * hull.norm > _NEGLIGIBLE_COMPONENT * most > 0.0:
            sampling.radii[i] *= min(sampling.longest / most, _MOST_GROWTH**3)
            has_grown = True
    return has_grown


@compiled
def _add_gradient(sampling: Sampling, gradient: Reals, error: float) -> None:
    for i in range(sampling.iterate.size):
        sampling.scaled[i] = gradient[i] * sampling.radii[i] * sampling.factor
    sampling.errors[sampling.hull.added] = error
    add_point(sampling.hull, sampling.scaled)
    length = math.sqrt(dot(sampling.scaled, sampling.scaled, sampling.iterate.length))
    sampling.longest = max(sampling.longest, length)


@compiled
def _combine(sampling: Sampling) -> None:
    """Sets `d_norm` and `error`, from the weights that make d."""
    hull, iterate, d = sampling.hull, sampling.iterate, sampling.scaled
    total = error = 0.0
    fill(d, 0.0, iterate.length)
    for member in range(hull.corral_size):
        slot, weight = hull.corral[member], hull.weights[member]
        total, error = total + weight, error + weight * sampling.errors[slot]
        for i in range(iterate.size):
            d[i] += weight * hull.points[slot * hull.stride + i]
    for i in range(iterate.size):
        d[i] = d[i] / total / sampling.factor / sampling.radii[i]
    sampling.d_norm = min(sampling.d_norm, norm(d, iterate.size))
    # More than the gradients account for is a jump of f.
    most = math.sqrt(iterate.size) * sampling.stretch * sampling.longest / sampling.factor
    sampling.error = min(error / total, 2.0 * most)


@compiled
def _next_in_hull(sampling: Sampling) -> int:
    hull, iterate = sampling.hull, sampling.iterate
    if sampling.may_move and has_gained(sampling):
        return LOWER
    tolerance = NEGLIGIBLE * sampling.longest
    if shorten(hull, tolerance, math.inf) <= tolerance:
        _combine(sampling)
        if not _widen_thin_sides(sampling):
            return STATIONARY
        if sampling.boxes == _MOST_BOXES:
            return _give_up(sampling)
        sampling.stage, sampling.stretch, sampling.error = _BOX, 1.0, 0.0
        return _ask_first_corner(sampling)
    if hull.added == hull.capacity:
        _combine(sampling)
        return _give_up(sampling)
    if hull.added >= hull.capacity - _DOUBLINGS:
        sampling.stretch *= 2.0
    reach = largest(hull.shortest, iterate.size)
    for i in range(iterate.size):
        sampling.step[i] = -sampling.radii[i] * hull.shortest[i] / reach
    return _ask_within_limit(sampling)


@inlined
def _ask_within_limit(sampling: Sampling) -> int:
    if sampling.stretch * largest(sampling.step, sampling.iterate.size) <= sampling.widest:
        return _ask(sampling, sampling.stretch)
    return _give_up(sampling)


@compiled
def _take_corner(sampling: Sampling, error: float) -> int:
    iterate, corner = sampling.iterate, int(sampling.side < 0.0)
    copy(iterate.trial_gradient, offset(sampling.corners, corner * iterate.length), iterate.length)
    sampling.corner_errors[corner] = error
    if corner == 0:
        return _ask_corner(sampling, -1.0)
    if _grow_box(sampling):
        return _ask_first_corner(sampling)
    sampling.boxes, sampling.stage, sampling.longest = sampling.boxes + 1, _HULL, 0.0
    sampling.factor = inverse_power_of_two(sampling.level)
    clear(sampling.hull)
    for corner in (1, 0):
        gradient = offset(sampling.corners, corner * iterate.length)
        _add_gradient(sampling, gradient, sampling.corner_errors[corner])
    _add_gradient(sampling, iterate.gradient, 0.0)
    return _next_in_hull(sampling)


@compiled
def _take_sample(sampling: Sampling, error: float) -> int:
    iterate, along = sampling.iterate, 0.0
    for i in range(iterate.size):
        scaled = iterate.trial_gradient[i] * sampling.radii[i] * sampling.factor
        along += scaled * sampling.hull.shortest[i]
    if along > 0.25 * sampling.hull.norm:  # f still falls there, so this would not shorten d
        sampling.stretch *= 4.0
        return _ask_within_limit(sampling)
    _add_gradient(sampling, iterate.trial_gradient, error)
    return _next_in_hull(sampling)


@compiled
def continue_sampling(sampling: Sampling) -> int:
    """With the value at the trial point."""
    iterate = sampling.iterate
    change = iterate.trial_f[0] - iterate.f
    if not is_trial_finite(iterate):
        return _give_up(sampling)
    if iterate.trial_f[0] < sampling.best_f:
        sampling.best_f = iterate.trial_f[0]
        copy(iterate.trial, sampling.best_x, iterate.length)
        copy(iterate.trial_gradient, sampling.best_gradient, iterate.length)
    add_multiple(iterate.trial, -1.0, iterate.x, sampling.scaled, iterate.length)
    promised = dot(iterate.trial_gradient, sampling.scaled, iterate.length)
    if sampling.side > 0.0 or sampling.stage == _HULL:
        # Noise does not grow with the box. A rise that does, against the gradient, refutes that.
        is_contrary = promised < 0.0 < change
        sampling.rises = sampling.rises + 1 if is_contrary and change > 3.0 * sampling.rise else 0
        sampling.rise = change if is_contrary else math.inf
        if sampling.rises == 3:
            return _give_up(sampling)
    error = abs(promised - change)
    return (
        _take_corner(sampling, error) if sampling.stage == _BOX else _take_sample(sampling, error)
    )
