"""Verdicts and figures hold the GIL, so those of a large store are shared out among processes."""

import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

from .. import threads
from ..errors import CrouzeixError
from ..signals import shielded_from_ctrl_c
from ..system import end_with_parent

_LEAST_CASES = 9
_MOST_PROCESSES = 8


def _follow_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()  # or it would wait for ever on one that was killed


def _started_pool(count: int) -> Executor:
    """Spawn the processes. A fork would inherit Zarr's locks without the threads that hold them."""
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)
    with shielded_from_ctrl_c(True):
        for _ in range(count):  # the pool starts a process only when it has work for it
            pool.submit(int)
    return pool


@contextmanager
def pool_for(case_count: int, may_spawn: bool) -> Iterator[Executor]:
    """Give a pool for work on so many cases.

    Only a command may spawn processes, since they import the main script again.
    """
    count = min(threads.available_cores(), _MOST_PROCESSES)
    is_worth_processes = case_count >= _LEAST_CASES and count > 1
    pool = _started_pool(count) if may_spawn and is_worth_processes else ThreadPoolExecutor(1)
    try:
        yield pool
    except BrokenExecutor:
        raise CrouzeixError("a helping process was killed; is memory short?") from None
    finally:
        pool.shutdown(cancel_futures=True)
