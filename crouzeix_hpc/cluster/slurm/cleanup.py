"""Cancel the worker jobs of dead drivers, and remove their keys.

A driver cancels its own jobs as it leaves, and its watchdog does so if it dies. Neither reads a
file for that. In case both die, the driver records itself and its fleet before it submits anything,
and whoever outlives it sweeps: its batch script, each worker job, and the next driver. They do so
only on evidence of death, from the driver's own host or from SLURM.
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
from itertools import takewhile
from pathlib import Path
from typing import IO, Any, cast

import psutil

from ...errors import StoreError
from ...files import write_durably
from ...store.lock import StoreLock, break_lock, has_heartbeat, live_driver, work_folder
from ...system import batch_job
from .commands import SlurmError, local_cluster
from .queue import ENDED, Queue, list_jobs

_RUNS_NOTHING = ENDED | {"COMPLETING", "PENDING", "REQUEUED", "REQUEUE_HOLD", "SPECIAL_EXIT"}
_CANCELLING_PAUSES = (0, 1, 4, 10)

logger = logging.getLogger("crouzeix_hpc")


def _records(store: Path) -> list[Path]:
    return list(work_folder(store).glob("crouzeix-*.json"))


def _read(record: Path) -> dict[str, Any]:
    try:
        return json.loads(record.read_bytes())
    except (OSError, ValueError):
        return {}


def _host() -> str:
    """Name this host, so that two processes that agree on it see the same process ids."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _start_time(process: psutil.Process) -> float:
    """Return when the process began, in seconds since the boot, which no change of the clock
    moves."""
    return process.create_time() - psutil.boot_time()


def _identity() -> dict[str, Any]:
    return {
        "host": _host(),
        "pid": os.getpid(),
        "born": _start_time(psutil.Process()),
        **batch_job(),
    }


def _process_lives(driver: dict[str, Any]) -> bool | None:
    try:
        process = psutil.Process(driver["pid"])
        is_same = abs(_start_time(process) - driver["born"]) < 2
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
    ours = [job for job in jobs if job.id == driver["job"]]  # an array's id lists all its tasks
    return any(j.state not in _RUNS_NOTHING and j.restarts == driver["restarts"] for j in ours)


def _lives(record: Path, store: Path) -> bool | None:
    """Whether the record's driver lives, or None in doubt. A silent one may only be paused."""
    driver = _read(record).get("driver")
    if driver and driver["host"] == _host():
        return _process_lives(driver)
    with suppress(StoreError):  # the note spares SLURM a question from every worker job
        note = live_driver(store)
        if note and note.get("fleet") == record.stem and has_heartbeat(store, note):
            return True
    return _job_lives(driver) if driver and driver["job"] else None


def _cancel(name: str, facts: dict[str, Any]) -> bool:
    """Remove a fleet's keys and cancel its jobs. False if SLURM does not answer."""
    keys = Path(facts.get("keys", ""))
    if keys.name == f"{name}.keys":
        shutil.rmtree(keys, ignore_errors=True)
    for pause in _CANCELLING_PAUSES:
        time.sleep(pause)
        try:
            Queue(name, facts.get("clusters", "")).cancel_all()
            return True
        except SlurmError as error:
            if not error.is_passing:
                break
    return False


def _cancel_recorded(record: Path, facts: dict[str, Any]) -> bool:
    """Cancel a record's fleet. The record stays for a later sweep, unless it was read and that
    worked."""
    is_cancelled = _cancel(record.stem, facts)
    if is_cancelled and facts:
        with suppress(OSError):
            record.unlink()
    return is_cancelled


def sweep(store: Path) -> None:
    for record in _records(store):
        if _lives(record, store) is False:
            _cancel_recorded(record, _read(record))


def _free_lock_of_ended_job(store: Path) -> None:
    """Break the lock of a job that has ended, which a file server can keep after a node's crash."""
    note = live_driver(store)
    if not note or not note.get("slurm_job") or has_heartbeat(store, note):
        return
    # The notes of release 0.2.0 leave the job's details to the fleet's record.
    record = work_folder(store) / f"{note.get('fleet')}.json"
    job = note.get("batch_job") or _read(record).get("driver")
    if job and _job_lives(job) is False:
        logger.warning("SLURM job %s has ended, so its lock on the store is void.", job["job"])
        break_lock(store, note)


def check_no_living_driver(store: Path) -> None:
    """Refuse a store whose driver lives. The lock alone can outlast a driver, or miss a paused
    one."""
    _free_lock_of_ended_job(store)
    for record in _records(store):
        if _lives(record, store) and (driver := _read(record).get("driver")):
            job = f", SLURM job {driver['job']}" if driver["job"] else ""
            who = f"process {driver['pid']} on {driver['host'].split()[0]}{job}"
            raise StoreError(f"another driver ({who}) is writing to {store}")


@contextmanager
def guarded_fleet(lock: StoreLock, queue: Queue, keys: Path) -> Iterator[Callable[[], None]]:
    """Cancel the queue's jobs and remove the folder `keys`, however this block or this process
    ends.

    It yields a function that records the queue anew.
    """
    for record in _records(lock.store):  # their drivers have lost the store
        _cancel_recorded(record, _read(record))
    lock.announce(fleet=queue.name)
    record = lock.folder / f"{queue.name}.json"

    def facts() -> dict[str, Any]:
        return {"name": queue.name, "keys": str(keys), "clusters": queue.clusters, "driver": driver}

    def write_record() -> None:
        line = json.dumps(facts()).encode() + b"\n"
        with suppress(OSError):
            pipe.write(line)
        with suppress(OSError):
            write_durably(record, line)

    driver = _identity()
    write_durably(record, json.dumps(facts()).encode())
    command = [sys.executable, "-P", "-m", __name__, "--watch", "--", str(lock.store)]
    with subprocess.Popen(command, 0, stdin=subprocess.PIPE, start_new_session=True) as watchdog:
        pipe = cast(IO[bytes], watchdog.stdin)
        try:
            write_record()
            yield write_record
        finally:
            if _cancel_recorded(record, facts()):
                watchdog.kill()
            else:  # this process may be out of file descriptors, and the watchdog is not
                with suppress(OSError):
                    pipe.write(b"\n")
                if watchdog.wait():
                    logger.warning(
                        "SLURM did not cancel the worker jobs. They end when they find no driver, "
                        "or by `scancel --name=%s`.",
                        queue.name,
                    )


def _watch(store: Path) -> bool:
    """Cancel the fleet that the driver last described, once it dies or sends an empty line."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    lines = list(takewhile(str.strip, sys.stdin))
    if not lines:
        return True  # nothing was submitted
    facts = json.loads(lines[-1])
    return _cancel_recorded(work_folder(store) / f"{facts['name']}.json", facts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", type=Path)
    parser.add_argument("--watch", action="store_true", help="be the watchdog of a driver")
    arguments = parser.parse_args()
    if arguments.watch:
        sys.exit(not _watch(arguments.store))
    sweep(arguments.store)


if __name__ == "__main__":
    main()
