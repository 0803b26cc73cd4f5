"""Dask logs tracebacks of harmless races, above all while it closes. Users are not to see them."""

import asyncio
import os
import sys
from contextlib import closing
from pathlib import Path

import pytest

from crouzeix_hpc.cluster.workers import LocalWorkers
from tests.support import cli, run, write_job

pytestmark = pytest.mark.slow

PRELOAD = repr([str(Path(__file__).with_name("chatter.py"))])
CHATTY = os.environ | {
    f"DASK_DISTRIBUTED__{role}__PRELOAD": PRELOAD for role in ("SCHEDULER", "WORKER")
}
SCRIPT = """
import logging, crouzeix_hpc as cz
cz.run_campaign("job.toml", "out.zarr")
logging.getLogger("distributed.batched").error("heard again")
logging.getLogger("asyncio").error("heard again")
"""


def complainers(folder):
    return set((folder / "complained").read_text().split())


def test_the_command_and_its_workers_show_none_of_dasks_log(tmp_path):
    command = ("run", write_job(tmp_path / "job.toml", 2), "--store", tmp_path / "out.zarr")
    assert "Comm Closed" not in cli(*command, "--workers", 1, env=CHATTY, cwd=tmp_path).stderr
    assert complainers(tmp_path) == {"Scheduler", "Worker"}


def test_a_script_hears_dask_again_after_the_campaign(tmp_path):
    write_job(tmp_path / "job.toml", 2)
    log = run(sys.executable, "-c", SCRIPT, cwd=tmp_path, env=CHATTY).stderr
    assert "Comm Closed" not in log
    assert log.count("heard again") == 2
    assert "Scheduler" in complainers(tmp_path)


def test_a_timer_that_expired_with_the_cluster_is_not_reported_afterwards(caplog):
    """Dask's batched sends leave such a future after a few campaigns in a hundred."""
    with LocalWorkers(1, "127.0.0.1:0", processes=False).connect(None) as client:
        ours = client.loop.asyncio_loop.create_future()
    with closing(asyncio.new_event_loop()) as loop:
        others = loop.create_future()
    ours.set_exception(TimeoutError("of the campaign"))
    others.set_exception(TimeoutError("of the user"))
    del ours, others
    assert "of the user" in caplog.text
    assert "of the campaign" not in caplog.text


def test_without_us_the_same_complaints_are_heard(tmp_path):
    script = (
        "from distributed import LocalCluster\n"
        "LocalCluster(n_workers=0, host='127.0.0.1', dashboard_address='127.0.0.1:0').close()"
    )
    assert "Comm Closed" in run(sys.executable, "-c", script, cwd=tmp_path, env=CHATTY).stderr
