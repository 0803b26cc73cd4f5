"""How many cores the driver, scheduler and store can feed, with the compute taken out.

Worker threads sleep for as long as their runs would take, and return incompressible rows.
"""

import importlib
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

from crouzeix_hpc.campaign.costs import guess_seconds
from crouzeix_hpc.campaign.execution import execution
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.campaign.plan import Plan
from crouzeix_hpc.campaign.task import Task, TaskResult
from crouzeix_hpc.cluster.workers import quiet_dask
from crouzeix_hpc.store.schema import columns

WORKER_PROCESSES = 4
TRIALS = [(500, 10_000, "paper"), (1000, 60_000, "paper"), (1000, 10_000, "normalized")]


def sleep_instead(task: Task) -> TaskResult:
    seconds, rng = guess_seconds(task.job, task.case), np.random.default_rng(task.first_run)
    rows = {name: column.blank(task.count) for name, column in columns(task.case).items()}
    for values in rows.values():
        if values.dtype.kind in "fc":
            rng.random(out=values.view(float))
    rows["A"] = np.triu(rows["A"], -task.structure.subdiagonals)
    rows["f"] += 0.5
    rows["seconds"][:] = seconds
    time.sleep(seconds * task.count)
    return TaskResult(rows, "none")


def measure(cores: int, runs: int, method: str) -> None:
    plan = Plan(load_job("paper").model_copy(update={"runs": runs, "method": method}))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with (
        tempfile.TemporaryDirectory() as folder,
        execution(plan, Path(folder, "out.zarr")) as run,
        quiet_dask(),
        LocalCluster(
            n_workers=WORKER_PROCESSES,
            threads_per_worker=cores // WORKER_PROCESSES,
            security=True,
            silence_logs=50,
            **options,
        ) as cluster,
        Client(cluster, direct_to_workers=True) as client,
    ):
        began, cpu_before = time.monotonic(), time.process_time()
        run.progress.threads = cores
        run.drive(client, lambda _driver: None, work=sleep_instead)
        wall, tasks = time.monotonic() - began, cluster.scheduler.n_tasks
        work, cpu = run.progress.costs.total_seconds, time.process_time() - cpu_before
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(
            f"{cores} cores, {method}, {run.progress.total:,} runs: "
            f"{tasks:,} tasks in {wall:.0f} s, {run.progress.total / wall:,.0f} runs/s, "
            f"{work / wall:.0f} cores fed, {work / cpu:.0f} for each CPU second of the driver, "
            f"driver peak {peak:.0f} MB"
        )


def main() -> None:
    for cores, runs, method in [sys.argv[1:]] if sys.argv[1:] else TRIALS:
        measure(int(cores), int(runs), method)


if __name__ == "__main__":
    # Under its real name, or Dask would pickle `sleep_instead` by value into every task.
    importlib.import_module("benchmarks.scale").main()
