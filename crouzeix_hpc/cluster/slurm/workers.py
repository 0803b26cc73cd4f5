"""Workers in SLURM jobs, through dask-jobqueue."""

import logging
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import dask
from distributed import Client, Security

from ...campaign.transport.client import ask_scheduler
from ...errors import ClusterError
from ...store.lock import StoreLock, work_folder
from ..file_limit import fit_to_file_limit
from ..scheduler_state import expel
from ..tunnel import usable_link
from ..workers import (
    DEFAULT_DASHBOARD,
    LEAN_DASK,
    Workers,
    explaining_failed_start,
    quiet_dask,
    usable_cores,
)
from .cleanup import guarded_fleet
from .fleet import Fleet
from .jobqueue import SLURMCluster
from .queue import Queue
from .site import load_site
from .walltime import DriverJob
from .worker_job import WorkerJob

logger = logging.getLogger("crouzeix_hpc")

_DRIVER_OPTIONS = {"name", "worker_command", "log_directory", "shared_temp_directory"}


def _folder(setting: str | None, default: Path) -> Path:
    return Path(os.path.expandvars(setting)).expanduser().resolve() if setting else default


def _security(keys: Path) -> Security:
    key = str(keys / "key.pem")
    certificate = str(keys / "certificate.pem")
    files = {f"tls_{role}_key": key for role in ("client", "scheduler", "worker")}
    files |= {f"tls_{role}_cert": certificate for role in ("client", "scheduler", "worker")}
    return Security(require_encryption=True, tls_ca_file=certificate, **files)


def _write_keys(keys: Path) -> None:
    keys.parent.mkdir(parents=True, exist_ok=True)
    keys.mkdir(mode=0o700)
    fresh = Security.temporary()
    for name, text in (("key.pem", fresh.tls_worker_key), ("certificate.pem", fresh.tls_ca_file)):
        (keys / name).touch(mode=0o600)
        (keys / name).write_text(text)


class Scheduler(NamedTuple):
    """A scheduler that waits for worker jobs, and what it takes to submit them."""

    client: Client
    address: str
    record_queue: Callable[[], None]


class SlurmWorkers(Workers):
    """Workers in SLURM jobs. `driver_job` is given if the driver is a batch job with a walltime."""

    is_ours = True

    def __init__(
        self,
        site: Path | None = None,
        jobs: int | None = None,
        dashboard_address: str | None = None,
        driver_job: DriverJob | None = None,
    ) -> None:
        self.options, self.fleet_options, self._dask_settings = load_site(site)
        self.jobs = jobs or self.fleet_options.jobs
        self.driver_job = driver_job
        self._scheduler_options: dict[str, Any] = {"dashboard_address": DEFAULT_DASHBOARD}
        self._scheduler_options |= self.options.scheduler_options
        if dashboard_address:
            self._scheduler_options["dashboard_address"] = dashboard_address
        self.queue = Queue(f"crouzeix-{secrets.token_hex(6)}", self.options.clusters)
        self.usable_jobs = self.jobs

    @property
    def cores(self) -> int:
        return self.jobs * self.options.cores

    @property
    def patience(self) -> float:
        return self.fleet_options.patience

    def expect(self, runs: int, core_seconds: float) -> None:
        cores = usable_cores(runs, core_seconds, self.fleet_options.least_work)
        self.usable_jobs = -(-cores // self.options.cores)

    def keys(self, store: Path) -> Path:
        folder = _folder(self.options.shared_temp_directory, work_folder(store))
        return folder / f"{self.queue.name}.keys"

    def logs(self, store: Path) -> Path:
        return _folder(self.options.log_directory, work_folder(store) / "logs")

    def _job_options(self, store: Path) -> dict[str, Any]:
        options = self.options.model_dump(exclude={*_DRIVER_OPTIONS, "scheduler_options"})
        lean: dict[str, Any] = {}
        dask.config.set(LEAN_DASK, config=lean)
        return options | {
            "store": store.resolve(),
            "dask_settings": dask.config.merge(lean, self._dask_settings),
            "job_name": self.queue.name,
            "security": _security(self.keys(store)) if self.fleet_options.tls else None,
            "protocol": "tls://" if self.fleet_options.tls else "tcp://",
        }

    def _settings(self) -> Any:
        """Apply the site's settings to Dask, and leave dask-jobqueue no defaults where ours say
        null."""
        merged = dask.config.merge(dask.config.config, self._dask_settings)
        blank: dict[str, Any] = dict.fromkeys(dask.config.get("jobqueue.slurm"))
        return dask.config.set(
            {**{key: merged[key] for key in self._dask_settings}, "jobqueue.slurm": blank}
        )

    def worker_script(self, store: Path, address: str = "", **changes: Any) -> str:
        options = self._job_options(store) | changes
        with self._settings():
            address = address or options["protocol"] + "DRIVER:PORT"
            return WorkerJob(address, "worker", **options).job_script()

    @contextmanager
    def scheduler(self, lock: StoreLock) -> Iterator[Scheduler]:
        if not shutil.which("sbatch"):
            raise ClusterError("sbatch is not on the PATH; is this a SLURM cluster?")
        keys = self.keys(lock.store)
        with quiet_dask(), self._settings(), usable_link(), ExitStack() as stack:
            servers = stack.enter_context(ExitStack())  # they close last, when the jobs have gone
            with explaining_failed_start(self._scheduler_options["dashboard_address"]):
                record_queue = stack.enter_context(guarded_fleet(lock, self.queue, keys))
                self.logs(lock.store).mkdir(parents=True, exist_ok=True)
                if self.fleet_options.tls:
                    _write_keys(keys)
                cluster = SLURMCluster(
                    job_cls=WorkerJob,
                    scheduler_options=self._scheduler_options,
                    silence_logs=logging.CRITICAL,
                    **self._job_options(lock.store),
                )
                servers.enter_context(cluster)
                client = Client(cluster, set_as_default=False, direct_to_workers=True)
                servers.enter_context(client)
            address = cluster.scheduler.contact_address or cluster.scheduler.address
            yield Scheduler(client, address, record_queue)

    @contextmanager
    def connect(self, lock: StoreLock) -> Iterator[Client]:
        if self.usable_jobs < self.jobs:
            logger.info("The work can use %d of the %d worker jobs.", self.usable_jobs, self.jobs)
        size = fit_to_file_limit(self.jobs, self.options.processes, "worker jobs")
        with self.scheduler(lock) as (client, address, record_queue):
            self._lock = lock
            self._client = client
            self._summary = ""
            script = self.worker_script(lock.store, address)
            logs = self.logs(lock.store)
            self._fleet = Fleet(
                client.cluster.scheduler,
                self.queue,
                script,
                logs,
                size,
                lambda: self.usable_jobs,
                self.patience,
                record_queue,
            )
            with closing(self._fleet):
                yield client

    def supervise(self) -> None:
        if self.driver_job:
            self.driver_job.check_time()
        if self._fleet.error:
            raise self._fleet.error
        if self._fleet.summary != self._summary:
            self._summary = self._fleet.summary
            self._lock.announce(worker_jobs=self._summary)

    def replace(self, address: str, name: str) -> None:
        self._fleet.replace_job_of(name)
        ask_scheduler(self._client, expel, address)

    def post_mortem(self, name: str) -> str | None:
        return self._fleet.post_mortem(name)
