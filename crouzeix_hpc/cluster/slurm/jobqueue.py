"""dask-jobqueue's classes. Importing it also loads the defaults of `jobqueue.slurm`."""

import signal

__all__ = ["SLURMCluster", "SLURMJob"]

# The import makes Ctrl-C a silent `sys.exit()`, with the status 0, for the whole process.
_on_ctrl_c = signal.getsignal(signal.SIGINT)
try:
    from dask_jobqueue.slurm import SLURMCluster, SLURMJob
finally:
    if _on_ctrl_c not in (None, signal.getsignal(signal.SIGINT)):
        signal.signal(signal.SIGINT, _on_ctrl_c)
