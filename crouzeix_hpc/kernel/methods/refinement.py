"""The normalized method: rounds of BFGS from the normal form."""

from __future__ import annotations

import math

from ...settings import StopReason
from ..machine.jit import inlined
from ..machine.memory import Reals
from ..machine.vectors import copy, scaled
from ..optimizer.bfgs import ITERATION_LIMIT, NOT_FINITE
from ..ratio.frame import get_variable, magnitude, set_variable
from ..ratio.holding import NOTHING, ROOT
from ..ratio.normal_form import normalize
from ..ratio.stationarity import measure_stationarity
from .descent import RatioRun, descend

STATIONARY = StopReason.STATIONARY.code
BUDGET_SPENT = StopReason.BUDGET_SPENT.code
STALLED = StopReason.STALLED.code
# Rounding in the normal form alone can move f by this much.
_NO_GAIN = 1e-13
# A round starts with c of this length. BFGS then moves p more freely than A, and needs fewer steps.
_SHORT_COEFFICIENTS = 2.0**-5
# A term is minor below this share of the largest, at about the radius of W(A) in the normal form.
_MINOR_TERM = 0.2
_USUAL_RADIUS = 0.7


@inlined
def _uniform(run: RatioRun) -> float:
    """Draw a number in [−1, 1), from the high bits of Knuth's 64-bit linear congruential
    generator."""
    run.random_state = run.random_state * 6364136223846793005 + 1442695040888963407
    return (run.random_state >> 11) * 2.0**-52


@inlined
def _nudge(run: RatioRun, x: Reals, failures: int) -> None:
    """Move the free variables at random.

    After a round in vain the nudges alternate, smaller and larger: ×0.1, ×10, ×0.01, ×100.
    """
    holding = run.ratio.holding
    decades = (failures % 5 + 1) // 2
    size = run.nudge * 10.0 ** (-decades if failures % 5 & 1 else decades)
    for index in range(holding.count):
        x[holding.free[index]] += size * _uniform(run)


@inlined
def _prepare_polynomial(run: RatioRun, x: Reals, cuts: bool) -> None:
    """Shorten c; and with `cuts`, drop its minor top terms for this round."""
    frame = run.ratio.frame
    largest = 0.0
    power_of_radius = 1.0
    degree = run.ratio.frame.m
    if cuts:
        for power in range(frame.m + 1):
            term = magnitude(get_variable(frame, x, power)) * power_of_radius
            largest = max(largest, term)
            power_of_radius = power_of_radius * _USUAL_RADIUS
            if term >= _MINOR_TERM * largest:
                degree = min(max(power, 1), frame.m)
    for power in range(frame.m + 1):
        value = scaled(get_variable(frame, x, power), _SHORT_COEFFICIENTS)
        set_variable(frame, x, power, value if power <= degree else 0j)
    frame.m = degree


@inlined
def refine(run: RatioRun) -> int:
    """Refine in rounds of normal form, nudge and BFGS. A round that gains nothing is discarded.

    BFGS ends on a ridge, where a restart would fail its first line search; hence the nudge. A
    round that uses up its iterations crawls along a valley in which the top terms of p make up for
    the shape of W(A). The next one tries the short cut of doing without them.
    """
    ratio = run.ratio
    x = run.x
    trial = run.spare
    length = run.ratio.frame.length
    run.random_state = 1
    failures = 0
    degree = ratio.frame.m
    cuts = False
    if not normalize(ratio, x):
        return NOT_FINITE
    run.history[0] = f = measure_stationarity(run.stationarity, ratio, x)
    run.evaluations = 1
    if not math.isfinite(f):
        return NOT_FINITE
    for _ in range(run.max_rounds):
        if run.stationarity.d_norm <= run.tolerance:
            break
        if failures >= run.patience:
            return STALLED
        copy(x, trial, length)
        _nudge(run, trial, failures)
        if ratio.holding.kind in (NOTHING, ROOT):
            _prepare_polynomial(run, trial, cuts)
        is_slow = descend(run, trial, f) == ITERATION_LIMIT
        cuts = is_slow and (ratio.frame.m == degree or run.bfgs.search.f < f)
        ratio.frame.m = degree
        failures = 0 if run.bfgs.search.f < f - run.min_gain else failures + 1
        if run.bfgs.search.f < f - _NO_GAIN and normalize(ratio, trial):
            reached = measure_stationarity(run.stationarity, ratio, trial)
            if reached < f:
                f = reached
                copy(trial, x, length)
            else:  # the gain was lost in the normal form's rounding
                measure_stationarity(run.stationarity, ratio, x)
    return STATIONARY if run.stationarity.d_norm <= run.tolerance else BUDGET_SPENT
