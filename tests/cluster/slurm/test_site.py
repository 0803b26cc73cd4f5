import subprocess

import dask
import pytest

from crouzeix_hpc import InputError
from crouzeix_hpc.cluster.slurm.site import load_site
from crouzeix_hpc.cluster.slurm.walltime import parse_duration
from crouzeix_hpc.cluster.slurm.workers import SlurmWorkers
from tests.support import ROOT, cli


def test_a_dry_run_prints_the_script_and_the_cost_and_makes_nothing(tmp_path):
    site = ROOT / "slurm/site.example.yaml"
    output = cli(
        "run", "paper", "--store", "out.zarr", "--site", site, "--dry-run", cwd=tmp_path
    ).stdout
    for expected in ("480,000 runs", "core-hours", " MB", "#SBATCH --cpus-per-task=4", "--tls-key"):
        assert expected in output
    assert not list(tmp_path.iterdir())


def test_the_site_file_goes_on_top_of_the_users_dask_configuration(tmp_path):
    text = (
        "Jobqueue:\r\n  slurm:\r\n    walltime: 2:00:00\r\n    account: 007\r\n    job_cpu: 3\r\n"
    )
    (tmp_path / "site.yaml").write_bytes(text.encode("utf-16"))
    with dask.config.set({"jobqueue.slurm.queue": "fast", "jobqueue.slurm.account": "other"}):
        script = SlurmWorkers(tmp_path / "site.yaml").worker_script(tmp_path / "out.zarr")
    for directive in ("-p fast", "-A 007", "-t 2:00:00", "--cpus-per-task=3"):
        assert f"#SBATCH {directive}\n" in script


def test_a_stores_name_stays_text_in_the_worker_script(tmp_path):
    (tmp_path / "site.yaml").write_text("jobqueue: {slurm: {python: echo}}")
    store = tmp_path / "it's $(touch hacked); `touch hacked`.zarr"
    script = SlurmWorkers(tmp_path / "site.yaml").worker_script(store)
    output = subprocess.run(
        ["bash"], input=script, text=True, capture_output=True, cwd=tmp_path
    ).stdout
    assert f"janitor {store}\n" in output
    assert not (tmp_path / "hacked").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("jobqueue: {slurm: {waltime: 5}}", "did you mean `walltime`"),
        ("jobqueue: {slurm: {cores: 0}}", "`jobqueue.slurm.cores` should be greater"),
        ("jobqueue: {slurm: {memory: 4000}}", "give a unit"),
        ("jobqueue: {slurm: {memory: lots}}", "lots"),
        ("queue: fast", "`queue` is in the wrong"),
        ("crouzeix: {jobs: many}", "`crouzeix.jobs` should be a valid integer"),
        ("a: [", "not valid YAML"),
        ("just words", "must hold keys and values"),
    ],
)
def test_a_wrong_site_file_names_its_key(text, message, tmp_path):
    (tmp_path / "site.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_site(tmp_path / "site.yaml")


def test_slurms_durations():
    durations = [parse_duration(text) for text in ("00:01:05", "2-01:00:00", "UNLIMITED")]
    assert durations == [65, 49 * 3600, float("inf")]
