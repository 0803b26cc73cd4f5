"""How many threads to use. Light enough to import before NumPy."""

import os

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
