"""How a user reaches a dashboard that listens on another machine's loopback."""

import os
import shlex
import socket

from ..system import user_name


def tunnel_command(port: int) -> str:
    """To be run on the user's own computer. A compute node is reached through the login node."""
    user, host = user_name(), socket.gethostname()
    command = ["ssh", "-N", "-L", f"{port}:127.0.0.1:{port}"]
    login = os.environ.get("SLURM_SUBMIT_HOST", host)
    if login.split(".")[0] != host.split(".")[0]:
        command += ["-J", f"{user}@{login}"]
    return shlex.join([*command, f"{user}@{host}"])
