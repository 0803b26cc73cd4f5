"""Doubt never kills."""

import errno
import json
import sys
import time
from pathlib import Path

import pytest

from crouzeix_hpc.cluster.slurm import janitor
from crouzeix_hpc.store.lock import work_folder
from tests.support import cli, run

pytestmark = pytest.mark.cluster


def sweep_from_another_node(campaign):
    """Another host name, and a lock file of its own, as where locks stay within a node."""
    (work_folder(campaign.store) / "lock").unlink(missing_ok=True)
    script = (
        "import socket, sys; socket.gethostname = lambda: 'elsewhere'; "
        "from crouzeix_hpc.cluster.janitor import main; main()"
    )
    run(sys.executable, "-c", script, campaign.store, env=campaign.environment)


def test_stale_handles_kill_nothing(campaign, monkeypatch):
    read_bytes = Path.read_bytes

    def stale(path):
        if path.name == "driver.json":
            raise OSError(errno.ESTALE, "Stale file handle")
        return read_bytes(path)

    with campaign.start("queue: closed"):
        jobs = campaign.wait(lambda: len(found := campaign.slurm.workers()) == 2 and found)
        monkeypatch.setenv("SLURM_CONF", campaign.environment["SLURM_CONF"])
        monkeypatch.setattr(Path, "read_bytes", stale)
        janitor.sweep(campaign.store)
        monkeypatch.setattr(janitor, "_host", lambda: "elsewhere")
        janitor.sweep(campaign.store)
        assert campaign.slurm.workers() == jobs
        assert campaign.key_files()


def test_slurm_tells_a_paused_driver_from_a_dead_one(campaign):
    files = campaign.files(10, "queue: closed")
    driver = campaign.submit(*files)
    jobs = campaign.wait(lambda: len(found := campaign.slurm.workers()) == 2 and found)
    process, note = campaign.driver_process(), work_folder(campaign.store) / "driver.json"
    process.suspend()
    note.write_text(json.dumps(json.loads(note.read_text()) | {"heartbeat": time.time() - 999}))
    sweep_from_another_node(campaign)
    second = cli(*campaign.from_login_node(*files), status=1, env=campaign.environment)
    assert f"SLURM job {driver}) is writing" in second.stderr
    assert campaign.slurm.workers() == jobs

    for doomed in [process.parent(), *process.children(), process]:
        doomed.kill()
    campaign.wait(lambda: campaign.slurm.facts(driver)["JobState"] == "FAILED")
    campaign.wrap("squeue", "echo 'Unable to contact slurm controller' >&2; exit 1")
    sweep_from_another_node(campaign)
    assert campaign.slurm.workers() == jobs
    assert campaign.key_files()
    campaign.wrap("squeue", "")
    sweep_from_another_node(campaign)
    campaign.assert_clean()
