"""The runs of a task, in the objective's own process."""

import time

import numpy as np

from ...optimizers import Optimizer, Result
from ...settings import BfgsSettings
from .board import Board
from .calls import Objective, value_and_gradient

# After so long, a task that would take the second time in all hands back its other runs.
_LEAST_SECONDS, _MOST_SECONDS = 10.0, 120.0
_DOUBLE = np.dtype(float)


def _finish_run(objective: Objective, board: Board, optimizer: Optimizer) -> Result:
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


def minimize_all(objective: Objective, board: Board, settings: BfgsSettings) -> None:
    """From the starts in the board's rows, which get the results."""
    from ...optimizers.bfgs import Bfgs  # the checks can do without Numba

    optimizer, size, began = Bfgs(board.size, settings), board.size, time.monotonic()
    for done, row in enumerate(board.table, 1):
        started = time.monotonic()
        optimizer.start(row[:size])
        with np.errstate(all="ignore"):  # trial points can be wild, and overflow is expected
            row[:size], *values = _finish_run(objective, board, optimizer)
        row[size:] = *values, (now := time.monotonic()) - started
        board.counts[1] += 1
        if now - began > max(_LEAST_SECONDS, _MOST_SECONDS * done / board.count):
            return
