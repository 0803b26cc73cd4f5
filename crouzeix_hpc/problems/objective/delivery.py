"""Passing on the runs that have finished while their task goes on."""

import time

import numpy as np

from ...campaign.task import Deliver
from .shared_state import SharedState

_SECONDS = 2.0


class EarlyDelivery:
    """Sends finished runs on, so that they need not wait for one slow run of their task."""

    def __init__(self, shared: SharedState, first_run: int, deliver: Deliver | None) -> None:
        self._shared = shared
        self._first_run = first_run
        self._deliver = deliver
        self._is_sent = np.zeros(shared.count, bool)
        self._next = time.monotonic() + _SECONDS
        shared.on_progress = self._send_if_due

    def _send_if_due(self) -> None:
        if time.monotonic() >= self._next:
            self.send()

    def send(self) -> None:
        """Send the new runs, but never the last ones. Those come with the task's result."""
        self._next = time.monotonic() + _SECONDS
        is_finished = self._shared.is_finished != 0
        new = np.flatnonzero(is_finished & ~self._is_sent)
        if self._deliver and len(new) and not is_finished.all():
            self._is_sent[new] = True
            self._deliver(self._first_run + new, self._shared.rows_of(new))
