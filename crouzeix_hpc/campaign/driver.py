"""The loop that feeds a Dask client with tasks and commits what comes back."""

import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from distributed import Client, KilledWorker, as_completed

from ..errors import ClusterError
from ..store.reader import StoreReader
from ..store.schema import Case
from ..store.writer import StoreWriter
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
        self.client, self.work = client, work
        self.cpus: set[str] = set()
        self._fresh, self._next = unfinished_spans(writer.store), deque[Span]()
        self._in_flight: dict[Any, Span] = {}
        self._losses: Counter[Span] = Counter()
        self._finished = as_completed(loop=client.loop, with_results=True, raise_errors=False)

    def run(self, tick: Callable[[], None]) -> None:
        """Run to the end, calling `tick` now and then. Whatever ends it, results are committed."""
        next_tick, next_commit = 0.0, time.monotonic() + _COMMIT_SECONDS
        try:
            while self.progress.done < self.progress.total:
                if time.monotonic() >= next_tick:
                    self._count_threads()
                    tick()
                    next_tick = time.monotonic() + _TICK_SECONDS
                self._submit()
                if time.monotonic() >= next_commit or self.writer.completed_bytes > _COMMIT_BYTES:
                    self.writer.commit()
                    next_commit = time.monotonic() + _COMMIT_SECONDS
                with self._finished.thread_condition:
                    self._finished.thread_condition.wait_for(self._finished.has_ready, 0.25)
                for future, result in self._finished.next_batch(block=False):
                    self._accept(future, result)
        finally:
            self.writer.commit()
            self._finished.clear()
            for future in self._in_flight:
                future.release()

    def _count_threads(self) -> None:
        try:
            if self.client.status != "running":
                raise OSError(f"the client is {self.client.status}")
            self.progress.threads = sum(self.client.nthreads().values())
        except (OSError, RuntimeError) as error:
            raise ClusterError(f"lost the Dask scheduler: {error}") from None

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
        keys = [f"{case.name}-{uuid.uuid4().hex}" for case, _, _ in spans]
        futures = self.client.map(self.work, [self.plan.task(*span) for span in spans], key=keys)
        self._in_flight.update(zip(futures, spans, strict=True))
        self._finished.update(futures)

    def _accept(self, future: Any, result: Any) -> None:
        case, first, count = span = self._in_flight.pop(future)
        future.release()
        if isinstance(result, TaskResult):
            self.writer.add(case, first, result.rows)
            self.progress.record(case, result.rows["f"])
            self.progress.costs.record(case, count, float(result.rows["seconds"].sum()))
            self.cpus.add(result.cpu)
            return
        error = result[1] if isinstance(result, tuple) else result
        self._losses[span] += 1
        is_lost = isinstance(error, KilledWorker) or not isinstance(result, tuple)
        if not is_lost or self._losses[span] > _MAX_LOSSES:
            raise ClusterError(f"{case.name}, from run {first}, failed on the workers: {error!r}")
        half = count // 2  # a shorter task may fit before the next walltime
        self._next.extend(
            filter(lambda s: s[2], [(case, first, half), (case, first + half, count - half)])
        )
