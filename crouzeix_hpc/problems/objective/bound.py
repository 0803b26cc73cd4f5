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
from .batch_runs import call_one_by_one, choose_batch, minimize_in_step, replay_in_step
from .board import Board
from .calls import Request
from .delivery import EarlyDelivery
from .process import Cancelled, Ended, Failure, ObjectiveProcess
from .redraw import are_outside, redrawn
from .runs import judge_points, minimize_all, replay
from .values import Examination, Witnesses, examine, recompute

_PAUSE_SECONDS = 1.0


@dataclass(eq=False)
class BoundObjective:
    """Its methods raise `Failure`, whose `index` says at which of their points."""

    place: Callable[[], AbstractContextManager[Any]]  # an ObjectiveProcess, or ThisProcess
    case: str
    setup: Setup
    timeout: float
    settings: BfgsSettings = BfgsSettings()
    witnesses: Sequence[Witnesses] = ()  # of each function, which each new process must reproduce
    batch: int = 0  # the runs that are made in step, if any are
    multipliers: int = 0  # how many the store keeps for a run, with those of the bounds
    first_run: int = 0  # of the starts that it will be given
    first_error: str = ""  # of the exceptions from which its runs have backtracked
    deliver: Deliver | None = None  # takes the runs that finish while others go on

    def _ask(self, process: ObjectiveProcess, board: Board, work: Any, *arguments: Any) -> Any:
        try:
            return process.ask(Request(work, self.case, self.setup, board, arguments), self.timeout)
        except Failure as failure:
            failure.index = int(board.counts[1])
            if board.counts[0]:
                called = self.setup.names[int(board.counts[2])]
                reason = re.sub("^the objective(?= raised| did| ended)", called, str(failure))
                failure.args = (f"{reason}\nx = {board.x.tolist()}",)
            raise

    def _blank_board(self, process: ObjectiveProcess) -> Board:
        return process.board_with(np.zeros((0, len(self.setup.lower))))

    def _check(self, work: Callable[..., Any], *arguments: Any) -> Any:
        with self.place() as process:
            return self._ask(process, self._blank_board(process), work, *arguments)

    def examine(self, starts: Array, seconds: float) -> Examination:
        return self._check(examine, starts, seconds)

    def recompute(
        self, points: Array, expected: Array, variation: Array | float = 0.0, which: int = 0
    ) -> tuple[Array, Array]:
        """That function at the points, and whether each value differs beyond rounding."""
        return self._check(recompute, which, points, expected, variation)

    def judge(self, points: Array) -> list[tuple[float, Verdict]]:
        """The violation at each point, and the judge's verdict on it."""
        return self._check(judge_points, points, self.settings)

    def redrawn(self, draw: Callable[[int], Array], most: int, first_run: int) -> Array:
        """Raises RunFailed if a function fails at one of the draws."""

        def test(positions: Array, points: Array) -> Array:
            try:
                return self._check(are_outside, points)
            except Failure as failure:
                culprit = f"run {first_run + positions[failure.index]}"
                raise RunFailed(str(failure), self._no_rows(), culprit) from failure.__cause__

        return redrawn(draw, most, test)

    def _no_rows(self) -> Rows:
        return Board(-1, len(self.setup.lower), 0, self.multipliers).finished()

    def choose_batch(self, found: Examination, wanted: int | None) -> tuple[int, float]:
        points = found.witnesses[0].x
        return self._check(choose_batch, points, wanted, bool(found.noise))

    def replay(self, start: Array, run: int) -> tuple[Result, Array]:
        if self.batch:
            return self._check(replay_in_step, start, self.settings, self.batch, run)
        return self._check(replay, start, self.settings)

    def _confirm(self, process: ObjectiveProcess) -> None:
        unchecked = () if self.case in process.checked_cases else self.witnesses
        for which, (runs, points, expected) in enumerate(unchecked):
            board = self._blank_board(process)
            f, differs = self._ask(process, board, recompute, which, points, expected, 0)
            for k in np.flatnonzero(differs):
                raise Failure(
                    f"on {socket.gethostname()} {self.setup.names[which]} is another function: at "
                    f"the start of run {runs[k]} it gives {float(f[k])!r}, and the driver had "
                    f"{float(expected[k])!r}. Do its data files or packages differ there, or have "
                    "they changed?"
                )
        process.checked_cases.add(self.case)

    def _minimize(self, process: ObjectiveProcess, board: Board, skipped: int) -> str:
        if not self.batch:
            return self._ask(process, board, minimize_all, self.settings)
        place = self.batch, self.first_run + skipped
        return self._ask(process, board, minimize_in_step, self.settings, *place)

    def _blame(self, failure: Failure, board: Board, skipped: int) -> tuple[str, str]:
        """The failure of a call for a batch, and the runs to blame. Each is tried alone."""
        slots = np.flatnonzero(board.batch_runs >= 0)
        slots = slots[np.argsort(board.batch_runs[slots])]
        runs = (self.first_run + skipped + board.batch_runs[slots]).astype(int)
        try:
            self._check(call_one_by_one, board.batch_points[slots])
        except Failure as alone:
            if type(alone) is type(failure):
                return str(alone), f"run {runs[alone.index]}"
        cause = str(failure).partition("\nx = ")[0]
        whole = (
            f"{cause}\nThat call was for {len(runs)} runs at once, and none of them fails alone."
        )
        return whole, f"one of the runs {runs[0]} to {runs[-1]}"

    def run(self, starts: Array) -> Rows:
        """If the process ends, the runs go on in another, unless it ends twice in the same run."""
        rows, ended_at = self._no_rows(), -1
        while True:
            board, skipped = None, len(rows["f"])
            try:
                with self.place() as process:
                    self._confirm(process)
                    board = process.board_with(starts[skipped:], self.multipliers, self.batch)
                    delivery = EarlyDelivery(board, self.first_run + skipped, self.deliver)
                    try:
                        self.first_error = self._minimize(process, board, skipped)
                    except BaseException:
                        delivery.send()
                        raise
                    finally:
                        board.on_progress = lambda: None
                        new = board.finished()
                        rows = {name: np.concatenate([rows[name], new[name]]) for name in rows}
                return rows
            except Failure as failure:
                if isinstance(failure, Ended) and ended_at != len(rows["f"]):
                    ended_at = len(rows["f"])
                    time.sleep(
                        _PAUSE_SECONDS
                    )  # if the whole job is being ended, so is this process
                    continue
                reason, culprit = str(failure), ""
                if (
                    board
                    and board.batch_runs.max(initial=-1) >= 0
                    and not isinstance(failure, Cancelled)
                ):
                    reason, culprit = self._blame(failure, board, skipped)
                raise RunFailed(reason, rows, culprit) from failure.__cause__

    def position(self) -> None:
        """None is needed: `run` itself gives up on a call that takes too long."""
