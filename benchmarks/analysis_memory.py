"""The peak memory of `summary` and `report`, on a store and on one of ten times its runs.

python -m benchmarks.analysis_memory [RUNS]

The stores repeat one real chunk of runs.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

import crouzeix_hpc as cz
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.store.reader import StoreReader
from crouzeix_hpc.store.writer import lay_out

CASE = {"n": 2, "m": 3, "field": "real"}
CHUNK_ROWS = 4096


def repeated_store(path: Path, runs: int) -> Path:
    job = load_job({"seed": 1, "runs": CHUNK_ROWS, "cases": CASE})
    cz.run_campaign(job, path)
    runs -= runs % CHUNK_ROWS
    lay_out(path, {"job": job.model_dump() | {"runs": runs}}, {job.all_cases[0]: runs})
    (reader,) = StoreReader(path).cases.values()
    for chunk in range(1, reader.chunk_count):
        for name in reader.columns:
            os.link(reader.chunk_path(name, 0), reader.chunk_path(name, chunk))
    return path


def peak_megabytes(*arguments: object) -> float:
    command = [sys.executable, "-m", "crouzeix_hpc", *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    peak = 0
    while process.poll() is None:  # getrusage would count what this process held at the fork
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    assert process.returncode == 0
    return peak / 1e6


def main(runs: str = "1000000") -> None:
    with tempfile.TemporaryDirectory() as folder:
        stores = [repeated_store(Path(folder, f"{k}.zarr"), k * int(runs)) for k in (1, 10)]
        for command in (["summary"], ["report", "--out", Path(folder, "report")]):
            began = time.monotonic()
            small, large = (peak_megabytes(*command, store) for store in stores)
            print(
                f"{command[0]}: {small:.0f} MB, and {large / small:.2f} times that at ten times "
                f"the runs ({time.monotonic() - began:.0f} s for both)"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
