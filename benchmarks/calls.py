"""The Python functions beside the NumPy grid of `kernel`. Each row is timed in turns.

python -m benchmarks.calls [CHECKOUT]

With the checkout of another release, it also times that one's `field_of_values` at n = 200.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from tabulate import tabulate

import crouzeix_hpc as cz
from crouzeix_hpc.threads import available_cores
from tests.pairs import gaussian_pair

from .peers import numpy_ratio

TURNS = 7
STACK = 200_000
LARGE_FIELD = """
import time, crouzeix_hpc as cz, tests.pairs
A = tests.pairs.gaussian_pair(1, 200, 1, True)[1]
cz.field_of_values(A[:2, :2])
began = time.monotonic()
cz.field_of_values(A)
print(time.monotonic() - began)
"""


def seconds_each(function: Callable[..., Any], pairs: list[Any]) -> float:
    began = time.perf_counter()
    for c, A in pairs:
        function(c, A)
    return (time.perf_counter() - began) / len(pairs)


def on_one_core(work: Callable[[], float]) -> float:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        return work()
    finally:
        os.sched_setaffinity(0, cores)


def compare(n: int) -> list[float]:
    pairs = [gaussian_pair(seed, n, 3, True) for seed in range(200)]
    stack = [tuple(np.array(part * (STACK // n // 200)) for part in zip(*pairs, strict=True))]
    turns = []
    for _ in range(TURNS):
        grid = seconds_each(numpy_ratio, pairs[:30])
        one = seconds_each(cz.ratio, pairs * 5)
        alone = on_one_core(partial(seconds_each, cz.ratio, stack))
        turns.append(
            [
                *(grid * 1e6, grid / one, seconds_each(cz.gradient, pairs * 5) / one),
                *(grid * len(stack[0][0]) / alone, alone / seconds_each(cz.ratio, stack)),
                grid / seconds_each(lambda _, A: cz.field_of_values(A), pairs[:30]),
            ]
        )
    return [n, *np.median(turns, axis=0)]


def main(checkout: str | None = None) -> None:
    headings = ["n", "NumPy µs", "`ratio`", "`gradient` over `ratio`", "stack, one core"]
    headings += [f"{available_cores()} cores over one", "`field_of_values`"]
    print(tabulate(map(compare, (2, 5, 10)), headings, "github", ",.1f"))
    if checkout:
        theirs, ours = (
            float(subprocess.check_output([sys.executable, "-c", LARGE_FIELD], cwd=folder))
            for folder in (checkout, ".")
        )
        print(f"\nfield_of_values at n = 200: {ours:.2f} s, {theirs / ours:.1f} times as fast")


if __name__ == "__main__":
    main(*sys.argv[1:])
