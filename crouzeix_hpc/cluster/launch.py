"""A plan, a store and workers, put together."""

import logging
import os
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any, TypeAlias
from urllib.parse import urlsplit

import dask
from distributed import Client
from distributed.deploy import Cluster

from .. import moved
from ..campaign.driver import Driver
from ..campaign.execution import CampaignResult, Execution, execution
from ..campaign.job import JobLike, load_job
from ..campaign.plan import Plan
from ..campaign.progress_display import ProgressDisplay, is_notebook
from ..campaign.transport.client import ask_scheduler, call_on_workers
from ..errors import ClusterError, InputError
from ..files import PathLike
from ..kernel.machine.loading import compile_once
from ..store.location import store_path
from .dashboard import publish
from .file_limit import explaining_file_limit
from .forks import check_threads_survive
from .monitor import Monitor
from .slurm.cleanup import check_no_living_driver
from .tunnel import configured_link, tunnel_command
from .workers import ExistingWorkers, LocalWorkers, Workers

Listener = Callable[[dict[str, Any]], None]
ClientLike: TypeAlias = Client | Cluster | PathLike
_LAST_WORD_SECONDS = 2.0
logger = logging.getLogger("crouzeix_hpc")


def _show(run: Execution, client: Client, listener: Listener | None) -> tuple[str, int, str] | None:
    snapshot = run.progress.snapshot()
    if listener:
        listener(snapshot | {"dashboard": run.dashboard})
    run.lock.note(progress=snapshot)
    return ask_scheduler(client, publish, _for_page(run, "running"))


def _for_page(run: Execution, state: str) -> dict[str, Any]:
    job, progress = run.plan.job, run.progress
    return progress.snapshot() | {
        "state": state,
        "job": run.plan.name,
        "store": str(run.path),
        "cases": progress.by_case(),
        "range": job.plot_range,
        "reciprocal_name": job.reciprocal_name,
    }


def _announce_dashboard(run: Execution, client: Client, host: str, port: int, prefix: str) -> None:
    tunnel = None
    if host in ("127.0.0.1", "::1") and client.cluster is not None:
        host, tunnel = "127.0.0.1", tunnel_command(port)
    elif host in ("0.0.0.0", "::", "127.0.0.1", "::1"):
        host = urlsplit(client.scheduler.address).hostname or host
    scheme = "https" if dask.config.get("distributed.scheduler.dashboard.tls.cert") else "http"
    url = f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}{prefix}/campaign"
    run.lock.announce(dashboard=url, tunnel=tunnel)
    link = configured_link(host, port)
    run.dashboard = link or url
    logger.info("Dashboard: %s", url)
    if tunnel:
        logger.info("From another computer, first run: %s", tunnel)
    if link:
        logger.info("Or by the link of your Dask configuration: %s", link)


def _drive(run: Execution, workers: Workers, listener: Listener | None, **options: Any) -> None:
    def announce_work() -> None:
        workers.expect(run.progress.total - run.progress.done, run.progress.core_seconds_left)

    announce_work()
    compile_once(type(run.plan.job).__name__, run.plan.job.load)
    with workers.connect(run.lock) as client:
        if dashboard := _show(run, client, None):
            _announce_dashboard(run, client, *dashboard)
        monitor = Monitor(client, workers)

        def tick(driver: Driver) -> None:
            announce_work()
            workers.supervise()
            monitor.look(driver)
            _show(run, client, listener)

        state = "stopped"
        try:
            run.drive(client, tick, backlog_seconds=workers.backlog_seconds(client), **options)
            state = "complete"
        finally:
            with suppress(ClusterError):  # then the page says that it has lost the connection
                ask_scheduler(client, publish, _for_page(run, state), seconds=_LAST_WORD_SECONDS)
            monitor.close()
            if cleanup := run.plan.job.cleanup():
                call_on_workers(client, cleanup)
        if listener:
            listener(run.progress.snapshot())


def launch(
    plan: Plan, store: PathLike, workers: Workers, listener: Listener | None = None, **options: Any
) -> CampaignResult:
    """Finish the plan in the store. A complete store starts no workers. `options` are Driver's."""
    check_threads_survive()
    store = store_path(store)
    check_no_living_driver(store)
    with plan.prepared(workers.patience), explaining_file_limit(), execution(plan, store) as run:
        if not run.is_complete:
            if done := run.progress.done:
                logger.info(
                    "Resuming: %s of %s runs are done.", f"{done:,}", f"{run.progress.total:,}"
                )
            _drive(run, workers, listener, **options)
        return run.conclude()


def launch_from_python(
    plan: Plan,
    store: PathLike,
    client: ClientLike | None,
    workers: int | None,
    progress: bool | None,
) -> CampaignResult:
    if client is not None and workers is not None:
        raise InputError("give either `client` or `workers`; a cluster has its own workers")
    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or None, not {progress!r}")
    chosen = LocalWorkers(workers, processes=False) if client is None else ExistingWorkers(client)
    is_shown = (is_notebook() or sys.stderr.isatty()) if progress is None else progress
    try:
        with closing(ProgressDisplay()) as display:
            result = launch(plan, store, chosen, display if is_shown else None)
    except KeyboardInterrupt:
        note = "the finished runs are in the store, and the same call resumes the campaign"
        raise KeyboardInterrupt(note) from None
    from ..analysis.frames import best  # the command line can do without pandas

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
        How many cores of this machine to use. The default is all. Not with `client`.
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
    is_file = isinstance(job, str | os.PathLike)
    plan = Plan(load_job(job), str(job)) if is_file else Plan(load_job(job))
    return launch_from_python(plan, store, client, workers, progress)


__getattr__ = moved.released_names(__name__)
