"""The driver keeps connections to every worker, and the system limits its open files."""

import errno
import logging
from collections.abc import Iterator
from contextlib import contextmanager

import psutil

from ..errors import ClusterError
from ..system import raise_file_limit

# A worker has a stream and up to two other connections to the scheduler; the scheduler and the
# client have one each to it. Its nanny has three. A local one lives in the driver, with its pipes.
_FOR_A_WORKER = 5
_FOR_A_NANNY = 3
_FOR_A_LOCAL_NANNY = 16
# For the store, the dashboard and SLURM's commands.
_RESERVE = 100
_REMEDY = "`ulimit -Hn` shows the limit, which an administrator can raise"

logger = logging.getLogger("crouzeix_hpc")


def fit_to_file_limit(count: int, processes: int | None, what: str) -> int:
    """Raise the limit for `count` jobs of so many processes, or for local workers if that is None.

    Returns how many fit.
    """
    each = _FOR_A_WORKER + _FOR_A_LOCAL_NANNY
    if processes:
        each = processes * (_FOR_A_WORKER + _FOR_A_NANNY * (processes > 1))
    in_use = _RESERVE + getattr(psutil.Process(), "num_fds", int)()
    limit = raise_file_limit(in_use + count * each)
    fitting = (limit - in_use) // each
    if fitting < 1:
        raise ClusterError(f"this process may open only {limit} files, which is too few; {_REMEDY}")
    if fitting < count:
        logger.warning(
            "This process may open only %d files, so it keeps %d of the %d %s; %s.",
            *(limit, fitting, count, what, _REMEDY),
        )
    return fitting


@contextmanager
def explaining_file_limit() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EMFILE, errno.ENFILE):
            raise
        raise ClusterError(
            f"the driver has too many open files. The same command resumes; use fewer workers, "
            f"or a higher limit: {_REMEDY}"
        ) from None
