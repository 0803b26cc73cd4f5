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
from .process import Failure, TimedOut, WrongForm
from .proxy import ObjectiveProxy
from .starts import in_blocks
from .this_process import ThisProcess
from .values import Examination, ReferenceValues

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
    """Turn a Failure into an error that names its run. `runs` are those of the points asked
    about."""
    try:
        yield
    except Failure as failure:
        raise _as_error(failure, name, runs) from failure.__cause__


def _difference_from(
    functions: list[Any], proxy: ObjectiveProxy, references: list[ReferenceValues]
) -> str | None:
    """Say how the callables as the user holds them differ from their copies, if they do."""
    held = [each if callable(each) else None for each in functions]
    own = replace(proxy, open_process=ThisProcess(held).entered)
    for which, (runs, x, theirs) in enumerate(references):
        if not callable(functions[which]):
            continue
        try:
            expected, _ = own.recompute(x, theirs, 0.0, which)
        except Failure as failure:
            return f"here, but not there, {failure}\n"
        if not np.array_equal(expected, theirs, equal_nan=True):
            f, differs = proxy.recompute(x, expected, 0.0, which)
            if differs.any():
                k = differs.argmax()
                here = float(expected[k])
                there = float(f[k])
                what = proxy.setup.names[which] if which else "it"
                where = f"at the start of run {runs[k]}"
                return f"{where} {what} gives {here!r} here, and {there!r} there. "
    return None


def first_matching_copy(
    functions: list[Any], copies: list[ObjectiveProxy], starts: Array, seconds: float
) -> tuple[ObjectiveProxy, Examination]:
    """Return the first copy that works and has the values of the user's callables, with its checks.

    The copy is called first, since there a hang or a crash does no harm.
    """
    name = copies[0].case
    difference = None
    failure = Failure()
    for proxy in copies:
        try:
            found = proxy.examine(starts, seconds)
            is_comparable = any(map(callable, functions)) and not found.noise
            if not is_comparable:
                return proxy, found
            difference = _difference_from(functions, proxy, found.references)
            if not difference:
                return proxy, found
        except Failure as error:
            failure = error
            if isinstance(error, TimedOut):
                break
    if not difference:
        raise _as_error(failure, name, range(len(starts))) from failure.__cause__
    raise InputError(
        f"{name}: the objective differs in the process that would run it: {difference}Some state "
        "has not travelled with it, such as a setting of a library, or a module's variable. Set "
        "that inside the function, or in a file that the job names as FILE.py:NAME"
    )


def _spread_runs(reader: CaseReader) -> Array:
    """Choose finished runs from the first to the last, without reading every chunk of a large
    store."""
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
    proxy: ObjectiveProxy, reader: CaseReader, start_of: Callable[[int], Array]
) -> str | None:
    """Say how f now differs from what the store has at some starts and final points, if it does."""
    if not len(runs := _spread_runs(reader)):
        return None
    rows = reader.take(runs, ["x", "f", "f_start", "f_variation", "stop_reason"])
    ended = ~np.isin(rows["stop_reason"], VALUELESS)
    for place, chosen, points, stored, variation in (
        ("start", runs, np.array([start_of(run) for run in runs.tolist()]), rows["f_start"], 0.0),
        ("end", runs[ended], rows["x"][ended], rows["f"][ended], rows["f_variation"][ended]),
    ):
        with naming_run(reader.case.name, chosen):
            f, differs = proxy.recompute(points, stored, variation)
        if differs.any():
            k = differs.argmax()
            return (
                f"the objective has changed: at the {place} of run {chosen[k]} of "
                f"{reader.case.name}, f is {float(stored[k])!r} there and {float(f[k])!r} here"
            )
    return None


def record_of(references: ReferenceValues) -> list[tuple[int, float]]:
    """List some runs with a constraint's value at their starts, which no row of the store keeps."""
    pairs = zip(references.runs.tolist(), references.f.tolist(), strict=True)
    return [(run, value) for run, value in pairs if np.isfinite(value)]


def change_of_constraints(
    proxy: ObjectiveProxy, records: list[Any], start_of: Callable[[int], Array]
) -> str | None:
    for which, record in enumerate(records, 1):
        runs = [run for run, _ in record]
        stored = np.array([value for _, value in record])
        with naming_run(proxy.case, runs):
            values, differs = proxy.recompute(np.array([*map(start_of, runs)]), stored, 0.0, which)
        if differs.any():
            k = differs.argmax()
            return (
                f"{proxy.setup.names[which]} has changed: at the start of run {runs[k]} of "
                f"{proxy.case}, a sum of its values is {float(stored[k])!r} there and "
                f"{float(values[k])!r} here"
            )
    return None
