"""The runs of a task in step, in the objective's own process."""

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
from .board import FIELDS, Board
from .values import is_close

# The runs of a larger batch would not stay in the CPU's cache, and stand idle more at a task's end.
_BATCHES = 1, 4, 16, 64, 256
# The optimizer's memory for a batch: by default, and at most.
_USUAL_BYTES, _MOST_BYTES = 32 << 20, 4 << 30
_SECONDS_BETWEEN_REPORTS = 0.5
_ERRORS, _EVALUATIONS, _STOP_REASON, _SECONDS = (
    FIELDS.index(name) - len(FIELDS) for name in ("errors", "evaluations", "stop_reason", "seconds")
)


def _check_rows_apart(model: Model, points: Array, count: int) -> None:
    """A sum over the wrong axis would make every run depend on the others."""
    together = model.batched.evaluate(np.resize(points, (count, model.size)))[0]
    for x, value in zip(points, together.tolist(), strict=False):
        alone = float(model.evaluate(x)[0]) if math.isfinite(value) else value
        if math.isfinite(alone) and not is_close(alone, value, 1e-6 * abs(value)):
            raise WrongResult(
                f"the objective's value at a point is {alone!r} alone, and {value!r} among other "
                "points. With `vectorized`, each row's value must depend on that row alone"
            )


def choose_batch(
    model: Model, _board: Board, points: Array, wanted: int | None, is_noisy: bool
) -> tuple[int, float]:
    """How many runs to make in step, or 0 for one at a time; and the seconds of such a call.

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
    count = wanted or max(
        each for each in _BATCHES if each == 1 or each * run_bytes <= _USUAL_BYTES
    )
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
    """Kept for the next task, as making it takes as long as a thousand runs."""
    from ...optimizers.in_step import BfgsInStep  # the checks can do without Numba

    return BfgsInStep(count, model.setup.traits, settings)


def _mark_finished(model: Model, board: Board, gradients: Array, seconds_a_call: float) -> None:
    """Complete the rows of the runs that have ended since last time."""
    table = board.table
    rows = np.flatnonzero((table[:, _STOP_REASON] >= 0) & (board.is_finished == 0))
    if board.multipliers.shape[1]:
        x, f = table[rows, : board.size], table[rows, board.size, None]
        found = bound_multipliers(gradients[rows], x, model.setup.lower, model.setup.upper)
        board.multipliers[rows, -board.size :] = np.where(np.isfinite(f), found, math.nan)
    table[rows, _SECONDS] = seconds_a_call * table[rows, _EVALUATIONS]
    board.is_finished[rows] = 1
    board.counts[1] = board.count if board.is_finished.all() else board.is_finished.argmin()


class _Failure(NamedTuple):
    row: int
    error: Exception
    x: Array


def _count_failures(model: Model, board: Board, optimizer: Any, end: int) -> list[_Failure]:
    """Those of the last call that befell a run before the end."""
    failures = []
    for slot, (error, x) in model.batched.failures.items():
        row = int(optimizer.rows[slot])
        if not 0 <= row < end:  # it is idle, and need not fail again
            optimizer.points[slot] = optimizer.points[optimizer.rows.argmax()]
        elif model.setup.backtracks or not optimizer.is_speculating(slot):
            board.table[row, _ERRORS] += 1
            failures.append(_Failure(row, error, x))
    return failures


def minimize_in_step(
    model: Model, board: Board, settings: BfgsSettings, count: int, first_run: int
) -> str:
    """As `minimize_all`. If a run raises an exception, those before it are finished first."""
    optimizer, table, batched = _optimizer(model, count, settings), board.table, model.batched
    table[:, _ERRORS], table[:, _STOP_REASON] = 0, -1
    optimizer.start(table, first_run)
    began = last_report = time.monotonic()
    end, done, calls = board.count, 0, 0
    first_failure: _Failure | None = None
    try:
        while done < end:
            board.batch_runs[:], board.batch_points[:] = optimizer.rows, optimizer.points
            values, gradients = batched.evaluate(optimizer.points)
            calls += 1
            for failure in _count_failures(model, board, optimizer, end):
                if not first_failure or failure.row < first_failure.row:
                    first_failure = failure
            if first_failure and not model.setup.backtracks:
                optimizer.end_at(end := first_failure.row)
            done = optimizer.tell(values, gradients)
            if (now := time.monotonic()) > last_report + _SECONDS_BETWEEN_REPORTS:
                last_report = now
                _mark_finished(
                    model, board, optimizer.last_gradients, (now - began) / calls / count
                )
                board.on_progress()
    finally:
        seconds = time.monotonic() - began
        _mark_finished(model, board, optimizer.last_gradients, seconds / max(calls, 1) / count)
    work = table[:done, _EVALUATIONS]
    table[:done, _SECONDS] = seconds * work / max(work.sum(), 1)
    board.counts[1], board.batch_runs[:] = done, -1
    if not first_failure:
        return ""
    if not model.setup.backtracks:
        board.x[:] = first_failure.x
        raise first_failure.error
    return describe_exception(first_failure.error, first_failure.x)


def call_one_by_one(model: Model, board: Board, points: Array) -> None:
    """To find the point of a batch at which a call goes wrong."""
    for k, x in enumerate(points):
        board.counts[1] = k
        model.batched.evaluate(x[None])


def replay_in_step(
    model: Model, _board: Board, start: Array, settings: BfgsSettings, count: int, run: int
) -> tuple[Result, Array]:
    """In the run's own place in a batch of the same size, for the same bits."""

    def evaluate(x: Array) -> tuple[float, Array | float]:
        values, gradients = model.batched.evaluate(np.tile(x, (count, 1)))
        return values[run % count], 0.0 if gradients is None else gradients[run % count]

    result, _, history = run_once(WithoutConstraints(model, settings, evaluate), start)
    return result, history
