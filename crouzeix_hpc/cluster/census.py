"""What the scheduler knows of its workers. These functions run on the scheduler."""

import re
import time
from typing import Any

from distributed import SchedulerPlugin

from ..campaign.pulse import METRIC

_OUR_KEY = re.compile(r"n\d+_m\d+_")


class _Register(SchedulerPlugin):
    """A worker can come and go between two looks."""

    def __init__(self, scheduler: Any) -> None:
        self.names: dict[str, str] = {}
        self.events: list[tuple[str, str, str]] = []
        for address in scheduler.workers:
            self.add_worker(scheduler, address)

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self.names[worker] = str(scheduler.workers[worker].name)
        self.events.append(("joined", worker, self.names[worker]))

    def remove_worker(self, scheduler: Any, worker: str, **_details: Any) -> None:
        self.events.append(("left", worker, self.names.pop(worker, worker)))


def take_census(watch: str, late_keys: list[str], dask_scheduler: Any) -> dict[str, Any]:
    """Plain data: who joined or left since the last call, and each worker with its late tasks."""
    if watch not in dask_scheduler.plugins:
        dask_scheduler.add_plugin(_Register(dask_scheduler), name=watch)
    register, now = dask_scheduler.plugins[watch], time.time()
    workers = {
        address: {
            "name": str(worker.name),
            "threads": worker.nthreads,
            "silent_seconds": now - worker.last_seen,
            "is_paused": worker.status.name == "paused",
            "memory": worker.metrics.get("memory", 0),
            "memory_limit": worker.memory_limit,
            "is_advancing": bool(worker.metrics.get(METRIC)),
            "serves_others": any(not _OUR_KEY.match(str(task.key)) for task in worker.executing),
            "assigned": [],
            "finished": [],
        }
        for address, worker in dask_scheduler.workers.items()
    }
    for task in filter(None, map(dask_scheduler.tasks.get, late_keys)):
        if task.processing_on:
            workers[task.processing_on.address]["assigned"].append(task.key)
        for holder in task.who_has or ():
            workers[holder.address]["finished"].append(task.key)
    events, register.events = register.events, []
    return {"workers": workers, "events": events}


def end_census(watch: str, dask_scheduler: Any) -> None:
    if watch in dask_scheduler.plugins:
        dask_scheduler.remove_plugin(watch)


async def expel(address: str, dask_scheduler: Any) -> None:
    """Its tasks are not held against it, and it is not asked to close: a nanny would follow."""
    await dask_scheduler.remove_worker(address, stimulus_id="stuck", expected=True, close=False)
