"""Chooses the route by which each span's rows reach the store, and takes them in on arrival.

Workers stage whole chunks. Where one core would need too long for that, several make pieces at
once and another joins them. Where even that would take long, or workers cannot write to the
store, the rows pass through the driver. So little work is ever at stake.
"""

import logging
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby, islice, pairwise

import numpy as np

from ...arrays import Array
from ...problem import Case
from ...store.reader import Rows
from ...store.schema import row_bytes
from ...store.staging import STAGING_ERRORS
from ...store.writer import StoreWriter
from ..plan import Plan
from ..progress import Progress
from ..sample import Sample
from ..spans import Span, unfinished_spans
from ..task import FirstError, TaskResult
from .messages import NotStaged, Receipt, Request, Route

# All cores together must be able to fill a chunk so soon.
_FILLING_SECONDS = 5.0
# A chunk may take so many times a task's length, and its pieces wait so many for the rest.
_TASKS_FOR_A_CHUNK = 2
_TASKS_OF_WAITING = 6
# Of the rows that go out with tasks, for all cores.
_SENT_BYTES = 16 << 20

logger = logging.getLogger("crouzeix_hpc")


@dataclass
class _AwaitedChunk:
    span: Span
    deadline: float
    pieces: dict[Span, str] = field(default_factory=dict)


class Router:
    def __init__(self, plan: Plan, writer: StoreWriter, progress: Progress) -> None:
        self.plan = plan
        self.writer = writer
        self.progress = progress
        self.cpus: set[str] = set()
        self.failure: str | None = None  # of the first run that could not be finished
        self._first_errors = dict(writer.store.attributes.get("first_errors", {}))
        self._joins: list[Request] = []
        # By chunk: its runs that the store has, although a task is to make them or is doing so.
        self._stored = defaultdict[tuple[Case, int], set[int]](set)
        self._fresh = self._spans_to_do()
        self._next = deque[Span]()
        self._awaited: dict[tuple[Case, int], _AwaitedChunk] = {}
        self.may_stage = True
        # When the newest request that has come back was made. Pieces are late by this clock, so
        # that a cluster which is slow all round does not push its rows on to the driver.
        self._frontier = time.monotonic()

    def next_requests(self, seconds: float) -> list[Request]:
        """Return the requests for one task of about so many seconds: one, or several whole
        chunks."""
        if not self._peek():
            return []
        requests = [self._request_for(self._next.popleft(), seconds)]
        case, _, size = requests[0].span
        if requests[0].route == Route.CHUNK and not self.plan.sends_rows:
            runs = seconds / self.progress.costs.per_run(case) - size
            while (
                (span := self._peek())
                and span.case == case
                and span.size <= runs
                and self._is_untouched(span)
            ):
                requests.append(self._request(Route.CHUNK, self._next.popleft()))
                runs -= span.size
        return requests

    def _spans_to_do(self) -> Iterator[Span]:
        """Yield the spans that are still to be made.

        A batch that was interrupted leaves many small gaps. Each would cost a whole batch, so those
        that lie near each other are joined, with the finished runs between them.
        """
        for chunk, spans in groupby(unfinished_spans(self.writer.store), self._chunk_of):
            joined, *later = spans
            for span in later:
                between = range(joined.first + joined.size, span.first)
                if len(between) < self.plan.least_task_runs(span.case):
                    self._stored[chunk].update(between)
                    joined = joined._replace(size=span.first + span.size - joined.first)
                else:
                    yield joined
                    joined = span
            yield joined

    def _peek(self) -> Span | None:
        if not self._next:
            self._next.extend(islice(self._fresh, 1))
        return self._next[0] if self._next else None

    def _request_for(self, span: Span, seconds: float) -> Request:
        """Return a request for the span, or for its beginning.

        The rest goes back into the queue.
        """
        threads = max(self.progress.threads, 1)
        per_run = self.progress.costs.per_run(span.case)
        most = span.size
        seconds = max(seconds, per_run * self.plan.least_task_runs(span.case))
        if self.plan.sends_rows:
            most = _SENT_BYTES // (threads * row_bytes(span.case))
        if self._is_untouched(span):
            if span.size <= min(most, _TASKS_FOR_A_CHUNK * seconds / per_run):
                return self._request(Route.CHUNK if self.may_stage else Route.ROWS, span)
            if self.may_stage and 1 < span.size <= _FILLING_SECONDS * threads / per_run:
                deadline = time.monotonic() + _FILLING_SECONDS + _TASKS_OF_WAITING * seconds
                self._awaited[self._chunk_of(span)] = _AwaitedChunk(span, deadline)
        part, *rest = span.split(max(1, min(most, int(seconds / per_run))))
        self._next.extendleft(rest)
        is_piece = self.may_stage and self._chunk_of(part) in self._awaited
        return self._request(Route.PIECE if is_piece else Route.ROWS, part)

    def take_joins(self) -> list[Request]:
        joins = self._joins
        self._joins = []
        return joins

    def redo(self, request: Request, parts: int = 1) -> None:
        """Put a lost request's runs back into the queue, cut into so many parts."""
        if request.route == Route.JOIN:
            self._awaited[self._chunk_of(request.span)] = _AwaitedChunk(
                request.span, 0.0, dict(request.pieces)
            )
        else:
            self._next.extendleft(reversed(request.span.split(-(-request.span.size // parts))))

    def accept(self, request: Request, result: TaskResult | Receipt | NotStaged) -> None:
        span = request.span
        if request.route != Route.JOIN:  # which jumps the queue
            self._frontier = max(self._frontier, request.made)
        if isinstance(result, NotStaged):
            # A join also fails if a second copy of its task has taken the pieces.
            if self.may_stage and request.route != Route.JOIN:
                logger.info("Rows pass through the driver, as a worker says: %s", result.reason)
                self.may_stage = False
            self.redo(request)
            return
        if isinstance(result, TaskResult) and (count := len(result.rows["f"])) < span.size:
            self._next.appendleft(rest := span.split(count)[-1])
            span = span._replace(size=count)
            if result.failure and not self.failure:
                kept = "The finished runs are kept in the store"
                culprit = result.culprit or f"run {rest.first}"
                self.failure = f"{span.case.name}, {culprit}: {result.failure}\n{kept}"
            if not count:
                return
        if request.task:
            seconds = (
                result.seconds if isinstance(result, Receipt) else result.rows["seconds"].sum()
            )
            self.progress.costs.record(span.case, span.size, float(seconds))
            self.cpus.add(result.cpu)
        if result.first_error:
            self._keep_if_first(span.case, result.first_error)
        if isinstance(result, TaskResult):
            self._add(span, result.rows)
        elif result.sample:
            self.writer.add_staged(*self._chunk_of(span), result.name)
            result.sample.done -= len(self._stored.pop(self._chunk_of(span), ()))
            self.progress.record(span.case, result.sample)
        else:
            self._gather(span, result.name)

    def accept_early(self, case: Case, runs: Array, rows: Rows) -> None:
        """Store some runs of a task that goes on."""
        stored = self._stored[self._chunk_of(Span(case, int(runs[0]), 1))]
        count = self._write(case, runs, rows, stored)
        # The rest of the sample comes with the task's result.
        self.progress.record(case, Sample(count, Sample.of(rows, self.plan.job.never_best).lowest))
        stored.update(runs.tolist())

    def take_in_pieces(self, seconds: float, only_late: bool) -> None:
        """Stop waiting for chunks to fill, and read their pieces here, for at most so long."""
        began = time.monotonic()
        for chunk, awaited in list(self._awaited.items()):
            is_due = awaited.deadline < self._frontier or not (only_late and self.may_stage)
            if is_due and time.monotonic() < began + seconds:
                self._take_in(self._awaited.pop(chunk).pieces)

    def _keep_if_first(self, case: Case, error: FirstError) -> None:
        kept = self._first_errors.get(case.name)
        if not kept or error.run < kept["run"]:
            self._first_errors[case.name] = error._asdict()
            self.writer.update_attributes(first_errors=self._first_errors)

    def _chunk_of(self, span: Span) -> tuple[Case, int]:
        return span.case, span.first // self.writer.store.cases[span.case].chunk_rows

    def _is_untouched(self, span: Span) -> bool:
        """Whether it is a whole chunk, and not one whose pieces are awaited."""
        chunk = self._chunk_of(span)
        whole = self.writer.store.cases[span.case].span(chunk[1])
        is_whole = span.size == whole.stop - whole.start
        return is_whole and chunk not in self._awaited and not self._stored.get(chunk)

    def _request(self, route: Route, span: Span) -> Request:
        stage = None if route == Route.ROWS else self.writer.stage(span.case)
        return Request(route, span, self.plan.task(*span), stage, (), self.plan.job.never_best)

    def _add(self, span: Span, rows: Rows) -> None:
        runs = np.arange(span.first, span.first + span.size)
        chunk = self._chunk_of(span)
        stored = self._stored.pop(chunk, set())
        sample = Sample.of(rows, self.plan.job.never_best)
        sample.done = self._write(span.case, runs, rows, stored)
        self.progress.record(span.case, sample)
        if stored and (others := stored.difference(runs.tolist())):
            self._stored[chunk] = others

    def _write(self, case: Case, runs: Array, rows: Rows, stored: set[int]) -> int:
        """Write the runs that are not stored already, and return how many they were."""
        if stored:
            is_new = ~np.isin(runs, list(stored))
            runs = runs[is_new]
            rows = {name: values[is_new] for name, values in rows.items()}
        if not len(runs):
            return 0
        breaks = (np.flatnonzero(np.diff(runs) > 1) + 1).tolist()
        for start, stop in pairwise([0, *breaks, len(runs)]):
            part = {name: values[start:stop] for name, values in rows.items()}
            self.writer.add(case, int(runs[start]), part)
        if self.writer.is_full:
            self.writer.commit(everything=False)
        return len(runs)

    def _gather(self, span: Span, name: str) -> None:
        awaited = self._awaited.get(self._chunk_of(span))
        if not awaited:
            self._take_in({span: name})
            return
        awaited.pieces[span] = name
        if sum(piece.size for piece in awaited.pieces) == awaited.span.size:
            del self._awaited[self._chunk_of(span)]
            pieces = tuple(sorted(awaited.pieces.items(), key=lambda piece: piece[0].first))
            stage = self.writer.stage(span.case)
            never_best = self.plan.job.never_best
            self._joins.append(Request(Route.JOIN, awaited.span, None, stage, pieces, never_best))

    def _take_in(self, pieces: dict[Span, str]) -> None:
        for span, name in pieces.items():
            try:
                rows = self.writer.stage(span.case).take_pieces([name])
            except STAGING_ERRORS:
                self._next.appendleft(span)
            else:
                self._add(span, rows)
