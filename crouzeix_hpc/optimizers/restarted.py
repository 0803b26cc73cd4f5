"""A whole run: BFGS descends, the judge examines its end, and it begins afresh from any lower point
that the judge finds."""

from __future__ import annotations

import math

from ..kernel.machine.generators import Steps, keep, kept_in, new_frames, procedure
from ..kernel.machine.jit import compiled
from ..kernel.machine.memory import Reals, Struct, reals
from ..settings import BfgsSettings
from . import Finding, Goal, StopCode, Traits
from .budget import Budget, note_answer, open_budget, reason_to_stop, return_to_best
from .descent import Descent, Outcome, begin_descent, descend, renew_direction
from .evidence import LEAST_GAIN
from .gradients import Gradients, adopt_steps, differentiate
from .intervals import ROUGH, guess_steps
from .iterate import Iterate, inverse_power_of_two, irregular, largest, norm
from .judge import Judge, examine
from .noise import Noise, least_noise, measure_noise, seek_jumps
from .oracle import Oracle, accept_trial, ask_along, ask_at, take_answer
from .pole import FAR, NEAR, Pole, seek_pole

# A restart costs up to some hundred calls, so their number needs a limit beside the iterations'.
_MOST_RESTARTS = 50
_MOST_REFITS = 4
# A run gives up after so many descents in a row that gained nothing from a point that was not
# stationary, as when the gradient is wrong.
_MOST_FAILURES = 6
# A variable that has shrunk to this share of its size is tried at 0. It keeps the second share of
# that size for its rounding, or a descent towards 0 would never end.
_NEARLY_ZERO = 2.0**-24
_LEAST_SIZE = 2.0**-20


class Run(Struct):
    oracle: Oracle
    iterate: Iterate
    judge: Judge
    noise: Noise
    descent: Descent
    pole: Pole
    budget: Budget
    frames: Reals
    goal: Goal
    sizes: Reals  # of the variables, where the present descent began
    start_f: float
    start_slope: float
    stop_reason: StopCode

    def __init__(self, traits: Traits, settings: BfgsSettings) -> None:
        super().__init__()
        size = len(traits.lower)
        self.oracle = Oracle(traits)
        self.iterate = Iterate(size)
        self.judge = Judge(self.oracle, self.iterate, traits.noise, settings.gradient_radius)
        self.noise = self.judge.evidence.noise
        self.pole = Pole(self.judge.evidence)
        self.descent = Descent(Gradients(self.noise, traits), settings)
        self.budget = Budget(size, settings)
        self.sizes = reals(size)
        self.frames = new_frames()


@compiled
def _set_units(run: Run, unit: float, has_shape: bool) -> None:
    """Set the variables' units for a first step of about this length.

    With `has_shape`, the units are in the ratios of the radii that the judge has measured.
    """
    radii = run.judge.evidence.radii
    size = run.iterate.size
    longest = largest(radii, size)
    for i in range(size):
        wanted = unit * (radii[i] / longest) if has_shape and radii[i] > 0.0 else unit
        run.descent.units[i] = 1.0 / inverse_power_of_two(wanted)


@compiled
def _note_sizes(run: Run) -> None:
    x = run.iterate.x
    for i in range(run.iterate.size):
        run.sizes[i] = abs(x[i]) or run.descent.units[i]
        run.descent.least_sizes[i] = _LEAST_SIZE * run.sizes[i]


@compiled
def _note_noise(run: Run) -> None:
    """Tell the descent the relative noise, with a cap: near a minimum of 0 it would be huge."""
    relative = run.noise.level / abs(run.iterate.f)
    run.descent.relative_noise = min(relative, 2.0**-10) if relative > 2.0**-46 else 0.0


@procedure
def _refit(run: Run, is_thorough: bool) -> Steps:
    """Fit the steps of the differences to the iterate, and find its gradient."""
    noise = run.noise
    gradients = run.descent.gradients
    if is_thorough or not gradients.is_given:
        noise.level = least_noise(noise)
        for request in measure_noise(noise, is_thorough):
            yield request
        if is_thorough:
            for request in seek_jumps(noise, False):
                yield request
        _note_noise(run)
        adopt_steps(gradients)
    if gradients.is_given and run.goal == Goal.MINIMIZE:
        for request in differentiate(gradients):
            yield request


@procedure
def _sharpen_differences(run: Run) -> Steps:
    """Turn to central differences. If those show that the steps no longer fit, fit them anew."""
    gradients = run.descent.gradients
    noise = run.noise
    gradients.is_central = 1
    for request in differentiate(gradients):
        yield request
    if noise.intervals.parabola.most_bend > ROUGH * noise.level and not gradients.is_given:
        for request in _refit(run, False):
            yield request


@procedure
def _descend_to_rest(run: Run, has_shape: bool) -> Steps:
    """Descend, with a new matrix or sharper differences whenever that lets it go on."""
    descent = run.descent
    iterate = run.iterate
    _note_sizes(run)
    begin_descent(descent)
    refits = 0
    while True:
        for request in descend(descent):
            yield request
        if descent.outcome == Outcome.OUT_OF_SCALE:
            _set_units(run, descent.t * largest(descent.step, iterate.size), has_shape)
            begin_descent(descent)
            continue
        may_go_on = (
            descent.outcome == Outcome.AT_REST and descent.iterations < descent.bfgs.max_iterations
        )
        is_sharp = run.oracle.has_gradient or descent.gradients.is_central
        is_any_free = largest(descent.active.is_free, iterate.size) > 0.0
        is_worth_sharpening = may_go_on and is_any_free and not is_sharp
        if not is_worth_sharpening or refits == _MOST_REFITS:
            return
        refits += 1
        for request in _sharpen_differences(run):
            yield request
        if descent.steps:
            renew_direction(descent)
        else:
            begin_descent(descent)


@procedure
def _try_zeros(run: Run) -> Steps:
    """Try 0 for the variables that tend to it, since doubles never get there by halving."""
    oracle = run.oracle
    iterate = run.iterate
    is_any_small = False
    ask_at(oracle, iterate.x)
    for i in range(iterate.size):
        is_small = 0.0 < abs(iterate.x[i]) <= _NEARLY_ZERO * run.sizes[i]
        if is_small and oracle.lower[i] <= 0.0 <= oracle.upper[i]:
            oracle.trial[i] = 0.0
            is_any_small = True
    if is_any_small:
        oracle.is_speculative = 1
        yield 0
        if oracle.f <= iterate.f:
            accept_trial(oracle, iterate)


@procedure
def _step_off_kinks(run: Run, stride: float, highest_f: float) -> Steps:
    """Move a little in an irregular direction, since BFGS can take no first step from a kink."""
    evidence = run.judge.evidence
    for i in range(run.iterate.size):
        evidence.direction[i] = irregular(run.descent.iterations, i) * evidence.radii[i]
    for _ in range(8):
        yield ask_along(run.oracle, run.iterate.x, stride, evidence.direction)
        if run.oracle.is_inside and run.oracle.f <= highest_f:
            accept_trial(run.oracle, run.iterate)
            return
        share = 0.5 * (highest_f - run.iterate.f) / (run.oracle.f - run.iterate.f)
        stride *= max(min(share, 0.25), 2.0**-12)


@procedure
def _restart(run: Run, number: int, is_stuck: bool) -> Steps:
    """Move to the judge's lowest point if it found one, and take over its scales and its noise.

    BFGS mends a matrix that is too large quickly, and one that is too small only if the noise of f
    lets it. So every second restart has steps as long as x, though they cost more calls.
    """
    oracle = run.oracle
    iterate = run.iterate
    descent = run.descent
    stride = 0.0
    if run.judge.evidence.finding == Finding.LOWER:
        for i in range(iterate.size):
            moved = abs(oracle.lowest_x[i] - iterate.x[i])
            stride = max(stride, moved / run.judge.evidence.radii[i] if moved else 0.0)
        f = oracle.lowest_f
        before = iterate.f
        yield ask_at(oracle, oracle.lowest_x)
        accept_trial(oracle, iterate)
        iterate.f = f
        if is_stuck or (run.judge.profile.is_kinked and not oracle.has_gradient):
            for request in _step_off_kinks(run, stride, f + 0.75 * (before - f)):
                yield request
    _note_noise(run)
    if not oracle.has_gradient:
        for request in _refit(run, True):
            yield request
    descent.keeps_units = number % 2 == 0
    unit = largest(iterate.x, iterate.size) or descent.start_size
    short = max(stride, 1.0) * largest(run.judge.evidence.radii, iterate.size)
    _set_units(run, max(unit, short) if descent.keeps_units else short, True)


@procedure
def _minimize(run: Run) -> Steps:
    """Descend and judge in turns, and leave the reason for the end in `stop_reason`."""
    oracle = run.oracle
    iterate = run.iterate
    descent = run.descent
    judge = run.judge
    failures = 0
    finding = Finding.LOWER
    for restarts in range(_MOST_RESTARTS + 1):
        before = iterate.f
        for request in _descend_to_rest(run, restarts > 0):
            yield request
        run.stop_reason = StopCode.NO_BRACKET
        if descent.outcome == Outcome.DIVERGED:
            return
        run.stop_reason = StopCode.STALLED
        # On a flat tail a descent may still find a way down. If not, it has only gone further out.
        if finding == Finding.LEVELS_OFF and before - iterate.f <= LEAST_GAIN * run.noise.level:
            return
        for request in _try_zeros(run):
            yield request
        for request in examine(judge):
            yield request
        finding = judge.evidence.finding
        if finding == Finding.STATIONARY:
            run.stop_reason = StopCode.CONVERGED
            return
        lowest_f = oracle.lowest_f
        for request in seek_pole(run.pole, descent.least_sizes, NEAR):
            yield request
        if finding == Finding.SINGULAR and not run.pole.is_found:  # x may lie a little beside it
            for request in seek_pole(run.pole, descent.least_sizes, FAR):
                yield request
        if run.pole.is_found:
            run.stop_reason = StopCode.NO_BRACKET
            return
        if descent.iterations >= descent.bfgs.max_iterations or restarts == _MOST_RESTARTS:
            run.stop_reason = StopCode.ITERATION_LIMIT
            return
        is_within_tolerance = iterate.f - lowest_f <= descent.precision * abs(iterate.f)
        if descent.outcome == Outcome.WITHIN_TOLERANCE and is_within_tolerance:
            return
        has_gained = before - iterate.f > LEAST_GAIN * run.noise.level
        failures = 0 if has_gained else failures + 1
        has_no_lead = failures >= 2 and finding != Finding.LOWER
        if has_no_lead or failures == _MOST_FAILURES:
            return
        for request in _restart(run, restarts + 1, failures > 0):
            yield request


@compiled
def _perform(run: Run) -> Steps:
    """Do what the run's goal asks for. This is the outermost generator."""
    oracle = run.oracle
    iterate = run.iterate
    descent = run.descent
    judge = run.judge
    yield 0
    accept_trial(oracle, iterate)
    run.start_f = oracle.f if oracle.is_inside else math.nan
    run.start_slope = judge.d_norm = judge.f_variation = math.nan
    run.stop_reason = StopCode.NOT_FINITE
    judge.profile.is_kinked = 0
    if run.goal == Goal.JUDGE and math.isfinite(oracle.f):
        for request in examine(judge):
            yield request
        run.stop_reason = StopCode.STALLED
        return
    if not oracle.is_inside:
        iterate.f = math.nan
        return
    descent.start_size = largest(iterate.x, iterate.size) or 1.0
    descent.keeps_units = 0
    descent.relative_noise = run.noise.given
    if not oracle.has_gradient:
        descent.gradients.is_central = 0
        guess_steps(run.noise.intervals)
        for request in _refit(run, run.goal == Goal.MEASURE):
            yield request
        if run.goal != Goal.MINIMIZE:
            return
    run.start_slope = norm(iterate.gradient, iterate.size)
    _set_units(run, descent.start_size, False)
    for request in _minimize(run):
        yield request
    if run.stop_reason == StopCode.NO_BRACKET:
        judge.d_norm = norm(iterate.gradient, iterate.size)
        judge.f_variation = math.inf


@compiled
def begin_run(run: Run, now: float) -> None:
    """Begin a run from the start in `oracle.trial`, which is also the first point asked about."""
    run.oracle.calls = run.descent.iterations = run.oracle.is_speculative = 0
    run.oracle.lowest_f = math.inf
    open_budget(run.budget, now)
    for _ in keep(_perform(run), run.frames):
        return


@compiled
def _stop_if_spent(run: Run, now: float) -> StopCode:
    """End the run at its best point if its budget is spent, and return how it stands."""
    reason = reason_to_stop(run.budget, run.oracle, now)
    if reason == StopCode.UNFINISHED:
        return StopCode.UNFINISHED
    return_to_best(run.budget, run.oracle, run.iterate)
    has_gradient = run.oracle.has_gradient
    run.judge.d_norm = norm(run.iterate.gradient, run.iterate.size) if has_gradient else math.nan
    run.judge.f_variation = math.inf
    run.judge.evidence.finding = Finding.LOWER
    run.stop_reason = reason
    return reason


@compiled
def advance_run(run: Run, now: float) -> StopCode:
    """Take the oracle's answer, put the next point into `oracle.trial`, and return how the run
    stands."""
    take_answer(run.oracle)
    is_limited = run.budget.is_limited and run.goal == Goal.MINIMIZE
    if is_limited:
        note_answer(run.budget, run.oracle)
    for _ in kept_in(_perform(run), run.frames):
        return _stop_if_spent(run, now) if is_limited else StopCode.UNFINISHED
    return run.stop_reason
