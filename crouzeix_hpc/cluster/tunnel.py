"""How a user reaches the dashboard: through a tunnel to its loopback, or by a proxy's link."""

import os
import shlex
import socket
from typing import Any

import dask
from distributed.utils import format_dashboard_link

from ..system import user_name

_USUAL_LINK = "{scheme}://{host}:{port}/status"


def tunnel_command(port: int) -> str:
    """Return the ssh command for the user's own computer.

    A compute node is reached through the login node.
    """
    user = user_name()
    host = socket.gethostname()
    command = ["ssh", "-N", "-L", f"{port}:127.0.0.1:{port}"]
    login = os.environ.get("SLURM_SUBMIT_HOST", host)
    if login.split(".")[0] != host.split(".")[0]:
        command += ["-J", f"{user}@{login}"]
    return shlex.join([*command, f"{user}@{host}"])


def configured_link(host: str, port: int) -> str | None:
    """Return the Campaign page by the user's own template, as for JupyterHub, if that can be filled
    in."""
    if dask.config.get("distributed.dashboard.link") == _USUAL_LINK:
        return None
    try:
        return format_dashboard_link(host, port).removesuffix("status").rstrip("/") + "/campaign"
    except (KeyError, IndexError, ValueError, AttributeError):
        return None


def usable_link() -> Any:
    """Return a context in which Dask does not trip over a template whose variables are unset."""
    is_usable = configured_link("localhost", 1) is not None
    return dask.config.set({} if is_usable else {"distributed.dashboard.link": _USUAL_LINK})
