"""The runs of a task, in the objective's own process."""

import math
import time
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ...functions.derivatives import Function
from ...functions.model import Model
from ...functions.results import WrongResult, value_and_gradient
from ...functions.single_run import LocalSolver, WithoutConstraints, minimizer_of, run_once
from ...optimizers import Result, Verdict
from ...settings import BfgsSettings
from .shared_state import SharedState

if TYPE_CHECKING:  # the checks can do without Numba
    from ...optimizers.bfgs import Bfgs

# After so long, a task that would take the second time in all hands back its other runs.
_LEAST_SECONDS = 10.0
_MOST_SECONDS = 120.0
_DOUBLE = np.dtype(float)


def is_time_to_hand_back(seconds: float, done: int, count: int) -> bool:
    """Whether a task has become so long that its other runs should go to new tasks."""
    return seconds > max(_LEAST_SECONDS, _MOST_SECONDS * done / count)


def _finish_plain_run(objective: Function, shared: SharedState, optimizer: "Bfgs") -> Result:
    """Finish a run with the least overhead, for an objective whose call may take a microsecond."""
    shape = (shared.size,)
    calls = shared.counters[:1].data  # the quickest way to `shared.calls`
    seen = shared.x
    ask = optimizer.ask
    tell = optimizer.tell
    while True:
        seen[:] = x = ask()
        calls[0] += 1
        try:
            result = objective(x)
        except Exception as error:
            if isinstance(error, WrongResult) or not optimizer.is_speculating:
                raise
            result = math.nan
        needs_no_conversion = (
            type(result) is tuple
            and len(result) == 2
            and isinstance(result[0], float)
            and type(slopes := result[1]) is np.ndarray
            and slopes.dtype is _DOUBLE
            and slopes.shape == shape
        )
        if not needs_no_conversion:
            result = value_and_gradient(result, shared.size)
        if end := tell(result[0], result[1]):
            return end


def _note_multipliers(row: Array, verdict: Verdict) -> None:
    """Write a run's multipliers. A row has at least one place for a constraint's, which may stay
    NaN."""
    row[-len(verdict.gradient) :] = verdict.bound_multipliers
    if len(verdict.multipliers) == len(row) - len(verdict.gradient):
        row[: len(verdict.multipliers)] = verdict.multipliers


def _finish_run(model: Model, shared: SharedState, minimizer: LocalSolver, run: int) -> Result:
    start = shared.table[run, : shared.size].copy()
    multipliers = shared.multipliers[run]
    if isinstance(minimizer, WithoutConstraints) and (objective := model.plain_objective):
        minimizer.bfgs.start(start)
        result = _finish_plain_run(objective, shared, minimizer.bfgs)
        verdict = minimizer.bfgs.verdict() if len(multipliers) else None
    else:
        result, verdict = minimizer.minimize(start)
    if verdict and len(multipliers) and math.isfinite(result.f):
        _note_multipliers(multipliers, verdict)
    return result


def minimize_all(model: Model, shared: SharedState, settings: BfgsSettings) -> str:
    """Make the runs whose starts are in the shared table, and return the first traceback, if
    any."""
    minimizer = minimizer_of(model, settings)
    size = shared.size
    began = time.monotonic()
    for run, row in enumerate(shared.table):
        started = time.monotonic()
        model.errors = 0
        row[:size], *values = _finish_run(model, shared, minimizer, run)
        now = time.monotonic()
        row[size:] = *values, model.errors, now - started
        shared.is_finished[run] = 1
        shared.position += 1
        shared.on_progress()
        if is_time_to_hand_back(now - began, run + 1, shared.count):
            break
    return model.first_error


def replay(
    model: Model, _shared: SharedState, start: Array, settings: BfgsSettings
) -> tuple[Result, Array]:
    """Make one run again, and return its result with f after each iteration."""
    result, _, history = run_once(minimizer_of(model, settings), start)
    return result, history


def judge_points(
    model: Model, shared: SharedState, points: Array, settings: BfgsSettings
) -> list[tuple[float, Verdict]]:
    minimizer = minimizer_of(model, settings)
    verdicts = []
    for k, x in enumerate(points):
        shared.position = k
        verdicts.append(minimizer.examine(x))
    return verdicts
