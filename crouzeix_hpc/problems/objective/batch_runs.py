"""The runs of a task as a batch, in the objective's own process."""

import math
import time
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...functions.model import Model, describe_exception
from ...functions.results import WrongResult
from ...functions.single_run import WithoutConstraints, run_once
from ...optimizers import Result, bound_multipliers
from ...settings import BfgsSettings
from .shared_state import FIELDS, SharedState
from .values import is_close

# The runs of a larger batch would not stay in the CPU's cache, and stand idle more at a task's end.
_BATCHES = 1, 4, 16, 64, 256
# The optimizer's memory for a batch: by default, and at most.
_USUAL_BYTES = 32 << 20
_MOST_BYTES = 4 << 30
_SECONDS_BETWEEN_REPORTS = 0.5
# Columns of the shared table, counted from its end.
_ERRORS = FIELDS.index("errors") - len(FIELDS)
_EVALUATIONS = FIELDS.index("evaluations") - len(FIELDS)
_STOP_REASON = FIELDS.index("stop_reason") - len(FIELDS)
_SECONDS = FIELDS.index("seconds") - len(FIELDS)


def _check_rows_apart(model: Model, points: Array, count: int) -> None:
    """Refuse a function whose rows depend on each other, as after a sum over the wrong axis."""
    together = model.batched.evaluate(np.resize(points, (count, model.size)))[0]
    for x, value in zip(points, together.tolist(), strict=False):
        alone = float(model.evaluate(x)[0]) if math.isfinite(value) else value
        if math.isfinite(alone) and not is_close(alone, value, 1e-6 * abs(value)):
            raise WrongResult(
                f"the objective's value at a point is {alone!r} alone, and {value!r} among other "
                "points. With `vectorized`, each row's value must depend on that row alone"
            )


def choose_batch(
    model: Model, _shared: SharedState, points: Array, wanted: int | None, is_noisy: bool
) -> tuple[int, float]:
    """Return the batch size, or 0 for one run at a time; and the seconds of a call for a batch.

    The number follows from the job alone, since the bits of a row may depend on it.
    """
    if not model.can_batch:
        if wanted:
            raise WrongResult(
                "`batch` needs a function that is `vectorized` or that JAX can compile, and no "
                "constraints other than bounds"
            )
        return 0, 0.0
    size = model.size
    run_bytes = 4 * size**2 + 16 * size * min(4 * size, 400)  # the matrix, and sampled gradients
    fitting = [each for each in _BATCHES if each * run_bytes <= _USUAL_BYTES]
    count = wanted or max(fitting, default=1)
    if count * run_bytes > _MOST_BYTES:
        raise WrongResult(
            f"with {size:,} variables, `batch` may be at most {_MOST_BYTES // run_bytes}"
        )
    began = time.perf_counter()
    if not is_noisy:
        _check_rows_apart(model, points, count)
    return count, time.perf_counter() - began


@lru_cache(1)
def _optimizer(model: Model, count: int, settings: BfgsSettings) -> Any:
    """Make the optimizer, or reuse the last, since making it takes as long as a thousand runs."""
    from ...optimizers.batch import BatchBfgs  # the checks can do without Numba

    return BatchBfgs(count, model.setup.traits, settings)


def _mark_finished(
    model: Model, shared: SharedState, gradients: Array, seconds_a_call: float
) -> None:
    """Complete the rows of the runs that have ended since last time."""
    table = shared.table
    rows = np.flatnonzero((table[:, _STOP_REASON] >= 0) & (shared.is_finished == 0))
    if shared.multipliers.shape[1]:
        x = table[rows, : shared.size]
        f = table[rows, shared.size, None]
        found = bound_multipliers(gradients[rows], x, model.setup.lower, model.setup.upper)
        shared.multipliers[rows, -shared.size :] = np.where(np.isfinite(f), found, math.nan)
    table[rows, _SECONDS] = seconds_a_call * table[rows, _EVALUATIONS]
    shared.is_finished[rows] = 1
    shared.position = shared.count if shared.is_finished.all() else shared.is_finished.argmin()


class _Failure(NamedTuple):
    row: int
    error: Exception
    x: Array


def _count_failures(model: Model, shared: SharedState, optimizer: Any, end: int) -> list[_Failure]:
    """Count and return the exceptions of the last call that befell a run before the end."""
    failures = []
    for slot, (error, x) in model.batched.failures.items():
        row = int(optimizer.rows[slot])
        if not 0 <= row < end:  # it is idle, and need not fail again
            optimizer.points[slot] = optimizer.points[optimizer.rows.argmax()]
        elif model.setup.backtracks or not optimizer.is_speculating(slot):
            shared.table[row, _ERRORS] += 1
            failures.append(_Failure(row, error, x))
    return failures


def minimize_batch(
    model: Model, shared: SharedState, settings: BfgsSettings, count: int, first_run: int
) -> str:
    """Do as `minimize_all`, in batches. If a run raises an exception, those before it finish
    first."""
    optimizer = _optimizer(model, count, settings)
    table = shared.table
    batched = model.batched
    table[:, _ERRORS] = 0
    table[:, _STOP_REASON] = -1
    optimizer.start(table, first_run)
    began = last_report = time.monotonic()
    end = shared.count
    done = 0
    calls = 0
    first_failure: _Failure | None = None
    try:
        while done < end:
            shared.batch_runs[:] = optimizer.rows
            shared.batch_points[:] = optimizer.points
            values, gradients = batched.evaluate(optimizer.points)
            calls += 1
            for failure in _count_failures(model, shared, optimizer, end):
                if not first_failure or failure.row < first_failure.row:
                    first_failure = failure
            if first_failure and not model.setup.backtracks:
                end = first_failure.row
                optimizer.end_at(end)
            done = optimizer.tell(values, gradients)
            if (now := time.monotonic()) > last_report + _SECONDS_BETWEEN_REPORTS:
                last_report = now
                seconds_a_call = (now - began) / calls / count
                _mark_finished(model, shared, optimizer.last_gradients, seconds_a_call)
                shared.on_progress()
    finally:
        seconds = time.monotonic() - began
        _mark_finished(model, shared, optimizer.last_gradients, seconds / max(calls, 1) / count)
    work = table[:done, _EVALUATIONS]
    table[:done, _SECONDS] = seconds * work / max(work.sum(), 1)
    shared.position = done
    shared.batch_runs[:] = -1
    if not first_failure:
        return ""
    if not model.setup.backtracks:
        shared.x[:] = first_failure.x
        raise first_failure.error
    return describe_exception(first_failure.error, first_failure.x)


def call_one_by_one(model: Model, shared: SharedState, points: Array) -> None:
    """Call the objective for each point alone, to find the one at which a batch goes wrong."""
    for k, x in enumerate(points):
        shared.position = k
        model.batched.evaluate(x[None])


def replay_in_batch(
    model: Model, _shared: SharedState, start: Array, settings: BfgsSettings, count: int, run: int
) -> tuple[Result, Array]:
    """Make a run again in its own place of a batch of the same size, so that it has the same
    bits."""

    def evaluate(x: Array) -> tuple[float, Array | float]:
        values, gradients = model.batched.evaluate(np.tile(x, (count, 1)))
        return values[run % count], 0.0 if gradients is None else gradients[run % count]

    result, _, history = run_once(WithoutConstraints(model, settings, evaluate), start)
    return result, history
