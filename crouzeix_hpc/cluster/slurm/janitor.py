"""Cancel the worker jobs of dead drivers, and remove their keys.

A driver records its fleet before it submits anything. Whoever outlives it sweeps: the watchdog
that it starts, its batch script, each worker job, and the next driver.
"""

import argparse
import json
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...errors import ClusterError
from ...files import write_durably
from ...store.lock import StoreLock, live_driver, work_folder
from .commands import cancel_named


def _records(store: Path) -> list[Path]:
    return list(work_folder(store).glob("crouzeix-*.json"))


def _dismiss(record: Path) -> None:
    """The record stays if SLURM does not answer, for a later sweep."""
    with suppress(FileNotFoundError, ClusterError):  # another janitor may have been first
        keys = Path(json.loads(record.read_bytes())["keys"])
        if keys.name == f"{record.stem}.keys":
            shutil.rmtree(keys, ignore_errors=True)
        cancel_named(record.stem)
        record.unlink()


def sweep(store: Path) -> None:
    records = _records(store)  # listed first, so that a fleet born meanwhile is not mistaken
    driver = live_driver(store) if records else None
    for record in records:
        if not driver or driver.get("fleet") != record.stem:
            _dismiss(record)


@contextmanager
def guarded_fleet(lock: StoreLock, name: str, keys: Path) -> Iterator[None]:
    """However this block or this process ends, jobs called `name` and the folder `keys` go."""
    for record in _records(lock.store):
        _dismiss(record)
    lock.announce(fleet=name)
    record = lock.folder / f"{name}.json"
    write_durably(record, json.dumps({"keys": str(keys)}).encode())
    command = [sys.executable, "-P", "-m", __name__, "--watch", "--", str(lock.store)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as watchdog:
        try:
            yield
        finally:
            _dismiss(record)
            watchdog.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", type=Path)
    parser.add_argument("--watch", action="store_true", help="first wait until stdin closes")
    arguments = parser.parse_args()
    if arguments.watch:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        sys.stdin.read()
        time.sleep(0.5)  # the dying driver's lock may outlast its pipe
    sweep(arguments.store)


if __name__ == "__main__":
    main()
