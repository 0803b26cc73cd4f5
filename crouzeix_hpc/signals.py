"""Keeping Ctrl-C from threads and processes that their parent will end. Light to import."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker


@contextmanager
def shielded_from_ctrl_c(has_processes: bool) -> Iterator[None]:
    """Keep Ctrl-C from the threads and processes that begin in here; their parent ends them in
    order."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    if has_processes:
        resource_tracker.ensure_running()  # starting it later would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
