import re
import sys

import pytest

from crouzeix_hpc.cluster.slurm.doctor import CHECKS

from .daemons import private_host

pytestmark = pytest.mark.cluster


def outcomes(report):
    return {
        check: re.search(rf"^{check} +(ok|FAILED|not tried)", report, re.M)[1] for check in CHECKS
    }


def test_a_sound_site_passes_with_one_small_job_and_leaves_nothing(campaign):
    campaign.wrap("sbatch", "")
    report = campaign.doctor("cores: 4\nprocesses: 2\nwalltime: 12:00:00")
    assert set(outcomes(report).values()) == {"ok"}
    job = campaign.slurm.facts(re.search(r"ok +job (\d+)", report)[1])
    assert (job["CPUs/Task"], job["TimeLimit"]) == ("1", "00:10:00")
    assert len([call for call in campaign.calls("sbatch") if "--test-only" not in call]) == 1
    assert not list(campaign.folder.glob("*.work"))


@pytest.mark.parametrize(
    ("site", "check", "words"),
    [
        ("queue: nowhere", "submission", "invalid partition"),
        (f"python: {sys.executable} -S", "import", "No module named 'crouzeix_hpc'"),
        ("memory: 200MB", "memory", "of 190"),
        ("job-script-prologue: rm *.work/*.keys/key.pem", "TLS", "No such file"),
    ],
    ids=["submission", "import", "memory", "TLS"],
)
def test_each_failure_is_named_with_its_remedy(campaign, site, check, words):
    report = campaign.doctor(site, status=1)
    assert [name for name, outcome in outcomes(report).items() if outcome == "FAILED"] == [check]
    assert re.search(rf"^{check} +FAILED .*{words}.*\n +Remedy: ", report, re.M)


def test_a_folder_that_the_nodes_do_not_share(campaign, tmp_path):
    with private_host():  # for its right to mount
        hide = tmp_path / "hide"
        hide.write_text(f'mount -t tmpfs none "{campaign.folder}" && exec "$@"')
        report = campaign.doctor(f"python: unshare --mount sh {hide} {sys.executable}", status=1)
    assert (outcomes(report)["shared folder"], outcomes(report)["import"]) == ("FAILED", "ok")
