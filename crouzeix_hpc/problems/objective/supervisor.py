"""The parent of the objective's process, which sees to it that nothing it started outlives it.

python -m crouzeix_hpc.problems.objective.supervisor PID_OF_THE_WORKER
"""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil

from ...system import adopt_orphans

# The time for the objective's process to exit by itself: to close its files, and its pools.
GRACE_SECONDS = 3.0
_POLL_SECONDS = 0.5


def kill_descendants(process: psutil.Process) -> None:
    """Kill them until none is left, since one may have started another meanwhile."""
    for _ in range(100):
        living = 0
        with suppress(psutil.Error):
            for member in process.children(recursive=True):
                with suppress(psutil.Error):
                    living += member.status() != psutil.STATUS_ZOMBIE
                    member.kill()
        if not living:
            return
        time.sleep(0.01)


def _outlast(pid: int) -> None:
    """Kill the objective's process if the worker dies, and so cannot end it itself."""
    with suppress(psutil.Error):
        worker = psutil.Process(pid)
        while worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_SECONDS)
    time.sleep(GRACE_SECONDS)
    kill_descendants(psutil.Process())


def supervise(worker: int) -> None:
    """Run the objective's process, and end as it did."""
    adopt_orphans()
    command = [sys.executable, "-P", "-m", f"{__package__}.server"]
    server = subprocess.Popen(command, close_fds=False)
    threading.Thread(target=_outlast, args=[worker], daemon=True).start()
    status = server.wait()
    kill_descendants(psutil.Process())
    if status < 0:
        with suppress(OSError):  # SIGKILL has no handler to reset
            signal.signal(-status, signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    os._exit(status)


if __name__ == "__main__":
    supervise(int(sys.argv[1]))
