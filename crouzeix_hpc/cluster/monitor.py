"""Finds workers that are stuck, in the same way on every kind of cluster.

One rule: a worker whose tasks are late must show a kernel that advances. One that does not for
long enough loses its tasks and is replaced. If its successors bring nothing either, that is
the end.
"""

import logging
import math
import time
import uuid
from collections import Counter
from contextlib import suppress
from typing import Any, NamedTuple

from dask.utils import format_bytes
from distributed import Client

from ..campaign.driver import Driver
from ..campaign.transport.client import ask_scheduler
from ..errors import ClusterError
from .network import network_advice
from .scheduler_state import describe_workers, stop_describing
from .workers import Workers

# A longer time between two looks was the driver's own pause, and counts against nobody.
_LONGEST_LOOK_SECONDS = 5.0
# Two generations of workers in a row may get stuck without any result, or three may die.
_STUCK_WEIGHT = 3
_DEATH_WEIGHT = 2
_MOST_WEIGHT = 6
# In units of the patience. A worker that cannot be replaced gets no task for so long.
_SHUNNING = 20

logger = logging.getLogger("crouzeix_hpc")


class _Fault(NamedTuple):
    what: str
    remedy: str


_SLOW = "If the nodes are only very slow, raise `crouzeix.patience`"
_DIED = _Fault(
    "died before it finished a task", "Check its memory, and that its walltime outlasts one run"
)
_IDLE = _Fault("holds tasks but computes nothing", f"A file system may hang. {_SLOW}")


def _diagnose(
    worker: dict[str, Any], unfetched: set[str], patience: float, count: int
) -> _Fault | None:
    """Say what is wrong with a worker, if anything.

    `unfetched` are the results that it held at the last look, and `count` is the cluster's size.
    """
    if worker["silent_seconds"] > patience / 3 + count / 100:  # Dask slows a crowd's heartbeats
        return _Fault("does not answer", f"Its node or its network may hang. {_SLOW}")
    if worker["is_paused"]:
        return _Fault(
            f"is paused by Dask, near its memory limit of {format_bytes(worker['memory_limit'])}",
            f"It uses {format_bytes(worker['memory'])}; raise `memory` to 1GB a process or more",
        )
    if unfetched and unfetched <= set(worker["finished"]):  # a busy driver gets to some of them
        return _Fault("has results that the driver cannot fetch", network_advice())
    if worker["assigned"] and not (worker["is_advancing"] or worker["serves_others"]):
        return _IDLE
    return None


class Monitor:
    def __init__(self, client: Client, workers: Workers) -> None:
        self.client = client
        self.workers = workers
        self.patience = workers.patience
        self._name = f"crouzeix-watch-{uuid.uuid4().hex}"
        self._looked = time.monotonic()
        self._done = -1
        self._blame: dict[str, float] = {}  # seconds at fault, less seconds in order
        self._unfetched: dict[str, set[str]] = {}
        self._avoided: dict[str, float] = {}  # until when
        self._newcomers: set[str] = set()  # joined since the last result or setback
        self._setbacks = 0
        self._last_loss = "", _DIED
        self._last_pause = -math.inf
        self._seconds_without_result = 0.0
        self._deserted_seconds = 0.0
        self._next_warning = self.patience / 2

    def close(self) -> None:
        """Stop watching without waiting, since the scheduler may be what failed."""

        async def end() -> None:
            with suppress(Exception):
                await self.client.run_on_scheduler(stop_describing, self._name)

        self.client.loop.add_callback(end)

    def look(self, driver: Driver) -> None:
        late = driver.tasks.older_than(self.patience / 3)
        state = ask_scheduler(self.client, describe_workers, self._name, late)
        now = time.monotonic()
        workers = state["workers"]
        elapsed = min(now - self._looked, _LONGEST_LOOK_SECONDS)
        self._looked = now
        for event, address, name in state["events"]:
            if event == "joined":
                self._newcomers.add(address)
            else:
                self._count_loss(address, name, _DIED, _DEATH_WEIGHT)
        has_results = 0 <= self._done < driver.progress.done
        self._done = driver.progress.done
        if has_results:
            self._newcomers = set()
            self._setbacks = 0

        self._avoided = {a: t for a, t in self._avoided.items() if a in workers and t > now}
        trusted = {a: worker for a, worker in workers.items() if a not in self._avoided}
        faults = self._judge(trusted, elapsed, driver)
        is_busy = any(
            worker["is_advancing"] or worker["serves_others"]
            for address, worker in trusted.items()
            if address not in faults
        )
        is_barren = not (has_results or is_busy) and bool(workers or self._setbacks)
        self._seconds_without_result = self._seconds_without_result + elapsed if is_barren else 0.0
        if trusted and not faults and self._seconds_without_result > 2 * self.patience:
            self._start_over(driver, late, trusted)
        if self._setbacks >= _MOST_WEIGHT and not is_busy:
            self._give_up()
        self._deserted_seconds = 0.0 if workers else self._deserted_seconds + elapsed
        if self._deserted_seconds > self._next_warning and not self.workers.is_ours:
            self._next_warning = 2 * self._deserted_seconds
            logger.warning(
                "The cluster has had no worker for %.0f s. The campaign waits for one; a cluster "
                "that does not adapt needs `cluster.scale(…)`.",
                self._deserted_seconds,
            )
        self._assign(driver, workers)
        self._show(driver, workers, faults)

    def _judge(self, workers: dict[str, Any], elapsed: float, driver: Driver) -> dict[str, _Fault]:
        faults = {}
        before = self._blame
        self._blame = {}
        for address, worker in workers.items():
            fault = _diagnose(
                worker, self._unfetched.get(address, set()), self.patience, len(workers)
            )
            blame = before.get(address, 0.0) + (elapsed if fault else -elapsed)
            if fault:
                faults[address] = fault
            if fault and blame >= self.patience:
                self._dismiss(address, worker, fault, driver)
            elif blame > 0:
                self._blame[address] = blame
        self._unfetched = {address: set(worker["finished"]) for address, worker in workers.items()}
        return faults

    def _dismiss(self, address: str, worker: dict[str, Any], fault: _Fault, driver: Driver) -> None:
        logger.warning("Worker %s %s. Its tasks are done elsewhere.", worker["name"], fault.what)
        driver.redo([*worker["assigned"], *worker["finished"]])
        self._count_loss(address, worker["name"], fault, _STUCK_WEIGHT)
        if worker["is_paused"]:  # the few results that each brings first are no excuse
            if time.monotonic() - self._last_pause < _SHUNNING * self.patience:
                self._setbacks = _MOST_WEIGHT
                self._last_loss = (worker["name"], fault)
            self._last_pause = time.monotonic()
        self._avoided[address] = time.monotonic() + _SHUNNING * self.patience
        self.workers.replace(address, worker["name"])

    def _count_loss(self, address: str, name: str, fault: _Fault, weight: int) -> None:
        """Count the loss of a worker.

        Workers that started together and fail together are one setback.
        """
        if address in self._newcomers:
            self._newcomers = set()
            self._last_loss = (name, fault)
            self._setbacks += weight

    def _start_over(self, driver: Driver, late: list[str], workers: dict[str, Any]) -> None:
        """Send the late tasks again. No worker is at fault, so Dask must have mislaid them."""
        driver.redo(late)
        self._seconds_without_result = 0.0
        self._setbacks = self._setbacks + _DEATH_WEIGHT
        fault = _Fault("gets no task from the scheduler", "See the dashboard's Info page")
        self._last_loss = next(iter(workers.values()))["name"], fault

    def _give_up(self) -> None:
        name, fault = self._last_loss
        evidence = self.workers.post_mortem(name)
        if evidence is None:
            self._setbacks = 0
            return
        sentences = f"worker {name} {fault.what}, like those before it", evidence, fault.remedy
        raise ClusterError("the campaign has stalled: " + ". ".join(filter(None, sentences)))

    def _assign(self, driver: Driver, workers: dict[str, Any]) -> None:
        if self._avoided and self._avoided.keys() >= workers.keys() and not self.workers.is_ours:
            self._newcomers = set(workers)  # no others will come
            self._avoided = {}
        trusted = [address for address in workers if address not in self._avoided]
        driver.trusted_workers = trusted if self._avoided and not self.workers.is_ours else []
        driver.progress.threads = sum(workers[address]["threads"] for address in trusted)

    def _show(self, driver: Driver, workers: dict[str, Any], faults: dict[str, _Fault]) -> None:
        lasting = [a for a in faults if self._blame.get(a, self.patience) >= self.patience / 6]
        counts = Counter(faults[address].what for address in lasting)
        names = {faults[address].what: workers[address]["name"] for address in lasting}
        trouble = "; ".join(
            f"worker {names[what]} {what}" + (f", like {count - 1} more" if count > 1 else "")
            for what, count in counts.items()
        )
        if not trouble and self._setbacks:
            trouble = f"worker {self._last_loss[0]} {self._last_loss[1].what}"
        progress = driver.progress
        is_stalled = self._seconds_without_result >= self.patience / (6 if trouble else 2)
        if is_stalled and not progress.is_stalled:
            logger.warning("Stalled: %s.", trouble or "no results arrive")
        progress.trouble = trouble or None
        progress.is_stalled = is_stalled
