"""Local workers are forked from one process that has imported their code. Light to import, so that
this process can start while the driver does its own imports."""

import multiprocessing
import os
import sys

from ..signals import shielded_from_ctrl_c

PRELOAD = "crouzeix_hpc.cluster.preload"


def start_method() -> str:
    """Choose how to start workers, and start the fork server unless it runs.

    On macOS a fork is not safe after NumPy's import.
    """
    if sys.platform != "linux" or "forkserver" not in multiprocessing.get_all_start_methods():
        return "spawn"
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload([PRELOAD])
    # Python would search the current folder for the preload, and not this process's path.
    path = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    before = dict(os.environ)
    os.environ.update(path)
    try:
        with shielded_from_ctrl_c(True):
            forkserver.ensure_running()
    except OSError:  # a long TMPDIR leaves no room for its socket's name
        return "spawn"
    finally:
        for name in path:
            del os.environ[name]
        os.environ.update(before)
    return "forkserver"
