"""The user's own starts: a row for each run.

They are checked in blocks, and copied into a temporary file from which the tasks take them. So
their number costs no memory, and a later change of their source does no harm.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...inputs.headers import RowsOfWidth
from ...inputs.long_tables import blocks_of_rows
from ...problem import MAX_RUNS
from ...store.reader import StoreReader
from .case import ObjectiveCase
from .selection import as_selection, final_points, path_of, selected_runs, source_case
from .table import LargeArray, ObjectiveTable

_NUMBERS_AT_ONCE = 1 << 18


class Starts(NamedTuple):
    rows: Array
    source_runs: Array | None = None  # if they are the final points of these runs of a store
    source: dict[str, str] | None = None  # that `store`, and its `case`


def in_blocks(rows: Array) -> Iterator[Array]:
    step = max(1, _NUMBERS_AT_ONCE // max(rows[:1].size, 1))
    return (rows[first : first + step] for first in range(0, len(rows), step))


def _blocks_of(given: Any, variables: int, runs: int) -> Iterator[Array]:
    if isinstance(given, Path):
        with given.open("rb") as file:
            is_npy = file.read(6) == b"\x93NUMPY"
        if not is_npy:
            return blocks_of_rows(given, RowsOfWidth(variables, runs))
        rows = np.load(given, mmap_mode="r")
    else:
        rows = given.values if isinstance(given, LargeArray) else np.array(given, complex)
    is_one_column = variables == 1 and rows.ndim == 1
    return in_blocks(rows.reshape(-1, 1) if is_one_column else np.atleast_2d(rows))


def read_starts(given: Any, folder: Path, variables: int, runs: int) -> Array:
    """Read starts from a .npy or text file, or from rows of numbers. `runs` may be MAX_RUNS, for
    all."""
    origin = "`starts`"
    least = 1 if runs == MAX_RUNS else runs
    if isinstance(given, str):
        given = path_of(given, folder)
        origin = str(given)
    count = 0
    row_shape = (variables,)
    first_wrong = None
    with tempfile.TemporaryFile() as copy:
        try:
            for block in _blocks_of(given, variables, least):
                rows = np.array(block, complex)
                row_shape = block.shape[1:]
                is_real = np.isfinite(rows) & (rows.imag == 0)
                is_wrong = ~is_real.reshape(len(rows), -1).all(axis=1)
                if first_wrong is None and is_wrong.any():
                    first_wrong = count + int(is_wrong.argmax())
                copy.write(rows.real.tobytes())
                count += len(rows)
            copy.flush()
        except OSError as error:
            raise InputError(f"cannot read the starts in {origin}: {error.strerror}") from None
        except (ValueError, TypeError, EOFError, MemoryError) as error:
            raise InputError(f"the starts in {origin} cannot be read: {error}") from None
        if row_shape != (variables,) or count < least:
            raise InputError(
                f"{origin} has the shape {(count, *row_shape)}, but the job needs "
                f"({least}, {variables}), or more rows: one for each run, with its variables"
            )
        if first_wrong is not None:
            raise InputError(f"the start of run {first_wrong} in {origin} is not real and finite")
        return np.memmap(copy, float, "r", shape=(count, variables))


def _check_bounds(rows: Array, table: ObjectiveTable, case: ObjectiveCase) -> None:
    lower, upper = table.box("bounds", case.variables)
    first = 0
    for block in in_blocks(rows):
        is_inside = (block >= lower) & (block <= upper)
        if not is_inside.all():
            run, k = np.argwhere(~is_inside)[0]
            raise InputError(
                f"the start of run {first + run} of {case.name} is outside the `bounds`: variable "
                f"{k} is {float(block[run, k])!r}, not between {lower[k]:g} and {upper[k]:g}"
            )
        first += len(block)


def open_starts(table: ObjectiveTable, case: ObjectiveCase, folder: Path, runs: int) -> Starts:
    """Open at most so many starts. A selection from a store may have fewer, or none."""
    if not (selection := as_selection(table.starts, folder)):
        starts = Starts(read_starts(table.starts, folder, case.variables, runs)[:runs])
    else:
        store = StoreReader(path_of(selection.store, folder))
        reader = source_case(store, selection, case)
        chosen = selected_runs(store, reader, selection)[:runs]
        source = {"store": str(store.path), "case": reader.case.name}
        if not len(chosen):
            return Starts(np.zeros((0, case.variables)), chosen, source)
        with tempfile.TemporaryFile() as copy:
            rows = np.memmap(copy, float, "w+", shape=(len(chosen), case.variables))
        for positions, points in final_points(reader, chosen):
            rows[positions] = points
        starts = Starts(rows, chosen, source)
    _check_bounds(starts.rows, table, case)
    return starts
