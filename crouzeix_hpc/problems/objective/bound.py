"""The objective of one case, which the driver and the workers reach through a process."""

import socket
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...functions.model import Setup
from ...optimizers import Result, Verdict
from ...problem import Rows, RunFailed
from ...settings import BfgsSettings
from .batch_runs import choose_batch, minimize_in_step, replay_in_step
from .board import Board
from .calls import Request
from .process import Ended, Failure, ObjectiveProcess, TimedOut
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

    def _ask(self, process: ObjectiveProcess, board: Board, work: Any, *arguments: Any) -> Any:
        try:
            return process.ask(Request(work, self.case, self.setup, board, arguments), self.timeout)
        except Failure as failure:
            failure.index = int(board.counts[1])
            failure.args = (
                (f"{failure}\nx = {board.x.tolist()}",) if board.counts[0] else failure.args
            )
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

    def choose_batch(self, found: Examination) -> int:
        points = found.witnesses[0].x
        return self._check(choose_batch, points, found.call_seconds, bool(found.noise))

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
        try:
            return self._ask(process, board, minimize_in_step, self.settings, *place)
        except (Ended, TimedOut) as failure:
            cause = str(failure).partition("\nx = ")[0]
            failure.args = (f"{cause}. That call was for up to {self.batch} runs from this one on",)
            raise

    def run(self, starts: Array) -> Rows:
        """If the process ends, the runs go on in another, unless it ends twice in the same run."""
        rows, ended_at = Board(-1, len(self.setup.lower), 0, self.multipliers).finished(), -1
        while True:
            try:
                with self.place() as process:
                    self._confirm(process)
                    board = process.board_with(starts[len(rows["f"]) :], self.multipliers)
                    try:
                        self.first_error = self._minimize(process, board, len(rows["f"]))
                    finally:
                        new = board.finished()
                        rows = {name: np.concatenate([rows[name], new[name]]) for name in rows}
                return rows
            except Failure as failure:
                if not isinstance(failure, Ended) or ended_at == len(rows["f"]):
                    raise RunFailed(str(failure), rows) from failure.__cause__
                ended_at = len(rows["f"])
                time.sleep(_PAUSE_SECONDS)  # if the whole job is being ended, so is this process

    def position(self) -> None:
        """None is needed: `run` itself gives up on a call that takes too long."""
