"""Consecutive runs of a case within one chunk: which are left, and how many make a task."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..problem import Case
from ..store.reader import StoreReader

# Tasks last this long, or longer where the scheduler would otherwise see too many a second.
_TASK_SECONDS = 2.0
_TASKS_PER_SECOND = 200
_SHORTEST_TASK_SECONDS = 0.05
_LAST_TASKS_PER_SECOND = 500
# A task whose rows pass through the driver counts as so many.
_COST_OF_BRINGING_ROWS = 4


class Span(NamedTuple):
    case: Case
    first: int
    size: int

    def split(self, size: int) -> list["Span"]:
        parts = (
            self._replace(size=min(size, self.size)),
            Span(self.case, self.first + size, self.size - size),
        )
        return [part for part in parts if part.size > 0]


def unfinished_spans(store: StoreReader) -> Iterator[Span]:
    """Yield the spans of runs that are still to be made, lazily, so that a huge job starts at
    once."""
    for case, reader in store.cases.items():
        written = set(reader.written_chunks())
        for chunk in range(reader.chunk_count):
            span = reader.span(chunk)
            if chunk not in written:
                yield Span(case, span.start, span.stop - span.start)
                continue
            changes = np.flatnonzero(np.diff(reader.read_chunk("done", chunk), prepend=1, append=1))
            for start, stop in changes.reshape(-1, 2).tolist():
                yield Span(case, span.start + start, stop - start)


def task_seconds(threads: int, core_seconds_left: float, is_staged: bool = True) -> float:
    """Choose the length of a task.

    Long enough to hide Dask's cost; short enough that every thread has several to the end.
    """
    load = threads if is_staged else threads * _COST_OF_BRINGING_ROWS
    usual = max(_TASK_SECONDS, load / _TASKS_PER_SECOND)
    shortest = max(_SHORTEST_TASK_SECONDS, load / _LAST_TASKS_PER_SECOND)
    return max(min(usual, core_seconds_left / (4 * max(threads, 1))), shortest)
