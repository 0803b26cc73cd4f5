"""Many support lines at once: on all cores, each only once, and with a display of progress."""

import math
import queue
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ...arrays import Array
from ...display import is_notebook
from ...system import usable_memory
from ...threads import available_cores
from .operators import Matrix
from .support import (
    Line,
    LineRequest,
    finest_accuracy,
    is_on_axis,
    lanes_of,
    line_and_vector,
    support_lines,
    uses_lapack,
)

_SILENT_SECONDS = 2.0
_SECONDS_BETWEEN_LOG_LINES = 10.0
_POLL_SECONDS = 0.1
_BYTES_A_ROW_AND_THREAD = 320


class _Abandoned(Exception):
    pass


class Solver:
    def __init__(self, matrix: Matrix, progress: bool | None = False) -> None:
        self.matrix = matrix
        self.finest = finest_accuracy(matrix.noise)
        self._is_watched = sys.stderr.isatty() or is_notebook()
        self._shows_progress = self._is_watched if progress is None else progress
        self._known: dict[LineRequest, list[Line]] = {}
        self._display: Any = tqdm(disable=True)

    @property
    def noise(self) -> float:
        """The largest that the products have shown so far."""
        seen = (line.noise for lines in self._known.values() for line in lines)
        return max([self.matrix.noise, *seen])

    def for_matrix(self, matrix: Matrix) -> "Solver":
        other = Solver(matrix)
        other._display = self._display
        return other

    @contextmanager
    def working_on(self, what: str) -> Iterator[None]:
        """Show the progress of some work.

        It has one BLAS thread, so that no bit depends on the cores.
        """
        silent = self._display
        with (
            tqdm(
                desc=what,
                bar_format="{desc}: {n:,} products with A in {elapsed}{postfix}",
                delay=_SILENT_SECONDS,
                mininterval=0.3 if self._is_watched else _SECONDS_BETWEEN_LOG_LINES,
                miniters=0,
                leave=False,
                disable=not self._shows_progress,
            ) as self._display,
            nullcontext() if uses_lapack(self.matrix) else threadpool_limits(1),
        ):
            try:
                yield
            finally:
                self._display = silent  # which can be pickled

    def report(self, state: str) -> None:
        self._display.set_postfix_str(state, refresh=False)

    def _groups(self, requests: list[LineRequest]) -> list[list[LineRequest]]:
        """Group the requests that share their passes over the matrix.

        Those of one accuracy take about as many steps.
        """
        alone = [[each] for each in requests if is_on_axis(self.matrix, each)]
        others = [each for each in requests if not is_on_axis(self.matrix, each)]
        others.sort(key=lambda each: each.accuracy)
        lanes = lanes_of(self.matrix)
        return [others[first : first + lanes] for first in range(0, len(others), lanes)] + alone

    def _most_threads(self) -> int:
        fitting = usable_memory() // (2 * _BYTES_A_ROW_AND_THREAD * self.matrix.size)
        return max(1, min(available_cores(), fitting))

    def line_and_vector(self, angle: float, accuracy: float) -> tuple[Line, Array]:
        request = LineRequest(angle % 1, max(accuracy, self.finest), has_opposite=False)
        return line_and_vector(self.matrix, request, self._display.update)

    def _compute(self, requests: list[LineRequest]) -> None:
        """Compute the lines in threads that nothing waits for after Ctrl-C, as a factorization
        cannot be stopped."""
        groups = self._groups(requests)
        waiting = iter(groups)
        results = queue.SimpleQueue[tuple[list[LineRequest], Any]]()
        is_over = threading.Event()
        steps = [0]
        shown = 0

        def on_step() -> None:
            steps[0] += 1
            if is_over.is_set():
                raise _Abandoned

        def work() -> None:
            for group in waiting:
                try:
                    results.put((group, support_lines(self.matrix, group, on_step)))
                except BaseException as error:
                    results.put((group, error))
                    break

        try:
            for _ in range(min(self._most_threads(), len(groups))):
                threading.Thread(target=work, daemon=True).start()
            while not all(request in self._known for request in requests):
                with suppress(queue.Empty):
                    group, lines = results.get(timeout=_POLL_SECONDS)
                    if isinstance(lines, BaseException):
                        raise lines
                    self._known.update(zip(group, lines, strict=True))
                self._display.update(new := steps[0] - shown)
                shown += new
        finally:
            is_over.set()

    def _stand_in(self, angle: float) -> float:
        """Return the angle whose line gives this one's.

        W(A) of a real matrix is its own mirror image.
        """
        angle %= 1
        return min(angle, 1 - angle) if self.matrix.is_real else angle

    def rounded(self, accuracy: float) -> float:
        """Round an accuracy down to a power of two, so that later questions find its line done."""
        if not accuracy or uses_lapack(self.matrix):
            return 0.0
        return 2.0 ** math.floor(math.log2(max(accuracy, self.finest)))

    def _requests(self, accuracies: Mapping[float, float]) -> list[LineRequest]:
        wanted: dict[float, float] = {}
        for angle, accuracy in accuracies.items():
            angle = self._stand_in(angle)
            wanted[angle] = min(self.rounded(accuracy), wanted.get(angle, math.inf))
        requests = []
        for angle in sorted(wanted):
            if angle in wanted:
                accuracy = wanted.pop(angle)
                has_opposite = wanted.get(opposite := self._stand_in(angle + 0.5)) == accuracy
                requests.append(LineRequest(angle, accuracy, has_opposite))
                wanted.pop(opposite if has_opposite else angle, None)
        return requests

    def lines(self, accuracies: Mapping[float, float]) -> Iterator[tuple[float, Line]]:
        """Yield the support lines at these angles, and their mirror images if A is real.

        None depends on earlier ones.
        """
        requests = self._requests(accuracies)
        new = [request for request in requests if request not in self._known]
        if new and self.matrix.is_thread_safe and not uses_lapack(self.matrix):
            _ = self.matrix.parts  # once, before the threads need them
            self._compute(new)
        for request in requests:
            if request not in self._known:
                [self._known[request]] = support_lines(self.matrix, [request], self._display.update)
            for half_turns, line in enumerate(self._known[request]):
                yield (angle := (request.angle + half_turns / 2) % 1), line
                if self.matrix.is_real:
                    yield (1 - angle) % 1, line._replace(point=line.point.conjugate())
