"""One run: the paper's method, or refinement in the normal form, and the record of its end."""

from __future__ import annotations

import math

from ..settings import BfgsSettings, RefineSettings, StopReason
from .machine.clock import Clock, thread_seconds
from .machine.jit import compiled, inlined
from .machine.memory import Reals, Struct, reals
from .machine.vectors import copy
from .objective.normal_form import normalize
from .objective.ratio import OVERFLOW, TRUSTED_ERROR, Ratio, differentiate, evaluate, forget
from .objective.stationarity import Stationarity, measure_stationarity
from .optimizer.bfgs import NOT_FINITE, Bfgs, make_bfgs

STATIONARY = StopReason.STATIONARY.code
BUDGET_SPENT = StopReason.BUDGET_SPENT.code
STALLED = StopReason.STALLED.code
UNTRUSTED = StopReason.ILL_CONDITIONED.code

RECORD_FIELDS = (
    "f",
    "numerator",
    "denominator",
    "z_eps_count",
    "disc",
    "d_norm",
    "d_norm_normalized",
    "stop_reason",
    "iterations",
    "evaluations",
    "seconds",
)
# Rounding in the normal form alone can move f by this much.
_NO_GAIN = 1e-13
# By more than this share, and rounding has made another pair of it.
SAME_PAIR = 1e-7

minimize = make_bfgs(evaluate, differentiate)


class Run(Struct):
    ratio: Ratio
    bfgs: Bfgs
    stationarity: Stationarity
    is_normalized: int
    max_rounds: int
    patience: int
    min_gain: float
    tolerance: float
    nudge: float
    x: Reals
    spare: Reals
    clock: Clock
    random_state: int
    iterations: int
    evaluations: int
    history: Reals  # the lowest f so far, at the start and after each iteration

    def __init__(
        self, ratio: Ratio, eps: float, bfgs: BfgsSettings, refine: RefineSettings | None
    ) -> None:
        super().__init__()
        frame, dimension = ratio.frame, ratio.frame.variable_count
        self.ratio, self.bfgs = ratio, Bfgs(dimension, bfgs)
        self.stationarity = Stationarity(dimension, frame.n, frame.m, eps)
        self.x, self.spare = reals(dimension), reals(dimension)
        self.clock = Clock()
        if refine:
            self.is_normalized, self.max_rounds = True, refine.rounds
            self.patience, self.min_gain = refine.patience, refine.min_gain
            self.tolerance, self.nudge = refine.tolerance, refine.nudge
        self.history = reals(max(1, self.max_rounds) * bfgs.max_iterations + 1)


@compiled
def _descend(run: Run, lowest: float) -> int:
    """One BFGS run from `bfgs.search.x`, added to the run's counts."""
    bfgs = run.bfgs
    forget(run.ratio)
    run.ratio.tolerance = 0.5 * TRUSTED_ERROR  # so that a cold look at the last point passes
    reason = minimize(bfgs, run.ratio)
    run.ratio.tolerance = TRUSTED_ERROR
    if run.iterations == 0:
        run.history[0] = bfgs.history[0] if lowest == math.inf else lowest
    for iteration in range(1, bfgs.iterations + 1):
        run.history[run.iterations + iteration] = min(lowest, bfgs.history[iteration])
    run.iterations += bfgs.iterations
    run.evaluations += bfgs.search.evaluations
    return reason


@inlined
def _uniform(run: Run) -> float:
    """In [−1, 1), from the high bits of Knuth's 64-bit linear congruential generator."""
    run.random_state = run.random_state * 6364136223846793005 + 1442695040888963407
    return (run.random_state >> 11) * 2.0**-52


@inlined
def _refine(run: Run) -> int:
    """Rounds of: normal form, nudge, BFGS. A round that gains nothing is discarded.

    BFGS ends on a ridge, where a restart would fail its first line search; hence the nudge.
    """
    ratio, x, trial, length = run.ratio, run.x, run.bfgs.search.x, run.bfgs.length
    run.random_state, failures = 1, 0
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
        # After a round in vain the nudges alternate, smaller and larger: ×0.1, ×10, ×0.01, ×100.
        decades = (failures % 5 + 1) // 2
        size = run.nudge * 10.0 ** (-decades if failures % 5 & 1 else decades)
        for index in range(run.bfgs.dimension):
            trial[index] = x[index] + size * _uniform(run)
        _descend(run, f)
        failures = 0 if run.bfgs.search.f < f - run.min_gain else failures + 1
        if run.bfgs.search.f < f - _NO_GAIN and normalize(ratio, trial):
            reached = measure_stationarity(run.stationarity, ratio, trial)
            if reached < f:
                f = reached
                copy(trial, x, length)
            else:  # the gain was lost in the normal form's rounding
                measure_stationarity(run.stationarity, ratio, x)
    return STATIONARY if run.stationarity.d_norm <= run.tolerance else BUDGET_SPENT


@compiled
def execute(run: Run, record: Reals) -> None:
    """Minimize from `run.x`, in place, and write RECORD_FIELDS."""
    ratio, stationarity, length = run.ratio, run.stationarity, run.bfgs.length
    began = thread_seconds(run.clock)
    run.iterations, run.evaluations, run.history[0] = 0, 0, math.nan
    if run.is_normalized:
        reason = _refine(run)
    else:
        copy(run.x, run.bfgs.search.x, length)
        reason = _descend(run, math.inf)
        copy(run.bfgs.search.x, run.x, length)
    # A cold evaluation, so that the stored f is what anyone gets from the stored pair.
    forget(ratio)
    record[0] = evaluate(ratio, run.x, math.inf)
    if ratio.failure:
        reason = NOT_FINITE if ratio.failure == OVERFLOW else UNTRUSTED
    elif reason == NOT_FINITE and ratio.error > 0.5 * TRUSTED_ERROR:
        reason = UNTRUSTED
    record[1], record[2] = ratio.numerator_value, ratio.denominator_value
    measure_stationarity(stationarity, ratio, run.x)
    record[3], record[4] = float(stationarity.count), float(stationarity.is_disc)
    record[5] = record[6] = stationarity.d_norm
    copy(run.x, run.spare, length)
    if not run.is_normalized and math.isfinite(record[0]) and normalize(ratio, run.spare):
        change = measure_stationarity(stationarity, ratio, run.spare) / record[0] - 1.0
        record[6] = stationarity.d_norm if abs(change) <= SAME_PAIR else math.nan
    record[7], record[8], record[9] = float(reason), float(run.iterations), float(run.evaluations)
    record[10] = thread_seconds(run.clock) - began
