"""The Campaign page of a campaign on SLURM, through the tunnel that `status` prints."""

import os
import re
import shlex
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from crouzeix_hpc.store.lock import live_driver
from tests.support import browser_page, invoke, lack, require, run, wait_for

from .daemons import daemon, free_ports

pytestmark = pytest.mark.cluster


def is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def ssh_server(folder):
    """Yields a client's settings, by which every host's name means this server on loopback."""
    sshd, [port], key = require("sshd", "ssh"), free_ports(1), folder / "key"
    if os.geteuid():
        lack("root, for sshd")
    Path("/run/sshd").mkdir(exist_ok=True)
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
    (folder / "sshd").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {key}\nAuthorizedKeysFile {key}.pub\n"
        "StrictModes no\nPidFile none\nAuthenticationMethods publickey\n"
    )
    (folder / "ssh").write_text(
        f"HostName 127.0.0.1\nPort {port}\nIdentityFile {key}\nBatchMode yes\n"
        "StrictHostKeyChecking no\nUserKnownHostsFile /dev/null\n"
    )
    with daemon([sshd, "-D", "-e", "-f", folder / "sshd"], folder / "sshd.log", None):
        wait_for(lambda: is_open(port), explain=(folder / "sshd.log").read_text)
        yield folder / "ssh"


@contextmanager
def tunnel(printed, settings):
    """Here both ends are one machine, so the near end needs another port."""
    [port] = free_ports(1)
    ssh, *options = shlex.split(re.sub(r"-L \d+:", f"-L {port}:", printed))
    with subprocess.Popen([ssh, "-F", settings, *options]) as process:
        try:
            wait_for(lambda: is_open(port), 20)
            yield f"http://127.0.0.1:{port}/campaign"
        finally:
            process.terminate()


def test_the_page_tells_a_cut_tunnel_from_the_campaigns_end(campaign, tmp_path):
    require("chromium")
    campaign.environment["SLURM_SUBMIT_HOST"] = "login"
    campaign.harm("wait.always")
    options = "--jobs", 2, "--dashboard-address", "127.0.0.1:0"
    with ssh_server(tmp_path) as settings, campaign.start("", *options) as driver:
        campaign.wait(lambda: (live_driver(campaign.store) or {}).get("tunnel"))
        printed = re.search(r"ssh .* -J .*", invoke("status", campaign.store))[0]
        with browser_page() as page:
            with tunnel(printed, settings) as url:
                page.goto(url)
                page.get_by_text("cores 2").wait_for(timeout=90_000)
            page.get_by_text("Connection lost", exact=True).wait_for()
            with tunnel(printed, settings) as url:
                page.goto(url)
                page.get_by_text("Running", exact=True).wait_for()
                (campaign.folder / "wait.always").unlink()
                page.get_by_text("Complete", exact=True).wait_for(timeout=90_000)
                assert driver.wait() == 0, campaign.log.read_text()
                assert page.get_by_text("400 of 400").is_visible()
    campaign.assert_clean()
