"""Verdicts and figures hold the GIL, so those of a large store are shared out among processes."""

import multiprocessing
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

from .. import threads
from ..errors import CrouzeixError
from ..system import end_with_parent

_LEAST_CASES, _MOST_PROCESSES = 9, 8


def _follow_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()  # or it would wait for ever on one that was killed


@contextmanager
def pool_for(case_count: int, may_fork: bool) -> Iterator[Executor]:
    """Only a command may fork: a script or a notebook cannot safely be, or be imported again."""
    count = min(threads.available_cores(), _MOST_PROCESSES)
    pool: Executor = ThreadPoolExecutor(1)
    if may_fork and case_count >= _LEAST_CASES and count > 1:
        # A fork need not import anything again. The only other threads are Zarr's, which are idle.
        can_fork = sys.platform == "linux" and "fork" in multiprocessing.get_all_start_methods()
        context = multiprocessing.get_context("fork" if can_fork else "spawn")
        pool = ProcessPoolExecutor(count, context, _follow_parent)
    try:
        yield pool
    except BrokenExecutor:
        raise CrouzeixError("a helping process was killed; is memory short?") from None
    finally:
        pool.shutdown(cancel_futures=True)
