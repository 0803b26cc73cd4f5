"""A Python objective: our cost for each evaluation, and campaigns beside pyPESTO and SciPy.

python -m benchmarks.objective [RUNS]
"""

import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize
from tabulate import tabulate

import crouzeix_hpc as cz
from crouzeix_hpc.arrays import Array
from crouzeix_hpc.functions.model import Model, Setup
from crouzeix_hpc.problems.objective.runs import minimize_all
from crouzeix_hpc.problems.objective.shared_state import SharedState
from jobs.nesterov import nesterov

CORES = os.cpu_count() or 1
Objective = Callable[[Array], Any]


def rosenbrock(x: Array) -> tuple[float, Array]:
    residuals = x[1:] - x[:-1] ** 2
    gradient = np.zeros_like(x)
    gradient[1:] = 200 * residuals
    gradient[:-1] += 2 * (x[:-1] - 1) - 400 * x[:-1] * residuals
    return 100 * residuals @ residuals + (x[:-1] - 1) @ (x[:-1] - 1), gradient


# With the number of variables and the stationary values. Rosenbrock's are its two local minima.
FUNCTIONS = [(nesterov, 4, np.arange(8) / 16), (rosenbrock, 10, [0, 3.986579112])]


def overhead(variables: int = 10) -> tuple[float, float]:
    """Microseconds an evaluation: ours, and the function's. The function's results are recorded
    and then replayed, so the same runs are timed without it."""
    starts = np.random.default_rng(1).normal(size=(50, variables))
    results = []

    def seconds(objective: Objective) -> float:
        shared = SharedState(-1, variables, len(starts))
        shared.table[:, :variables] = starts
        began = time.perf_counter()
        minimize_all(Model([objective], Setup.unconstrained(variables)), shared, cz.BfgsSettings())
        return time.perf_counter() - began

    def recording(x: Array) -> Any:
        results.append(nesterov(x))
        return results[-1]

    seconds(recording)
    ours = min(seconds(partial(next, iter(results))) for _ in range(5))
    whole = min(seconds(nesterov) for _ in range(3))
    return 1e6 * ours / len(results), 1e6 * (whole - ours) / len(results)


def by_campaign(objective: Objective, starts: Array) -> Array:
    table = {"objective": objective, "variables": starts.shape[1], "starts": starts}
    with tempfile.TemporaryDirectory() as folder:
        cz.run_campaign({"seed": 1, "runs": len(starts), "cases": [table]}, Path(folder, "s.zarr"))
        [case] = cz.open_results(Path(folder, "s.zarr")).children.values()
        return case["f"].values


def _scipy_run(objective: Objective, start: Array) -> float:
    return scipy.optimize.minimize(objective, start, jac=True, method="BFGS").fun


def by_scipy(objective: Objective, starts: Array) -> Array:
    with multiprocessing.Pool(CORES) as pool:
        return np.array(pool.map(partial(_scipy_run, objective), starts))


def by_pypesto(objective: Objective, starts: Array) -> Array:
    """With its default optimizer, L-BFGS-B, within bounds that no run needs."""
    import pypesto.optimize

    bound = np.full(starts.shape[1], 100.0)
    problem = pypesto.Problem(
        pypesto.Objective(objective, grad=True), -bound, bound, x_guesses=starts
    )
    engine = pypesto.engine.MultiProcessEngine(CORES)
    result = pypesto.optimize.minimize(
        problem, n_starts=len(starts), engine=engine, progress_bar=False
    )
    return np.array(result.optimize_result.fval)


def main(runs: int = 4000) -> None:
    print("{:.2f} µs of ours an evaluation, beside {:.2f} µs of the function".format(*overhead()))
    rows = []
    # The pools fork, which is safe only before Dask has started its threads.
    for method in (by_scipy, by_pypesto, by_campaign):
        for objective, n, values in FUNCTIONS:
            starts = np.random.default_rng(1).normal(size=(runs, n))
            began = time.perf_counter()
            f = method(objective, starts)
            speed = runs / (time.perf_counter() - began)
            misses = np.abs(f[:, None] - values).min(axis=1)
            shares = (np.mean(misses < tolerance) for tolerance in (1e-4, 1e-6))
            rows.append([objective.__name__, method.__name__, speed, *shares])
    headers = ["", "", "runs/s", "within 1e-4 of a stationary value", "within 1e-6"]
    print(tabulate(sorted(rows), headers, floatfmt=".4g"))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
