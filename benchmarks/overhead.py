"""What Dask and Zarr cost over the bare kernel, how two workers scale, and the driver's memory."""

import multiprocessing
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from crouzeix_hpc import open_results
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.campaign.task import Task, run_task
from crouzeix_hpc.kernel.entry import load_kernel
from crouzeix_hpc.problems.crouzeix.case import Case

CASE = Case(3, 3, "complex")
RUNS = 25_000
BATCH = 100


def bare_batch(first: int) -> float:
    return run_task(Task(load_job("paper"), CASE, first, BATCH)).rows["seconds"].sum()


def bare(processes: int) -> tuple[float, float]:
    """Wall seconds, and seconds inside the kernel."""
    with multiprocessing.get_context("fork").Pool(processes) as pool:
        began = time.monotonic()
        inside = sum(pool.imap_unordered(bare_batch, range(0, RUNS, BATCH)))
        return time.monotonic() - began, inside


def campaign(workers: int, runs: int, case: Case = CASE) -> tuple[float, float, int]:
    """Wall seconds of the command, seconds inside the kernel, and the driver's peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.toml")
        store = Path(folder, "out.zarr")
        job.write_text(
            f'seed=1\nruns={runs}\n[[cases]]\nn={case.n}\nm={case.m}\nfield="{case.field}"'
        )
        command = [sys.executable, "-m", "crouzeix_hpc", "run", job, "--store", store]
        began = time.monotonic()
        peak = 0
        driver = psutil.Popen(
            [*command, f"--workers={workers}"], stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL
        )
        while driver.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, driver.memory_info().rss)
            time.sleep(0.1)
        wall = time.monotonic() - began
        return wall, float(open_results(store)[case.name]["seconds"].sum(skipna=False)), peak


def main() -> None:
    load_kernel()
    fixed = campaign(2, 2)[0]
    walls = {}
    costs = {}
    print(f"Start and stop of a two-worker campaign: {fixed:.1f} s, left out below")
    for workers in (1, 2):
        wall, inside = bare(workers)
        walls["bare", workers] = wall
        costs["bare", workers] = wall / inside
        wall, inside, _ = campaign(workers, RUNS)
        walls["Dask", workers] = wall - fixed
        costs["Dask", workers] = (wall - fixed) / inside
    # Per second inside the kernel, so that drift in the machine's own speed cancels.
    print(f"Overhead with two workers: {costs['Dask', 2] / costs['bare', 2] - 1:.1%}")
    for kind in ("bare", "Dask"):
        print(
            f"{kind}: two over one is {walls[kind, 1] / walls[kind, 2]:.2f} by the clock, "
            f"{costs[kind, 1] / costs[kind, 2]:.2f} per kernel second"
        )
    small, large = (campaign(2, runs, Case(2, 1, "real"))[2] for runs in (20_000, 200_000))
    print(f"Driver memory at ten times the runs: {large / small:.2f} times {small / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
