"""Whole campaigns with batches of runs, beside an earlier release and Optimistix under `jax.vmap`.

    git archive --prefix=old/ e3371c1 | tar -x
    python -m benchmarks.batches old [FUNCTION ...]

Each figure is from a new Python that is pinned to one core, with its imports, its compiling by JAX
and its store. The methods take turns, and the median time is used. A run counts if its f is within
1e-6 of a stationary value, or for Lennard-Jones if its gradient is below 1e-4.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent
FUNCTIONS = HERE / "batch_functions.py"
# With the number of variables, and the runs for a JAX function. The others make half as many.
SIZES = {"rosenbrock": (10, 200_000), "nesterov": (4, 100_000), "lennard_jones": (39, 8_000)}
TURNS = 3
CAMPAIGN = """
import json, sys, numpy, crouzeix_hpc as cz
job, store = json.loads(sys.argv[1]), sys.argv[2]
cz.run_campaign(job, store + ".zarr", workers=1)
"""
OPTIMISTIX = """
import runpy, sys, jax, numpy, optimistix
jax.config.update("jax_enable_x64", True)
file, name, size, runs, out = sys.argv[1:]
function, solver = runpy.run_path(file)[name + "_by_jax"], optimistix.BFGS(rtol=1e-8, atol=1e-8)
def solve(x):
    options = {"max_steps": 1000, "throw": False}
    return optimistix.minimise(lambda x, _: function(x), solver, x, **options).value
solve = jax.jit(jax.vmap(solve))
starts = numpy.random.default_rng(1).normal(size=(int(runs), int(size)))
numpy.save(out, numpy.vstack([solve(part) for part in numpy.split(starts, int(runs) // 250)]))
"""


def timed(folder: Path, code: str, *arguments: Any) -> float:
    began = time.perf_counter()
    core = {min(os.sched_getaffinity(0))}
    command = [sys.executable, "-c", code, *map(str, arguments)]
    subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder.absolute())},
        check=True,
        preexec_fn=lambda: os.sched_setaffinity(0, core),
    )
    return time.perf_counter() - began


def share_at_minima(name: str, points: np.ndarray) -> float:
    from . import batch_functions

    with np.errstate(all="ignore"):
        f, gradients = getattr(batch_functions, name)(points)
    if name == "lennard_jones":
        return float(np.mean((np.abs(gradients).max(axis=1) < 1e-4) & (f < 0)))
    values = [0, 3.986579112] if name == "rosenbrock" else np.arange(8) / 16
    return float(np.mean(np.abs(f[:, None] - values).min(axis=1) < 1e-6))


def campaign(checkout: Path, name: str, suffix: str, runs: int, **keys: Any) -> tuple[float, Any]:
    import crouzeix_hpc as cz

    table = {"objective": f"{FUNCTIONS}:{name}{suffix}", "variables": SIZES[name][0], **keys}
    with tempfile.TemporaryDirectory() as folder:
        for count in (1, runs):  # the first may compile the optimizer
            job = json.dumps({"seed": 1, "runs": count, "cases": [table]})
            seconds = timed(checkout, CAMPAIGN, job, f"{folder}/{count}")
        [case] = cz.open_results(f"{folder}/{runs}.zarr").children.values()
        return seconds, case["x"].values


def optimistix(name: str, runs: int) -> tuple[float, Any]:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "x.npy")
        return timed(HERE, OPTIMISTIX, FUNCTIONS, name, SIZES[name][0], runs, out), np.load(out)


def ways(old: str, name: str) -> dict[str, Callable[[], tuple[float, Any]]]:
    runs = SIZES[name][1]
    ours = partial(campaign, HERE.parent, name)
    found = {
        "the earlier release": partial(campaign, Path(old), name, "_at_one_point", runs // 20),
        "NumPy, vectorized": partial(ours, "", runs // 2, vectorized=True),
        "JAX": partial(ours, "_by_jax", runs, gradient="jax"),
        "Optimistix": partial(optimistix, name, runs if name == "rosenbrock" else runs // 4),
    }
    if name == "rosenbrock":
        found["Numba, vectorized"] = partial(ours, "_by_numba", runs // 2, vectorized=True)
    return found


def main(old: str, *names: str) -> None:
    print(
        "| function | method | runs | seconds (least, most) | at a minimum | such runs a second |"
    )
    for name in names or SIZES:
        methods = ways(old, name)
        turns = [{label: method() for label, method in methods.items()} for _ in range(TURNS)]
        for label, (_, points) in turns[0].items():
            times = sorted(turn[label][0] for turn in turns)
            share = share_at_minima(name, points)
            count = len(points)
            seconds = np.median(times)
            print(
                f"| {name} | {label} | {count:,} | {seconds:.1f} ({times[0]:.1f}, {times[-1]:.1f}) "
                f"| {share:.1%} | {share * count / seconds:,.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
