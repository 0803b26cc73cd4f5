"""The one interface behind which every kind of cluster sits, and the kinds that need no queue."""

import logging
import signal
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Protocol

import dask
from distributed import Client, LocalCluster

from ..errors import ClusterError
from ..kernel.entry import load_kernel
from ..store.lock import StoreLock
from ..threads import available_cores

DEFAULT_DASHBOARD = "127.0.0.1:8787"
# For systems without signal masks, where a worker is exposed until it has started.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"

# The profiler cannot see into the kernel, and these timers take a few percent of a busy core.
LEAN_DASK = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.memory.monitor-interval": "2s",
    "distributed.client.scheduler-info-interval": "30s",
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
}


class Workers(Protocol):
    def connect(self, lock: StoreLock) -> AbstractContextManager[Client]: ...

    def supervise(self) -> None:
        """Called every few seconds while connected. Raises to end the campaign."""


@contextmanager
def quiet_dask() -> Iterator[None]:
    with dask.config.set(LEAN_DASK), warnings.catch_warnings():
        # The dashboard's real address is printed anyway.
        warnings.filterwarnings("ignore", "Port .* is already in use")
        warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")
        yield


@contextmanager
def _shielded_from_ctrl_c(has_processes: bool) -> Iterator[None]:
    """Threads and processes born in here never see Ctrl-C; the driver ends them in good order."""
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


@dataclass
class LocalWorkers:
    """One process a core; or threads, which a script can start without a `__main__` guard."""

    count: int | None = None
    dashboard_address: str = DEFAULT_DASHBOARD
    processes: bool = True

    @contextmanager
    def connect(self, lock: StoreLock) -> Iterator[Client]:
        load_kernel()
        count = self.count or available_cores()
        with quiet_dask(), ExitStack() as stack:
            with (
                _shielded_from_ctrl_c(self.processes),
                explaining_failed_start(self.dashboard_address),
            ):
                cluster = LocalCluster(
                    n_workers=count if self.processes else 1,
                    threads_per_worker=1 if self.processes else count,
                    processes=self.processes,
                    protocol="tls://",
                    security=True,  # loopback is open to a login node's users
                    host="127.0.0.1",
                    dashboard_address=self.dashboard_address,
                    worker_dashboard_address=None,
                    memory_limit=0,
                    preload=_IGNORE_CTRL_C if self.processes else None,
                    scheduler_sync_interval=60,
                    silence_logs=logging.CRITICAL,
                )
                stack.enter_context(cluster)
            yield stack.enter_context(Client(cluster, set_as_default=False, direct_to_workers=True))

    def supervise(self) -> None:
        """Dask's nannies restart local workers."""


@contextmanager
def explaining_failed_start(dashboard_address: str) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError, OSError) as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        raise ClusterError(f"Dask did not start (dashboard {dashboard_address}): {cause}") from None


@dataclass
class ExistingWorkers:
    """A client, or a scheduler's address or file. The cluster is left running."""

    scheduler: Client | str

    @contextmanager
    def connect(self, lock: StoreLock) -> Iterator[Client]:
        if isinstance(self.scheduler, Client):
            yield self.scheduler
            return
        where = "scheduler_file" if Path(self.scheduler).is_file() else "address"
        try:
            client = Client(**{where: self.scheduler}, timeout=10, set_as_default=False)
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            raise ClusterError(f"cannot join the scheduler {self.scheduler}: {error}") from None
        with client:
            yield client

    def supervise(self) -> None:
        """The cluster's owner looks after it."""
