"""The loop that feeds a Dask client with requests and commits what comes of them."""

import math
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from functools import partial
from itertools import islice, zip_longest
from typing import Any

from distributed import Client, KilledWorker

from ..errors import ClusterError, ObjectiveError
from ..store.schema import row_bytes
from ..store.writer import StoreWriter
from .heartbeat import KEY_SUFFIX
from .plan import Plan
from .progress import Progress
from .spans import Span, task_seconds
from .task import Task, TaskResult
from .transport.client import Submission, TaskClient
from .transport.early import EarlyRows
from .transport.messages import Request, Route, perform_all
from .transport.router import Router

_TICK_SECONDS = 2.0
_COMMIT_SECONDS = 3.0
# For reading workers' pieces: in each tick, and at the end, when SLURM leaves half a minute.
_READING_SECONDS = 1.0
_LAST_READING_SECONDS = 10.0
_TASKS_PER_THREAD = 2
_MOST_TASKS_PER_THREAD = 64
# Each thread has at least so much work waiting, or short tasks would leave it idle in between.
_ROUND_TRIP_SECONDS = 0.5
# At first only so many go out, in case workers answer that they cannot write to the store.
_TRIAL_TASKS = 64
_TRIAL_SECONDS = 2.0
# Each loss is several dead workers already. So many for one run mean that it kills them.
_MAX_LOSSES = 20


class Driver:
    def __init__(
        self,
        plan: Plan,
        writer: StoreWriter,
        progress: Progress,
        client: Client,
        work: Callable[[Task], TaskResult] | None = None,
        backlog_seconds: float = 0.0,
    ) -> None:
        """Prepare the driver.

        A cluster that grows with its queue is shown `backlog_seconds` of work for each thread, and
        some work even while it has no thread.
        """
        self.writer = writer
        self.progress = progress
        self.backlog_seconds = backlog_seconds
        self.router = Router(plan, writer, progress)
        self._early = EarlyRows(client)
        self.tasks = TaskClient(client, partial(perform_all, work=work or self._early.work))
        self.trusted_workers: list[str] = []  # empty while all are
        self._in_flight: dict[str, list[Request]] = {}
        self._losses: Counter[Span] = Counter()
        self._trial_end = math.inf

    def run(self, tick: Callable[["Driver"], None]) -> None:
        """Run to the end. Whatever ends it, results are committed.

        `tick` is called now and then, and keeps `progress.threads` up to date.
        """
        try:
            with self._early.listening():
                self._feed(tick)
        finally:
            self._finish()

    def _feed(self, tick: Callable[["Driver"], None]) -> None:
        next_tick = 0.0
        next_commit = time.monotonic() + _COMMIT_SECONDS
        while self.progress.done < self.progress.total:
            if time.monotonic() >= next_tick:
                tick(self)
                self._submit()
                # With no task out, no further piece can come.
                self.router.take_in_pieces(_READING_SECONDS, only_late=bool(self._in_flight))
                pause = _TICK_SECONDS if self.progress.threads else _TICK_SECONDS / 4
                next_tick = time.monotonic() + pause
            self._submit()
            if time.monotonic() >= next_commit:
                self.writer.commit(everything=False)
                next_commit = time.monotonic() + _COMMIT_SECONDS
            for key, result in self.tasks.receive(0.25):
                requests = self._in_flight.pop(key, [])
                results = result if isinstance(result, list) else [result] * len(requests)
                for request, each in zip_longest(requests, results[: len(requests)]):
                    self._accept(request, each)
            self._take_early_rows()
            if self.router.failure:
                raise ObjectiveError(self.router.failure)

    def _take_early_rows(self) -> None:
        """Store the rows that tasks have sent ahead, unless their task has come back meanwhile."""
        for case, runs, rows in self._early.take():
            spans = (request.span for requests in self._in_flight.values() for request in requests)
            if any(span.case == case and 0 <= runs[0] - span.first < span.size for span in spans):
                self.router.accept_early(case, runs, rows)

    def redo(self, keys: Iterable[str]) -> None:
        """Give up these tasks, and make new ones of their runs."""
        for key in keys:
            self.tasks.abandon(key)
            for request in self._in_flight.pop(key, []):
                self.router.redo(request)

    def _finish(self) -> None:
        try:
            self._take_early_rows()
            self.redo(list(self._in_flight))
            for request in self.router.take_joins():
                self.router.redo(request)
            self.writer.commit()
            self.router.take_in_pieces(_LAST_READING_SECONDS, only_late=False)
            self.writer.commit()
        finally:
            self.writer.close_stages()

    def _submit(self) -> None:
        self._send([[join] for join in self.router.take_joins()], priority=1)
        threads = max(self.progress.threads, self.backlog_seconds > 0)
        seconds = task_seconds(threads, self.progress.core_seconds_left, self.router.may_stage)
        depth = max(
            _TASKS_PER_THREAD, math.ceil(max(self.backlog_seconds, _ROUND_TRIP_SECONDS) / seconds)
        )
        wanted = min(depth, _MOST_TASKS_PER_THREAD) * threads
        if threads:
            self._trial_end = min(self._trial_end, time.monotonic() + _TRIAL_SECONDS)
        if self.router.may_stage and time.monotonic() < self._trial_end:
            wanted = min(wanted, _TRIAL_TASKS)
        if (room := wanted - len(self._in_flight)) > 0:
            tasks = iter(partial(self.router.next_requests, seconds), [])
            self._send(list(islice(tasks, room)), priority=0)

    def _send(self, tasks: list[list[Request]], priority: int) -> None:
        submissions = []
        for requests in tasks:
            case, _, size = requests[0].span
            # Dask shows the first part as the task's name.
            key = f"{case.name}-{uuid.uuid4().hex}{KEY_SUFFIX}"
            self._in_flight[key] = requests
            result_bytes = size * row_bytes(case) if requests[0].route == Route.ROWS else 0
            submissions.append(Submission(key, requests, result_bytes))
        if submissions:
            self.tasks.send(submissions, self.trusted_workers, priority)

    def _accept(self, request: Request, result: Any) -> None:
        if result is None:  # it was not begun
            self.router.redo(request)
            return
        if not isinstance(result, BaseException):
            self.router.accept(request, result)
            return
        span = request.span
        self._losses[span] += 1
        if (
            not isinstance(result, KilledWorker | CancelledError)
            or self._losses[span] > _MAX_LOSSES
        ):
            raise ClusterError(
                f"{span.case.name}, from run {span.first}, failed on the workers: {result!r}"
            )
        self.router.redo(request, parts=2)  # a shorter task may fit before the next walltime
