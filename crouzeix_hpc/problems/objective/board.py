"""Memory that the objective's process shares with its parent. So the parent sees its progress,
and keeps the finished runs whatever becomes of it. It has no name, and so leaves no file."""

import mmap

import numpy as np

from ...arrays import Array
from ...optimizers import Result
from ...problem import Rows

FIELDS = [*Result._fields[1:], "errors", "seconds"]


def board_bytes(size: int, count: int, multipliers: int = 0) -> int:
    return 8 * (2 + size + count * (size + len(FIELDS) + multipliers))


class Board:
    """The count of calls and the present run, the x of the last call, and a row for each run,
    which has the start and later the result. A run may also have so many multipliers: those of the
    constraints, and then one for each variable's bounds.

    `handle` is an open file, or −1 for one process alone; on Windows it is the name of a mapping.
    """

    def __init__(self, handle: int | str, size: int, count: int, multipliers: int = 0) -> None:
        self.handle, self.size, self.count = handle, size, count
        length = board_bytes(size, count, multipliers)
        if isinstance(handle, str):
            memory = mmap.mmap(-1, length, f"{handle}-{length}")  # type: ignore[arg-type]
        else:
            memory = mmap.mmap(handle, length)
        numbers = np.frombuffer(memory)
        self.counts, self.x = numbers[:2], numbers[2 : 2 + size]
        table, rest = np.split(numbers[2 + size :], [count * (size + len(FIELDS))])
        self.table = table.reshape(count, size + len(FIELDS))
        self.multipliers = rest.reshape(count, multipliers)

    @classmethod
    def with_starts(cls, handle: int | str, starts: Array, multipliers: int = 0) -> "Board":
        board = cls(handle, starts.shape[1], len(starts), multipliers)
        board.multipliers[:] = np.nan
        board.counts[:], board.table[:, : board.size] = 0, starts
        return board

    def __reduce__(self) -> tuple[type, tuple[int | str, int, int, int]]:
        return Board, (self.handle, self.size, self.count, self.multipliers.shape[1])

    def note_call(self, _which: int, x: Array) -> None:
        self.x[:] = x
        self.counts[0] += 1

    def finished(self) -> Rows:
        table = self.table[: int(self.counts[1])].copy()
        fields = dict(zip(FIELDS, table[:, self.size :].T, strict=True))
        if self.multipliers.shape[1]:
            parts = np.split(self.multipliers[: len(table)].copy(), [-self.size], axis=1)
            fields["multipliers"], fields["bound_multipliers"] = parts
        return {"x": table[:, : self.size], **fields}
