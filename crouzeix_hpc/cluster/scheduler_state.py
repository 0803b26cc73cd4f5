"""What the scheduler knows of its workers. These functions run on the scheduler."""

import time
from typing import Any

from distributed import SchedulerPlugin

from ..campaign.heartbeat import KEY_SUFFIX, METRIC


class _Arrivals(SchedulerPlugin):
    """Records the workers that join and leave, since one can do both between two calls."""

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


def describe_workers(plugin_name: str, late_keys: list[str], dask_scheduler: Any) -> dict[str, Any]:
    """Say in plain data who joined or left since the last call, and list each worker with its late
    tasks."""
    if plugin_name not in dask_scheduler.plugins:
        dask_scheduler.add_plugin(_Arrivals(dask_scheduler), name=plugin_name)
    arrivals = dask_scheduler.plugins[plugin_name]
    now = time.time()
    workers = {
        address: {
            "name": str(worker.name),
            "threads": worker.nthreads,
            "silent_seconds": now - worker.last_seen,
            "is_paused": worker.status.name == "paused",
            "memory": worker.metrics.get("memory", 0),
            "memory_limit": worker.memory_limit,
            "is_advancing": bool(worker.metrics.get(METRIC)),
            "serves_others": any(
                not str(task.key).endswith(KEY_SUFFIX) for task in worker.executing
            ),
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
    events = arrivals.events
    arrivals.events = []
    return {"workers": workers, "events": events}


def stop_describing(plugin_name: str, dask_scheduler: Any) -> None:
    if plugin_name in dask_scheduler.plugins:
        dask_scheduler.remove_plugin(plugin_name)


async def expel(address: str, dask_scheduler: Any) -> None:
    """Drop a stuck worker without blaming its tasks. Asking it to close would end its nanny too."""
    await dask_scheduler.remove_worker(address, stimulus_id="stuck", expected=True, close=False)
