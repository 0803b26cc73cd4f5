"""SLURM's commands, a site's settings, the fleet of worker jobs, and the driver's walltime.

May import `cluster.workers`, `campaign` and all below it.
"""

from typing import Any


def __getattr__(name: str) -> Any:
    """Import SlurmWorkers on first use, so that the janitor starts without Dask."""
    if name == "SlurmWorkers":
        from .workers import SlurmWorkers

        return SlurmWorkers
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
