"""Trying a site with one small worker job, by the same means as a campaign."""

import asyncio
import logging
import re
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil
from dask.utils import format_bytes, parse_bytes

from ...campaign.job import load_job
from ...campaign.task import Task, run_task
from ...errors import ClusterError
from ...files import bundled
from ...store.lock import StoreLock
from ...version import __version__
from ..network import network_advice
from . import probe
from .commands import SlurmError
from .queue import ENDED, QueuedJob, last_words
from .workers import Scheduler, SlurmWorkers

CHECKS = ("submission", "import", "shared folder", "network", "TLS", "memory")
_MINUTES = 10
# Dask pauses a worker at 80% of its limit, and results need room too.
_MOST_MEMORY_SHARE = 0.7
_REMEDIES = {
    "submission": "Mend `queue`, `account`, `walltime` or `job-extra-directives`; where the site "
    "forbids a request, name it in `job-directives-skip`. `--dry-run` prints the script",
    "import": f"The nodes need crouzeix-hpc {__version__}: install it on a shared file system, and "
    "set `python`, or load its modules in `job-script-prologue`",
    "shared folder": "Keep the store, `log-directory` and `shared-temp-directory` on a file "
    "system that the nodes can write to, and bind it into any container",
    "TLS": "The nodes must read the keys, so set `shared-temp-directory` to a shared folder; "
    "and their clocks must not be behind the driver's",
    "memory": "Raise `memory` to 1GB a process or more",
}
logger = logging.getLogger("crouzeix_hpc")


class CheckResult(NamedTuple):
    check: str
    is_ok: bool | None  # None: an earlier failure hid it
    detail: str = ""

    @property
    def remedy(self) -> str | None:
        if self.is_ok is not False:
            return None
        return network_advice() if self.check == "network" else _REMEDIES[self.check]


def _memory_in_use() -> int:
    job = load_job(bundled("jobs") / "paper.toml")
    run_task(Task(job, job.all_cases[-1], 0, 1))
    return psutil.Process().memory_info().rss


class _Examination:
    def __init__(self, site: SlurmWorkers, lock: StoreLock, scheduler: Scheduler) -> None:
        self.site = site
        self.lock = lock
        self.scheduler = scheduler
        self.logs = site.logs(lock.store)
        self.queue = site.queue
        self.workers = scheduler.client.cluster.scheduler.workers

    def findings(self, wait: float) -> Iterator[CheckResult]:
        """Yield the results of the checks. A later finding on a check replaces an earlier one."""
        try:
            self._submit()
            job = self._wait_for_worker(wait)
        except ClusterError as error:
            yield CheckResult("submission", False, str(error))
            return
        yield CheckResult(
            "submission", True, f"job {job.id}, partition {job.partition}, {job.payer}"
        )
        log = self.queue.log_path(self.logs, job.id)
        reported = list(self._read_probe(log))
        yield from reported
        if self.workers:
            yield from self._try_worker()
        elif not reported:
            yield CheckResult("import" if log.exists() else "shared folder", False, last_words(log))
        elif all(finding.is_ok for finding in reported):
            words = last_words(log)
            is_short = job.state == "OUT_OF_MEMORY" or re.search(r"Killed|Memory|oom", words)
            yield CheckResult(
                "memory" if is_short else "network", False, f"no worker came. {words}"
            )

    def _submit(self) -> None:
        store = self.lock.store
        address = self.scheduler.address
        options = self.site.options
        (self.lock.folder / probe.QUESTION).write_text(secrets.token_hex())
        self._patiently(self.site.worker_script(store, address), "--test-only")
        first = (probe.__name__, address, str(self.lock.folder), str(self.site.keys(store)))
        memory = f"{parse_bytes(options.memory or '') // options.processes}B"
        small = {"cores": 1, "processes": 1, "memory": memory, "first": first}
        self._patiently(self.site.worker_script(store, address, **small), f"--time={_MINUTES}")

    def _patiently(self, script: str, option: str) -> None:
        """Submit the script, with up to three tries.

        After a passing error, the listing tells whether the job was taken.
        """
        for attempts_left in (2, 1, 0):
            try:
                reply = self.queue.submit(script, self.logs, option)
            except SlurmError as error:
                if not (error.is_passing and attempts_left):
                    raise
                time.sleep(self.site.patience / 6)
                if self.queue.listing():
                    return
            else:
                if reply and reply.cluster and self.queue.learn(reply.cluster):
                    self.scheduler.record_queue()
                return

    def _wait_for_worker(self, wait: float) -> QueuedJob:
        began = time.monotonic()
        jobs = []
        state = ""
        while True:
            with suppress(SlurmError):
                jobs = self.queue.listing()
            waited = time.monotonic() - began
            if not jobs and waited > 2 * self.site.patience:
                raise ClusterError(f"sbatch took the job, but squeue lists no {self.queue.name}")
            if jobs:
                job = jobs[0]
                if self.workers or job.state in ENDED:
                    return job
                if job.state == "PENDING" and waited > wait:
                    raise ClusterError(f"job {job.id} still waits ({job.reason}); raise --wait")
                if job.state != state and job.state in ("PENDING", "RUNNING"):
                    state = job.state
                    logger.info("Job %s is %s.", job.id, state.lower())
                if waited > wait + 60 * _MINUTES:
                    return job
            time.sleep(min(1 + waited / 20, 10))

    def _read_probe(self, log: Path) -> Iterator[CheckResult]:
        text = log.read_text(errors="replace") if log.exists() else ""
        for check, outcome, detail in re.findall(
            rf"^{probe.PREFIX}\|(.+?)\|(\w+)\|(.*)", text, re.M
        ):
            if (check, outcome) == ("import", "ok"):
                yield CheckResult(check, detail == __version__, f"crouzeix-hpc {detail}")
            elif check == "network":
                yield CheckResult(
                    check, outcome == "ok", f"to {self.scheduler.address} {detail}".strip()
                )
            elif (check, outcome) == ("shared folder", "ok"):
                yield CheckResult(check, self._is_answered(), str(self.lock.folder.parent))
            else:
                yield CheckResult(check, outcome == "ok", detail)
        if self.workers and not text:
            yield CheckResult("shared folder", False, last_words(log))

    def _is_answered(self) -> bool:
        """Whether the probe has answered through the folder. NFS can be slow to show a new file."""
        question, answer = (self.lock.folder / name for name in (probe.QUESTION, probe.ANSWER))
        deadline = time.monotonic() + self.site.patience
        while not (answer.exists() and answer.read_bytes() == question.read_bytes()):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.5)
        return True

    def _on_worker(self, function: Callable[[], Any], seconds: float) -> Any:
        client = self.scheduler.client

        async def call() -> Any:
            return await asyncio.wait_for(client.run(function), seconds)

        return next(iter(client.sync(call).values()), None)

    def _try_worker(self) -> Iterator[CheckResult]:
        address, worker = next(iter(self.workers.items()))
        if not self.site.fleet_options.tls:
            yield CheckResult("TLS", True, "turned off by `crouzeix.tls`")
        try:
            self._on_worker(time.time, self.site.patience / 2)
        except OSError:
            yield CheckResult("network", False, f"the driver cannot reach its worker at {address}")
            return
        yield CheckResult(
            "network", True, f"{address} and {self.scheduler.address} reach each other"
        )
        limit = format_bytes(worker.memory_limit)
        try:
            used = self._on_worker(_memory_in_use, 60 * _MINUTES)
        except OSError:
            used = None
        except Exception as error:
            yield CheckResult(
                "memory" if isinstance(error, MemoryError) else "import", False, repr(error)
            )
            return
        if used is None:
            yield CheckResult("memory", False, f"the worker died on its first run, within {limit}")
        else:
            fits = not worker.memory_limit or used < _MOST_MEMORY_SHARE * worker.memory_limit
            yield CheckResult("memory", fits, f"a worker uses {format_bytes(used)} of {limit}")


def examine_site(site: SlurmWorkers, folder: Path, wait: float) -> list[CheckResult]:
    """Make each of CHECKS, and return the results. After a failure, the job's log stays in
    `folder`."""
    found = {check: CheckResult(check, None) for check in CHECKS}
    with StoreLock(folder / f"{site.queue.name}.doctor") as lock:
        try:
            with site.scheduler(lock) as scheduler:
                findings = _Examination(site, lock, scheduler).findings(wait)
                found |= {finding.check: finding for finding in findings}
        except ClusterError as error:
            check = "submission" if "sbatch" in str(error) else "network"
            found[check] = CheckResult(check, False, str(error))
    if all(finding.is_ok for finding in found.values()) or not found["submission"].is_ok:
        shutil.rmtree(lock.folder, ignore_errors=True)
    return list(found.values())
