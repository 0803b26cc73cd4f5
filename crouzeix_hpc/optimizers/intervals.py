"""The step along each variable that fits the function, found from its values at the point.

A step fits if the second difference stands well above the noise σ, or else the first difference
stands far above it. Compare Shi, Xie, Xuan and Nocedal, Adaptive Finite-Difference Interval
Estimation for Noisy Derivative-Free Optimization (2022). The search for it is ours.
"""

from __future__ import annotations

import math
from enum import IntEnum

from ..kernel.machine.generators import Steps, procedure
from ..kernel.machine.jit import compiled
from ..kernel.machine.memory import Ints, Reals, Struct, ints, reals
from .differences import Parabola, ask_step, fit_parabola, longest_step
from .iterate import Iterate, largest, magnitude, spacing
from .oracle import Oracle, side_with_room

# In units of σ: the second difference, or else the first, at which a step fits.
BEND = 256.0
_CHANGE = 2.0**30
# Once a step is longer than usual, this first difference is enough.
_LESSER_CHANGE = 2.0**14
# Beside a kink a step will be divided further, so these take the place of the last two.
_LONG_CHANGE = 2.0**34
_CHANGE_BESIDE_KINK = 2.0**20
# Relative to x. It fits if x, f and its derivatives are all near 1, and σ is rounding.
_USUAL_STEP = 2.0**-21
# In spacings of x. A shorter step would be distorted by the rounding of x.
_LEAST_SPACINGS = 256.0
# The search ends at a step within these multiples of the one that fits.
_SHORTEST = 0.25
_LONGEST = 16.0
ROUGH = BEND * _LONGEST**2
# In units of σ: the least change of f that counts.
VISIBLE = 16.0
_MOST_GROWTH = 256.0
_MOST_TRIALS = 48
# A variable that leaves f alone over so many times its size, or over this length, has no effect.
_REACH = 2.0**24


class Fit(IntEnum):
    """How steps are fitted."""

    AFRESH = 0  # at a new point
    AGAIN = 1  # at the same point, to a new σ
    BESIDE_KINK = 2  # the kink is no bend, so the steps are as long as the pieces of f stay flat


class Intervals(Struct):
    oracle: Oracle
    point: Iterate
    steps: Reals
    slopes: Reals  # of f at x, from the last parabola along each variable
    steepness: Reals  # the largest slope over a step on either side; 0 where f is flat
    bends: Reals  # the second differences
    slow_changes: Reals  # a change of f that hardly grew with the step, as at a pole or a jump
    is_denied: Ints  # whether an exact gradient denies the change of f along the variable
    parabola: Parabola
    is_unusual: int  # whether the last search has met stairs, or far too large a bend
    has_stairs: int  # whether some variable leaves f alone up to a step, and then changes it much
    has_effect: int  # whether any variable has changed f

    def __init__(self, oracle: Oracle, point: Iterate) -> None:
        super().__init__()
        self.oracle = oracle
        self.point = point
        self.parabola = Parabola()
        self.steps = reals(oracle.size)
        self.slopes = reals(oracle.size)
        self.steepness = reals(oracle.size)
        self.bends = reals(oracle.size)
        self.slow_changes = reals(oracle.size)
        self.is_denied = ints(oracle.size)


@compiled
def guess_steps(intervals: Intervals) -> None:
    for i in range(intervals.oracle.size):
        intervals.steps[i] = _USUAL_STEP * magnitude(intervals.point, i)


@compiled
def _excess(parabola: Parabola, noise: float, over_usual: float, mode: Fit) -> float:
    """Return how many times too long the step is, if f follows the parabola. That is NaN outside
    the domain."""
    if math.isnan(parabola.bend):
        return math.nan
    visible_bend = max(parabola.bend - 8.0 * noise, 0.0)
    by_bend = math.sqrt(visible_bend / (BEND * noise))
    change = parabola.change / noise
    if mode == Fit.BESIDE_KINK:
        return max(by_bend, change / _LONG_CHANGE, min(change / _CHANGE_BESIDE_KINK, over_usual))
    return max(by_bend, change / _CHANGE, min(change / _LESSER_CHANGE, over_usual))


@compiled
def _next_step(step: float, excess: float, too_short: float, too_long: float) -> float:
    if math.isnan(excess):
        wanted = step / _MOST_GROWTH
    elif excess == 0.0:  # a variable near 0 may have far to go
        wanted = max(_MOST_GROWTH * step, math.sqrt(step * _USUAL_STEP))
    else:
        wanted = step * min(1.0 / excess, _MOST_GROWTH)
    is_bracketed = too_short > 0.0 and too_long < math.inf
    if is_bracketed and not 2.0 * too_short < wanted < 0.5 * too_long:
        return math.sqrt(too_short) * math.sqrt(too_long)
    return wanted


@procedure
def _parabola_beside(intervals: Intervals, i: int, step: float) -> Steps:
    """Fit a parabola on the uphill side alone, and without x, which may lie just off a kink."""
    oracle = intervals.oracle
    x = intervals.point.x
    side = side_with_room(oracle, x, i, math.copysign(2.0 * step, intervals.slopes[i]))
    yield ask_step(oracle, x, i, 0.5 * side * step)
    near = oracle.f
    yield ask_step(oracle, x, i, side * step)
    middle = oracle.f
    yield ask_step(oracle, x, i, 1.5 * side * step)
    intervals.parabola.bend = abs((oracle.f - middle) - (middle - near))
    intervals.parabola.change = abs(oracle.f - near)


@compiled
def _slow_change(ratio: float, first: float, second: float) -> float:
    """Return the lesser of two changes of f whose steps have this ratio, if f grows more slowly
    than the fourth root of the step, and otherwise 0."""
    is_slow = (second / first < math.sqrt(math.sqrt(ratio))) == (ratio > 1.0)
    return min(first, second) if is_slow else 0.0


@compiled
def _settle_step(intervals: Intervals, i: int, step: float, tried: float) -> None:
    """Keep the step, and what the parabola at the step that was tried predicts for it."""
    intervals.steps[i] = step
    intervals.bends[i] = intervals.parabola.bend * (step / tried) * (step / tried)


@procedure
def _fit_step(intervals: Intervals, i: int, noise: float, mode: Fit) -> Steps:
    """Search for the step of variable i, by extrapolation until it is bracketed."""
    oracle = intervals.oracle
    point = intervals.point
    parabola = intervals.parabola
    longest = min(longest_step(oracle, point.x, i), _REACH * max(abs(point.x[i]), 1.0))
    shortest = min(_LEAST_SPACINGS * spacing(point.x[i]), longest)
    # A variable may be small only by chance, beside the others.
    usual = _USUAL_STEP * max(magnitude(point, i), min(largest(point.x, point.size), 1.0))
    if mode == Fit.BESIDE_KINK:
        usual = 2.0**-10 * max(abs(point.x[i]), 1.0)
    step = intervals.steps[i]
    too_short = 0.0
    too_long = math.inf
    last_step = last_change = 0.0
    has_compared = False
    for trial in range(_MOST_TRIALS):
        step = min(max(step, shortest), longest)
        if mode == Fit.BESIDE_KINK:
            for request in _parabola_beside(intervals, i, step):
                yield request
        elif mode == Fit.AGAIN and trial == 0:
            parabola.slope = intervals.slopes[i]
            parabola.bend = intervals.bends[i]
            parabola.change = intervals.steepness[i] * step
            parabola.denies_change = intervals.is_denied[i]
        else:
            for request in fit_parabola(oracle, point, i, step, parabola):
                yield request
        excess = _excess(parabola, noise, step / usual, mode)
        is_best_so_far = excess <= _LONGEST or (too_short == 0.0 and not math.isnan(excess))
        if is_best_so_far and mode != Fit.BESIDE_KINK:
            intervals.slopes[i] = parabola.slope
            intervals.steepness[i] = parabola.change / step
            intervals.bends[i] = parabola.bend
            intervals.is_denied[i] = parabola.denies_change and parabola.change > VISIBLE * noise
        # Of the steps that change f visibly, the two shortest show how it grows.
        is_comparable = (
            min(last_change, parabola.change) > VISIBLE * noise and mode != Fit.BESIDE_KINK
        )
        is_much_shorter = step < last_step / 16.0
        is_much_longer = step > 16.0 * last_step
        if is_comparable and (is_much_shorter or (is_much_longer and not has_compared)):
            has_compared = True
            intervals.slow_changes[i] = _slow_change(step / last_step, last_change, parabola.change)
        last_step = step
        last_change = parabola.change
        intervals.has_effect |= parabola.change > 0.0
        intervals.is_unusual |= parabola.change == 0.0 or parabola.bend > ROUGH * noise
        if _SHORTEST <= excess <= _LONGEST:
            fitted = step / (excess if mode == Fit.BESIDE_KINK else max(excess, 1.0))
            _settle_step(intervals, i, min(max(fitted, shortest), longest), step)
            return
        if excess < _SHORTEST:
            too_short = step
        else:
            too_long = step
        is_bracket_narrow = too_long <= max(4.0 * too_short, shortest)
        if is_bracket_narrow or too_short >= longest:
            break
        step = _next_step(step, excess, too_short, too_long)
    if too_long == math.inf and parabola.change == 0.0:  # it may yet matter at another point
        intervals.steps[i] = min(_USUAL_STEP * magnitude(point, i), longest)
    else:
        intervals.steps[i] = too_short or step
        is_flat = intervals.steepness[i] * too_short <= VISIBLE * noise
        intervals.has_stairs |= is_flat and too_long < math.inf


@procedure
def fit_steps(intervals: Intervals, noise: float, mode: Fit) -> Steps:
    """Fit the step of every variable, beginning from its present one."""
    intervals.has_effect &= mode != Fit.AFRESH
    intervals.is_unusual = 0
    intervals.has_stairs &= mode != Fit.AFRESH
    for i in range(intervals.oracle.size):
        if mode == Fit.AFRESH:
            intervals.slopes[i] = intervals.steepness[i] = intervals.bends[i] = 0.0
            intervals.is_denied[i] = 0
            intervals.slow_changes[i] = 0.0
        if longest_step(intervals.oracle, intervals.point.x, i) == 0.0:
            intervals.steps[i] = 0.0
            continue
        for request in _fit_step(intervals, i, noise, mode):
            yield request
