"""Whether the function that workers will call is the user's, and the one that made a store."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, ObjectiveError
from ...settings import VALUELESS
from ...store.reader import CaseReader
from .bound import BoundObjective
from .process import Failure, TimedOut, WrongForm
from .starts import in_blocks
from .this_process import ThisProcess
from .values import Examination, Witnesses

# A resume recomputes f at the start and the end of so many runs of each case.
_RECOMPUTED_RUNS = 8


def digest_of_starts(rows: Array) -> str:
    digest = hashlib.sha256()
    for block in in_blocks(rows):
        digest.update(np.ascontiguousarray(block, "<f8").tobytes())
    return digest.hexdigest()[:16]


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


def _difference_from(
    functions: list[Any], bound: BoundObjective, witnesses: list[Witnesses]
) -> str | None:
    """How the callables as the user holds them differ from their copies."""
    held = [each if callable(each) else None for each in functions]
    own = replace(bound, place=ThisProcess(held).entered)
    for which, (runs, x, theirs) in enumerate(witnesses):
        try:
            expected = (
                own.recompute(x, theirs, 0.0, which)[0] if callable(functions[which]) else theirs
            )
        except Failure as failure:
            return f"here, but not there, {failure}\n"
        if not np.array_equal(expected, theirs, equal_nan=True):
            f, differs = bound.recompute(x, expected, 0.0, which)
            for k in np.flatnonzero(differs):
                here, there = float(expected[k]), float(f[k])
                what = bound.setup.names[which] if which else "it"
                where = f"at the start of run {runs[k]}"
                return f"{where} {what} gives {here!r} here, and {there!r} there. "
    return None


def first_faithful(
    functions: list[Any], copies: list[BoundObjective], starts: Array, seconds: float
) -> tuple[BoundObjective, Examination]:
    """The first copy that works, and has the values of those functions that are callables.

    The copy is called first, since there a hang or a crash does no harm.
    """
    name, difference, failure = copies[0].case, None, Failure()
    for bound in copies:
        try:
            found = bound.examine(starts, seconds)
            is_comparable = any(map(callable, functions)) and not found.noise
            if not is_comparable or not (
                difference := _difference_from(functions, bound, found.witnesses)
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


def record_of(witnesses: Witnesses) -> list[tuple[int, float]]:
    """Some runs, with a constraint's value at their starts, which no row of the store keeps."""
    pairs = zip(witnesses.runs.tolist(), witnesses.f.tolist(), strict=True)
    return [(run, value) for run, value in pairs if np.isfinite(value)]


def change_of_constraints(
    bound: BoundObjective, records: list[Any], start_of: Callable[[int], Array]
) -> str | None:
    for which, record in enumerate(records, 1):
        runs, stored = [run for run, _ in record], np.array([value for _, value in record])
        with naming_run(bound.case, runs):
            values, differs = bound.recompute(np.array([*map(start_of, runs)]), stored, 0.0, which)
        for k in np.flatnonzero(differs):
            return (
                f"{bound.setup.names[which]} has changed: at the start of run {runs[k]} of "
                f"{bound.case}, a sum of its values is {float(stored[k])!r} there and "
                f"{float(values[k])!r} here"
            )
    return None
