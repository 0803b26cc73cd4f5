"""A forked process inherits Dask's state, but not the threads that serve it."""

import sys

import distributed.utils

from ..errors import ClusterError

_REMEDY = (
    'Start it by multiprocessing.get_context("spawn"); or run the campaigns one after another, '
    "since each uses every core"
)


def check_threads_survive(client: object = None) -> None:
    """Refuse to use Dask in a process that was forked after its parent had used it.

    Dask unpacks every task in one pool, and a client has one loop. Either would wait for ever
    on a thread that only the parent process has.

    Both are found by private names. If those have moved, only this check is lost.
    """
    pool = getattr(distributed.utils, "_offload_executor", None)
    pool_threads = list(getattr(pool, "_threads", ()))
    has_dead_pool = not all(thread.is_alive() for thread in pool_threads)
    loop = getattr(getattr(client, "loop", None), "asyncio_loop", None)
    loop_thread = getattr(loop, "_thread_id", None)
    has_dead_loop = loop_thread is not None and loop_thread not in sys._current_frames()
    if has_dead_pool or has_dead_loop:
        raise ClusterError(
            f"this process was forked from one that had used Dask, which does not survive that. "
            f"{_REMEDY}"
        )
