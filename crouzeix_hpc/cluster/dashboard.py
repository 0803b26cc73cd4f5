"""The driver's snapshots for the Dask dashboard. Whatever its page lacks costs only the page."""

import asyncio
import time
from typing import Any

_KEY = "crouzeix-campaign"
# A page that was refreshed so recently is open, and needs so long to show the campaign's end.
_OPEN_SECONDS = 5.0
_SHOWING_SECONDS = 1.0


async def publish(snapshot: dict[str, Any], dask_scheduler: Any) -> tuple[str, int, str] | str:
    """Runs on the scheduler. Returns its dashboard's address, port and prefix, or why there is no
    page."""
    latest = dask_scheduler.extensions.setdefault(_KEY, {"seen": 0.0})
    latest.update(snapshot, received=time.monotonic())
    if "place" not in latest:
        latest["place"] = _install(dask_scheduler, latest)
    if snapshot["state"] != "running" and time.monotonic() - latest["seen"] < _OPEN_SECONDS:
        await asyncio.sleep(_SHOWING_SECONDS)  # the scheduler may close next
    return latest["place"]


def _install(scheduler: Any, snapshot: dict[str, Any]) -> tuple[str, int, str] | str:
    try:
        from .dashboard_page import install

        if not (applications := scheduler.http_application.applications):
            return "the scheduler has no dashboard"
        install(scheduler, applications[0], snapshot)
        server = scheduler.http_server
        return server.address, server.port, applications[0].prefix.rstrip("/")
    except (ImportError, AttributeError, TypeError, KeyError) as error:
        return f"{type(error).__name__}: {error}"
