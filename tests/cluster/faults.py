"""A Dask preload that harms workers from inside, as the folder $FAULTS says.

Each file there names a fault of a worker's tasks. `NAME.once` goes to one worker only, and
`NAME.always` to all. `slow` and `crawl` make tasks last, at little cost in CPU time; with
`wait` they last until its file is removed.
"""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

from crouzeix_hpc.numerics.kernel_calls import Minimizer

FOLDER = Path(os.environ["FAULTS"])
real_run = Minimizer.real_run = getattr(Minimizer, "real_run", Minimizer.run)  # Dask loads us twice


def strikes(name):
    with suppress(FileNotFoundError):
        return (FOLDER / f"{name}.once").rename(FOLDER / f"{name}.struck")
    return (FOLDER / f"{name}.always").exists()


def dawdle(minimizer, seconds):
    for _ in range(10 * seconds):
        minimizer.workspace.evaluations += 1  # as a long run does
        time.sleep(0.1)


def run(minimizer, starts):
    if strikes("freeze"):
        os.kill(os.getpid(), signal.SIGSTOP)
    if strikes("die"):
        os.abort()
    if strikes("hang"):
        time.sleep(3600)
    while strikes("wait"):
        dawdle(minimizer, 1)
    if strikes("slow"):
        dawdle(minimizer, 1)
    rows = real_run(minimizer, starts)
    if strikes("crawl"):
        dawdle(minimizer, 2)
        rows["seconds"][:] = 0.03  # so that the driver sends short tasks, however fast the CPU
    return rows


Minimizer.run = run
