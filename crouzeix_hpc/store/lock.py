"""One driver a store. The lock lives beside the store, since Zarr warns of strange files inside.

The operating system drops the lock of a dead process. Some cluster file systems lock within one
node only, so the driver also keeps a note fresh, which other nodes watch.
"""

import json
import os
import secrets
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from ..errors import StoreError
from ..files import replacing
from ..system import batch_job, try_lock

_HEARTBEAT_SECONDS = 2.0
_WATCH_SECONDS = 4 * _HEARTBEAT_SECONDS
# Older than this, whatever the nodes' clocks, and the note is not worth watching.
_STALE_SECONDS = 300.0


def work_folder(store: Path) -> Path:
    """Return the folder where a driver keeps its lock, note, keys and workers' logs."""
    store = store.resolve()
    return store.with_name(store.name + ".work")


def _read_note(store: Path) -> dict[str, Any] | None:
    """Read the driver's note, or return None if there is none.

    On NFS, a read that meets its replacement fails with ESTALE.
    """
    path = work_folder(store) / "driver.json"
    for _ in range(10):
        try:
            return json.loads(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except ValueError:  # a power cut can leave it empty
            failure = None
        except OSError as error:
            failure = StoreError(f"cannot tell whether a driver runs: {path}: {error.strerror}")
        time.sleep(0.1)
    if failure:
        raise failure
    return None


def _is_unlocked(path: Path) -> bool | None:
    """Whether nobody holds the lock, or None if that cannot be told.

    Another onlooker holds it for an instant only.
    """
    mode = "r+b" if os.access(path, os.W_OK) else "rb"  # NFS locks only what is open for writing
    for _ in range(3):
        try:
            with path.open(mode) as file:
                if (answer := try_lock(file.fileno())) is not False:
                    return answer
        except OSError:
            return None
        time.sleep(0.005)
    return False


def _is_beating(store: Path, note: dict[str, Any], was_unlocked: bool | None) -> bool:
    if was_unlocked and note["host"] == socket.gethostname():
        return False
    deadline = time.monotonic() + _WATCH_SECONDS
    while time.time() - note["heartbeat"] < _STALE_SECONDS and time.monotonic() < deadline:
        time.sleep(0.2)
        if (latest := _read_note(store)) != note:
            return latest is not None
    return False


def has_heartbeat(store: Path, note: dict[str, Any]) -> bool:
    """Whether the note's driver is known to be at work, whatever the lock says."""
    return 0 <= time.time() - note["heartbeat"] < _WATCH_SECONDS or _is_beating(store, note, None)


def break_lock(store: Path, note: dict[str, Any]) -> None:
    """Remove the lock of a driver that is proved dead.

    Were it alive, it would notice before its next write.
    """
    with suppress(OSError):
        if _read_note(store) == note:  # or another successor was first
            (work_folder(store) / "lock").unlink()


def live_driver(store: Path) -> dict[str, Any] | None:
    """Return the note of the store's driver, if one is running."""
    note = _read_note(store)
    if note is None:
        return None
    was_unlocked = _is_unlocked(work_folder(store) / "lock")
    return note if was_unlocked is False or _is_beating(store, note, was_unlocked) else None


class StoreLock:
    """Held for a `with` block. What is passed to `announce` shows in `crouzeix status`."""

    def __init__(self, store: Path) -> None:
        self.store = store
        self.folder = work_folder(store)
        self._note: dict[str, Any] = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "slurm_job": os.environ.get("SLURM_JOB_ID"),
            "batch_job": batch_job(),
            "token": secrets.token_hex(8),
        }
        self._predecessor: dict[str, Any] | None = None
        self._is_lost = False
        self._writing = threading.Lock()
        self._released = threading.Event()

    def __enter__(self) -> Self:
        try:
            was_unlocked = self._acquire()
        except OSError as error:
            raise StoreError(f"cannot create the lock in {self.folder}: {error.strerror}") from None
        try:
            note = self._predecessor = _read_note(self.store)
            if was_unlocked is False or (note and _is_beating(self.store, note, was_unlocked)):
                raise StoreError(self._describe_holder(note))
        except BaseException:
            os.close(self._descriptor)
            raise
        self.announce()
        threading.Thread(target=self._beat, daemon=True).start()
        return self

    def __exit__(self, *_error: object) -> None:
        with self._writing, suppress(OSError):
            self._released.set()
            if self._is_ours():
                (self.folder / "driver.json").unlink(missing_ok=True)
                (self.folder / "lock").unlink()
        os.close(self._descriptor)
        with suppress(OSError):  # logs keep it
            if sys.platform == "win32":  # it unlinks no file that is open, here or elsewhere
                (self.folder / "lock").unlink(missing_ok=True)
            self.folder.rmdir()

    def _describe_holder(self, note: dict[str, Any] | None) -> str:
        who = f" (process {note['pid']} on {note['host']})" if note else ""
        words = f"another driver{who} is writing to {self.store}"
        if note and has_heartbeat(self.store, note):
            return words
        return (
            f"{words}, says its lock; but it shows no sign of life. If it is paused, end it. If "
            f"its node has crashed, delete {self.folder / 'lock'} and try again"
        )

    def confirm(self) -> None:
        """Check that the lock is still ours.

        Where locks stay within a node, another driver can take over from a paused one.
        """
        with self._writing:
            if not self._is_ours():
                raise StoreError(
                    f"another driver took over {self.store}, or {self.folder} was removed"
                )

    def _is_ours(self) -> bool:
        with suppress(StoreError):
            note = _read_note(self.store)
            if note is None:  # a successor may have come and gone
                self._is_lost |= not self._has_lock_file()
            elif note != self._predecessor:
                self._is_lost |= note.get("token") != self._note["token"]
        return not self._is_lost

    def _has_lock_file(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._descriptor), (self.folder / "lock").stat())
        except OSError:
            return False

    def note(self, **facts: Any) -> None:
        """Add facts to the note as `announce` does, but only with the next heartbeat."""
        with self._writing:
            self._note.update(facts)

    def announce(self, **facts: Any) -> None:
        with self._writing, suppress(OSError):  # a full disk is reported by the commit
            self._note.update(facts, heartbeat=time.time())
            if not self._released.is_set() and self._is_ours():
                with replacing(self.folder / "driver.json") as partial:
                    partial.write_text(json.dumps(self._note))

    def _beat(self) -> None:
        while not self._released.wait(_HEARTBEAT_SECONDS):
            self.announce()

    def _acquire(self) -> bool | None:
        path = self.folder / "lock"
        for attempts_left in range(5, -1, -1):  # `status` holds it for an instant
            self.folder.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            was_unlocked = try_lock(self._descriptor)
            # A leaving driver unlinks the file, and a lock on that one would guard nothing.
            if was_unlocked is not False and self._has_lock_file():
                return was_unlocked
            if attempts_left:
                os.close(self._descriptor)
                time.sleep(0.05)
        return False
