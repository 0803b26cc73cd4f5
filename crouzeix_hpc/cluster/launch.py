"""A plan, a store and workers, put together."""

import logging
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from distributed import Client

from ..campaign.execution import CampaignResult, Execution, execution
from ..campaign.job import JobLike, load_job
from ..campaign.plan import Plan, RefinementPlan
from ..errors import ClusterError
from ..settings import RefineSettings, validated
from .dashboard import publish
from .tunnel import tunnel_command
from .workers import ExistingWorkers, LocalWorkers, Workers

Listener = Callable[[dict[str, Any]], None]
logger = logging.getLogger("crouzeix_hpc")


def _show(run: Execution, client: Client, listener: Listener | None) -> tuple[str, int] | None:
    snapshot = run.progress.snapshot()
    if listener:
        listener(snapshot)
    run.lock.note(progress=snapshot)
    try:
        return client.run_on_scheduler(publish, snapshot | {"cases": run.progress.by_case()})
    except ImportError as error:
        raise ClusterError(f"the scheduler needs crouzeix-hpc installed: {error}") from None
    except OSError as error:
        raise ClusterError(f"lost the Dask scheduler: {error}") from None


def _announce_dashboard(run: Execution, client: Client, host: str, port: int) -> None:
    url, tunnel = client.dashboard_link.removesuffix("status") + "campaign", None
    if host in ("127.0.0.1", "::1") and client.cluster is not None:
        url, tunnel = f"http://127.0.0.1:{port}/campaign", tunnel_command(port)
    run.lock.announce(dashboard=url, tunnel=tunnel)
    logger.info("Dashboard: %s", url)
    if tunnel:
        logger.info("From another computer, first run: %s", tunnel)


def launch(
    plan: Plan, store: Path, workers: Workers, listener: Listener | None = None
) -> CampaignResult:
    """Finish the plan in the store. A complete store starts no workers."""
    with execution(plan, store) as run:
        if not run.is_complete:
            if done := run.progress.done:
                logger.info(
                    "Resuming: %s of %s runs are done.", f"{done:,}", f"{run.progress.total:,}"
                )
            with workers.connect(run.lock) as client:
                if dashboard := _show(run, client, None):
                    _announce_dashboard(run, client, *dashboard)

                def tick() -> None:
                    workers.supervise()
                    _show(run, client, listener)

                run.drive(client, tick)
                _show(run, client, listener)
        return run.conclude()


def _workers(client: Client | None) -> Workers:
    return LocalWorkers(processes=False) if client is None else ExistingWorkers(client)


def run_campaign(
    job: JobLike, store: str | os.PathLike[str], client: Client | None = None
) -> CampaignResult:
    """Run a job into a Zarr store, or resume or extend it there.

    `job` is a TOML file, the name of a bundled job, or a dict with the same keys. Without a Dask
    `client`, the runs use every core of this machine.
    """
    return launch(Plan(load_job(job)), Path(store), _workers(client))


def run_refinement(
    source: str | os.PathLike[str],
    store: str | os.PathLike[str],
    client: Client | None = None,
    *,
    cases: Iterable[str] = (),
    f_min: float | None = None,
    f_max: float | None = None,
    limit: int | None = None,
    max_iterations: int | None = None,
    budget: RefineSettings | dict[str, Any] | None = None,
) -> CampaignResult:
    """`refine` a store's runs into another store: all, or the first `limit` of a case in range."""
    settings = validated(RefineSettings, budget or {}, "budget")
    plan = RefinementPlan(source, settings, cases, f_min, f_max, limit, max_iterations)
    return launch(plan, Path(store), _workers(client))
