"""Tasks to a Dask cluster and their results back, so that no one peer can hold up the rest.

Dask's own `gather` fetches in shared batches and without a deadline. One frozen worker then
keeps back every other worker's results, for ever.
"""

import asyncio
import itertools
import queue
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from distributed import Client
from distributed.utils_comm import gather_from_workers

from ..errors import ClusterError

_FETCH_SECONDS = 10.0
_ANSWER_SECONDS = 45.0


def ask_scheduler(client: Client, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function` runs on the scheduler, which it gets as `dask_scheduler`."""

    async def ask() -> Any:
        return await client.run_on_scheduler(function, *arguments)

    try:
        if client.status != "running":
            raise OSError(f"the client is {client.status}")
        with suppress(TimeoutError):  # it may be this process that was paused
            return client.sync(ask, callback_timeout=_ANSWER_SECONDS)
        return client.sync(ask, callback_timeout=_ANSWER_SECONDS)
    except ImportError as error:
        raise ClusterError(f"the scheduler needs this crouzeix-hpc installed: {error}") from None
    except TimeoutError:
        raise ClusterError("lost the Dask scheduler: it does not answer") from None
    except (OSError, RuntimeError) as error:
        raise ClusterError(f"lost the Dask scheduler: {error}") from None


class Courier:
    def __init__(self, client: Client) -> None:
        self.client = client
        self._awaited: dict[str, tuple[Any, float]] = {}  # by key: the future, and when it was sent
        self._arrivals: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()

    def send(
        self, work: Callable[[Any], Any], tasks: dict[str, Any], workers: Sequence[str] = ()
    ) -> None:
        """`tasks` is by key. They go to any worker, or by preference to `workers`."""
        only = {"workers": list(workers), "allow_other_workers": True} if workers else {}
        for future in self.client.map(work, list(tasks.values()), key=list(tasks), **only):
            self._awaited[future.key] = future, time.monotonic()
            future.add_done_callback(self._on_done)

    def receive(self, seconds: float) -> list[tuple[str, Any]]:
        """Keys with their results or exceptions; it waits that long for the first."""
        arrivals = []
        with suppress(queue.Empty):
            arrivals.append(self._arrivals.get(timeout=seconds))
            while True:
                arrivals.append(self._arrivals.get_nowait())
        return arrivals

    def older_than(self, seconds: float) -> list[str]:
        latest = time.monotonic() - seconds
        return [key for key, (_, sent) in self._awaited.copy().items() if sent <= latest]

    def abandon(self, key: str) -> None:
        if awaited := self._awaited.pop(key, None):
            awaited[0].release()

    def _on_done(self, future: Any) -> None:
        if future.key in self._awaited:
            self.client.loop.add_callback(self._bring, future)

    async def _bring(self, future: Any) -> None:
        """A result whose worker has gone is computed again by Dask, and then found elsewhere."""
        for attempt in itertools.count():
            if future.key not in self._awaited:
                return
            try:
                if future.status in ("error", "cancelled"):
                    raise await future.exception() or CancelledError()
                is_direct = bool(self.client.direct_to_workers) and attempt % 2 == 0
                found = await self._fetch(
                    future.key, is_direct, _FETCH_SECONDS * (1 + attempt // 2)
                )
            except Exception as error:
                found = {future.key: error}
            if found:
                self._arrivals.put((future.key, found[future.key]))
                self.abandon(future.key)
                return
            await asyncio.sleep(0.5)

    async def _fetch(self, key: str, is_direct: bool, seconds: float) -> dict[str, Any]:
        with suppress(OSError):  # which a timeout is
            async with asyncio.timeout(seconds):
                if not is_direct:
                    return (await self.client.scheduler.gather(keys=[key])).get("data", {})
                holders = await self.client.scheduler.who_has(keys=[key])
                return (await gather_from_workers(holders, rpc=self.client.rpc))[0]
        return {}
