"""The loop that feeds a Dask client with tasks and commits what comes back."""

import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import numpy as np
from distributed import Client, KilledWorker

from ..errors import ClusterError
from ..store.reader import StoreReader
from ..store.schema import Case
from ..store.writer import StoreWriter
from .courier import Courier
from .plan import Plan
from .progress import Progress
from .task import Task, TaskResult, run_task

Span = tuple[Case, int, int]  # a case, a first run and a count, within one chunk

_TICK_SECONDS = 2.0
_COMMIT_SECONDS = 3.0
_COMMIT_BYTES = 32 << 20
_TASKS_PER_THREAD = 2
# Tasks last this long, or longer where the scheduler would otherwise see too many a second.
_TASK_SECONDS, _TASKS_PER_SECOND = 2.0, 200
_SHORTEST_TASK_SECONDS, _LAST_TASKS_PER_SECOND = 0.05, 500
# Each loss is several dead workers already. So many for one run mean that it kills them.
_MAX_LOSSES = 20


def unfinished_spans(store: StoreReader) -> Iterator[Span]:
    """Lazily, so that a huge job starts at once."""
    for case, reader in store.cases.items():
        written = set(reader.written_chunks())
        for chunk in range(reader.chunk_count):
            span = reader.span(chunk)
            if chunk not in written:
                yield case, span.start, span.stop - span.start
                continue
            changes = np.flatnonzero(np.diff(reader.read_chunk("done", chunk), prepend=1, append=1))
            for start, stop in changes.reshape(-1, 2).tolist():
                yield case, span.start + start, stop - start


def task_seconds(threads: int, core_seconds_left: float) -> float:
    """Long enough to hide Dask's cost; short enough that every thread has several to the end."""
    usual = max(_TASK_SECONDS, threads / _TASKS_PER_SECOND)
    shortest = max(_SHORTEST_TASK_SECONDS, threads / _LAST_TASKS_PER_SECOND)
    return max(min(usual, core_seconds_left / (4 * max(threads, 1))), shortest)


class Driver:
    def __init__(
        self,
        plan: Plan,
        writer: StoreWriter,
        progress: Progress,
        client: Client,
        work: Callable[[Task], TaskResult] = run_task,
    ) -> None:
        self.plan, self.writer, self.progress = plan, writer, progress
        self.courier, self.work = Courier(client), work
        self.cpus: set[str] = set()
        self.trusted_workers: list[str] = []  # empty while all are
        self._fresh, self._next = unfinished_spans(writer.store), deque[Span]()
        self._in_flight: dict[str, Span] = {}
        self._losses: Counter[Span] = Counter()

    def run(self, tick: Callable[["Driver"], None]) -> None:
        """Run to the end. Whatever ends it, results are committed.

        `tick` is called now and then, and keeps `progress.threads` up to date.
        """
        next_tick, next_commit = 0.0, time.monotonic() + _COMMIT_SECONDS
        try:
            while self.progress.done < self.progress.total:
                if time.monotonic() >= next_tick:
                    tick(self)
                    pause = _TICK_SECONDS if self.progress.threads else _TICK_SECONDS / 4
                    next_tick = time.monotonic() + pause
                self._submit()
                if time.monotonic() >= next_commit or self.writer.completed_bytes > _COMMIT_BYTES:
                    self.writer.commit()
                    next_commit = time.monotonic() + _COMMIT_SECONDS
                for key, result in self.courier.receive(0.25):
                    if key in self._in_flight:
                        self._accept(self._in_flight.pop(key), result)
        finally:
            self.redo(list(self._in_flight))
            self.writer.commit()

    def redo(self, keys: Iterable[str]) -> None:
        """Give up these tasks, and make new ones of their runs."""
        for key in keys:
            if key in self._in_flight:
                self.courier.abandon(key)
                self._next.appendleft(self._in_flight.pop(key))

    def _submit(self) -> None:
        threads = self.progress.threads
        seconds = task_seconds(threads, self.progress.core_seconds_left)
        spans: list[Span] = []
        while len(self._in_flight) + len(spans) < _TASKS_PER_THREAD * threads:
            span = self._next.popleft() if self._next else next(self._fresh, None)
            if span is None:
                break
            case, first, count = span
            size = min(count, max(1, int(seconds / self.progress.costs.per_run(case))))
            if size < count:
                self._next.appendleft((case, first + size, count - size))
            spans.append((case, first, size))
        if not spans:
            return
        # Dask shows the part before the dash as the task's name.
        keyed = {f"{span[0].name}-{uuid.uuid4().hex}": span for span in spans}
        self._in_flight.update(keyed)
        tasks = {key: self.plan.task(*span) for key, span in keyed.items()}
        self.courier.send(self.work, tasks, self.trusted_workers)

    def _accept(self, span: Span, result: Any) -> None:
        case, first, count = span
        if isinstance(result, TaskResult):
            self.writer.add(case, first, result.rows)
            self.progress.record(case, result.rows["f"])
            self.progress.costs.record(case, count, float(result.rows["seconds"].sum()))
            self.cpus.add(result.cpu)
            return
        self._losses[span] += 1
        is_lost = isinstance(result, KilledWorker | CancelledError)
        if not is_lost or self._losses[span] > _MAX_LOSSES:
            raise ClusterError(f"{case.name}, from run {first}, failed on the workers: {result!r}")
        half = count // 2  # a shorter task may fit before the next walltime
        self._next.extend(
            filter(lambda s: s[2], [(case, first, half), (case, first + half, count - half)])
        )
