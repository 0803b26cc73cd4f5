"""A plan, a store and workers, put together. Dask is imported only if there are workers."""

import logging
import numbers
import os
import sys
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from .analysis.base import MOST_SHOWN_LOW_VALUES, analysis_of
from .campaign.execution import CampaignResult, Listener, execution
from .campaign.in_process import run_here
from .campaign.job import JobLike, load_job
from .campaign.plan import Plan, plan_of
from .campaign.progress_display import ProgressDisplay
from .cluster.file_limit import explaining_file_limit
from .cluster.slurm.cleanup import check_no_living_driver
from .display import is_notebook
from .errors import InputError
from .files import PathLike
from .store.location import store_path
from .store.reader import StoreReader

if TYPE_CHECKING:
    from .cluster.workers import Workers

logger = logging.getLogger("crouzeix_hpc")


class DaskObject(Protocol):
    """A client or a cluster."""

    @property
    def dashboard_link(self) -> str: ...


ClientLike: TypeAlias = DaskObject | PathLike


def launch(
    plan: Plan,
    store: PathLike,
    workers: "Workers | None",
    listener: Listener | None = None,
    **options: Any,
) -> CampaignResult:
    """Finish the plan in the store. A complete store starts no workers. `options` are Driver's."""
    store = store_path(store)
    check_no_living_driver(store)
    patience = workers.patience if workers else None
    with plan.prepared(patience), explaining_file_limit(), execution(plan, store) as run:
        if run.progress.done and not run.is_complete:
            logger.info("Resuming: %s runs are done.", run.progress)
        if workers and not run.is_complete:
            from .cluster.launch import run_on_workers

            run_on_workers(run, workers, listener, **options)
        elif not run.is_complete:
            run_here(run, listener)
        return _rechecked(run.conclude(), run.writer.store)


def _rechecked(result: CampaignResult, store: StoreReader) -> CampaignResult:
    if not result.lowest_f < store.job.suspicious_below:
        return result
    low_values = analysis_of(store).recheck(store.cases.values())
    for low_value in low_values[:MOST_SHOWN_LOW_VALUES]:
        logger.warning("%s", low_value)
    return replace(result, low_values=low_values)


def _choose_workers(client: ClientLike | None, count: int | None) -> "Workers | None":
    if client is not None and count is not None:
        raise InputError("give either `client` or `workers`; a cluster has its own workers")
    if isinstance(count, numbers.Integral) and count == 0 and count is not False:
        return None
    from .cluster.workers import ExistingWorkers, LocalWorkers

    return LocalWorkers(count, processes=False) if client is None else ExistingWorkers(client)


def launch_from_python(
    plan: Plan,
    store: PathLike,
    client: ClientLike | None,
    workers: int | None,
    progress: bool | None,
) -> CampaignResult:
    from .analysis.frames import best  # the command line can do without pandas

    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or None, not {progress!r}")
    chosen = _choose_workers(client, workers)
    is_shown = (is_notebook() or sys.stderr.isatty()) if progress is None else progress
    try:
        with closing(ProgressDisplay()) as display:
            result = launch(plan, store, chosen, display if is_shown else None)
    except KeyboardInterrupt:
        note = "the finished runs are in the store, and the same call resumes the campaign"
        raise KeyboardInterrupt(note) from None
    return replace(result, best=best(result.store))


def run_campaign(
    job: JobLike,
    store: PathLike,
    client: ClientLike | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> CampaignResult:
    """Minimize from many random starts, and keep every run's result in a Zarr store.

    Parameters
    ----------
    job : dict, str or path
        What to minimize: a TOML file, the name of a bundled job such as ``"quick"``, or a dict
        with the keys of a job file.
    store : str or path
        The folder for the results. If it holds this job's campaign, that is resumed; if the job
        has more runs or more cases, it is extended.
    client : distributed.Client, cluster or str, optional
        A Dask client, a cluster or a scheduler's address, which is left running. Without one, the
        runs use this machine, and a script needs no ``__main__`` guard.
    workers : int, optional
        How many cores of this machine to use. The default is all. With 0, the runs are made in the
        calling process, where a debugger sees them. Not with `client`.
    progress : bool, optional
        Whether to show progress. By default it shows on a terminal and in a notebook.

    Returns
    -------
    CampaignResult
        Each case's best run, the store's path, and the counts of runs.

    Raises
    ------
    InputError
        If the job is wrong.
    StoreError
        If the store holds another campaign, or cannot be written.
    ClusterError, ObjectiveError
        If workers cannot be kept, or your own objective fails.
    KeyboardInterrupt
        After an interrupt. Like any error, it leaves the finished runs in the store.

    See Also
    --------
    best, summary, runs, plot_runs, report, open_results : To read the store.

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> job = {"seed": 1, "runs": 50, "cases": {"n": 2, "m": [2, 3], "field": "real"}}
    >>> cz.run_campaign(job, "first.zarr", workers=1).total
    100
    >>> cz.run_campaign(job | {"runs": 60}, "first.zarr").computed
    20
    """
    name = [str(job)] if isinstance(job, str | os.PathLike) else []
    return launch_from_python(plan_of(load_job(job), *name), store, client, workers, progress)
