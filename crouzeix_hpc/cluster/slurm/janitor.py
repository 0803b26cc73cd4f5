"""Cancel the worker jobs of dead drivers, and remove their keys.

A driver records itself and its fleet before it submits anything. Whoever outlives it sweeps: the
watchdog that it starts, its batch script, each worker job, and the next driver. They do so only
on evidence of death, from the driver's own host or from SLURM.
"""

import argparse
import json
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from ...errors import StoreError
from ...files import write_durably
from ...store.lock import StoreLock, live_driver, work_folder
from .commands import SlurmError, local_cluster
from .queue import ENDED, Queue, list_jobs

_RUNS_NOTHING = ENDED | {"COMPLETING", "PENDING", "REQUEUED", "REQUEUE_HOLD", "SPECIAL_EXIT"}
_CANCELLING_PAUSES = (0, 1, 4, 10)


def _records(store: Path) -> list[Path]:
    return list(work_folder(store).glob("crouzeix-*.json"))


def _read(record: Path) -> dict[str, Any]:
    try:
        return json.loads(record.read_bytes())
    except (OSError, ValueError):
        return {}


def _host() -> str:
    """Two processes that agree on this see the same process ids; a container may not."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _age_of_birth(process: psutil.Process) -> float:
    """Since the boot, which a change of the clock does not move."""
    return process.create_time() - psutil.boot_time()


def _identity() -> dict[str, Any]:
    return {
        "host": _host(),
        "pid": os.getpid(),
        "born": _age_of_birth(psutil.Process()),
        "job": os.environ.get("SLURM_JOB_ID"),
        "cluster": os.environ.get("SLURM_CLUSTER_NAME", ""),
        "restarts": os.environ.get("SLURM_RESTART_COUNT", "0"),
    }


def _process_lives(driver: dict[str, Any]) -> bool | None:
    try:
        process = psutil.Process(driver["pid"])
        is_same = abs(_age_of_birth(process) - driver["born"]) < 2
        return is_same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:
        return None


def _job_lives(driver: dict[str, Any]) -> bool | None:
    try:
        elsewhere = "" if driver["cluster"] in ("", local_cluster()) else driver["cluster"]
        jobs = list_jobs(elsewhere, f"--jobs={driver['job']}")
    except SlurmError as error:
        return False if "Invalid job id" in str(error) else None
    if not jobs:  # SLURM names a job that it does not know, so this answer was garbled
        return None
    return any(j.state not in _RUNS_NOTHING and j.restarts == driver["restarts"] for j in jobs)


def _lives(record: Path, store: Path) -> bool | None:
    """None in doubt. A silent note is no evidence: its driver may be paused."""
    driver = _read(record).get("driver")
    if driver and driver["host"] == _host():
        return _process_lives(driver)
    with suppress(StoreError):  # the note spares SLURM a question from every worker job
        if (live_driver(store) or {}).get("fleet") == record.stem:
            return True
    return _job_lives(driver) if driver and driver["job"] else None


def _dismiss(record: Path) -> bool:
    """False if SLURM does not answer. The record then stays, for a later sweep."""
    if not (facts := _read(record)):  # another janitor was first
        return True
    keys = Path(facts["keys"])
    if keys.name == f"{record.stem}.keys":
        shutil.rmtree(keys, ignore_errors=True)
    for pause in _CANCELLING_PAUSES:
        time.sleep(pause)
        try:
            Queue(record.stem, facts.get("clusters", "")).cancel_all()
        except SlurmError as error:
            if not error.is_passing:
                break
        else:
            record.unlink(missing_ok=True)
            return True
    return False


def sweep(store: Path) -> None:
    for record in _records(store):
        if _lives(record, store) is False:
            _dismiss(record)


def check_no_living_driver(store: Path) -> None:
    """The store's lock cannot see a paused driver where locks stay within a node."""
    for record in _records(store):
        if _lives(record, store) and (driver := _read(record).get("driver")):
            job = f", SLURM job {driver['job']}" if driver["job"] else ""
            who = f"process {driver['pid']} on {driver['host'].split()[0]}{job}"
            raise StoreError(f"another driver ({who}) is writing to {store}")


@contextmanager
def guarded_fleet(lock: StoreLock, queue: Queue, keys: Path) -> Iterator[Callable[[], None]]:
    """However this block or this process ends, the queue's jobs and the folder `keys` go.

    It yields a function that records the queue anew.
    """
    for record in _records(lock.store):  # their drivers have lost the store
        _dismiss(record)
    lock.announce(fleet=queue.name)
    record = lock.folder / f"{queue.name}.json"

    def write_record() -> None:
        facts = {"keys": str(keys), "clusters": queue.clusters, "driver": _identity()}
        write_durably(record, json.dumps(facts).encode())

    write_record()
    command = [sys.executable, "-P", "-m", __name__, "--watch", "--", str(lock.store)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as watchdog:
        try:
            yield write_record
        finally:
            with suppress(OSError):  # it may have been removed with its folder
                lock.folder.mkdir(exist_ok=True)
                write_record()
            if not _dismiss(record):
                logging.getLogger("crouzeix_hpc").warning(
                    "SLURM did not cancel the worker jobs. They end when they find no driver, "
                    "or by `scancel --name=%s`.",
                    queue.name,
                )
            watchdog.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", type=Path)
    parser.add_argument("--watch", action="store_true", help="first wait until stdin closes")
    arguments = parser.parse_args()
    if arguments.watch:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        sys.stdin.read()
        time.sleep(0.5)  # the dying driver outlasts its pipe
    sweep(arguments.store)


if __name__ == "__main__":
    main()
