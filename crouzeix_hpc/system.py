"""What operating systems do differently: locks, syncs, renames, limits, signals and names."""

import ctypes
import errno
import gc
import getpass
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

# What a file system answers when it has no such operation.
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.ENOTTY)
_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36


def try_lock(descriptor: int) -> bool | None:
    """Lock the file until it is closed. False if another has it; None if nothing can be locked."""
    import filelock  # it loads asyncio, which `--help` can do without

    try:
        return filelock.lock_descriptor(descriptor, blocking=False)
    except OSError:
        return None


def sync_file(descriptor: int) -> None:
    if sys.platform == "darwin":  # there, fsync leaves the data in the drive's cache
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
    os.fsync(descriptor)


def sync_folder(folder: Path | str) -> None:
    """Sync a folder. Windows and some network file systems cannot, but order their own metadata."""
    if sys.platform == "win32":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        sync_file(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)


def replace(source: Path | str, target: Path | str) -> None:
    """Rename a file over another.

    Windows refuses while a reader has the target open, so there it is tried for two seconds.
    """
    if sys.platform == "win32":
        for _ in range(40):
            try:
                return os.replace(source, target)
            except PermissionError:
                time.sleep(0.05)
    return os.replace(source, target)


def raise_file_limit(wanted: int) -> int:
    """Let this process open so many files, or as many as it may. Returns how many that is."""
    try:
        import resource
    except ImportError:  # Windows has no such limit on sockets
        return wanted
    soft, hard = (
        sys.maxsize if limit == resource.RLIM_INFINITY else limit
        for limit in resource.getrlimit(resource.RLIMIT_NOFILE)
    )
    if soft >= wanted:
        return wanted
    try:
        resource.setrlimit(
            resource.RLIMIT_NOFILE,
            (min(wanted, hard), resource.getrlimit(resource.RLIMIT_NOFILE)[1]),
        )
    except (OSError, ValueError):  # macOS has a ceiling below its hard limit
        return soft
    return min(wanted, hard)


def cgroup_memory_limits(
    own: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> list[int]:
    """List the memory limits of this process's control group and its ancestors, as a container or
    SLURM sets them."""
    limits = []
    with suppress(OSError):
        for _, controllers, group in (line.split(":", 2) for line in own.read_text().splitlines()):
            is_version_1 = "memory" in controllers.split(",")
            if controllers and not is_version_1:
                continue
            name = "memory.limit_in_bytes" if is_version_1 else "memory.max"
            path = Path(group.lstrip("/"))
            for folder in (path, *path.parents):
                with suppress(OSError, ValueError):  # there is none, or it is "max"
                    limits.append(int((root / controllers / folder / name).read_text()))
    return limits


def usable_memory() -> int:
    """Return the machine's bytes of memory, or what a control group or `ulimit` leaves of them."""
    import psutil

    limits = [psutil.virtual_memory().total, *cgroup_memory_limits()]
    with suppress(ImportError):
        import resource

        used = psutil.Process().memory_info()
        taken = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: getattr(used, "data", 0)}
        for kind, amount in taken.items():
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(limit - amount, 1))
    return min(limits)


def batch_job() -> dict[str, Any]:
    """Say which start of which SLURM job this process belongs to; `job` is None outside one."""
    return {
        "job": os.environ.get("SLURM_JOB_ID"),
        "cluster": os.environ.get("SLURM_CLUSTER_NAME", ""),
        "restarts": os.environ.get("SLURM_RESTART_COUNT", "0"),
    }


def signals(*names: str) -> list[int]:
    """Return those of these signals that this system has."""
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


def end_with_parent() -> None:
    """On Linux, have this process killed when the thread that started it ends."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def adopt_orphans() -> None:
    """On Linux, make each descendant whose parent ends this process's child, so that it can be
    found."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError, ImportError):  # a container's user may have none
        return "USER"


def release_memory() -> None:
    """Return freed memory to the system. For a busy driver, glibc would keep over 100 MB."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Pause the garbage collector.

    Imports and the compiler make millions of objects, and the search for garbage among them takes a
    tenth of their time or more.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
