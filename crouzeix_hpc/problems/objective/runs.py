"""The runs of a task, in the objective's own process."""

import time

import numpy as np

from ...arrays import Array
from ...functions.derivatives import Function
from ...functions.model import Model
from ...functions.results import value_and_gradient
from ...functions.single_run import run_once
from ...optimizers import Optimizer, Result
from ...settings import BfgsSettings
from .board import Board

# After so long, a task that would take the second time in all hands back its other runs.
_LEAST_SECONDS, _MOST_SECONDS = 10.0, 120.0
_DOUBLE = np.dtype(float)


def is_time_to_hand_back(seconds: float, done: int, count: int) -> bool:
    return seconds > max(_LEAST_SECONDS, _MOST_SECONDS * done / count)


def _finish_plain_run(objective: Function, board: Board, optimizer: Optimizer) -> Result:
    """For an objective alone, whose call may take a microsecond."""
    size, shape, counts, seen = board.size, (board.size,), board.counts.data, board.x
    ask, tell = optimizer.ask, optimizer.tell
    while True:
        seen[:] = x = ask()
        counts[0] += 1
        result = objective(x)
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


def _finish_run(model: Model, board: Board, optimizer: Optimizer) -> Result:
    if objective := model.plain_objective:
        return _finish_plain_run(objective, board, optimizer)
    while True:
        if end := optimizer.tell(*model.evaluate(optimizer.ask())):
            return end


def minimize_all(model: Model, board: Board, settings: BfgsSettings) -> str:
    """From the starts in the board's rows, which get the results. Returns the first traceback."""
    optimizer, size, began = model.optimizer(settings), board.size, time.monotonic()
    for done, row in enumerate(board.table, 1):
        started = time.monotonic()
        optimizer.start(row[:size], model.begin(row[:size]))
        row[:size], *values = _finish_run(model, board, optimizer)
        row[size:] = *values, model.errors, (now := time.monotonic()) - started
        board.counts[1] += 1
        if is_time_to_hand_back(now - began, done, board.count):
            break
    return model.first_error


def replay(
    model: Model, _board: Board, start: Array, settings: BfgsSettings
) -> tuple[Result, Array]:
    return run_once(model, start, settings)
