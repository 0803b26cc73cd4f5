"""The runs of a task, in the objective's own process."""

import math
import time
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ...functions.derivatives import Function
from ...functions.model import Model
from ...functions.results import WrongResult, value_and_gradient
from ...functions.single_run import Minimizer, WithoutConstraints, minimizer_of, run_once
from ...optimizers import Result, Verdict
from ...settings import BfgsSettings
from .board import Board

if TYPE_CHECKING:  # the checks can do without Numba
    from ...optimizers.bfgs import Bfgs

# After so long, a task that would take the second time in all hands back its other runs.
_LEAST_SECONDS, _MOST_SECONDS = 10.0, 120.0
_DOUBLE = np.dtype(float)


def is_time_to_hand_back(seconds: float, done: int, count: int) -> bool:
    return seconds > max(_LEAST_SECONDS, _MOST_SECONDS * done / count)


def _finish_plain_run(objective: Function, board: Board, optimizer: "Bfgs") -> Result:
    """For an objective alone, whose call may take a microsecond."""
    size, shape, counts, seen = board.size, (board.size,), board.counts.data, board.x
    ask, tell = optimizer.ask, optimizer.tell
    while True:
        seen[:] = x = ask()
        counts[0] += 1
        try:
            result = objective(x)
        except Exception as error:
            if isinstance(error, WrongResult) or not optimizer.is_speculating:
                raise
            result = math.nan
        if not (
            type(result) is tuple
            and len(result) == 2
            and isinstance(result[0], float)
            and type(slopes := result[1]) is np.ndarray
            and slopes.dtype is _DOUBLE
            and slopes.shape == shape
        ):
            result = value_and_gradient(result, size)
        if end := tell(result[0], result[1]):
            return end


def _note_multipliers(row: Array, verdict: Verdict) -> None:
    """A row has at least one place for a constraint's, which stays NaN if there is none."""
    row[-len(verdict.gradient) :] = verdict.bound_multipliers
    if len(verdict.multipliers) == len(row) - len(verdict.gradient):
        row[: len(verdict.multipliers)] = verdict.multipliers


def _finish_run(model: Model, board: Board, minimizer: Minimizer, run: int) -> Result:
    start, multipliers = board.table[run, : board.size].copy(), board.multipliers[run]
    if isinstance(minimizer, WithoutConstraints) and (objective := model.plain_objective):
        minimizer.bfgs.start(start)
        result = _finish_plain_run(objective, board, minimizer.bfgs)
        verdict = minimizer.bfgs.verdict() if len(multipliers) else None
    else:
        result, verdict = minimizer.minimize(start)
    if verdict and len(multipliers) and math.isfinite(result.f):
        _note_multipliers(multipliers, verdict)
    return result


def minimize_all(model: Model, board: Board, settings: BfgsSettings) -> str:
    """From the starts in the board's rows, which get the results. Returns the first traceback."""
    minimizer, size, began = minimizer_of(model, settings), board.size, time.monotonic()
    for run, row in enumerate(board.table):
        started, model.errors = time.monotonic(), 0
        row[:size], *values = _finish_run(model, board, minimizer, run)
        row[size:] = *values, model.errors, (now := time.monotonic()) - started
        board.is_finished[run] = 1
        board.counts[1] += 1
        board.on_progress()
        if is_time_to_hand_back(now - began, run + 1, board.count):
            break
    return model.first_error


def replay(
    model: Model, _board: Board, start: Array, settings: BfgsSettings
) -> tuple[Result, Array]:
    result, _, history = run_once(minimizer_of(model, settings), start)
    return result, history


def judge_points(
    model: Model, board: Board, points: Array, settings: BfgsSettings
) -> list[tuple[float, Verdict]]:
    minimizer, verdicts = minimizer_of(model, settings), []
    for k, x in enumerate(points):
        board.counts[1] = k
        verdicts.append(minimizer.examine(x))
    return verdicts
