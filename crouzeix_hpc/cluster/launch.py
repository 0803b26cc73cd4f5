"""An execution on a Dask cluster, with its monitor and its dashboard."""

import logging
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import dask
from distributed import Client

from ..campaign.driver import Driver
from ..campaign.execution import Execution, Listener
from ..campaign.transport.client import ask_scheduler, call_on_workers
from ..errors import ClusterError, ObjectiveError, in_one_line
from ..kernel.machine.loading import compile_once
from .dashboard import publish
from .monitor import Monitor
from .tunnel import configured_link, tunnel_command
from .workers import Workers

_LAST_WORD_SECONDS = 2.0
logger = logging.getLogger("crouzeix_hpc")


def _for_page(run: Execution, state: str) -> dict[str, Any]:
    plan = run.plan
    progress = run.progress
    return progress.snapshot() | {
        "state": state,
        "job": plan.name,
        "store": str(run.path),
        "cases": progress.by_case(),
        "range": plan.plot_range,
        "reciprocal_name": plan.reciprocal_name,
    }


def _announce_dashboard(run: Execution, client: Client, host: str, port: int, prefix: str) -> None:
    tunnel = None
    if host in ("127.0.0.1", "::1") and client.cluster is not None:
        host = "127.0.0.1"
        tunnel = tunnel_command(port)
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


def run_on_workers(
    run: Execution, workers: Workers, listener: Listener | None, **options: Any
) -> None:
    def announce_work() -> None:
        workers.expect(run.progress.total - run.progress.done, run.progress.core_seconds_left)

    announce_work()
    compile_once(type(run.plan.job).__name__, run.plan.job.load)
    with workers.connect(run.lock) as client:
        if isinstance(place := ask_scheduler(client, publish, _for_page(run, "running")), str):
            logger.info("There is no Campaign page: %s", place)
        else:
            _announce_dashboard(run, client, *place)
        monitor = Monitor(client, workers)

        def tick(driver: Driver) -> None:
            announce_work()
            workers.supervise()
            monitor.look(driver)
            run.tell(listener)
            ask_scheduler(client, publish, _for_page(run, "running"))

        options["backlog_seconds"] = workers.backlog_seconds(client)
        state = "stopped"
        driver = Driver(run.plan, run.writer, run.progress, client, **options)
        failure = None
        try:
            with run.recording(driver.router.cpus):
                driver.run(tick)
            state = "complete"
        except ObjectiveError as error:
            state = "failed"
            failure = in_one_line(error)
            raise
        finally:
            with suppress(ClusterError):  # then the page says that it has lost the connection
                last_word = _for_page(run, state) | {"failure": failure}
                ask_scheduler(client, publish, last_word, seconds=_LAST_WORD_SECONDS)
            monitor.close()
            if run.plan.cleanup:
                call_on_workers(client, run.plan.cleanup)
        run.tell(listener)
