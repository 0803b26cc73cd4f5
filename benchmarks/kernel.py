"""The kernel beside its peers. Each row is timed in turns, and the median turn is reported."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import chebpy
import numpy as np
from tabulate import tabulate

from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.campaign.task import Task, run_task
from crouzeix_hpc.kernel import entry
from crouzeix_hpc.kernel.machine.cpu import cpu_name
from crouzeix_hpc.numerics.kernel_calls import Structure, examine, to_variables
from crouzeix_hpc.problems.crouzeix.case import Case
from tests.pairs import gaussian_pair
from tests.reference import reference_ratio

from .peers import boundary, denominator, numpy_ratio

Pair = tuple[Any, Any]
TURNS = 5


def chebpy_ratio(c: Any, A: Any) -> float:
    """As the paper does: a chebfun of the boundary, then the maximum of |p| on it."""
    z = chebpy.chebfun(lambda angles: boundary(A, np.atleast_1d(angles)), [0, 2 * np.pi])
    p = z * c[-1] + c[-2]
    for coefficient in c[-3::-1]:
        p = p * z + coefficient
    real = p.real()
    imag = p.imag()
    peaks = np.append((real * real + imag * imag).diff().roots(), 0.0)
    return np.abs(p(peaks)).max() / denominator(c, A)


def triangular_pairs(n: int, m: int, count: int) -> list[Pair]:
    return [(c, np.triu(A)) for c, A in (gaussian_pair(seed, n, m, True) for seed in range(count))]


def time_peer(ratio: Callable[[Any, Any], float], pairs: Sequence[Pair]) -> tuple[float, Any]:
    began = time.thread_time()
    values = [ratio(c, A) for c, A in pairs]
    return (time.thread_time() - began) / len(pairs), np.array(values)


def time_kernel(pairs: Sequence[Pair], repeats: int) -> tuple[float, Any]:
    """Value and gradient, without any warm start."""
    c, A = map(np.array, zip(*pairs, strict=True))
    structure = Structure.of_run(A.shape[1], c.shape[1] - 1, False)
    variables = np.tile(to_variables(structure, c, A), (repeats, 1))
    began = time.thread_time()
    batch, _ = examine(structure, variables, entry.GRADIENT)
    return (time.thread_time() - began) / len(variables), batch.results[: len(pairs)]


def time_campaign(n: int, m: int, first: int, count: int) -> float:
    rows = run_task(Task(load_job("paper"), Case(n, m, "complex"), first, count)).rows
    return rows["seconds"].sum() / rows["evaluations"].sum()


def compare(n: int) -> tuple[list[Any], list[Any]]:
    pairs = triangular_pairs(n, 3, 200)
    turns = []
    for turn in range(TURNS):
        numpy_time, numpy_values = time_peer(numpy_ratio, pairs[:100])
        cold_time, values = time_kernel(pairs, 40)
        campaign_time = time_campaign(n, 3, 100 * turn, 100)
        chebpy_time, chebpy_values = time_peer(chebpy_ratio, pairs[:20])
        turns.append((numpy_time, chebpy_time, cold_time, campaign_time))
    numpy_time, chebpy_time, cold_time, campaign_time = np.median(turns, axis=0) * 1e6
    exact = np.array([reference_ratio(c, A) for c, A in pairs[:20]])
    errors = [np.abs(f[:20] / exact - 1).max() for f in (numpy_values, chebpy_values, values)]
    speedups = numpy_time / cold_time, numpy_time / campaign_time, chebpy_time / cold_time
    return [n, numpy_time, chebpy_time, cold_time, campaign_time, *speedups], [n, *errors]


def growth(sizes: Sequence[tuple[int, int]]) -> str:
    rows = []
    for n, m in sizes:
        pairs = triangular_pairs(n, m, 20)
        turns = [
            (time_peer(numpy_ratio, pairs[:4])[0], time_kernel(pairs, 10)[0]) for _ in range(3)
        ]
        numpy_time, cold_time = np.median(turns, axis=0) * 1e6
        rows.append([n, m, numpy_time, cold_time, numpy_time / cold_time])
    return tabulate(rows, ["n", "m", "NumPy µs", "cold µs", "NumPy/cold"], "github", ",.1f")


def main() -> None:
    entry.load_kernel()
    times, errors = zip(*(compare(n) for n in (2, 3, 5, 10)), strict=True)
    print(f"{cpu_name()}, one core, complex pairs, m = 3\n")
    headings = ["n", "NumPy µs", "ChebPy µs", "cold µs", "campaign µs"]
    headings += ["NumPy/cold", "NumPy/campaign", "ChebPy/cold"]
    print(tabulate(times, headings, "github", ",.1f"))
    print("\nLargest relative error on 20 of those pairs\n")
    print(tabulate(errors, ["n", "NumPy", "ChebPy", "kernel"], "github", ".0e"))
    print("\nGrowth with n and m\n")
    print(growth([(n, 3) for n in (5, 10, 20, 30, 50)] + [(5, m) for m in (10, 20, 60)]))


if __name__ == "__main__":
    main()
