"""Whether the function that workers will call is the user's, and the one that made a store."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, ObjectiveError
from ...settings import VALUELESS
from ...store.reader import CaseReader
from .board import Board
from .bound import BoundObjective
from .calls import call, describe_failure
from .process import Failure, TimedOut, WrongForm
from .values import Examination, Witnesses

# A resume recomputes f at the start and the end of so many runs of each case.
_RECOMPUTED_RUNS = 8


def digest_of_starts(rows: Array) -> str:
    return hashlib.sha256(np.ascontiguousarray(rows, "<f8").tobytes()).hexdigest()[:16]


def _as_error(failure: Failure, name: str, runs: Any) -> InputError | ObjectiveError:
    kind = InputError if isinstance(failure, WrongForm) else ObjectiveError
    return kind(f"{name}, run {runs[failure.index]}: {failure}")


@contextmanager
def naming_run(name: str, runs: Any) -> Iterator[None]:
    """`runs` are those of the points that are asked about."""
    try:
        yield
    except Failure as failure:
        raise _as_error(failure, name, runs) from failure.__cause__


def _difference_from(function: Any, bound: BoundObjective, witnesses: Witnesses) -> str | None:
    """How the function as the user holds it differs from its copy."""
    own = partial(function, **bound.case.keywords())
    board = Board(-1, bound.case.variables, 0)
    try:
        expected = np.array([call(own, board, x)[0] for x in witnesses.x])
    except Exception as error:
        return f"here, but not there, {describe_failure(error)}\n"
    if np.array_equal(expected, witnesses.f, equal_nan=True):
        return None
    f, differs = bound.recompute(witnesses.x, expected)
    k = differs.argmax()
    here, there = float(expected[k]), float(f[k])
    where = f"at the start of run {witnesses.runs[k]}"
    return f"{where} it gives {here!r} here, and {there!r} there. " if differs[k] else None


def first_faithful(
    objective: Any, copies: list[BoundObjective], starts: Array, seconds: float
) -> tuple[BoundObjective, Examination]:
    """The first copy that works, and has the values of the objective if that is a callable.

    The copy is called first, since there a hang or a crash does no harm.
    """
    name, difference, failure = copies[0].case.name, None, Failure()
    for bound in copies:
        try:
            found = bound.examine(starts, seconds)
            is_comparable = callable(objective) and not found.noise
            if not is_comparable or not (
                difference := _difference_from(objective, bound, found.witnesses)
            ):
                return bound, found
        except Failure as error:
            if isinstance(failure := error, TimedOut):
                break
    if not difference:
        raise _as_error(failure, name, range(len(starts))) from failure.__cause__
    raise InputError(
        f"{name}: the objective differs in the process that would run it: {difference}Some state "
        "has not travelled with it, such as a setting of a library, or a module's variable. Set "
        "that inside the function, or in a file that the job names as FILE.py:NAME"
    )


def _spread_runs(reader: CaseReader) -> Array:
    """Finished runs from the first to the last, without reading every chunk of a large store."""
    chunks = reader.written_chunks()
    chosen = np.unique(np.linspace(0, len(chunks) - 1, _RECOMPUTED_RUNS).astype(int))
    runs = np.concatenate(
        [
            np.flatnonzero(reader.read_chunk("done", chunks[k])) + reader.span(chunks[k]).start
            for k in chosen
        ]
    )
    return runs[np.linspace(0, len(runs) - 1, min(len(runs), _RECOMPUTED_RUNS)).astype(int)]


def change_of_values(
    bound: BoundObjective, reader: CaseReader, start_of: Callable[[int], Array]
) -> str | None:
    """How f now differs from what the store has at some of its starts and final points."""
    if not len(runs := _spread_runs(reader)):
        return None
    rows = reader.take(runs, ["x", "f", "f_start", "f_variation", "stop_reason"])
    ended = ~np.isin(rows["stop_reason"], VALUELESS)
    for place, chosen, points, stored, variation in (
        ("start", runs, np.array([start_of(run) for run in runs.tolist()]), rows["f_start"], 0.0),
        ("end", runs[ended], rows["x"][ended], rows["f"][ended], rows["f_variation"][ended]),
    ):
        with naming_run(reader.case.name, chosen):
            f, differs = bound.recompute(points, stored, variation)
        if differs.any():
            k = differs.argmax()
            return (
                f"the objective has changed: at the {place} of run {chosen[k]} of "
                f"{reader.case.name}, f is {float(stored[k])!r} there and {float(f[k])!r} here"
            )
    return None
