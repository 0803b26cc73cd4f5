"""The judge, which gives every verdict on stationarity. It is given a function and a point, and
nothing of the run that led there.

Gradients say where to look, and values have the last word. With exact gradients the judge first
takes the noise to be rounding, which needs few calls. If any value then disagrees, and always with
differences, it measures the noise and probes each variable by values alone. The sequence of tests
is ours; `bundle` and `difference_table` name the sources of the two main ones.
"""

from __future__ import annotations

import math

from ..kernel.machine.generators import Steps, procedure
from ..kernel.machine.jit import compiled
from ..kernel.machine.memory import Struct
from ..kernel.machine.vectors import add_multiple, copy, fill, scale
from . import Finding
from .box import Box, assume_rounding, check_held_variables, fit_box
from .bundle import Bundle, GradientSource, balance_gradients, try_meeting_point, unseen_error
from .evidence import LEAST_GAIN, Evidence, has_gained, has_turned
from .intervals import Fit, fit_steps, guess_steps
from .iterate import Iterate, is_finite, largest, norm, spacing
from .noise import least_noise, measure_noise, seek_jumps
from .oracle import Oracle, ask_along, forget_lowest, project
from .profile import Profile, trace_axes, trace_profile

# In units of σ: how far f may be above the stationary value, by the bundle's bound.
_MOST_ERROR = 1024.0
# By differences, a bound above this one is put to the test of a value.
_NOTABLE_ERROR = 4.0 * LEAST_GAIN
_MOST_SHRINKINGS = 4
_MOST_EXTENSIONS = 40


class Judge(Struct):
    """The judge's workspace. Its finding is in the evidence, and the oracle has the lowest
    point."""

    evidence: Evidence
    box: Box
    profile: Profile
    bundle: Bundle
    unseen_error: float
    d_norm: float
    f_variation: float  # how far f may be from the stationary value; infinite if it is LOWER

    def __init__(self, oracle: Oracle, point: Iterate, given_noise: float, near: float) -> None:
        super().__init__()
        self.evidence = evidence = Evidence(oracle, point, given_noise)
        self.box = Box(evidence)
        self.profile = Profile(evidence)
        self.bundle = Bundle(evidence, near)


@compiled
def _is_error_small(judge: Judge) -> bool:
    return judge.bundle.error <= _MOST_ERROR * judge.evidence.noise.level


@procedure
def _by_exact_gradients(judge: Judge) -> Steps:
    """Balance the user's gradients, within a box whose corners bear them out."""
    evidence = judge.evidence
    box = judge.box
    for request in fit_box(box, not evidence.is_in_doubt):
        yield request
    if has_gained(evidence):
        return
    judge.bundle.source = GradientSource.EXACT
    for request in balance_gradients(judge.bundle):
        yield request
    for i in range(evidence.oracle.size):
        if evidence.finding == Finding.STATIONARY and not has_turned(evidence, i):
            evidence.finding = Finding.LEVELS_OFF


@procedure
def _by_differences(judge: Judge) -> Steps:
    """Balance gradients by differences, on ever shorter steps if a kink is near."""
    evidence = judge.evidence
    bundle = judge.bundle
    noise = evidence.noise
    length = evidence.oracle.length
    intervals = noise.intervals
    copy(intervals.steps, evidence.radii, length)
    fill(evidence.levels, 0.0, length)
    bundle.source = (
        GradientSource.BESIDE_KINK if judge.profile.is_kinked else GradientSource.CENTRAL
    )
    bundle.step = judge.profile.smooth_multiple
    if bundle.source == GradientSource.BESIDE_KINK:
        for i in range(evidence.oracle.size):
            wide = min(2.0**22 * intervals.steps[i], 2.0**-20 * abs(evidence.point.x[i]))
            intervals.steps[i] = max(2.0**10 * intervals.steps[i], wide)
        for request in fit_steps(intervals, noise.level, Fit.BESIDE_KINK):
            yield request
        for i in range(evidence.oracle.size):
            evidence.radii[i], intervals.steps[i] = intervals.steps[i] / 3.0, evidence.radii[i]
    for turn in range(_MOST_SHRINKINGS):
        if has_gained(evidence):
            return
        for request in balance_gradients(bundle):
            yield request
        if turn == 0:
            judge.unseen_error = unseen_error(bundle)
        if bundle.error > _NOTABLE_ERROR * noise.level and not has_gained(evidence):
            for request in try_meeting_point(bundle):
                yield request
        may_be_nearer = bundle.source == GradientSource.BESIDE_KINK and not bundle.has_far_samples
        if evidence.finding != Finding.STATIONARY or _is_error_small(judge) or not may_be_nearer:
            return
        # A stationary point is near, but these long steps pass over it.
        copy(bundle.spans, evidence.radii, length)
        scale(evidence.radii, min(bundle.error * bundle.factor / bundle.longest, 0.25), length)


@compiled
def _is_gradient_cut(evidence: Evidence) -> bool:
    """Whether the gradient leaves out a variable that changes f. It is then of no use."""
    count = 0
    for i in range(evidence.oracle.size):
        count += evidence.noise.intervals.is_denied[i]
    return count > 0


@compiled
def _is_singular(judge: Judge) -> bool:
    noise = judge.evidence.noise
    slow_change = largest(noise.intervals.slow_changes, noise.oracle.size)
    return judge.profile.is_logarithmic != 0 or slow_change > LEAST_GAIN * noise.level


@procedure
def _with_measured_noise(judge: Judge) -> Steps:
    """Probe f by values alone, and then balance the gradients that can be trusted."""
    evidence = judge.evidence
    evidence.finding = Finding.UNBALANCED
    if not has_gained(evidence):
        for request in trace_profile(judge.profile):
            yield request
    if not has_gained(evidence):
        for request in trace_axes(judge.profile):
            yield request
    if has_gained(evidence):
        copy(evidence.noise.intervals.steps, evidence.radii, evidence.oracle.length)
    elif _is_singular(judge):
        evidence.finding = Finding.SINGULAR
    elif evidence.oracle.has_gradient and not _is_gradient_cut(evidence):
        for request in _by_exact_gradients(judge):
            yield request
    elif not evidence.noise.intervals.has_effect:
        evidence.finding = Finding.FLAT
    else:
        for request in _by_differences(judge):
            yield request


@compiled
def _conclude(judge: Judge) -> None:
    evidence = judge.evidence
    if has_gained(evidence):
        evidence.finding = Finding.LOWER
    elif evidence.finding == Finding.STATIONARY and not _is_error_small(judge):
        evidence.finding = Finding.UNBALANCED


@procedure
def _follow_descent(judge: Judge) -> Steps:
    """Go on along the line from x to the lowest point, for as long as f falls."""
    evidence = judge.evidence
    oracle = evidence.oracle
    point = evidence.point
    add_multiple(oracle.lowest_x, -1.0, point.x, evidence.direction, oracle.length)
    multiple = 1.0
    for _ in range(_MOST_EXTENSIONS):
        multiple *= 4.0
        before = oracle.lowest_f
        oracle.is_speculative = 1
        yield ask_along(oracle, point.x, multiple, evidence.direction)
        if not oracle.lowest_f < before:
            return


@procedure
def _borrow_gradient(judge: Judge) -> Steps:
    """Take the gradient from next to x, since that at x is not finite, as a norm's is at 0."""
    evidence = judge.evidence
    oracle = evidence.oracle
    point = evidence.point
    for i in range(oracle.size):
        evidence.direction[i] = spacing(point.x[i])
    yield ask_along(oracle, point.x, 1.0, evidence.direction)
    copy(oracle.gradient, point.gradient, oracle.length)


@procedure
def _assuming_rounding(judge: Judge) -> Steps:
    """Make the quick test, which takes the noise to be no more than rounding."""
    evidence = judge.evidence
    if not is_finite(evidence.point.gradient, evidence.point.length):
        for request in _borrow_gradient(judge):
            yield request
    assume_rounding(judge.box)
    for request in _by_exact_gradients(judge):
        yield request
    _conclude(judge)
    if evidence.finding == Finding.STATIONARY and evidence.oracle.is_bounded:
        for request in check_held_variables(judge.box):
            yield request
        _conclude(judge)


@procedure
def _measuring_noise(judge: Judge) -> Steps:
    """Make the thorough test, which measures the noise first."""
    evidence = judge.evidence
    noise = judge.evidence.noise
    noise.level = least_noise(noise)
    guess_steps(noise.intervals)
    for request in measure_noise(noise, True):
        yield request
    for of_any_size in (False, True):
        before = noise.level
        for request in seek_jumps(noise, of_any_size):
            yield request
        if of_any_size and noise.level == before:
            return
        if not evidence.oracle.has_gradient:
            copy(noise.intervals.slopes, evidence.point.gradient, evidence.oracle.length)
        for request in _with_measured_noise(judge):
            yield request
        _conclude(judge)
        is_on_stair = evidence.finding == Finding.STATIONARY and noise.intervals.has_stairs
        is_unexplained = (
            evidence.finding == Finding.UNBALANCED or evidence.finding == Finding.SINGULAR
        )
        if not (is_on_stair or is_unexplained):  # or else jumps of any size may explain it
            return


@compiled
def _slope_at_point(judge: Judge) -> float:
    """Return the gradient's norm at x, less what bounds balance; or more, if values show more."""
    evidence = judge.evidence
    slopes = judge.bundle.scaled
    oracle = evidence.oracle
    point = evidence.point
    intervals = evidence.noise.intervals
    project(oracle, point.x, point.gradient, slopes)
    by_gradient = norm(slopes, oracle.size)
    if not evidence.is_in_doubt:
        return by_gradient
    for i in range(oracle.size):
        slopes[i] = math.copysign(intervals.steepness[i], intervals.slopes[i])
    project(oracle, point.x, slopes, slopes)
    return max(by_gradient, norm(slopes, oracle.size))


@procedure
def examine(judge: Judge) -> Steps:
    """Judge the point, whose f is known, and whose gradient is if the oracle gives one."""
    evidence = judge.evidence
    bundle = judge.bundle
    oracle = evidence.oracle
    point = evidence.point
    forget_lowest(oracle, point)
    bundle.d_norm = math.inf
    bundle.sidesteps = 0
    judge.unseen_error = 0.0
    evidence.finding = Finding.UNBALANCED
    evidence.is_in_doubt = 0
    if oracle.has_gradient:
        for request in _assuming_rounding(judge):
            yield request
    is_decided = evidence.finding == Finding.STATIONARY or evidence.finding == Finding.LOWER
    evidence.is_in_doubt |= not is_decided
    if evidence.is_in_doubt:
        for request in _measuring_noise(judge):
            yield request
    if evidence.finding == Finding.LOWER:
        for request in _follow_descent(judge):
            yield request
    judge.f_variation = LEAST_GAIN * evidence.noise.level + (point.f - oracle.lowest_f)
    if evidence.finding == Finding.LOWER:
        judge.f_variation = math.inf
    judge.d_norm = bundle.d_norm
    if evidence.finding == Finding.STATIONARY:
        judge.f_variation += bundle.error + judge.unseen_error
    if evidence.finding != Finding.STATIONARY or bundle.d_norm == math.inf:
        judge.d_norm = _slope_at_point(judge)
