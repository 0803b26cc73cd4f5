"""Passing on the runs that have finished while their task goes on."""

import time

import numpy as np

from ...campaign.task import Deliver
from .board import Board

_SECONDS = 2.0


class EarlyDelivery:
    """One slow run may hold a batch's task up for minutes. The others should not wait for it."""

    def __init__(self, board: Board, first_run: int, deliver: Deliver | None) -> None:
        self._board, self._first_run, self._deliver = board, first_run, deliver
        self._is_sent = np.zeros(board.count, bool)
        self._next = time.monotonic() + _SECONDS
        board.on_progress = self._send_if_due

    def _send_if_due(self) -> None:
        if time.monotonic() >= self._next:
            self.send()

    def send(self) -> None:
        """Never the last runs. They come with the task's result, which has more to tell."""
        self._next = time.monotonic() + _SECONDS
        is_finished = self._board.is_finished != 0
        new = np.flatnonzero(is_finished & ~self._is_sent)
        if self._deliver and len(new) and not is_finished.all():
            self._is_sent[new] = True
            self._deliver(self._first_run + new, self._board.rows_of(new))
