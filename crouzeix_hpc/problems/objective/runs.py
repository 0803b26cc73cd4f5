"""The runs of a task, in the objective's own process."""

import time
from typing import Any

import numpy as np

from ...settings import BfgsSettings
from .board import Board
from .calls import Objective, value_and_gradient

# After so long, a task that would take the second time in all hands back its other runs.
_LEAST_SECONDS, _MOST_SECONDS = 10.0, 120.0
_DOUBLE = np.dtype(float)


def _finish_run(objective: Objective, board: Board, run: Any, advance: Any) -> int:
    """Returns the code of the StopReason."""
    size, shape, counts, seen = board.size, (board.size,), board.counts.data, board.x
    iterate = run.iterate
    x, value, gradient = iterate.trial[:size], iterate.trial_f.data, iterate.trial_gradient[:size]
    while True:
        seen[:] = x
        counts[0] += 1
        result = objective(x.copy())
        if not (
            type(result) is tuple
            and len(result) == 2
            and isinstance(result[0], float)
            and type(slopes := result[1]) is np.ndarray
            and slopes.dtype is _DOUBLE
            and slopes.shape == shape
        ):
            result = value_and_gradient(result, size)
        value[0], gradient[:] = result
        if (reason := advance(run)) >= 0:
            return reason


def minimize_all(objective: Objective, board: Board, settings: BfgsSettings) -> None:
    """From the starts in the board's rows, which get the results."""
    from ...kernel.machine.loading import without_dispatch  # the checks can do without Numba
    from ...optimizers import restarted

    restarted.load_optimizer()
    begin, advance = map(without_dispatch, (restarted.begin, restarted.advance))
    size, began = board.size, time.monotonic()
    run = restarted.RestartedBfgs(size, settings)
    for done, row in enumerate(board.table, 1):
        run.iterate.trial[:size], started = row[:size], time.monotonic()
        begin(run)
        with np.errstate(all="ignore"):  # trial points can be wild, and overflow is expected
            reason = _finish_run(objective, board, run, advance)
        now = time.monotonic()
        row[:size] = run.iterate.x[:size]
        values = run.iterate.f, run.d_norm, run.f_variation, run.start_f, run.start_slope
        row[size:] = *values, reason, run.descent.iterations, run.evaluations, now - started
        board.counts[1] += 1
        if now - began > max(_LEAST_SECONDS, _MOST_SECONDS * done / board.count):
            return
