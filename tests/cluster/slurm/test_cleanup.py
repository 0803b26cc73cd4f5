"""Doubt never kills."""

import errno
import fcntl
import json
import sys
import time
from pathlib import Path
from subprocess import PIPE, Popen

import pytest

from crouzeix_hpc.cluster.slurm import cleanup
from crouzeix_hpc.store.lock import work_folder
from tests.support import cli, run

from .campaigns import ENDLESS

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
        cleanup.sweep(campaign.store)
        monkeypatch.setattr(cleanup, "_host", lambda: "elsewhere")
        cleanup.sweep(campaign.store)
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


def test_a_lock_that_outlasts_its_node_is_broken_once_slurm_says_so(campaign, tables_store):
    files = campaign.small_site("queue: closed")
    driver = campaign.submit(*files)
    campaign.wait(campaign.slurm.workers)
    process, folder = campaign.driver_process(), work_folder(campaign.store)
    for doomed in [process.parent(), *process.children(), process]:
        doomed.kill()
    campaign.wait(lambda: campaign.slurm.facts(driver)["JobState"] == "FAILED")
    note = json.loads((folder / "driver.json").read_text())
    note |= {"host": "crashed", "heartbeat": time.time() - 3600}
    (folder / "driver.json").write_text(json.dumps(note))
    with (folder / "lock").open("r+b") as kept_by_the_server:
        fcntl.flock(kept_by_the_server, fcntl.LOCK_EX)
        campaign.wrap("squeue", "echo 'Unable to contact slurm controller' >&2; exit 1")
        refused = cli(*campaign.from_login_node(*files), status=1, env=campaign.environment)
        assert f"delete {folder / 'lock'} and try again" in refused.stderr
        campaign.wrap("squeue", "")
        assert f"SLURM job {driver} has ended" in campaign.run()
    campaign.assert_undisturbed(tables_store)


LEAVING = """
import errno, os, pathlib, resource, sys
import crouzeix_hpc as cz
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.campaign.plan import Plan
from crouzeix_hpc.launch import launch
from crouzeix_hpc.cluster.slurm.workers import SlurmWorkers

def stale(path):
    raise OSError(errno.ESTALE, "Stale file handle")

def listener(_snapshot):
    if len(workers.queue.listing()) < 2:
        return
    if sys.argv[4] == "stale":
        pathlib.Path.read_bytes = stale
        raise cz.ClusterError("leaving")
    resource.setrlimit(resource.RLIMIT_NOFILE, (3, 3))
    open(os.devnull)

workers = SlurmWorkers(sys.argv[3])
try:
    launch(Plan(load_job(sys.argv[1])), sys.argv[2], workers, listener)
except cz.CrouzeixError as error:
    print(error, flush=True)
sys.stdin.read()  # as in a notebook, the process lives on
"""


@pytest.mark.parametrize(("fault", "words"), [("stale", "leaving"), ("files", "many open files")])
def test_a_driver_that_can_read_or_open_nothing_still_cancels(campaign, fault, words):
    job, site = campaign.files(ENDLESS, "queue: closed")
    command = [sys.executable, "-c", LEAVING, job, campaign.store, site, fault]
    with Popen(command, env=campaign.environment, stdin=PIPE, stdout=PIPE, text=True) as driver:
        assert words in driver.stdout.readline()
        campaign.assert_clean()
