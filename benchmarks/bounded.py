"""Campaigns within bounds, beside L-BFGS-B, jaxopt and Optimistix.

    python -m benchmarks.bounded [TURNS [FUNCTION ...]]

Each figure is from a new Python that is pinned to one core, with its imports, its compiling by JAX
and, for ours, its store. Ours has `workers=0`. The methods take turns, and the median time is used.
A run counts if its f is within 1e-6 of a value at which one of our runs was judged stationary.
"""

import json
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import crouzeix_hpc as cz

from . import batch_functions
from .batches import FUNCTIONS, HERE, OPTIMISTIX, SIZES, timed

ACTIVE = [-2, 0.8]
NEVER_ACTIVE = [-50, 50]
# Ours makes so many runs of a vectorized function. Each other method makes a share of them, which
# takes about as long.
RUNS = {"rosenbrock": 200_000, "nesterov": 30_000}
CAMPAIGN = """
import json, sys, crouzeix_hpc as cz
cz.run_campaign(json.loads(sys.argv[1]), sys.argv[2], workers=0)
"""
_PEER = """
import runpy, sys, numpy
file, name, size, runs, out = sys.argv[1:]
functions, size = runpy.run_path(file), int(size)
starts = numpy.random.default_rng(1).uniform(-2, 0.8, (int(runs), size))
"""
LBFGSB = f"""{_PEER}
from scipy.optimize import minimize
function, bounds = functions[name + "_at_one_point"], [(-2, 0.8)] * size
numpy.save(out, [minimize(function, x, jac=True, bounds=bounds).x for x in starts])
"""
JAXOPT = f"""{_PEER}
import jax, jaxopt
jax.config.update("jax_enable_x64", True)
solver = jaxopt.LBFGSB(functions[name + "_by_jax"], tol=1e-5, maxiter=200)
bounds = numpy.full(size, -2.0), numpy.full(size, 0.8)
solve = jax.jit(jax.vmap(lambda x: solver.run(x, bounds=bounds).params))
numpy.save(out, numpy.vstack([solve(part) for part in numpy.split(starts, len(starts) // 250)]))
"""
Ends = tuple[float, np.ndarray, np.ndarray]  # the seconds, each run's f, and the stationary ones


def ours(name: str, suffix: str, runs: int, **keys: Any) -> Ends:
    table = {"objective": f"{FUNCTIONS}:{name}{suffix}", "variables": SIZES[name][0], **keys}
    with tempfile.TemporaryDirectory() as folder:
        job = {"seed": 1, "runs": runs, "cases": [table]}
        store = f"{folder}/s.zarr"
        seconds = timed(HERE.parent, CAMPAIGN, json.dumps(job), store)
        [case] = cz.open_results(store).children.values()
        f = case["f"].values
        return seconds, f, f[case["stop_reason"].values == cz.StopReason.CONVERGED.code]


def peer(code: str, name: str, runs: int) -> Ends:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "x.npy")
        seconds = timed(HERE, code, FUNCTIONS, name, SIZES[name][0], runs, out)
        return seconds, getattr(batch_functions, name)(np.load(out))[0], np.zeros(0)


def methods(name: str) -> dict[tuple[str, str], Callable[[], Ends]]:
    runs = RUNS[name]
    by_numpy = partial(ours, name, "", runs, vectorized=True)
    by_jax = partial(ours, name, "_by_jax", runs, gradient="jax")
    few = max(runs // 50 // 250 * 250, 500)
    return {
        ("active", "NumPy, vectorized"): partial(by_numpy, bounds=ACTIVE),
        ("active", "JAX"): partial(by_jax, bounds=ACTIVE),
        ("active", "one point"): partial(ours, name, "_at_one_point", 2 * few, bounds=ACTIVE),
        ("active", "L-BFGS-B"): partial(peer, LBFGSB, name, few),
        ("active", "jaxopt"): partial(peer, JAXOPT, name, few // 2 // 250 * 250),
        ("never active", "NumPy, vectorized"): partial(
            by_numpy, bounds=NEVER_ACTIVE, start_box=[-2, 2]
        ),
        ("none", "NumPy, vectorized"): partial(by_numpy, start_box=[-2, 2]),
        ("none", "JAX"): by_jax,
        ("none", "Optimistix"): partial(
            peer, OPTIMISTIX, name, runs if name == "rosenbrock" else runs // 3
        ),
    }


def main(turns: str = "3", *names: str) -> None:
    ours("rosenbrock", "", 1, vectorized=True)  # it may compile the optimizer
    print("| function | bounds | method | runs | seconds | counted | such runs a second |")
    for name in names or RUNS:
        ways = methods(name)
        results = [{key: way() for key, way in ways.items()} for _ in range(int(turns))]
        for (bounds, method), (_, f, _) in results[0].items():
            judged = [ends[2] for (kind, _), ends in results[0].items() if kind == bounds]
            values = np.unique(np.concatenate(judged).round(8))
            counted = int((np.abs(f[:, None] - values).min(axis=1) < 1e-6).sum())
            seconds = np.median([turn[bounds, method][0] for turn in results])
            print(
                f"| {name} | {bounds} | {method} | {len(f):,} | {seconds:.1f} "
                f"| {counted / len(f):.1%} | {counted / seconds:,.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
