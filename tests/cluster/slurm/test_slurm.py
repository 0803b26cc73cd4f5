"""Against real slurmctld and slurmd."""

import re
import shutil
from pathlib import Path

import psutil
import pytest
from distributed import Client, Security

import crouzeix_hpc as cz
from crouzeix_hpc.cluster.slurm.jobqueue import SLURMCluster
from tests.cluster.slurm.campaigns import ENDLESS
from tests.support import (
    HELD_JOB,
    ROOT,
    assert_same_results,
    background,
    cli,
    invoke,
    require,
    runs_done,
)

pytestmark = pytest.mark.cluster


def test_sbatch_gives_the_local_store_with_workers_as_the_site_asks(campaign, tables_store):
    slurm, seen = campaign.slurm, campaign.folder / "seen"
    site = f"""walltime: 1:00:00
job-extra-directives: [--exclusive=user, --comment=mine]
job-directives-skip: [--mem]
job-script-prologue:
  - trap 'env > "{seen}"' DEBUG"""
    inherited = {"SBATCH_TIMELIMIT": "7", "SBATCH_MEM_PER_CPU": "900", "OMP_NUM_THREADS": "8"}
    driver = campaign.submit(
        *campaign.files(1000, site), "--cpus-per-task=3", environment=inherited
    )
    campaign.wait(lambda: len(slurm.workers("RUNNING")) == 2)
    worker = slurm.facts(slurm.workers()[0])
    assert (worker["TimeLimit"], worker["CPUs/Task"], worker["Comment"]) == (
        "01:00:00",
        "1",
        "mine",
    )
    assert "MinMemoryCPU" not in worker
    assert re.search(r"ssh -N -L (\d+):127.0.0.1:\1 ", invoke("status", campaign.store))
    campaign.wait_for_end(driver, "COMPLETED")
    assert "OMP_NUM_THREADS=1\n" in seen.read_text()
    assert "ssh -N -L" in campaign.log.read_text()
    assert_same_results(campaign.store, tables_store, 1000)


def test_refinement_runs_through_the_same_script(campaign, tables_store):
    _, site = campaign.files(1, "cores: 2\nprocesses: 2")
    driver = campaign.submit(tables_store, site, extra=("--limit", 8, "--jobs", 1))
    cz.run_refinement(tables_store, campaign.folder / "local.zarr", limit=8)
    campaign.wait_for_end(driver, "COMPLETED")
    assert_same_results(campaign.store, campaign.folder / "local.zarr")


def test_held_cases_give_the_local_store(campaign, held_store):
    job, site = campaign.files(1)
    job.write_text(HELD_JOB)
    campaign.wait_for_end(campaign.submit(job, site), "COMPLETED")
    assert_same_results(campaign.store, held_store)


def test_workers_are_replaced_after_cancellation_and_walltime(campaign, tables_store):
    slurm = campaign.slurm
    impatient = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    campaign.harm("crawl.always")
    files = campaign.small_site(runs=1500, patience=300)
    driver = campaign.submit(*files, environment=impatient)
    campaign.wait(lambda: "2 running" in campaign.log.read_text())
    for options in ((), ("--signal=KILL", "--full")):
        campaign.wait_for_progress()
        victims = slurm.workers("RUNNING")
        slurm("scancel", *options, *victims)
        for victim in victims:
            campaign.wait_for_successors(victim)
    # SLURM enforces limits twice a minute, so the workers are held still until it does.
    doomed = slurm.workers("RUNNING")
    slurm("scancel", "--signal=STOP", "--full", *doomed)
    for job in doomed:
        slurm("scontrol", "update", f"JobId={job}", "EndTime=now+1")
    (campaign.folder / "crawl.always").unlink()
    campaign.wait_for_end(driver, "COMPLETED")
    assert {slurm.facts(job)["JobState"] for job in doomed} == {"TIMEOUT"}
    assert campaign.log.read_text().count("is being replaced") >= 6
    assert_same_results(campaign.store, tables_store, 1500)


def test_the_driver_outlasts_its_walltime_and_preemption_but_not_scancel(campaign, tables_store):
    slurm, files = campaign.slurm, campaign.small_site(runs=1500, patience=30)
    campaign.harm("crawl.always")
    driver = campaign.submit(*files, "--partition=scavenge", extra=("--jobs", 1))
    campaign.wait_for_progress()
    urgent = slurm("sbatch", "--parsable", "--output=/dev/null", "-wn1", "-c4", "--wrap=true")
    slurm("scancel", *slurm.workers(), check=False)  # or they would keep the node from it
    campaign.restart_now(driver, 1)
    slurm("scancel", urgent, check=False)
    campaign.wait_for_progress()
    slurm("scancel", "--signal=USR1", "--batch", driver)
    campaign.restart_now(driver, 2)
    campaign.wait(lambda: campaign.log.read_text().count("Dashboard") == 3 and slurm.workers())
    slurm("scancel", driver)
    campaign.wait_for_end(driver, "CANCELLED")
    assert 0 < runs_done(campaign.store) < 6000

    slow_start = campaign.files(1500, "job-script-prologue: test -e go || sleep 60")
    driver = campaign.submit(*slow_start, "--time=1")
    campaign.restart_now(driver, 1)
    (campaign.folder / "crawl.always").unlink()
    (campaign.folder / "go").touch()
    campaign.wait_for_end(driver, "COMPLETED")
    assert campaign.log.read_text().count("This job is requeued") >= 3
    assert_same_results(campaign.store, tables_store, 1500)


@pytest.mark.parametrize("victim", ["the driver", "its whole job"])
def test_no_worker_outlives_a_killed_driver(campaign, victim):
    # Five jobs of three cores: some are still in the queue.
    driver = campaign.submit(*campaign.files(ENDLESS, "job-cpu: 3", n=2), extra=("--jobs", 5))
    campaign.wait_for_progress()
    campaign.wait(lambda: campaign.slurm.workers("PENDING"))
    process = campaign.driver_process()
    for doomed in (
        [process] if victim == "the driver" else [process.parent(), *process.children(), process]
    ):
        doomed.kill()
    campaign.wait(lambda: not campaign.slurm("squeue", "-ah"), 45)
    assert campaign.slurm.facts(driver)["JobState"] == "FAILED"
    assert not campaign.key_files()


def test_from_a_login_node_strangers_are_turned_away_and_a_kill_cleans_up(campaign):
    command = campaign.from_login_node(*campaign.files(ENDLESS, n=2))
    with background(*command, log=campaign.log, env=campaign.slurm.environment) as driver:
        campaign.wait_for_progress()
        script = campaign.slurm(
            "scontrol", "write", "batch_script", campaign.slurm.workers()[0], "-"
        )
        address = re.search(r"tls://127.0.0.1:\d+", script)[0]
        keys = {path.name: str(path) for path in campaign.key_files()}
        assert {Path(path).stat().st_mode & 0o777 for path in keys.values()} == {0o600}
        trust = {"tls_ca_file": keys["certificate.pem"]}
        stranger = Security.temporary()
        own_keys = Security(
            tls_client_cert=stranger.tls_client_cert,
            tls_client_key=stranger.tls_client_key,
            **trust,
        )
        for target, security in ((address.replace("tls", "tcp"), None), (address, own_keys)):
            with pytest.raises((OSError, RuntimeError)):
                Client(target, security=security, timeout=1)
        owner = Security(
            tls_client_cert=keys["certificate.pem"], tls_client_key=keys["key.pem"], **trust
        )
        with Client(address, security=owner) as client:
            assert client.nthreads()
        driver.kill()
        campaign.wait(lambda: not campaign.slurm("squeue", "-ah") and not campaign.key_files(), 30)


def test_queued_jobs_are_reported_as_waiting_and_go_with_a_killed_driver(campaign):
    command = campaign.from_login_node(*campaign.files(10, "queue: closed"))
    with background(*command, log=campaign.log, env=campaign.environment) as driver:
        campaign.wait(lambda: "2 waiting in the queue" in campaign.log.read_text())
        campaign.wait(lambda: "waiting in the queue" in invoke("status", campaign.store))
        driver.kill()
        campaign.wait(lambda: not campaign.slurm("squeue", "-ah"), 30)


@pytest.mark.parametrize(
    ("site", "words"),
    [
        ("queue: nowhere", "invalid partition specified: nowhere"),
        ("python: /usr/bin/false", r"\d+ worker jobs in a row failed.*\.log is empty"),
        (
            "job-script-prologue: mkdir -p x/numba; export PYTHONPATH=x; touch x/numba.py",
            r"logs/crouzeix-\S+\.log ends with: \w+Error",
        ),
        (
            "death-timeout: 1\nworker-extra-args: --contact-address tls://127.0.0.1:1",
            "without connecting",
        ),
    ],
    ids=["refused", "no python", "no import", "no connection"],
)
def test_workers_that_cannot_work_end_the_campaign_with_the_cause(campaign, site, words):
    command = (*campaign.from_login_node(*campaign.files(10, site)), "--jobs", 3)
    failed = cli(*command, status=1, env=campaign.environment, cwd=campaign.folder)
    assert re.search(words, failed.stderr.partition("Error: ")[2])
    campaign.wait(lambda: not campaign.slurm("squeue", "-ah"), 30)


def test_the_script_says_how_to_make_a_missing_environment(campaign):
    driver = campaign.submit(*campaign.files(10), environment={"CROUZEIX_PYTHON": "/nowhere"})
    campaign.wait_for_end(driver, "FAILED")
    assert "make setup" in campaign.log.read_text()


def test_the_released_script_still_finishes_a_campaign_and_sweeps(campaign, tables_store):
    shutil.copy(ROOT / "tests/data/release-0.1.0/campaign.sbatch", campaign.script)
    driver = campaign.submit(*campaign.files(50, n=2), extra=("--jobs", 1))
    campaign.wait_for_end(driver, "COMPLETED")
    assert_same_results(campaign.store, tables_store, 50)
    driver = campaign.submit(*campaign.files(100, "queue: closed", n=2))
    campaign.wait(campaign.slurm.workers)
    process = campaign.driver_process()
    for doomed in [*process.children(), process]:  # with its watchdog, so only the script is left
        doomed.kill()
    campaign.wait_for_end(driver, "FAILED")


def test_the_last_task_of_an_array_requeues_itself_alone(campaign):
    """That task has the id of the whole array."""
    slurm, script = campaign.slurm, campaign.script.read_text()
    campaign.script.write_text(
        script.replace("set -u", '[ "$SLURM_ARRAY_TASK_ID" = 2 ] || exec sleep 999')
    )
    array = campaign.submit(*campaign.files(10, "queue: closed"), "--array=1-2")
    campaign.wait(slurm.workers)
    assert slurm.facts(f"{array}_2")["JobId"] == array
    slurm("scancel", "--signal=USR1", "--batch", f"{array}_2")
    campaign.wait(lambda: slurm.facts(f"{array}_2")["Restarts"] == "1")
    sibling = slurm.facts(f"{array}_1")
    assert (sibling["JobState"], sibling["Restarts"]) == ("RUNNING", "0")


def test_a_refused_requeue_is_reported(campaign):
    slurm, files = campaign.slurm, campaign.files(10, "queue: closed")
    driver = campaign.submit(*files, "--no-requeue")
    campaign.wrap("scontrol", """$real "$@" | sed s/=RUNNING/=COMPLETING/; exit ${PIPESTATUS[0]}""")
    campaign.wait(slurm.workers)
    slurm("scancel", "--signal=USR1", "--batch", driver)
    campaign.wait_for_end(driver, "FAILED")
    log = campaign.log.read_text()
    assert re.search(rf"SLURM did not requeue job {driver};.*disabled", log)
    assert "is requeued" not in log


def test_a_fleet_fits_the_limit_on_open_files(campaign, tables_store):
    command = campaign.from_login_node(*campaign.small_site("queue: closed"))
    for limits, is_cut in (("120:4096", False), ("120:160", True)):
        enter = (require("prlimit"), f"--nofile={limits}")
        options = {"log": campaign.log, "env": campaign.environment, "enter": enter}
        with background(*command, "--jobs", 20, **options) as driver:
            campaign.wait(lambda: "waiting in the queue" in campaign.log.read_text())
            kept = re.search(
                r"only 160 files, so it keeps (\d+) of the 20", campaign.log.read_text()
            )
            assert bool(kept) == is_cut
            assert len(campaign.slurm.workers()) == (int(kept[1]) if kept else 20)
            assert driver.rlimit(psutil.RLIMIT_NOFILE)[0] >= (160 if is_cut else 200)
            driver.terminate()
            campaign.assert_clean()
        campaign.log.write_text("")


def test_jobqueues_own_adaptive_cluster_grows_from_nothing(campaign, tables_store, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", campaign.environment["SLURM_CONF"])
    monkeypatch.chdir(campaign.folder)
    servers = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options = {"scheduler_options": servers, "worker_extra_args": ["--interface lo"]}
    with SLURMCluster(cores=1, memory="2GB", **options) as cluster:
        cluster.adapt(minimum=0, maximum=1)
        cz.run_campaign(campaign.files(50)[0], campaign.store, cluster)
    assert_same_results(campaign.store, tables_store, 50)
