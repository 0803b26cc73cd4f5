"""The one interface behind which every kind of cluster sits, and the kinds that need no queue."""

import logging
import numbers
import os
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Annotated, Any

import dask
import distributed.utils
import psutil
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster
from pydantic import BaseModel, BeforeValidator, Field

from ..campaign.transport.client import ask_scheduler
from ..errors import ClusterError, InputError, describe_type
from ..settings import validated
from ..signals import shielded_from_ctrl_c
from ..store.lock import StoreLock
from ..threads import available_cores
from .dask_logging import mute_dask, mute_loop
from .file_limit import fit_to_file_limit
from .fork_server import PRELOAD, start_method
from .forks import check_threads_survive
from .scheduler_state import expel
from .tls import isolating_tls_errors
from .tunnel import usable_link

DEFAULT_DASHBOARD = "127.0.0.1:8787"
DEFAULT_PATIENCE = 30.0
# Seconds of work that repay a core. A worker takes about as long to start.
DEFAULT_LEAST_WORK = 10.0
MOST_FED_CORES = 2400  # by one driver, with a margin; see docs/performance.md
_MOST_WORKERS_PER_CORE = 16
# For systems without signal masks, where a worker is exposed until it has started.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
# Local workers write to the driver's terminal.
_MUTE_DASK = "from crouzeix_hpc.cluster.dask_logging import mute_dask\nmute_dask()\n"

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


def _seconds(value: object) -> object:
    try:
        return parse_timedelta(value) if isinstance(value, str) else value
    except (KeyError, ValueError, IndexError):
        raise ValueError("should be a duration such as 90s or 2m") from None


Duration = Annotated[float, BeforeValidator(_seconds), Field(le=10**6)]
Seconds = Annotated[Duration, Field(ge=1)]


class MonitorOptions(BaseModel):
    patience: Seconds = DEFAULT_PATIENCE


class Workers(ABC):
    is_ours = False  # so that a stuck worker can be replaced

    @property
    def patience(self) -> float:
        return load_patience()

    def backlog_seconds(self, client: Client) -> float:
        """Return the work that must wait for each thread, if the cluster is to grow; 0 if none
        need."""
        return 0.0

    @abstractmethod
    def connect(self, lock: StoreLock) -> AbstractContextManager[Client]: ...

    def expect(self, runs: int, core_seconds: float) -> None:  # noqa: B027
        """Note how much work is left.

        It is called before connecting, and every few seconds after.
        """

    def supervise(self) -> None:  # noqa: B027
        """Raise an error if the campaign must end.

        It is called every few seconds while connected.
        """

    def replace(self, address: str, name: str) -> None:  # noqa: B027
        """End a stuck worker and get another, if the cluster is ours."""

    def post_mortem(self, name: str) -> str | None:
        """Say what is known of how a worker ended; None if that was none of its doing."""
        return ""


def usable_cores(runs: int, core_seconds: float, least_work: float = DEFAULT_LEAST_WORK) -> int:
    return max(1, min(runs, int(core_seconds / least_work)) if least_work else runs)


def load_patience() -> float:
    given = {"patience": dask.config.get("crouzeix.patience", DEFAULT_PATIENCE)}
    return validated(MonitorOptions, given, "`crouzeix` in the Dask configuration").patience


@contextmanager
def quiet_dask() -> Iterator[None]:
    with (
        mute_dask(),
        isolating_tls_errors(),
        dask.config.set(LEAN_DASK),
        usable_link(),
        warnings.catch_warnings(),
    ):
        # The dashboard's real address is printed anyway.
        warnings.filterwarnings("ignore", "Port .* is already in use")
        warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")
        yield


@dataclass
class LocalWorkers(Workers):
    """Workers on this computer: one process a core, or else threads."""

    count: int | None = None
    dashboard_address: str = DEFAULT_DASHBOARD
    processes: bool = True
    _no_workers_since: float | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        check_threads_survive()
        if self.count is None:
            return
        limit = _MOST_WORKERS_PER_CORE * available_cores()
        is_whole = isinstance(self.count, numbers.Integral) and not isinstance(self.count, bool)
        if not (is_whole and self.count >= 1):
            raise InputError(f"workers must be a whole number from 0 on, not {self.count!r}")
        if self.count > limit:
            raise InputError(f"{self.count} workers are more than this machine's limit, {limit}")
        self.count = int(self.count)

    @contextmanager
    def connect(self, lock: StoreLock) -> Iterator[Client]:
        count = self.count or available_cores()
        self.is_ours = self.processes
        if self.processes:
            count = fit_to_file_limit(count, None, "workers")
        preload = dask.config.get("distributed.worker.preload")
        preload = [_MUTE_DASK, *preload, _IGNORE_CTRL_C, PRELOAD]
        with quiet_dask(), ExitStack() as stack:
            if self.processes:
                method = {"distributed.worker.multiprocessing-method": start_method()}
                stack.enter_context(dask.config.set(method))
                # Or Dask imports pandas and more, for a server that it would itself start.
                distributed.utils._forkserver_preload_set = True
            with (
                shielded_from_ctrl_c(self.processes),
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
                    preload=preload if self.processes else None,
                    scheduler_sync_interval=60,
                    silence_logs=logging.CRITICAL,
                )
                stack.enter_context(cluster)
            client = Client(cluster, set_as_default=False, direct_to_workers=True)
            self._client = stack.enter_context(client)
            mute_loop(client)
            yield client

    def supervise(self) -> None:
        """End the campaign if no worker is left, since Dask's nannies give up without a word."""
        if self._client.cluster.scheduler.workers:
            self._no_workers_since = None
            return
        self._no_workers_since = self._no_workers_since or time.monotonic()
        if time.monotonic() - self._no_workers_since > 3 * self.patience:
            raise ClusterError("the workers have ended and do not start again; is memory short?")

    def replace(self, address: str, name: str) -> None:
        if not self.processes:
            return
        nannies = self._client.cluster.workers.values()
        doomed = [nanny.pid for nanny in nannies if nanny.worker_address == address]
        ask_scheduler(self._client, expel, address)
        for pid in filter(None, doomed):
            with suppress(psutil.Error):
                psutil.Process(pid).kill()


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
class ExistingWorkers(Workers):
    """A client, a cluster, or a scheduler's address or file. The cluster is left running."""

    scheduler: Any

    def __post_init__(self) -> None:
        given = self.scheduler
        # Some clusters, such as dask-gateway's, are of none of Dask's classes.
        is_cluster = hasattr(type(given), "scheduler_address")
        if not (is_cluster or isinstance(given, Client | str | os.PathLike)):
            raise InputError(
                "client must be a Dask client, a cluster or a scheduler's address, "
                f"not {describe_type(given)}"
            )
        if getattr(given, "asynchronous", False):
            raise InputError(
                f"this {type(given).__name__} is asynchronous, and a campaign would block its "
                "event loop. Make one without asynchronous=True; or give the scheduler's address, "
                "and start the campaign through asyncio.to_thread"
            )
        check_threads_survive(given)

    def backlog_seconds(self, client: Client) -> float:
        """Return twice Dask's target time.

        An adaptive cluster takes as many threads as would clear its queue in a target time.
        """
        adaptive = getattr(client.cluster, "_adaptive", None)
        target = getattr(adaptive, "target_duration", None)
        return 2 * parse_timedelta(
            target or dask.config.get("distributed.adaptive.target-duration")
        )

    @contextmanager
    def connect(self, lock: StoreLock) -> Iterator[Client]:
        if isinstance(self.scheduler, Client):
            yield self.scheduler
            return
        where: dict[str, Any] = {"address": self.scheduler}
        if isinstance(self.scheduler, str | os.PathLike):
            file = os.path.abspath(os.path.expanduser(self.scheduler))
            where = {"address": os.fspath(self.scheduler)}
            if os.path.isfile(file):
                where = {"scheduler_file": file}
        try:
            client = Client(**where, timeout=10, set_as_default=False)
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            raise ClusterError(f"cannot join the scheduler {self.scheduler}: {error}") from None
        with client:
            if client.cluster is None:  # or the loop is that cluster's
                mute_loop(client)
            yield client
