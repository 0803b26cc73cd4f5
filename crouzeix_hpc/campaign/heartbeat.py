"""A worker's sign of life: whether the kernel of each of its tasks still moves.

The kernel counts its evaluations in memory that Python can read while it runs. So a long run is
told from a hung one however long it takes.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

METRIC = "crouzeix_advancing"
# Tells a campaign's tasks, which must show this sign, from others on the same cluster.
KEY_SUFFIX = "-crouzeix"


class _Heartbeat:
    def __init__(self, read: Callable[[], object], allowance: float) -> None:
        self.read = read
        self.allowance = allowance
        self.value = read()
        self.since = time.monotonic()

    def is_beating(self) -> bool:
        if (value := self.read()) != self.value:
            self.value = value
            self.since = time.monotonic()
        return time.monotonic() - self.since <= self.allowance


_heartbeats: set[_Heartbeat] = set()


def is_advancing(_worker: Any = None) -> bool:
    heartbeats = list(_heartbeats)
    return bool(heartbeats) and all([heartbeat.is_beating() for heartbeat in heartbeats])  # noqa: C419  (read all)


@contextmanager
def beating(read: Callable[[], object], allowance: float) -> Iterator[None]:
    """Watch `read()`, which within this block is due to change every `allowance` seconds."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # not on a worker
            metrics = distributed.get_worker().metrics  # these go out with each heartbeat
            if METRIC not in metrics:
                metrics[METRIC] = is_advancing
    heartbeat = _Heartbeat(read, allowance)
    _heartbeats.add(heartbeat)
    try:
        yield
    finally:
        _heartbeats.discard(heartbeat)
