"""Tasks to a Dask cluster and their results back, so that no one peer can hold up the rest.

Dask's own `gather` fetches in shared batches and without a deadline. One frozen worker then
keeps back every other worker's results, for ever. Nor does it mind the driver's memory: here,
results wait on the workers until the driver has dealt with those before.
"""

import asyncio
import heapq
import queue
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, NamedTuple

from distributed import Client, Scheduler
from distributed.protocol import dumps, loads
from distributed.utils_comm import gather_from_workers

from ...errors import ClusterError

_FETCH_SECONDS = 10.0
_ANSWER_SECONDS = 45.0
_LINGERING_SECONDS = 0.04  # for more results, since tasks are much cheaper to send by the dozen
# Of results on their way in. A small one counts as more, since it takes a connection.
_FETCHED_BYTES = 24 << 20
_LEAST_BYTES = 1 << 18


def ask_scheduler(
    client: Client, function: Callable[..., Any], *arguments: Any, seconds: float = _ANSWER_SECONDS
) -> Any:
    """Run `function` on the scheduler, which it gets as `dask_scheduler`."""

    async def ask() -> Any:
        return await client.run_on_scheduler(function, *arguments)

    try:
        if client.status != "running":
            raise OSError(f"the client is {client.status}")
        with suppress(TimeoutError):  # it may be this process that was paused
            return client.sync(ask, callback_timeout=seconds)
        return client.sync(ask, callback_timeout=seconds)
    except ImportError as error:
        raise ClusterError(f"the scheduler needs this crouzeix-hpc installed: {error}") from None
    except TimeoutError:
        raise ClusterError("lost the Dask scheduler: it does not answer") from None
    except (OSError, RuntimeError) as error:
        raise ClusterError(f"lost the Dask scheduler: {error}") from None


def call_on_workers(client: Client, function: Callable[[], None]) -> None:
    """Call a cleanup on each worker, and pass over one that is gone or does not answer."""

    async def ask() -> None:
        await client.run(asyncio.to_thread, function, on_error="ignore")

    with suppress(TimeoutError, OSError, RuntimeError):
        if client.status == "running":
            client.sync(ask, callback_timeout=_FETCH_SECONDS)


class Submission(NamedTuple):
    key: str
    argument: Any
    result_bytes: int  # as expected; 0 if negligible


class _Awaited(NamedTuple):
    future: Any
    sent: float
    result_bytes: int


class TaskClient:
    def __init__(self, client: Client, work: Callable[[Any], Any]) -> None:
        self.client = client
        self.work = work
        self._awaited: dict[str, _Awaited] = {}
        self._arrivals: queue.SimpleQueue[tuple[str, Any, int]] = queue.SimpleQueue()
        self._bytes_handed_over = 0
        # These belong to the client's event loop.
        # Finished tasks, with the attempts so far. The oldest go first, so chunks fill in turn.
        self._line: list[tuple[float, str, int]] = []
        self._bytes_claimed = 0

    def send(
        self, submissions: list[Submission], workers: Sequence[str] = (), priority: int = 0
    ) -> None:
        """Submit tasks. If `workers` are given, Dask prefers those."""
        only = {"workers": list(workers), "allow_other_workers": True} if workers else {}
        keys, arguments, sizes = map(list, zip(*submissions, strict=True))
        # Of pure tasks, Dask would hash every argument, although the keys are given.
        try:
            futures = self.client.map(
                self.work, arguments, key=keys, priority=priority, pure=False, **only
            )
        except Exception:
            if self.client.status == "running":
                raise
            raise ClusterError(
                f"lost the Dask scheduler: the client is {self.client.status}"
            ) from None
        for future, size in zip(futures, sizes, strict=True):
            self._awaited[future.key] = _Awaited(future, time.monotonic(), size)
            future.add_done_callback(self._on_done)

    def receive(self, seconds: float) -> list[tuple[str, Any]]:
        """Return keys with their results or exceptions. It waits so many seconds for the first."""
        if self._bytes_handed_over:
            self.client.loop.add_callback(self._admit, self._bytes_handed_over)
        arrivals = []
        with suppress(queue.Empty):
            arrivals.append(self._arrivals.get(timeout=seconds))
            time.sleep(_LINGERING_SECONDS)
            while True:
                arrivals.append(self._arrivals.get_nowait())
        self._bytes_handed_over = sum(claim for _, _, claim in arrivals)
        return [(key, result) for key, result, _ in arrivals]

    def older_than(self, seconds: float) -> list[str]:
        """Return the keys of tasks sent so long ago, except finished ones in line to be fetched."""
        latest = time.monotonic() - seconds
        in_line = {key for _, key, tried in self._line.copy() if not tried}
        return [
            key
            for key, a in self._awaited.copy().items()
            if a.sent <= latest and key not in in_line
        ]

    def abandon(self, key: str) -> None:
        if awaited := self._awaited.pop(key, None):
            awaited.future.release()

    def _on_done(self, future: Any) -> None:
        if future.key in self._awaited:
            self.client.loop.add_callback(self._line_up, future.key, 0)

    def _line_up(self, key: str, attempts: int) -> None:
        if awaited := self._awaited.get(key):
            heapq.heappush(
                self._line, (time.monotonic() if attempts else awaited.sent, key, attempts)
            )
        self._admit(0)

    def _admit(self, freed_bytes: int) -> None:
        self._bytes_claimed -= freed_bytes
        while self._line and self._bytes_claimed < _FETCHED_BYTES:
            _, key, attempts = heapq.heappop(self._line)
            if awaited := self._awaited.get(key):
                claim = max(awaited.result_bytes, _LEAST_BYTES)
                self._bytes_claimed += claim
                self.client.loop.add_callback(self._bring, awaited, attempts, claim)

    async def _bring(self, awaited: _Awaited, attempts: int, claim: int) -> None:
        """A result whose worker has gone is computed again by Dask, and then found elsewhere."""
        future = awaited.future
        # The scheduler keeps its connections open, so a small result is cheaper by that way.
        turn = attempts + (not awaited.result_bytes)
        try:
            if future.status in ("error", "cancelled"):
                raise await future.exception() or CancelledError()
            is_direct = bool(self.client.direct_to_workers) and turn % 2 == 0
            found = await self._fetch(future.key, is_direct, _FETCH_SECONDS * (1 + attempts // 2))
        except Exception as error:
            found = {future.key: error}
        if found:
            self._arrivals.put((future.key, found[future.key], claim))
            self.abandon(future.key)
            return
        self._admit(claim)
        await asyncio.sleep(0.5)
        self._line_up(future.key, attempts + 1)

    async def _fetch(self, key: str, is_direct: bool, seconds: float) -> dict[str, Any]:
        with suppress(OSError):  # which a timeout is
            async with asyncio.timeout(seconds):
                if not is_direct:
                    return (await self._gather(key)).get("data", {})
                holders = await self.client.scheduler.who_has(keys=[key])
                return (await gather_from_workers(holders, rpc=self.client.rpc))[0]
        return {}

    async def _gather(self, key: str) -> dict[str, Any]:
        scheduler = getattr(self.client.cluster, "scheduler", None)
        if isinstance(scheduler, Scheduler) and scheduler.loop is self.client.loop:
            # It needs no connection, but its reply is still packed for one.
            return loads(dumps(await scheduler.gather([key])))
        return await self.client.scheduler.gather(keys=[key])
