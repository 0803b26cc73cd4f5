"""Whether gradients near x balance each other, by the null steps of a bundle method.

Let d be the shortest vector in the convex hull of the gradients so far, with each variable in units
of its radius. The next point lies along −d, so far off that d promises a fall of f well above the
noise. Either the value there is lower, or the gradient there shortens d. The weights that make d
also combine the linearization errors, into a bound on how far a convex f is above its minimum.
See Kiwiel, Methods of Descent for Nondifferentiable Optimization (1985).

Where a point is on a bound, the components of its gradient that the bound balances are dropped.
"""

from __future__ import annotations

import math
from enum import IntEnum

from ..kernel.machine.generators import Steps, procedure
from ..kernel.machine.jit import compiled
from ..kernel.machine.memory import Ints, Reals, Struct, ints, offset, reals
from ..kernel.machine.vectors import add_multiple, copy, dot, fill
from ..kernel.optimizer.hull import Hull, add_point, clear, shorten
from . import Finding
from .differences import central_differences, forward_differences
from .evidence import LEAST_GAIN, Evidence, compare_with_value, has_gained, note_signs
from .iterate import (
    Iterate,
    inverse_power_of_two,
    irregular,
    is_finite,
    largest,
    norm,
)
from .oracle import accept_trial, ask_along, project, room, side_with_room

# At a stationary point, d over the largest of the gradients: in norm, and in each component.
NEGLIGIBLE = 1e-6
_NEGLIGIBLE_COMPONENT = 1e-3
# Differences beside a kink are good to no more than the cube root of rounding.
_NEGLIGIBLE_BESIDE_KINK = 2.0**-15
# In units of σ: the fall of f that d promises at the next point.
_PROMISE = 4.0 * LEAST_GAIN
# A gradient is of use if it has at most this share of d's length along d.
_SHORTENING = 0.75
# In radii: how far a point is moved off a kink, and the first step of the differences there.
_SIDESTEP = 0.5
_STEP_BESIDE_KINK = 2.0**-5
# The hull holds so many gradients at most, which bounds the kinks that can meet at x.
_MOST_SAMPLES = 400
_MOST_TRIES = 11
_MOST_RESCALINGS = 8


class GradientSource(IntEnum):
    EXACT = 0
    CENTRAL = 1  # central differences
    BESIDE_KINK = 2  # forward differences that keep to one side of a kink


class Bundle(Struct):
    evidence: Evidence
    source: GradientSource
    step: float  # of the differences, in radii
    spans: Reals  # beside a kink: how far along each variable the samples lie
    misfits: int  # so many differences in a row have failed their check
    near: float  # relative to x: gradients within this distance count towards `d_norm`
    hull: Hull  # of the gradients times the radii times `factor`
    factor: float
    errors: Reals  # for each gradient of the hull, how far its tangent plane lies below f at x
    calls: Ints  # likewise, the number of the call at its point; 0 for x itself
    longest: float  # of the hull's gradients
    lengths: Reals  # of each
    mean_length: float  # by their weights in d, so that a steep sample far away counts for little
    sample: Iterate
    sample_call: int
    is_usable: int  # whether the sample has a gradient that can be trusted
    is_all_near: int
    has_far_samples: int  # whether a step had to be stretched, to find a gradient that shortens d
    is_rescaled: int
    scaled: Reals
    sidesteps: int
    d_norm: float  # in the user's units
    error: float  # how far f may be above the stationary value

    def __init__(self, evidence: Evidence, near: float) -> None:
        super().__init__()
        size = evidence.oracle.size
        self.evidence = evidence
        self.near = near
        self.hull = Hull(size, min(4 * size + 36, _MOST_SAMPLES), is_classical=True)
        self.errors = reals(self.hull.capacity)
        self.calls = ints(self.hull.capacity)
        self.lengths = reals(self.hull.capacity)
        self.sample = Iterate(size)
        self.scaled = reals(size)
        self.spans = reals(size)


@compiled
def _slope_noise(bundle: Bundle) -> float:
    """Return the length of a gradient's error, times the radii."""
    if bundle.source == GradientSource.EXACT:
        return 0.0
    return math.sqrt(bundle.sample.size) * bundle.evidence.noise.level / bundle.step


@compiled
def _shorten_steep_sides(bundle: Bundle) -> None:
    """Shorten the radii where the noise allows, after which the hull must begin again.

    The pieces of f may be curved across their rays, as a cone is, and then differences need shorter
    steps.
    """
    evidence = bundle.evidence
    for i in range(evidence.oracle.size):
        change = abs(bundle.sample.gradient[i]) * evidence.radii[i] * bundle.step
        if change > 2.0**12 * evidence.noise.level:
            evidence.radii[i] /= 8.0
            bundle.is_rescaled = 1


@procedure
def _gradient_beside_kink(bundle: Bundle) -> Steps:
    """Step aside from the sample, since it may lie on a kink, and take forward differences there.

    Differences across a kink mix its sides into a vector that is no gradient. One more value, with
    all variables moved at once, shows that.
    """
    evidence = bundle.evidence
    sample = bundle.sample
    step = bundle.scaled
    oracle = evidence.oracle
    radii = evidence.radii
    bundle.sidesteps += 1
    for i in range(oracle.size):
        is_on_bound = min(room(oracle, sample.x, i, 1.0), room(oracle, sample.x, i, -1.0)) == 0.0
        step[i] = 0.0 if is_on_bound else irregular(bundle.sidesteps + 32, i) * bundle.spans[i]
    yield ask_along(oracle, sample.x, _SIDESTEP, step)
    accept_trial(oracle, sample)
    bundle.sample_call = oracle.calls
    if not oracle.is_inside:
        return
    for request in forward_differences(oracle, sample, radii, bundle.step):
        yield request
    for i in range(oracle.size):
        length = abs(irregular(bundle.sidesteps, i)) * bundle.step * radii[i]
        step[i] = length * side_with_room(oracle, sample.x, i, -length)
    yield ask_along(oracle, sample.x, 1.0, step)
    add_multiple(oracle.trial, -1.0, sample.x, step, oracle.length)
    predicted = dot(sample.gradient, step, oracle.length)
    allowed = 5.0 * _slope_noise(bundle) * bundle.step + NEGLIGIBLE * abs(predicted)
    bundle.is_usable = abs(oracle.f - sample.f - predicted) <= allowed
    bundle.misfits = 0 if bundle.is_usable else bundle.misfits + 1
    if bundle.misfits >= 2:
        _shorten_steep_sides(bundle)


@procedure
def _find_gradient(bundle: Bundle) -> Steps:
    """Complete the sample, whose x and f are set."""
    evidence = bundle.evidence
    sample = bundle.sample
    bundle.is_usable = 0
    if bundle.source == GradientSource.BESIDE_KINK:
        for request in _gradient_beside_kink(bundle):
            yield request
        return
    if bundle.source == GradientSource.CENTRAL:
        oracle = evidence.oracle
        parabola = evidence.noise.intervals.parabola
        for request in central_differences(oracle, sample, evidence.radii, bundle.step, parabola):
            yield request
    bundle.is_usable = is_finite(sample.gradient, sample.length)


@compiled
def _scale_gradient(bundle: Bundle) -> None:
    evidence = bundle.evidence
    sample = bundle.sample
    project(evidence.oracle, sample.x, sample.gradient, sample.gradient)
    for i in range(sample.size):
        bundle.scaled[i] = sample.gradient[i] * evidence.radii[i] * bundle.factor


@compiled
def _add_sample(bundle: Bundle) -> None:
    evidence = bundle.evidence
    sample = bundle.sample
    hull = bundle.hull
    point = evidence.point
    predicted = distance = 0.0
    for i in range(sample.size):
        predicted += sample.gradient[i] * (sample.x[i] - point.x[i])
        distance = max(distance, abs(sample.x[i] - point.x[i]))
    bundle.errors[hull.added] = predicted - (sample.f - point.f)
    bundle.calls[hull.added] = bundle.sample_call
    bundle.is_all_near &= distance <= bundle.near * max(largest(point.x, point.size), bundle.near)
    bundle.lengths[hull.added] = norm(bundle.scaled, sample.size)
    bundle.longest = max(bundle.longest, bundle.lengths[hull.added])
    note_signs(evidence, sample.gradient)
    add_point(hull, bundle.scaled)


@compiled
def _combine(bundle: Bundle) -> None:
    """Set `error`, and lower `d_norm`, from the weights that make d."""
    hull = bundle.hull
    radii = bundle.evidence.radii
    d = bundle.scaled
    size = bundle.sample.size
    if hull.corral_size == 0:  # the first gradient is 0
        bundle.error = abs(bundle.errors[0])
    else:
        total = error = length = 0.0
        for member in range(hull.corral_size):
            total += hull.weights[member]
            error += hull.weights[member] * abs(bundle.errors[hull.corral[member]])
            length += hull.weights[member] * bundle.lengths[hull.corral[member]]
        bundle.error = error / total
        bundle.mean_length = length / total
    fill(d, 0.0, bundle.sample.length)
    for i in range(size):
        if radii[i] > 0.0:
            uncertain = _slope_noise(bundle) / math.sqrt(size)
            d[i] = (abs(hull.shortest[i]) * hull.norm / bundle.factor + uncertain) / radii[i]
    if bundle.is_all_near:
        bundle.d_norm = min(bundle.d_norm, norm(d, size))


@compiled
def _largest_component(hull: Hull, i: int) -> float:
    most = 0.0
    for slot in range(hull.added):
        most = max(most, abs(hull.points[slot * hull.stride + i]))
    return most


@compiled
def _widen_thin_sides(bundle: Bundle) -> bool:
    """Widen the radii along which d is short only because they are. False if there is none."""
    hull = bundle.hull
    radii = bundle.evidence.radii
    has_grown = False
    for i in range(bundle.sample.size):
        most = max(bundle.evidence.levels[i] * bundle.factor, _largest_component(hull, i))
        is_thin = 0.0 < most < bundle.longest / 16.0
        if is_thin and abs(hull.shortest[i]) * hull.norm > _NEGLIGIBLE_COMPONENT * most:
            radii[i] *= min(bundle.longest / most, 2.0**24)
            bundle.evidence.levels[i] = 0.0
            has_grown = True
    return has_grown


@compiled
def _spans_along_direction(bundle: Bundle) -> float:
    """Return the multiple of the direction at which a variable has moved by its span."""
    multiple = math.inf
    for i in range(bundle.sample.size):
        if bundle.evidence.direction[i] != 0.0:
            multiple = min(multiple, bundle.spans[i] / abs(bundle.evidence.direction[i]))
    return multiple


@procedure
def _null_step(bundle: Bundle) -> Steps:
    """Add a gradient that shortens d. If there is none, or a value is lower, set the finding."""
    evidence = bundle.evidence
    hull = bundle.hull
    sample = bundle.sample
    oracle = evidence.oracle
    for i in range(oracle.size):
        evidence.direction[i] = -evidence.radii[i] * hull.shortest[i]
    distance = _PROMISE * evidence.noise.level * bundle.factor / hull.norm
    if bundle.source == GradientSource.BESIDE_KINK:
        distance = max(distance, _spans_along_direction(bundle))
    evidence.finding = Finding.UNBALANCED
    for attempt in range(_MOST_TRIES):
        # Longer and shorter steps take turns: a jump may have to be passed, or a hump avoided.
        is_longer = attempt % 2 == 1
        exponent = (attempt + 1) // 2 if is_longer else -(attempt // 2)
        stretch = 4.0**exponent
        oracle.is_speculative = stretch * distance > 16.0
        yield ask_along(oracle, evidence.point.x, stretch * distance, evidence.direction)
        if has_gained(evidence):
            evidence.finding = Finding.LOWER
            return
        if not oracle.is_inside:
            evidence.finding = Finding.DOMAIN_EDGE
            continue
        if bundle.source == GradientSource.EXACT:
            compare_with_value(evidence)
        accept_trial(oracle, sample)
        bundle.sample_call = oracle.calls
        for request in _find_gradient(bundle):
            yield request
        if bundle.is_rescaled:
            return
        if bundle.is_usable:
            _scale_gradient(bundle)
            if dot(bundle.scaled, hull.shortest, oracle.length) <= _SHORTENING * hull.norm:
                _add_sample(bundle)
                bundle.has_far_samples |= stretch > 1.0
                evidence.finding = Finding.STATIONARY
                return


@procedure
def try_meeting_point(bundle: Bundle) -> Steps:
    """Try the nearest point at which the tangent planes that make d meet.

    If x lies beside a kink, that point is on it, and lower by about `error`.
    """
    evidence = bundle.evidence
    hull = bundle.hull
    # The planes are the columns of QR, so the step is Q·y for the solution y of Rᵀy = errors.
    y = hull.trial_weights
    fill(evidence.direction, 0.0, hull.length)
    for member in range(hull.corral_size):
        column = offset(hull.triangle, member * hull.capacity)
        rest = bundle.errors[hull.corral[member]] * bundle.factor
        for row in range(member):
            rest -= column[row] * y[row]
        y[member] = rest / column[member]
        for i in range(hull.dimension):
            evidence.direction[i] += y[member] * hull.basis[member * hull.stride + i]
    for i in range(hull.dimension):
        evidence.direction[i] *= evidence.radii[i]
    if hull.corral_size > 1 and is_finite(evidence.direction, hull.length):
        evidence.oracle.is_speculative = 1
        yield ask_along(evidence.oracle, evidence.point.x, 1.0, evidence.direction)


@procedure
def _first_sample(bundle: Bundle) -> Steps:
    """Begin the hull with the gradient at x, or beside it."""
    point = bundle.evidence.point
    sample = bundle.sample
    clear(bundle.hull)
    bundle.longest = bundle.mean_length = 0.0
    bundle.is_all_near = 1
    bundle.has_far_samples = 0
    tries = _MOST_TRIES if bundle.source == GradientSource.BESIDE_KINK else 1
    for _ in range(tries):
        sample.f = point.f
        bundle.sample_call = 0
        copy(point.x, sample.x, point.length)
        copy(point.gradient, sample.gradient, point.length)
        for request in _find_gradient(bundle):
            yield request
        if bundle.is_usable:
            _scale_gradient(bundle)
            _add_sample(bundle)
            return


@compiled
def unseen_error(bundle: Bundle) -> float:
    """Estimate how much f may fall along a valley whose slope the errors of differences hide.

    The valley is taken to bend a sixteenth as much as f does along the variables.
    """
    if bundle.source != GradientSource.BESIDE_KINK:
        return 0.0
    slope = bundle.hull.norm / bundle.factor + _slope_noise(bundle)
    return slope * (slope / (16.0 * bundle.evidence.noise.level))


@compiled
def _scale_of_d(bundle: Bundle) -> float:
    """Return the size of the gradients in the variables in which d lies.

    The radii of differences follow the bends of f, so one variable may dwarf the others.
    """
    hull = bundle.hull
    weight = 0.0
    for i in range(bundle.sample.size):
        most = _largest_component(hull, i)
        if most > 0.0:
            weight = max(weight, abs(hull.shortest[i]) / most)
    return min(1.0 / weight, bundle.longest)


@compiled
def _tolerance(bundle: Bundle) -> float:
    """Return the length at which d is negligible, in the hull's units."""
    evidence = bundle.evidence
    if bundle.source == GradientSource.EXACT:
        of_box = largest(evidence.levels, evidence.oracle.size) * bundle.factor
        return NEGLIGIBLE * max(of_box, bundle.mean_length)
    share = _NEGLIGIBLE_BESIDE_KINK if bundle.source == GradientSource.BESIDE_KINK else NEGLIGIBLE
    return max(share * _scale_of_d(bundle), _slope_noise(bundle) * bundle.factor)


@procedure
def balance_gradients(bundle: Bundle) -> Steps:
    """Set the finding, which is STATIONARY if d is negligible, whatever the error."""
    evidence = bundle.evidence
    hull = bundle.hull
    bundle.factor = inverse_power_of_two(evidence.noise.level)
    bundle.error = math.inf
    bundle.misfits = 0
    is_exact = bundle.source == GradientSource.EXACT
    if bundle.source == GradientSource.BESIDE_KINK:
        bundle.step = _STEP_BESIDE_KINK
        copy(evidence.radii, bundle.spans, evidence.oracle.length)
    for _ in range(_MOST_RESCALINGS):
        for request in _first_sample(bundle):
            yield request
        bundle.is_rescaled = 0
        evidence.finding = Finding.STATIONARY if hull.added else Finding.UNBALANCED
        while evidence.finding == Finding.STATIONARY:
            shorten(hull, _tolerance(bundle) if is_exact else 0.0, math.inf)
            _combine(bundle)
            if hull.norm <= _tolerance(bundle):
                break
            if hull.added == hull.capacity or not hull.norm < math.inf:
                evidence.finding = Finding.UNBALANCED
                return
            for request in _null_step(bundle):
                yield request
        is_balanced = evidence.finding == Finding.STATIONARY
        if is_balanced and is_exact:
            bundle.is_rescaled = _widen_thin_sides(bundle)
        if not bundle.is_rescaled:
            return
    evidence.finding = Finding.UNBALANCED
