"""How many rows the driver's process, with its scheduler, handles in a CPU second.

    python -m benchmarks.scale [TRIAL ...]

TLS, the watch on progress and the store are real. `zero` has real workers, whose runs stop after
no iteration. In the others, worker threads sleep for as long as their runs would take, and make up
their rows. `unshared` ones cannot reach the store, and give incompressible rows; in `paper`, two
cores could not compress such rows fast enough. Each trial has its own process.
"""

import importlib
import resource
import subprocess
import sys
import tempfile
import time
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client, LocalCluster

from crouzeix_hpc.campaign.costs import guess_seconds
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.campaign.plan import Plan
from crouzeix_hpc.campaign.task import Task, TaskResult, run_task
from crouzeix_hpc.cluster.launch import launch
from crouzeix_hpc.cluster.workers import ExistingWorkers, quiet_dask
from crouzeix_hpc.store.case import Case
from crouzeix_hpc.store.schema import choose_chunk_rows, columns

N5 = {"n": 5, "m": 3, "field": ["real", "complex"]}
# Worker threads, and changes to the paper's job.
TRIALS = {
    "zero": (2, {"runs": 1_000_000, "cases": N5, "bfgs": {"max_iterations": 0}}),
    "paper": (2000, {"runs": 500_000}),
    "unshared": (1000, {"runs": 40_000}),
}


@cache
def made_up_rows(case: Case, is_noise: bool) -> dict[str, np.ndarray]:
    rng, count = np.random.default_rng(0), choose_chunk_rows(case, 1)
    rows = {name: column.blank(count) for name, column in columns(case).items()}
    for values in rows.values() if is_noise else ():
        if values.dtype.kind in "fc":
            rng.random(out=values.view(float))
    return rows | {"A": np.triu(rows["A"], -1), "f": rng.uniform(0.5, 1, count)}


def sleep_instead(task: Task, is_noise: bool) -> TaskResult:
    seconds = guess_seconds(task.job, task.case)
    time.sleep(seconds * task.count)
    rows = {
        name: values[: task.count] for name, values in made_up_rows(task.case, is_noise).items()
    }
    return TaskResult(rows | {"seconds": np.full(task.count, seconds)}, "none")


def hide_the_store() -> None:
    importlib.import_module("os").access = lambda *_: False


def measure(trial: str) -> None:
    threads, changes = TRIALS[trial]
    plan, processes = Plan(load_job(load_job("paper").model_dump() | changes)), min(threads, 4)
    options: Any = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    options |= {"n_workers": processes, "threads_per_worker": threads // processes}
    clocks: list[tuple[float, float]] = []
    with (
        tempfile.TemporaryDirectory() as folder,
        quiet_dask(),
        LocalCluster(security=True, silence_logs=50, **options) as cluster,
        Client(cluster, direct_to_workers=True) as client,
    ):
        if trial == "unshared":
            client.run(hide_the_store)
        result = launch(
            plan,
            Path(folder, "out.zarr"),
            ExistingWorkers(client),
            lambda _: clocks.append((time.monotonic(), time.process_time())),
            work=run_task
            if trial == "zero"
            else partial(sleep_instead, is_noise=trial == "unshared"),
        )
        (wall, cpu), tasks = np.subtract(clocks[-1], clocks[0]), cluster.scheduler.n_tasks
    print(
        f"{trial}: {threads} threads, {result.total:,} runs, {tasks:,} tasks in {wall:.0f} s; "
        f"{result.total / cpu:,.0f} rows for each CPU second of the driver, "
        f"which peaked at {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB"
    )


def main() -> None:
    if len(sys.argv) == 2:
        return measure(sys.argv[1])
    for trial in sys.argv[1:] or TRIALS:
        subprocess.run([sys.executable, "-m", "benchmarks.scale", trial], check=True)
    return None


if __name__ == "__main__":
    # Under its real name, or Dask would pickle `sleep_instead` by value into every task.
    importlib.import_module("benchmarks.scale").main()
