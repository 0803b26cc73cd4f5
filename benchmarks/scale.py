"""How many rows the driver's process, with its scheduler, handles in a CPU second.

    python -m benchmarks.scale [TRIAL ...]

TLS, the watch on progress and the store are real. `zero` has real workers, whose runs stop after
no iteration. In the others, worker threads sleep for as long as their runs would take, and make up
their rows. `unshared` ones cannot reach the store, and send incompressible rows. The rest stage
hollow files: two cores cannot encode and sync for 2,000, and starved workers would be dismissed.
Each trial has its own process.
"""

import importlib
import resource
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client, LocalCluster

from crouzeix_hpc.campaign.heartbeat import beating
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.campaign.plan import Plan
from crouzeix_hpc.campaign.task import Task, TaskResult, run_task
from crouzeix_hpc.cluster.workers import ExistingWorkers, quiet_dask
from crouzeix_hpc.launch import launch
from crouzeix_hpc.problems.crouzeix.case import Case
from crouzeix_hpc.store import staging
from crouzeix_hpc.store.reader import Rows
from crouzeix_hpc.store.schema import choose_chunk_rows, columns
from crouzeix_hpc.store.staging import Stage

N5 = {"n": 5, "m": 3, "field": ["real", "complex"]}
# Worker threads, and changes to the paper's job.
TRIALS = {
    "zero": (2, {"runs": 1_000_000, "cases": N5, "bfgs": {"max_iterations": 0}}),
    "paper": (2000, {"runs": 500_000}),
    "unshared": (1000, {"runs": 40_000}),
}


@cache
def made_up_rows(case: Case) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    count = choose_chunk_rows(case, 1)
    rows = {name: column.blank(count) for name, column in columns(case).items()}
    for values in rows.values():
        if values.dtype.kind in "fc":
            rng.random(out=values.view(float))
    return rows | {"A": np.triu(rows["A"], -1), "f": rng.uniform(0.5, 1, count)}


def sleep_instead(task: Task) -> TaskResult:
    seconds = task.job.guess_seconds(task.case)
    with beating(time.monotonic, 1.0):  # or the watch would take the sleep for a hang
        time.sleep(seconds * task.count)
    rows = {name: values[: task.count] for name, values in made_up_rows(task.case).items()}
    return TaskResult(rows | {"seconds": np.full(task.count, seconds)}, "none")


def hide_the_store() -> None:
    importlib.import_module("os").access = lambda *_: False


@cache
def checksum_of_zeros(size: int) -> bytes:
    return staging._checksum(bytes(size))


def put_hollow_piece(stage: Stage, rows: Rows) -> str:
    """A sparse file, which the driver can still read if the piece is late."""
    name = uuid.uuid4().hex
    size = len(rows["f"]) * stage._record().itemsize
    with open(stage.file(name, "piece"), "xb") as file:
        file.truncate(file.write(checksum_of_zeros(size)) + size)
    return name


def take_hollow_pieces(stage: Stage, names: Iterable[str]) -> Rows:
    count = 0
    for path in (Path(stage.file(name, "piece")) for name in names):
        count += path.stat().st_size // stage._record().itemsize
        path.unlink()
    return {"f": np.ones(count), "stop_reason": np.zeros(count, int), "seconds": np.zeros(count)}


def put_hollow_chunk(stage: Stage, _rows: Rows) -> str:
    name = uuid.uuid4().hex
    for array in stage.columns:
        Path(stage.file(name, array)).touch()
    return name


def stage_hollow_files() -> None:
    Stage.put_piece = put_hollow_piece
    Stage.take_pieces = take_hollow_pieces
    Stage.put_chunk = put_hollow_chunk


def measure(trial: str) -> None:
    threads, changes = TRIALS[trial]
    plan = Plan(load_job(load_job("paper").model_dump() | changes))
    processes = min(threads, 4)
    options: Any = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    options |= {"n_workers": processes, "threads_per_worker": threads // processes}
    clocks: list[tuple[float, float]] = []
    with (
        tempfile.TemporaryDirectory() as folder,
        quiet_dask(),
        LocalCluster(security=True, silence_logs=50, **options) as cluster,
        Client(cluster, direct_to_workers=True) as client,
    ):
        if trial != "zero":
            client.run(hide_the_store if trial == "unshared" else stage_hollow_files)
        result = launch(
            plan,
            Path(folder, "out.zarr"),
            ExistingWorkers(client),
            lambda _: clocks.append((time.monotonic(), time.process_time())),
            work=run_task if trial == "zero" else sleep_instead,
        )
        wall, cpu = np.subtract(clocks[-1], clocks[0])
        tasks = cluster.scheduler.n_tasks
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
