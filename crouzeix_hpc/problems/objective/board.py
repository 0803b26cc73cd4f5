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
        """Of the parts of a Board, in doubles."""
        size, runs, multipliers, batch = self
        return [3, size, runs * (size + len(FIELDS)), runs * multipliers, runs, batch, batch * size]

    @property
    def bytes(self) -> int:
        return 8 * sum(self.lengths)


class Board:
    """`handle` is an open file, or −1 for one process alone; on Windows, the name of a mapping.

    Attributes
    ----------
    counts
        The calls so far, the first run that is not finished, and which function was called last.
    x
        The point of the last call.
    table, multipliers, is_finished
        A row for each run. That of the table has the start, and later the result.
    batch_runs, batch_points
        Of the last call for a batch: the run in each place, or −1, and its point.
    """

    def __init__(self, handle: int | str, *shape: int) -> None:
        self.handle, self.layout = handle, Layout(*shape)
        self.size, self.count, multipliers, batch = self.layout
        length = self.layout.bytes
        if isinstance(handle, str):
            memory = mmap.mmap(-1, length, f"{handle}-{length}")  # type: ignore[arg-type]
        else:
            memory = mmap.mmap(handle, length)
        parts = np.split(np.frombuffer(memory), np.cumsum(self.layout.lengths)[:-1])
        self.counts, self.x, table, rest, self.is_finished, self.batch_runs, points = parts
        self.table = table.reshape(self.count, self.size + len(FIELDS))
        self.multipliers = rest.reshape(self.count, multipliers)
        self.batch_points = points.reshape(batch, self.size)
        # Called when runs have finished. Another process cannot call it, so its parent does.
        self.on_progress: Callable[[], None] = lambda: None

    @classmethod
    def with_starts(cls, handle: int | str, starts: Array, *shape: int) -> "Board":
        board = cls(handle, starts.shape[1], len(starts), *shape)
        board.multipliers[:], board.is_finished[:], board.batch_runs[:] = np.nan, 0, -1
        board.counts[:], board.table[:, : board.size] = 0, starts
        return board

    def __reduce__(self) -> tuple[type, tuple[int | str, ...]]:
        return Board, (self.handle, *self.layout)

    def note_call(self, which: int, x: Array) -> None:
        self.x[:] = x
        self.counts[0] += 1
        self.counts[2] = which

    def rows_of(self, runs: Array) -> Rows:
        """A copy."""
        table = self.table[runs]
        fields = dict(zip(FIELDS, table[:, self.size :].T, strict=True))
        if self.multipliers.shape[1]:
            parts = np.split(self.multipliers[runs], [-self.size], axis=1)
            fields["multipliers"], fields["bound_multipliers"] = parts
        return {"x": table[:, : self.size], **fields}

    def finished(self) -> Rows:
        """The runs before the first that is not."""
        return self.rows_of(np.arange(int(self.counts[1])))
