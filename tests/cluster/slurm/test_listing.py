"""SLURM's commands as sites have them: chatty, slow, limited, and on several clusters."""

import os
import re

import pytest

pytestmark = pytest.mark.cluster
TIMED_OUT = "echo 'error: Socket timed out on send/recv operation' >&2; exit 1"
REFUSED = "echo 'sbatch: error: Invalid qos specification' >&2; exit 1"


def test_lost_and_chatty_replies_make_no_extra_job(campaign, tables_store):
    campaign.wrap(
        "sbatch",
        f"""[ $call = 1 ] && {{ {TIMED_OUT}; }}
        [ $call = 2 ] && {{ $real "$@" > /dev/null; {TIMED_OUT}; }}
        echo 'Welcome to node 7'; $real "$@"; echo 'Balance: 91200 core-hours'; exit""",
    )
    campaign.wrap("squeue", "echo 'Maintenance on 2 May | 08:00 | all partitions'")
    campaign.harm("slow.always")
    log = campaign.run(patience=6)
    assert (len(campaign.calls("sbatch")), "replaced" in log) == (3, False)
    assert all(f"--user={os.getuid()}" in call for call in campaign.calls("squeue"))
    campaign.assert_undisturbed(tables_store)


def test_held_and_unknown_states_are_alive_and_a_failing_squeue_is_spared(campaign, tables_store):
    campaign.wrap(
        "squeue",
        f"""[ -e down ] && {{ {TIMED_OUT}; }}
        [ $call = 4 ] && exit  # an empty answer
        states=(SIGNALING REQUEUE_HOLD RESV_DEL_HOLD STAGE_OUT NOT_YET_INVENTED)
        $real "$@" | sed -E "s/RUNNING|PENDING/${{states[call % 5]}}/"; exit""",
    )
    campaign.wrap("sbatch", "")
    gate = "job-script-prologue: until [ -e go ]; do sleep 0.2; done"
    with campaign.start(gate, "--jobs", 1, patience=12) as driver:
        campaign.wait(lambda: len(set(re.findall(r"in state \w+", campaign.log.read_text()))) == 5)
        campaign.harm("down")
        campaign.wait(lambda: campaign.log.read_text().count("squeue failed") == 3)
        campaign.harm("go")
        assert driver.wait() == 0, campaign.log.read_text()
    assert re.findall(r"again in (\d+) s", campaign.log.read_text())[:3] == ["2", "4", "8"]
    assert len(campaign.calls("sbatch")) == 1
    campaign.assert_undisturbed(tables_store)


def test_later_refusals_are_borne_while_a_job_works(campaign, tables_store):
    campaign.wrap("sbatch", f"[ $call -gt 1 ] && {{ {REFUSED}; }}")
    assert "refused a worker job; going on with 1 for now" in campaign.run("", "--jobs", 3)
    campaign.assert_undisturbed(tables_store)


def test_later_refusals_end_a_campaign_that_has_no_job_left(campaign):
    campaign.wrap("sbatch", f"[ $call -gt 1 ] && {{ {REFUSED}; }}")
    log = campaign.run("job-script-prologue: exit 1", status=1, patience=2)
    assert re.search(r"Error: for 8 s, SLURM takes no worker job.*Invalid qos", log)


def test_jobs_that_are_never_listed_are_cancelled_and_not_submitted_for_ever(campaign):
    campaign.wrap("sbatch", 'set -- "$@" --job-name=renamed --hold')
    assert "never showed in `squeue" in campaign.run("", "--jobs", 3, status=1, patience=2)
    assert len(campaign.calls("sbatch")) <= 3 * 3  # three tries with three jobs


def test_a_fleet_shrinks_around_a_bad_node(campaign, tables_store):
    campaign.harm("wait.always")
    one_good_job = """job-script-prologue:
  - mkdir good || { until [ -e go ]; do sleep 0.2; done; exit 1; }"""
    with campaign.start(one_good_job, "--jobs", 3) as driver:
        campaign.wait(lambda: "1 running" in campaign.log.read_text())
        campaign.harm("go")
        campaign.wait(lambda: "shrinks to 1 worker" in campaign.log.read_text())
        (campaign.folder / "wait.always").unlink()
        assert driver.wait() == 0, campaign.log.read_text()
    assert campaign.log.read_text().count("without connecting") <= 5
    campaign.assert_undisturbed(tables_store)


def test_a_clock_that_is_behind_causes_no_requeue(campaign, tables_store):
    campaign.wrap("scontrol", r"""$real "$@" | sed -E 's/RunTime=\S+/RunTime=INVALID/'; exit""")
    driver = campaign.submit(*campaign.small_site(), extra=("--jobs", 1))
    campaign.wait_for_end(driver, "COMPLETED")
    assert campaign.calls("scontrol")
    assert campaign.slurm.facts(driver)["Restarts"] == "0"
    campaign.assert_undisturbed(tables_store)


def test_requeues_without_progress_are_bounded(campaign):
    campaign.wrap("scontrol", r"""$real "$@" | sed -E 's/RunTime=\S+/RunTime=03:59:00/'; exit""")
    driver = campaign.submit(*campaign.small_site("queue: closed"))
    for restarts in range(1, 5):
        campaign.restart_now(driver, restarts)
    campaign.wait_for_end(driver, "FAILED")
    assert "requeued 4 times without finishing a run" in campaign.log.read_text()


def test_workers_on_a_second_cluster_with_an_exported_account(accounted, accounting, tables_store):
    accounted.wrap("sbatch", "")
    site = accounted.small_site("job-extra-directives: [--clusters=two]")
    driver = accounted.submit(*site, environment={"SBATCH_ACCOUNT": "geo42"})
    accounted.wait(lambda: accounting[1]("squeue", "-ho%a").split() == ["geo42"] * 2)
    accounted.wait_for_end(driver, "COMPLETED")
    accounted.wait(lambda: not accounting[1]("squeue", "-ah"), 40)
    assert "charged to account geo42" in accounted.log.read_text()
    assert len(accounted.calls("sbatch")) == 1 + 2
    accounted.assert_undisturbed(tables_store)

    accounted.store = accounted.folder / "killed.zarr"
    with accounted.start("queue: closed\njob-extra: [-M two]") as driver:
        accounted.wait(accounting[1].workers)
        driver.kill()
        accounted.wait(lambda: not accounting[1]("squeue", "-ah"), 40)


def test_a_fleet_settles_at_the_submit_limit_and_an_unknown_account_is_refused(
    accounted, tables_store
):
    assert "Invalid account" in accounted.run("account: nobody", status=1).partition("Error: ")[2]
    accounted.wrap("sbatch", "")
    accounted.harm("slow.always")
    log = accounted.run("account: small", "--jobs", 40)
    assert re.search(r"going on with 2 for now.*AssocMaxSubmitJobLimit", log)
    assert len(accounted.calls("sbatch")) <= 9
    accounted.assert_undisturbed(tables_store)


def test_no_job_is_submitted_that_the_work_cannot_use(campaign, tables_store):
    del campaign.environment["DASK_CROUZEIX__LEAST_WORK"]
    campaign.wrap("sbatch", "")
    assert "The work can use 1 of the 40 worker jobs" in campaign.run("", "--jobs", 40)
    assert len(campaign.calls("sbatch")) == 1
    campaign.assert_undisturbed(tables_store)
