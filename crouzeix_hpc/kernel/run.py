"""One run by either method, and the record of its end."""

from __future__ import annotations

import math

from ..settings import StopReason
from .machine.clock import thread_seconds
from .machine.jit import compiled
from .machine.memory import Reals
from .machine.vectors import copy
from .methods.descent import RatioRun, descend
from .methods.refinement import refine
from .optimizer.bfgs import NOT_FINITE
from .ratio.normal_form import normalize
from .ratio.ratio import (
    OVERFLOW,
    TRUSTED_ERROR,
    ZERO_DENOMINATOR,
    evaluate,
    forget,
)
from .ratio.stationarity import measure_stationarity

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
# By more than this share, and rounding has made another pair of it.
SAME_PAIR = 1e-7


@compiled
def execute(run: RatioRun, record: Reals) -> None:
    """Minimize from `run.x`, in place, and write RECORD_FIELDS."""
    ratio = run.ratio
    stationarity = run.stationarity
    length = run.ratio.frame.length
    began = thread_seconds(run.clock)
    run.iterations = 0
    run.evaluations = 0
    run.history[0] = math.nan
    reason = refine(run) if run.is_normalized else descend(run, run.x, math.inf)
    # A cold evaluation, so that the stored f is what anyone gets from the stored pair.
    forget(ratio)
    record[0] = evaluate(ratio, run.x, math.inf)
    if ratio.failure:
        reason = NOT_FINITE if ratio.failure in (OVERFLOW, ZERO_DENOMINATOR) else UNTRUSTED
    elif reason == NOT_FINITE and ratio.error > 0.5 * TRUSTED_ERROR:
        reason = UNTRUSTED
    record[1] = ratio.numerator_value
    record[2] = ratio.denominator_value
    measure_stationarity(stationarity, ratio, run.x)
    record[3] = float(stationarity.count)
    record[4] = float(stationarity.is_disc)
    record[5] = record[6] = stationarity.d_norm
    copy(run.x, run.spare, length)
    if not run.is_normalized and math.isfinite(record[0]) and normalize(ratio, run.spare):
        change = measure_stationarity(stationarity, ratio, run.spare) / record[0] - 1.0
        record[6] = stationarity.d_norm if abs(change) <= SAME_PAIR else math.nan
    record[7] = float(reason)
    record[8] = float(run.iterations)
    record[9] = float(run.evaluations)
    record[10] = thread_seconds(run.clock) - began
