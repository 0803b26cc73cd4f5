"""The objective of one case, which the driver and the workers reach through a process."""

import re
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...campaign.task import Deliver
from ...functions.model import Setup
from ...optimizers import Result, Verdict
from ...problem import Rows, RunFailed
from ...settings import BfgsSettings
from .batch_runs import call_one_by_one, choose_batch, minimize_batch, replay_in_batch
from .calls import Call
from .delivery import EarlyDelivery
from .process import Cancelled, Ended, Failure, ObjectiveProcess
from .redraw import are_outside, redrawn
from .runs import judge_points, minimize_all, replay
from .shared_state import SharedState
from .values import Examination, ReferenceValues, examine, recompute

_PAUSE_SECONDS = 1.0


@dataclass(eq=False)
class ObjectiveProxy:
    """Calls the user's functions in their process. A method that fails raises `Failure`, whose
    `index` says at which of its points."""

    open_process: Callable[[], AbstractContextManager[Any]]  # an ObjectiveProcess, or ThisProcess
    case: str
    setup: Setup
    timeout: float
    settings: BfgsSettings = BfgsSettings()
    references: Sequence[
        ReferenceValues
    ] = ()  # of each function, which each new process must reproduce
    batch: int = 0  # the size of a batch, or 0 for one run at a time
    multipliers: int = 0  # how many the store keeps for a run, with those of the bounds
    first_run: int = 0  # of the starts that it will be given
    first_error: str = ""  # of the exceptions from which its runs have backtracked
    deliver: Deliver | None = None  # takes the runs that finish while others go on

    def _ask(
        self, process: ObjectiveProcess, shared: SharedState, work: Any, *arguments: Any
    ) -> Any:
        try:
            return process.ask(Call(work, self.case, self.setup, shared, arguments), self.timeout)
        except Failure as failure:
            failure.index = shared.position
            if shared.calls:
                called = self.setup.names[shared.last_function]
                reason = re.sub("^the objective(?= raised| did| ended)", called, str(failure))
                failure.args = (f"{reason}\nx = {shared.x.tolist()}",)
            raise

    def _share_nothing(self, process: ObjectiveProcess) -> SharedState:
        return process.share_starts(np.zeros((0, len(self.setup.lower))))

    def _check(self, work: Callable[..., Any], *arguments: Any) -> Any:
        with self.open_process() as process:
            return self._ask(process, self._share_nothing(process), work, *arguments)

    def examine(self, starts: Array, seconds: float) -> Examination:
        return self._check(examine, starts, seconds)

    def recompute(
        self, points: Array, expected: Array, variation: Array | float = 0.0, which: int = 0
    ) -> tuple[Array, Array]:
        """Evaluate function `which` at the points, and say whether each value differs beyond
        rounding."""
        return self._check(recompute, which, points, expected, variation)

    def judge(self, points: Array) -> list[tuple[float, Verdict]]:
        """Return the violation at each point, and the judge's verdict on it."""
        return self._check(judge_points, points, self.settings)

    def redrawn(self, draw: Callable[[int], Array], most: int, first_run: int) -> Array:
        """Draw starts until they lie within the domain. Raises RunFailed if a function fails at
        one."""

        def test(positions: Array, points: Array) -> Array:
            try:
                return self._check(are_outside, points)
            except Failure as failure:
                culprit = f"run {first_run + positions[failure.index]}"
                raise RunFailed(str(failure), self._no_rows(), culprit) from failure.__cause__

        return redrawn(draw, most, test)

    def _no_rows(self) -> Rows:
        return SharedState(-1, len(self.setup.lower), 0, self.multipliers).finished()

    def choose_batch(self, found: Examination, wanted: int | None) -> tuple[int, float]:
        points = found.references[0].x
        return self._check(choose_batch, points, wanted, bool(found.noise))

    def replay(self, start: Array, run: int) -> tuple[Result, Array]:
        if self.batch:
            return self._check(replay_in_batch, start, self.settings, self.batch, run)
        return self._check(replay, start, self.settings)

    def _confirm(self, process: ObjectiveProcess) -> None:
        """Check once that this process's functions have the values that the driver saw."""
        if self.case in process.checked_cases:
            return
        for which, (runs, points, expected) in enumerate(self.references):
            shared = self._share_nothing(process)
            f, differs = self._ask(process, shared, recompute, which, points, expected, 0)
            if differs.any():
                k = differs.argmax()
                raise Failure(
                    f"on {socket.gethostname()} {self.setup.names[which]} is another function: at "
                    f"the start of run {runs[k]} it gives {float(f[k])!r}, and the driver had "
                    f"{float(expected[k])!r}. Do its data files or packages differ there, or have "
                    "they changed?"
                )
        process.checked_cases.add(self.case)

    def _minimize(self, process: ObjectiveProcess, shared: SharedState, skipped: int) -> str:
        if not self.batch:
            return self._ask(process, shared, minimize_all, self.settings)
        first_run = self.first_run + skipped
        return self._ask(process, shared, minimize_batch, self.settings, self.batch, first_run)

    def _blame(self, failure: Failure, shared: SharedState, skipped: int) -> tuple[str, str]:
        """Try the runs of a failed batch one by one, and return the failure and the runs to
        blame."""
        slots = np.flatnonzero(shared.batch_runs >= 0)
        slots = slots[np.argsort(shared.batch_runs[slots])]
        runs = (self.first_run + skipped + shared.batch_runs[slots]).astype(int)
        try:
            self._check(call_one_by_one, shared.batch_points[slots])
        except Failure as alone:
            if type(alone) is type(failure):
                return str(alone), f"run {runs[alone.index]}"
        cause = str(failure).partition("\nx = ")[0]
        whole = (
            f"{cause}\nThat call was for {len(runs)} runs at once, and none of them fails alone."
        )
        return whole, f"one of the runs {runs[0]} to {runs[-1]}"

    def run(self, starts: Array) -> Rows:
        """Make the runs. If the process ends they go on in another, unless it ends twice in one
        run."""
        rows = self._no_rows()
        ended_at = -1
        while True:
            shared = None
            skipped = len(rows["f"])
            try:
                with self.open_process() as process:
                    self._confirm(process)
                    shared = process.share_starts(starts[skipped:], self.multipliers, self.batch)
                    delivery = EarlyDelivery(shared, self.first_run + skipped, self.deliver)
                    try:
                        self.first_error = self._minimize(process, shared, skipped)
                    except BaseException:
                        delivery.send()
                        raise
                    finally:
                        shared.on_progress = lambda: None
                        new = shared.finished()
                        rows = {name: np.concatenate([rows[name], new[name]]) for name in rows}
                return rows
            except Failure as failure:
                is_first_end_in_run = isinstance(failure, Ended) and ended_at != len(rows["f"])
                if is_first_end_in_run:
                    ended_at = len(rows["f"])
                    # If the whole job is being ended, so is this process within the pause.
                    time.sleep(_PAUSE_SECONDS)
                    continue
                reason = str(failure)
                culprit = ""
                was_in_batch = shared is not None and (shared.batch_runs >= 0).any()
                if shared and was_in_batch and not isinstance(failure, Cancelled):
                    reason, culprit = self._blame(failure, shared, skipped)
                raise RunFailed(reason, rows, culprit) from failure.__cause__

    def position(self) -> None:
        """Report no progress, since `run` itself gives up on a call that takes too long."""
