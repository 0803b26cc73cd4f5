"""Rows that a worker sends while their task goes on. They travel as Dask's events.

One that is lost does no harm, since the task's result has every row.
"""

import pickle
import queue
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from distributed import Client, get_worker

from ...arrays import Array
from ...problem import Case, Rows
from ..task import Task, TaskResult, run_task

# The scheduler keeps the last thousand events of a topic, so all campaigns share one.
_TOPIC = "crouzeix-rows"
_MOST_BYTES = 1 << 17


def _send(campaign: str, case: Case, runs: Array, rows: Rows) -> None:
    count = max(1, _MOST_BYTES * len(runs) // sum(values.nbytes for values in rows.values()))
    for first in range(0, len(runs), count):
        part = {name: values[first : first + count] for name, values in rows.items()}
        content = pickle.dumps((case, runs[first : first + count], part))
        get_worker().log_event(_TOPIC, (campaign, content))


def _run_and_send(campaign: str, task: Task) -> TaskResult:
    return run_task(task, partial(_send, campaign, task.case))


class EarlyRows:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._campaign = uuid.uuid4().hex
        self._arrivals = queue.SimpleQueue[bytes]()
        self.work = partial(_run_and_send, self._campaign)

    def _on_event(self, event: tuple[float, Any]) -> None:
        campaign, content = event[1]
        if campaign == self._campaign:
            self._arrivals.put(content)

    @contextmanager
    def listening(self) -> Iterator[None]:
        self._client.subscribe_topic(_TOPIC, self._on_event)
        try:
            yield
        finally:
            with suppress(Exception):  # the client may be closed
                self._client.unsubscribe_topic(_TOPIC)

    def take(self) -> Iterator[tuple[Case, Array, Rows]]:
        while not self._arrivals.empty():
            yield pickle.loads(self._arrivals.get())
