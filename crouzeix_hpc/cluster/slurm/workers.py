"""Workers in SLURM jobs, through dask-jobqueue."""

import logging
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from dask_jobqueue import SLURMCluster
from distributed import Client, Security

from ...errors import ClusterError
from ...kernel.entry import load_kernel
from ...store.lock import StoreLock, work_folder
from ..workers import DEFAULT_DASHBOARD, explaining_failed_start, quiet_dask
from .fleet import Fleet
from .janitor import guarded_fleet
from .site import load_site
from .walltime import DriverJob
from .worker_job import Ledger, WorkerJob

_DRIVER_OPTIONS = {"name", "worker_command", "log_directory", "shared_temp_directory"}


def _folder(setting: str | None, default: Path) -> Path:
    return Path(os.path.expandvars(setting)).expanduser().resolve() if setting else default


def _security(keys: Path) -> Security:
    key, certificate = str(keys / "key.pem"), str(keys / "certificate.pem")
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


class SlurmWorkers:
    """`driver_job` is given where the driver is itself a batch job that must mind its walltime."""

    def __init__(
        self,
        site: Path | None = None,
        jobs: int | None = None,
        dashboard_address: str | None = None,
        driver_job: DriverJob | None = None,
    ) -> None:
        self.options, self.fleet_options, self._dask_section = load_site(site)
        self.jobs, self.driver_job = jobs or self.fleet_options.jobs, driver_job
        self._scheduler_options = {
            key.replace("-", "_"): value for key, value in self.options.scheduler_options.items()
        }
        configured = self._scheduler_options.get("dashboard_address", DEFAULT_DASHBOARD)
        self._scheduler_options["dashboard_address"] = dashboard_address or configured
        self._name = f"crouzeix-{secrets.token_hex(6)}"

    @property
    def cores(self) -> int:
        return self.jobs * self.options.cores

    def _keys(self, store: Path) -> Path:
        return (
            _folder(self.options.shared_temp_directory, work_folder(store)) / f"{self._name}.keys"
        )

    def _job_options(self, store: Path) -> dict[str, Any]:
        logs = _folder(self.options.log_directory, work_folder(store) / "logs")
        options = self.options.model_dump(exclude={*_DRIVER_OPTIONS, "scheduler_options"})
        return options | {
            "ledger": Ledger(self._name, store.resolve(), logs),
            "security": _security(self._keys(store)) if self.fleet_options.tls else None,
            "protocol": "tls://" if self.fleet_options.tls else "tcp://",
        }

    def _settings(self) -> Any:
        # The job's class would write this folder into its header unquoted.
        merged = dask.config.merge(dask.config.get("distributed"), self._dask_section)
        return dask.config.set({"jobqueue.slurm.log-directory": None, "distributed": merged})

    def worker_script(self, store: Path) -> str:
        options = self._job_options(store)
        with self._settings():
            return WorkerJob(options["protocol"] + "DRIVER:PORT", "worker", **options).job_script()

    @contextmanager
    def connect(self, lock: StoreLock) -> Iterator[Client]:
        if not shutil.which("sbatch"):
            raise ClusterError("sbatch is not on the PATH; is this a SLURM cluster?")
        load_kernel()
        options, keys, self._lock = self._job_options(lock.store), self._keys(lock.store), lock
        ledger = options["ledger"]
        with quiet_dask(), self._settings(), ExitStack() as stack:
            with explaining_failed_start(self._scheduler_options["dashboard_address"]):
                stack.enter_context(guarded_fleet(lock, self._name, keys))
                ledger.logs.mkdir(parents=True, exist_ok=True)
                if self.fleet_options.tls:
                    _write_keys(keys)
                cluster = SLURMCluster(
                    job_cls=WorkerJob,
                    scheduler_options=self._scheduler_options,
                    silence_logs=logging.CRITICAL,
                    **options,
                )
                stack.enter_context(cluster)
            stack.callback(setattr, ledger, "is_closed", True)
            self._fleet = Fleet(cluster, ledger, self.jobs)
            yield stack.enter_context(Client(cluster, set_as_default=False, direct_to_workers=True))

    def supervise(self) -> None:
        if self.driver_job:
            self.driver_job.check_time()
        before = self._fleet.summary
        self._fleet.maintain()
        if self._fleet.summary != before:
            self._lock.announce(worker_jobs=self._fleet.summary)
