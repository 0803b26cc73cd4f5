"""The user's objective on real slurmctld and slurmd."""

import json
import re
import shutil
import subprocess

import pytest

import crouzeix_hpc as cz
from tests.problems import objectives
from tests.problems.test_objective_faults import FAULTS
from tests.support import COMMAND, ROOT, assert_same_results, runs_done

pytestmark = pytest.mark.cluster


def files(campaign, fault, timeout):
    job, site = campaign.small_site(patience=5)
    shutil.copy(objectives.__file__, campaign.folder)
    job.write_text(
        f'seed = 1\nruns = 12\ntimeout = {timeout}\n[[cases]]\nobjective = "objectives.py:faulty"\n'
        f'variables = 2\nstarts = {json.dumps(objectives.STARTS)}\nparameters.fault = "{fault}"\n'
    )
    return job, site


def test_a_slow_objective_reaches_workers_that_cannot_see_its_file(campaign):
    """One call takes four times the patience."""
    job, site = files(campaign, "20", 60)
    driver = campaign.submit(job, site)
    campaign.wait(lambda: campaign.slurm.workers())
    (campaign.folder / "objectives.py").unlink()
    campaign.wait_for_end(driver, "COMPLETED")
    assert "ended (" not in campaign.log.read_text(), "a worker job was given up"
    slow = cz.open_results(campaign.store)["faulty_n2_fault=20"]
    assert slow["seconds"][7] > 20
    cz.run_campaign(objectives.faulty_job("0"), local := campaign.folder / "local.zarr")
    assert slow["x"].equals(cz.open_results(local)["c_n2_fault=0"]["x"])


@pytest.mark.parametrize("fault", ["raises", "crashes", "spins"])
def test_a_fault_ends_the_campaign_and_its_jobs(campaign, fault):
    command = campaign.from_login_node(*files(campaign, fault, 3))
    finished = subprocess.run(
        [*campaign.slurm.host.enter, *COMMAND, *command, "--jobs", "1"],
        env=campaign.environment,
        cwd=campaign.folder,
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 1
    assert re.search(FAULTS[fault], finished.stderr), finished.stderr
    assert "run 7" in finished.stderr and "x = [7.0, 77.0]" in finished.stderr
    assert runs_done(campaign.store) >= 7
    campaign.assert_clean()


def test_the_bundled_constrained_job_gives_the_local_store(campaign):
    job, site = campaign.small_site()
    shutil.copy(ROOT / "jobs/helicopter.py", campaign.folder)
    job.write_text((ROOT / "jobs/helicopter.toml").read_text().replace("runs = 400", "runs = 30"))
    campaign.wait_for_end(campaign.submit(job, site), "COMPLETED")
    local = cz.run_campaign(job, campaign.folder / "local.zarr", workers=0)
    assert_same_results(campaign.store, local.store)


def test_a_campaign_goes_on_from_a_store_that_only_the_driver_reads(campaign):
    job, site = files(campaign, "0", 60)
    first = cz.run_campaign(job, campaign.folder / "first.zarr", workers=0).store
    job.write_text(
        re.sub("starts = .*", 'starts = { store = "first.zarr", best = 5 }', job.read_text())
    )
    campaign.wait_for_end(campaign.submit(job, site), "COMPLETED")
    old, new = cz.runs(first).set_index("run"), cz.runs(campaign.store)
    assert len(new) == 5 and new["f_start"].tolist() == old["f"][new["source_run"]].tolist()
