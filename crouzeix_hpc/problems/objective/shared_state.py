"""Memory that the objective's process shares with its parent. So the parent sees its progress,
and keeps the finished runs whatever becomes of it. It has no name, and so leaves no file."""

import mmap
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...optimizers import Result
from ...problem import Rows

FIELDS = [*Result._fields[1:], "errors", "seconds"]


class Layout(NamedTuple):
    size: int  # of x
    runs: int
    multipliers: int = 0  # of a run: those of the constraints, and then of each variable's bounds
    batch: int = 0

    @property
    def lengths(self) -> list[int]:
        """The lengths of the parts of a SharedState, in doubles."""
        return [
            3,
            self.size,
            self.runs * (self.size + len(FIELDS)),
            self.runs * self.multipliers,
            self.runs,
            self.batch,
            self.batch * self.size,
        ]

    @property
    def bytes(self) -> int:
        return 8 * sum(self.lengths)


class _Counter:
    """A whole number that is kept in the shared memory."""

    def __init__(self, index: int) -> None:
        self._index = index

    def __get__(self, shared: "SharedState", _owner: type) -> int:
        return int(shared.counters[self._index])

    def __set__(self, shared: "SharedState", value: int | np.integer) -> None:
        shared.counters[self._index] = value


class SharedState:
    """The progress and the results of the work in the objective's process.

    `handle` is an open file, or −1 for one process alone; on Windows, the name of a mapping.

    Attributes
    ----------
    calls
        How often the user's functions have been called.
    position
        The first run that is not finished, or the point that a check is at.
    last_function
        Which function was called last; 0 is the objective.
    x
        The point of the last call.
    table, multipliers, is_finished
        A row for each run. That of the table has the start, and later the result.
    batch_runs, batch_points
        Of the last call for a batch: the run in each place, or −1, and its point.
    """

    calls = _Counter(0)
    position = _Counter(1)
    last_function = _Counter(2)

    def __init__(self, handle: int | str, *shape: int) -> None:
        self.handle = handle
        self.layout = Layout(*shape)
        self.size, self.count, multipliers, batch = self.layout
        length = self.layout.bytes
        if isinstance(handle, str):
            memory = mmap.mmap(-1, length, f"{handle}-{length}")  # type: ignore[arg-type]
        else:
            memory = mmap.mmap(handle, length)
        parts = np.split(np.frombuffer(memory), np.cumsum(self.layout.lengths)[:-1])
        self.counters, self.x, table, rest, self.is_finished, self.batch_runs, points = parts
        self.table = table.reshape(self.count, self.size + len(FIELDS))
        self.multipliers = rest.reshape(self.count, multipliers)
        self.batch_points = points.reshape(batch, self.size)
        # Called when runs have finished. Another process cannot call it, so its parent does.
        self.on_progress: Callable[[], None] = lambda: None

    @classmethod
    def with_starts(cls, handle: int | str, starts: Array, *shape: int) -> "SharedState":
        shared = cls(handle, starts.shape[1], len(starts), *shape)
        shared.multipliers[:] = np.nan
        shared.is_finished[:] = 0
        shared.batch_runs[:] = -1
        shared.counters[:] = 0
        shared.table[:, : shared.size] = starts
        return shared

    def __reduce__(self) -> tuple[type, tuple[int | str, ...]]:
        return SharedState, (self.handle, *self.layout)

    def note_call(self, which: int, x: Array) -> None:
        self.x[:] = x
        self.calls += 1
        self.last_function = which

    def rows_of(self, runs: Array) -> Rows:
        """Copy the results of these runs."""
        table = self.table[runs]
        fields = dict(zip(FIELDS, table[:, self.size :].T, strict=True))
        if self.multipliers.shape[1]:
            parts = np.split(self.multipliers[runs], [-self.size], axis=1)
            fields["multipliers"], fields["bound_multipliers"] = parts
        return {"x": table[:, : self.size], **fields}

    def finished(self) -> Rows:
        """Copy the results of the runs before the first that is not finished."""
        return self.rows_of(np.arange(self.position))
