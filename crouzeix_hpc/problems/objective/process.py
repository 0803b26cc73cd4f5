"""A process for the objective, beside each thread that runs it.

There it has the GIL to itself, and it can hang or crash without taking a worker along. The process
is started as a plain command, so the user's script is not imported again and needs no guard.
"""

import atexit
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, cast

import psutil

from ...arrays import Array
from ...threads import BLAS_VARIABLES
from .calls import Call
from .server import read_all
from .shared_state import Layout, SharedState
from .shipment import Shipment
from .supervisor import GRACE_SECONDS, kill_descendants

_POLL_SECONDS = 0.2
_IDLE_SECONDS = 30.0
# Importing from a cluster's file system can take minutes, and compiling seconds.
_STARTING_SECONDS = 600.0
# It counts the objectives' processes that a process lies within.
DEPTH_VARIABLE = "CROUZEIX_OBJECTIVE_DEPTH"
# Each core has its own such process. Handing a call to another thread would double JAX's cost.
_DEFAULTS = dict.fromkeys(BLAS_VARIABLES, "1") | {"JAX_CPU_ENABLE_ASYNC_DISPATCH": "false"}


class Failure(Exception):
    """The objective raised an exception, or the work on it was given up."""

    index = 0  # of the point or run at which it happened


class WrongForm(Failure):
    """The objective is not what a job needs."""


class TimedOut(Failure):
    """One call took too long."""


class Cancelled(Failure):
    """The work is no longer wanted."""


class Ended(Failure):
    """Its process has ended. That may be its own doing, but also SLURM's, or a lack of memory."""


def depth() -> int:
    return len(os.environ.get(DEPTH_VARIABLE, ""))


def _is_abandoned() -> bool:
    """Whether this thread's Dask task is no longer wanted."""
    with suppress(KeyError, ValueError):  # not on a worker
        worker = sys.modules["distributed"].get_worker()
        task = worker.state.tasks[worker.get_current_task()]
        return task.state == "cancelled" or worker.status.name in ("closing", "closed")
    return False


class ObjectiveProcess:
    def __init__(self, shipment: Shipment) -> None:
        self.shipment = shipment
        self.checked_cases: set[str] = set()
        self.idle_timer: threading.Timer | None = None
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._handle = uuid.uuid4().hex if sys.platform == "win32" else self._file.fileno()
        environment = _DEFAULTS | dict(os.environ) | shipment.environment
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
        environment[DEPTH_VARIABLE] = "+" * (depth() + 1)
        self.supervisor = psutil.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.supervisor", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            pass_fds=[self._handle] if isinstance(self._handle, int) else [],
            start_new_session=True,  # Ctrl-C is the driver's to handle
        )
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        arguments = self.supervisor.stdout, self._replies
        threading.Thread(target=read_all, args=arguments, daemon=True).start()
        self._send(shipment)

    def _send(self, message: Any) -> None:
        pipe = cast(IO[bytes], self.supervisor.stdin)
        with suppress(OSError, ValueError):  # its end is reported with the reply
            pipe.write(pickle.dumps(message))
            pipe.flush()

    def share_starts(self, starts: Array, *shape: int) -> SharedState:
        length = Layout(starts.shape[1], len(starts), *shape).bytes
        try:
            if os.fstat(self._file.fileno()).st_size < length:
                self._file.truncate(length)
            return SharedState.with_starts(self._handle, starts, *shape)
        except ValueError:
            raise Cancelled("its campaign has ended") from None

    def ask(self, call: Call, timeout: float) -> Any:
        """Send the call, and wait for its result for as long as the user's functions make
        progress."""
        self._send(call)
        shared = call.shared
        calls = 0
        waited = 0.0  # counted by polls, so that a suspended job is not blamed
        while True:
            with suppress(queue.Empty):
                reply = self._replies.get(timeout=_POLL_SECONDS)
                break
            has_moved = shared.calls != calls
            calls = shared.calls
            waited = 0.0 if has_moved else waited + _POLL_SECONDS
            if not calls and waited > timeout + _STARTING_SECONDS:
                raise TimedOut(f"the objective was not loaded in {waited:.0f} s")
            if calls and waited > timeout:
                raise TimedOut(
                    f"the objective did not return in {timeout:g} s. If one call can take that "
                    "long, raise `timeout` in the job"
                )
            shared.on_progress()
            if _is_abandoned():
                raise Cancelled("its task was cancelled")
        if reply is None:
            code = self.supervisor.wait() or 0
            how = signal.Signals(-code).name if code < 0 else f"exit status {code}"
            raise Ended(f"the objective ended its process, by {how}")
        if reply.failure:
            raise (WrongForm if reply.is_wrong_form else Failure)(reply.failure)
        return reply.result

    def dismiss(self) -> None:
        self._send(None)

    def end(self) -> None:
        self.dismiss()
        try:
            self.supervisor.wait(GRACE_SECONDS)
        except psutil.TimeoutExpired:
            kill_descendants(self.supervisor)
            with suppress(psutil.Error):
                self.supervisor.kill()
            self.supervisor.wait()
        with suppress(OSError):
            cast(IO[bytes], self.supervisor.stdin).close()
        self._file.close()


_processes: set[ObjectiveProcess] = set()
_ended_campaigns: set[str] = set()
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_processes.clear)


def _end(process: ObjectiveProcess, only_if_idle: bool = False) -> None:
    with _lock:
        if process not in _processes or (only_if_idle and not process.idle_timer):
            return
        _processes.remove(process)
    process.end()


@atexit.register
def end_processes(campaign: str | None = None) -> None:
    """End the processes of one campaign for good, or else all processes."""
    with _lock:
        if campaign:
            _ended_campaigns.add(campaign)
        chosen = [each for each in _processes if campaign in (None, each.shipment.campaign)]
    for process in chosen:
        process.dismiss()
    for process in chosen:
        _end(process)


@contextmanager
def process_for(shipment: Shipment) -> Iterator[ObjectiveProcess]:
    """Lend a process. Starting one takes a second, so it then waits a while for the next task."""
    with _lock:
        if shipment.campaign in _ended_campaigns:
            raise Cancelled("its campaign has ended")
        idle = (p for p in _processes if p.idle_timer and p.supervisor.poll() is None)
        process = next((p for p in idle if p.shipment == shipment), None)
        if process and process.idle_timer:
            process.idle_timer.cancel()
            process.idle_timer = None
        process = process or ObjectiveProcess(shipment)
        _processes.add(process)
    try:
        yield process
    except BaseException:
        _end(process)
        raise
    with _lock:
        timer = process.idle_timer = threading.Timer(_IDLE_SECONDS, _end, [process, True])
        timer.daemon = True
        timer.start()
