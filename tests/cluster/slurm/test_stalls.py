"""Workers that are there but bring nothing."""

import re

import pytest

from .campaigns import ENDLESS, Campaign
from .daemons import firewall, slurm_cluster, two_hosts

pytestmark = pytest.mark.cluster
FABRIC = "interface: fabric"


@pytest.fixture
def hosts(tmp_path):
    """A campaign whose driver is on one host, and the host of its workers."""
    with two_hosts() as (near, far), slurm_cluster(near, far) as slurm:
        yield Campaign(slurm, tmp_path), far


def test_a_frozen_worker_loses_its_tasks_and_its_job(campaign, tables_store):
    campaign.harm("freeze.once")
    log = campaign.run("", "--jobs", 1)
    job = re.search(r"Worker (\d+)@test:worker does not answer", log)[1]
    assert f"Worker job {job} is stuck, and is being replaced" in log
    assert campaign.slurm.facts(job)["JobState"] == "CANCELLED"
    campaign.assert_undisturbed(tables_store)


def test_a_job_that_hangs_before_its_worker_joins_is_replaced(campaign, tables_store):
    log = campaign.run("job-script-prologue: mkdir first && sleep 999", "--jobs", 1, patience=6)
    assert re.search(r"ran for \d+ s without connecting", log)
    campaign.assert_undisturbed(tables_store)


def test_jobs_that_are_halted_before_their_workers_join_are_replaced(campaign, tables_store):
    slurm, gate = campaign.slurm, "job-script-prologue: until [ -e go ]; do sleep 0.2; done"
    with campaign.start(gate, patience=8) as driver:
        campaign.wait(lambda: len(slurm.workers("RUNNING")) == 2)
        first, second = slurm.workers("RUNNING")
        slurm("scontrol", "suspend", first)
        slurm("scancel", "--full", "--signal=STOP", second)
        campaign.wait(lambda: campaign.log.read_text().count("is being replaced") == 2)
        campaign.harm("go")
        assert driver.wait() == 0, campaign.log.read_text()
    assert f"job {first} is SUSPENDED" in campaign.log.read_text()
    campaign.assert_undisturbed(tables_store)


def test_too_little_memory_is_named(campaign):
    log = campaign.run("memory: 200MB", "--jobs", 1, status=1, runs=ENDLESS)
    error = log.partition("Error: ")[2]
    assert re.search(r"is paused by Dask, near its memory limit of 190.*raise `memory`", error)


@pytest.mark.parametrize("site", ["", "cores: 2\nprocesses: 2"], ids=["alone", "with nannies"])
def test_workers_that_die_on_their_first_task_end_the_campaign(campaign, site):
    campaign.harm("die.always")
    error = campaign.run(site, "--jobs", 1, status=1).partition("Error: ")[2]
    assert re.search(r"died before it finished a task.*Fatal Python error: Aborted", error)


def test_a_one_way_firewall_is_named_by_the_campaign_and_the_doctor(hosts):
    campaign, far = hosts
    with firewall(far, "tcp flags == syn"):
        error = campaign.run(FABRIC, "--jobs", 1, status=1).partition("Error: ")[2]
        report = campaign.doctor(FABRIC, status=1)
    assert re.search(r"the driver cannot fetch.*both directions.*fabric \(10.77.0.1\)", error)
    assert re.search(r"network +FAILED +the driver cannot reach its worker.*\n.*Remedy", report)


def test_workers_on_the_wrong_network_get_the_drivers_interfaces(hosts):
    campaign, _ = hosts
    error = campaign.run("death-timeout: 2", "--jobs", 3, status=1).partition("Error: ")[2]
    assert re.search(r"without connecting.*lo \(127.0.0.1\), fabric \(10.77.0.1\)", error)
    assert re.search(r"network +FAILED +to tls://127.*\n.*fabric", campaign.doctor(status=1))


def test_a_campaign_outlasts_a_cut_link(hosts, tables_store):
    campaign, far = hosts
    campaign.harm("crawl.always")
    with campaign.start(FABRIC, "--jobs", 1) as driver:
        campaign.wait_for_progress()
        with firewall(far, "ip protocol tcp"):
            campaign.wait(lambda: "is being replaced" in campaign.log.read_text())
        (campaign.folder / "crawl.always").unlink()
        assert driver.wait() == 0, campaign.log.read_text()
    campaign.assert_undisturbed(tables_store)
