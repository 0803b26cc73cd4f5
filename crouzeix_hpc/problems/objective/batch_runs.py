"""The runs of a task in step, in the objective's own process."""

import math
import time
from functools import lru_cache
from typing import Any

import numpy as np

from ...arrays import Array
from ...functions.model import Model, describe_exception
from ...functions.results import WrongResult
from ...functions.single_run import WithoutConstraints, run_once
from ...optimizers import Result, bound_multipliers
from ...settings import BfgsSettings
from .board import FIELDS, Board
from .runs import is_time_to_hand_back
from .values import is_close

# A larger batch than the last would stand idle too often at the end of a chunk.
_BATCHES = 1, 4, 16, 64, 256, 1024
# A batch is limited by the optimizer's memory; and by the time of a call, and so by its memory.
_MOST_BYTES, _LONGEST_CALL_SECONDS = 32 << 20, 0.02
_ERRORS, _EVALUATIONS, _SECONDS = (
    FIELDS.index(name) - len(FIELDS) for name in ("errors", "evaluations", "seconds")
)


def _seconds_of(model: Model, points: Array, count: int) -> float:
    """Of a call: the least of three, or of two long ones, as the first may compile."""
    points = np.resize(points, (count, model.size))
    times: list[float] = []
    while len(times) < 2 or (len(times) < 3 and min(times) < 4 * _LONGEST_CALL_SECONDS):
        began = time.perf_counter()
        model.batched.evaluate(points)
        times.append(time.perf_counter() - began)
    return min(times)


def _is_quick(model: Model, points: Array, count: int) -> bool:
    """Or at least not much slower than a quarter of that batch, as where each call has a delay."""
    seconds = _seconds_of(model, points, count)
    return seconds <= _LONGEST_CALL_SECONDS or seconds <= 2 * _seconds_of(model, points, count // 4)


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
    model: Model, _board: Board, points: Array, call_seconds: float, is_noisy: bool
) -> int:
    """How many runs to make in step; 0 for one at a time. Only a slow function is timed."""
    if not model.can_batch:
        return 0
    size, count = model.size, _BATCHES[0]
    run_bytes = 4 * size**2 + 16 * size * min(4 * size, 400)  # the matrix, and sampled gradients
    for larger in (each for each in _BATCHES[1:] if each * run_bytes <= _MOST_BYTES):
        if larger * call_seconds > _LONGEST_CALL_SECONDS and not _is_quick(model, points, larger):
            break
        count = larger
    if not is_noisy:
        _check_rows_apart(model, points, count)
    return count


@lru_cache(1)
def _optimizer(model: Model, count: int, settings: BfgsSettings) -> Any:
    """Kept for the next task, as making it takes as long as a thousand runs."""
    from ...optimizers.in_step import BfgsInStep  # the checks can do without Numba

    return BfgsInStep(count, model.setup.traits, settings)


def _note_bound_multipliers(model: Model, board: Board, gradients: Array, rows: slice) -> None:
    if board.multipliers.shape[1]:
        x, f = board.table[rows, : board.size], board.table[rows, board.size, None]
        found = bound_multipliers(gradients[rows], x, model.setup.lower, model.setup.upper)
        board.multipliers[rows, -board.size :] = np.where(np.isfinite(f), found, math.nan)


def minimize_in_step(
    model: Model, board: Board, settings: BfgsSettings, count: int, first_run: int
) -> str:
    """As `minimize_all`. If a run raises an exception, those before it are finished first."""
    optimizer, table, batched = _optimizer(model, count, settings), board.table, model.batched
    rows, points = optimizer.rows, optimizer.points
    table[:, _ERRORS], began = 0, time.monotonic()
    optimizer.start(table, first_run)
    end, done, first_failure = board.count, 0, None
    while done < end:
        values, gradients = batched.evaluate(points)
        for slot, failure in batched.failures.items():
            if not 0 <= (row := int(rows[slot])) < end:
                points[slot] = points[rows.argmax()]  # it is idle, and need not fail again
                continue
            if optimizer.is_speculating(slot) and not model.setup.backtracks:
                continue
            table[row, _ERRORS] += 1
            first_failure = (
                (row, *failure) if not first_failure or row < first_failure[0] else first_failure
            )
            if not model.setup.backtracks:
                optimizer.end_at(end := row)
        before, done = done, optimizer.tell(values, gradients)
        if done > before:
            _note_bound_multipliers(model, board, optimizer.last_gradients, slice(before, done))
            seconds = time.monotonic() - began
            board.counts[1], table[before:done, _SECONDS] = done, seconds / max(done, count)
            if end == board.count and is_time_to_hand_back(seconds, done, end):
                optimizer.end_at(end := min(end, max(done, int(rows.max()) + 1)))
    work = table[:done, _EVALUATIONS]
    table[:done, _SECONDS] = (time.monotonic() - began) * work / max(work.sum(), 1)
    if not first_failure:
        return ""
    if not model.setup.backtracks:
        board.x[:] = first_failure[2]
        raise first_failure[1]
    return describe_exception(*first_failure[1:])


def replay_in_step(
    model: Model, _board: Board, start: Array, settings: BfgsSettings, count: int, run: int
) -> tuple[Result, Array]:
    """In the run's own place in a batch of the same size, for the same bits."""

    def evaluate(x: Array) -> tuple[float, Array | float]:
        values, gradients = model.batched.evaluate(np.tile(x, (count, 1)))
        return values[run % count], 0.0 if gradients is None else gradients[run % count]

    result, _, history = run_once(WithoutConstraints(model, settings, evaluate), start)
    return result, history
