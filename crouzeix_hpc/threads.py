"""How many threads to use. Light enough to import before NumPy."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Each is set to 1 for campaigns: the matrices are too small for threads.
BLAS_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def default_to_one_blas_thread() -> None:
    for name in BLAS_VARIABLES:
        os.environ.setdefault(name, "1")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """Return this process's pool.

    Its threads last, and so do their workspaces. A forked process needs its own.
    """
    return ThreadPoolExecutor(available_cores(), "crouzeix")


def on_all_cores(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Map work that drops the GIL over the items, in threads.

    After Ctrl-C, no further item is begun.
    """
    if len(items) < 2 or available_cores() < 2:
        return [work(item) for item in items]
    return list(_pool(os.getpid()).map(work, items))
