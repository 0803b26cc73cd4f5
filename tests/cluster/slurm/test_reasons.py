"""Worker jobs that wait in the queue: for a while, or for ever."""

import re
import time

import pytest

from crouzeix_hpc import ClusterError
from crouzeix_hpc.cluster.slurm.commands import SlurmError, run_slurm
from crouzeix_hpc.cluster.slurm.queue import QueuedJob
from crouzeix_hpc.cluster.slurm.reasons import Waiting

from .campaigns import Campaign
from .daemons import slurm_cluster


def wait_on(monkeypatch, reason, partition="main", has_run_before=False, minutes=60):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    waiting, job = Waiting(30.0), QueuedJob("1", "c", "PENDING", "", partition, "0", reason)
    for now[0] in range(0, 60 * minutes, 10):
        waiting.review([job], has_run_before)


@pytest.mark.parametrize(
    "reason",
    [
        "Priority",
        "InvalidAccount",
        "PartitionNodeLimit",
        "QOSMaxNodePerUserLimit",
        "NotYetInvented",
    ],
)
def test_a_reason_that_can_pass_is_waited_on_with_ever_rarer_warnings(reason, monkeypatch, caplog):
    wait_on(monkeypatch, reason)
    assert caplog.text.count(f"SLURM's reason is {reason}.") == 6


@pytest.mark.parametrize(
    ("reason", "remedy"),
    [
        ("QOSMinGRES", "--gres"),
        ("MaxMemPerLimit", "`memory`"),
        ("AssocMaxGRESPerJob", "for less"),
        # As src/slurmctld/node_scheduler.c words it.
        ("uid 1000 not in group permitted to use this partition", "another `queue`"),
    ],
)
def test_a_limit_on_the_request_ends_the_wait_unless_it_is_in_doubt(reason, remedy, monkeypatch):
    wait_on(monkeypatch, reason, partition="main,other")
    wait_on(monkeypatch, reason, has_run_before=True, minutes=29)
    with pytest.raises(ClusterError, match=f"{reason}.*{remedy}"):
        wait_on(monkeypatch, reason, minutes=2)


@pytest.mark.parametrize(
    ("limit", "is_on_submitting"),
    [("MaxSubmitJobsPerAccount", True), ("NotYetInvented", True), ("QOSMaxCpuPerJobLimit", False)],
)
def test_which_refusals_are_submit_limits(limit, is_on_submitting):
    policy = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
    error = SlurmError(f"sbatch: error: {limit}; sbatch: error: {policy}")
    assert error.is_submit_limit == is_on_submitting


def test_slurms_commands_keep_the_way_to_the_controller_but_not_the_drivers_request(monkeypatch):
    kept = {"SLURM_CONF", "SLURM_JWT", "SLURM_SACK_SOCKET", "SLURM_SACK_KEY"}
    for name in (*kept, "SLURM_MEM_PER_NODE", "SBATCH_PARTITION"):
        monkeypatch.setenv(name, "1")
    assert set(re.findall(r"^S(?:LURM|BATCH)_\w+", run_slurm("env"), re.M)) == kept


@pytest.mark.cluster
def test_a_fault_of_a_few_seconds_does_not_use_up_the_tries(campaign, tables_store):
    with campaign.start("job-script-prologue: test -e go || exit 1", "--jobs", 3) as driver:
        campaign.wait(lambda: "without connecting" in campaign.log.read_text())
        time.sleep(5)
        campaign.harm("go")
        assert driver.wait() == 0, campaign.log.read_text()
    assert campaign.log.read_text().count("without connecting") >= 3
    campaign.assert_undisturbed(tables_store)


@pytest.mark.cluster
@pytest.mark.parametrize(
    ("site", "words"),
    [
        ("queue: brief\nwalltime: 60", r"PartitionTimeLimit.*lower `walltime`"),
        ("job-extra: [--qos=large]", r"QOSMinCpuNotSatisfied.*ask for more"),
        ("cores: 2\njob-extra: [--qos=thin]", r"QOSMaxCpuPerNode.*lower `cores`"),
    ],
)
def test_a_request_that_can_never_start_is_an_error(accounted, site, words):
    log = accounted.run(site, status=1, patience=1)
    assert re.search(f"Error: SLURM will never start the worker jobs .{words}", log), log


@pytest.mark.cluster
def test_a_partition_without_nodes_is_an_error(accounted):
    log = accounted.run("queue: empty", status=1, patience=1)
    queued = "will never start the worker jobs .PartitionConfig.*another `queue`"  # by 22.05
    refused = "refused a worker job: .*Requested node configuration is not available"  # by 24.11
    assert re.search(f"Error: SLURM ({queued}|{refused})", log), log


@pytest.mark.cluster
def test_an_accounts_submit_limit_is_waited_out(accounted, tables_store):
    other = accounted.slurm("sbatch", "--parsable", "--qos=few", "--hold", "--wrap=true")
    with accounted.start("job-extra: [--qos=few]") as driver:
        accounted.wait(lambda: "MaxSubmitJobsPerAccount" in accounted.log.read_text())
        accounted.slurm("scancel", other)
        assert driver.wait() == 0, accounted.log.read_text()
    accounted.assert_undisturbed(tables_store)


@pytest.mark.cluster
def test_drained_nodes_are_waited_for_and_a_failed_launch_is_replaced(tmp_path, tables_store):
    prolog = tmp_path / "prolog"
    prolog.write_text(f"#!/bin/sh\n! /bin/mkdir {tmp_path}/failed-once\n")
    prolog.chmod(0o755)
    with slurm_cluster(extra=f"Prolog={prolog}\n") as slurm:
        campaign = Campaign(slurm, tmp_path)
        campaign.wrap("sbatch", 'set -- "$@" --requeue')  # as PrologFlags=ForceRequeueOnFail does
        slurm("scontrol", "update", "NodeName=n1,n2", "State=DRAIN", "Reason=repairs")
        with campaign.start("", "--jobs", 1, patience=4) as driver:
            campaign.wait(lambda: campaign.log.read_text().count("goes on waiting") == 2)
            slurm("scontrol", "update", "NodeName=n1,n2", "State=RESUME")
            assert driver.wait() == 0, campaign.log.read_text()
        assert "is held by SLURM (launch failed requeued held)" in campaign.log.read_text()
        campaign.assert_undisturbed(tables_store)
