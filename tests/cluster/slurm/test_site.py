import re
import subprocess
import sys

import dask
import pytest

from crouzeix_hpc import InputError
from crouzeix_hpc.cluster.slurm.site import load_site
from crouzeix_hpc.cluster.slurm.walltime import parse_duration
from crouzeix_hpc.cluster.slurm.workers import SlurmWorkers
from crouzeix_hpc.store.lock import live_driver
from tests.support import ROOT, browser_page, cli, require, run

from .campaigns import RUNS

SITES = ROOT / "tests/data/sites"


@pytest.mark.slow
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
        ("jobqueue: {slrum: {cores: 1}}", "did you mean `slurm`"),
        ("jobque: {slurm: {cores: 1}}", "did you mean `jobqueue`"),
        ("jobqueue: {slurm: {death-timeout: soon}}", "a duration such as"),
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


def script_for(text, tmp_path):
    (tmp_path / "site.yaml").write_text(text)
    return SlurmWorkers(tmp_path / "site.yaml").worker_script(tmp_path / "out.zarr")


@pytest.mark.parametrize("way", ["site file", "configuration"])
@pytest.mark.parametrize("path", sorted(SITES.glob("*.yaml")), ids=lambda path: path.stem)
def test_sites_settings_work_as_they_are(path, way, tmp_path, monkeypatch):
    if way == "configuration":
        monkeypatch.setattr(dask.config, "paths", [str(path)])
    configured = dask.config.merge(dask.config.config, *dask.config.collect_yaml(dask.config.paths))
    with dask.config.set({"jobqueue": configured["jobqueue"]}):
        script = SlurmWorkers(path if way == "site file" else None).worker_script(tmp_path / "out")
    for is_forbidden, parts in re.findall(r"# expect( no)?: (.*)", path.read_text()):
        for part in parts.split(" | "):
            header = script.partition("export")[0]
            assert part not in header if is_forbidden else part in script


def test_nulls_numbers_and_old_keys_keep_their_meaning(tmp_path):
    text = """
jobqueue:
  slurm:
    queue: null
    walltime: ~
    project: 0123
    job-extra: {}
    cores: null
    log-directory: ''
    death_timeout: 2m
    scheduler-options: {port: 18786, worker-ttl: 600, dashboard_address: null, dashboard: false}
"""
    with dask.config.set({"jobqueue.slurm.queue": "fast", "jobqueue.slurm.account": "other"}):
        script = script_for(text, tmp_path)
    assert re.findall(r"#SBATCH -[ptA] .*", script) == ["#SBATCH -A 0123"]
    assert "--death-timeout 120" in script
    assert load_site(tmp_path / "site.yaml").job.scheduler_options == {
        "port": 18786,
        "worker_ttl": 600,
        "dashboard_address": None,
        "dashboard": False,
    }


def test_foreign_keys_are_named_and_passed_over(tmp_path, caplog):
    text = "labextension: {a: 1}\njobqueue: {slurm: {resource-spec: x}, slurm-big: {cores: 99}}"
    with dask.config.set({"jobqueue.slurm.waltime": "5"}):
        assert "--cpus-per-task=4" in script_for(text, tmp_path)
    for words in ("`labextension`", "`jobqueue.slurm.resource-spec`", "did you mean `walltime`"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("site", "expected"),
    [("{}", ["-A mine"]), ("{account: x}", ["-A x"]), ("{job-extra: [--account=x]}", [])],
)
def test_an_exported_account_counts_unless_the_site_names_one(
    site, expected, tmp_path, monkeypatch
):
    monkeypatch.setenv("SBATCH_ACCOUNT", "mine")
    assert re.findall(r"-A \w+", script_for(f"jobqueue: {{slurm: {site}}}", tmp_path)) == expected


@pytest.mark.parametrize("line", ["-M a,b", "-Ma,b", "--clusters a,b", "-N 1 --cluster='a,b'"])
def test_every_spelling_of_the_clusters_is_found(line, tmp_path):
    for key, prefix in (("job-extra-directives", ""), ("env-extra", "#SBATCH ")):
        script_for(f'jobqueue: {{slurm: {{{key}: ["{prefix}{line}"]}}}}', tmp_path)
        assert load_site(tmp_path / "site.yaml").job.clusters == "a,b"


@pytest.mark.slow
@pytest.mark.parametrize("shell", ["bash", "tcsh"])
def test_the_sites_dask_settings_reach_the_workers(shell, tmp_path):
    spy = tmp_path / "my python"
    spy.write_text(
        f"#!{sys.executable}\nimport sys, dask\nif '--name' in sys.argv:\n"
        "    print(dask.config.get('distributed.worker.memory.pause'),"
        " dask.config.get('distributed.nanny.environ'), dask.config.get('temporary-directory'))"
    )
    spy.chmod(0o755)
    text = f"""
jobqueue: {{slurm: {{python: {spy}, shebang: '#!{require(shell)}'}}}}
temporary-directory: /it's/scratch
distributed: {{Worker: {{memory: {{pause: false}}}}, nanny: {{environ: {{MY_NAME: $HOME}}}}}}
"""
    (tmp_path / "job").write_text(script_for(text, tmp_path))
    assert run(shell, tmp_path / "job").stdout == "False {'MY_NAME': '$HOME'} /it's/scratch\n"


@pytest.mark.cluster
@pytest.mark.parametrize("name", ["numbers", "several-schedulers"])
def test_sites_settings_run_a_campaign(name, campaign, tables_store):
    job = campaign.files(RUNS)[0]
    text = (SITES / f"{name}.yaml").read_text()
    site = campaign.folder / "site.yaml"
    site.write_text(text.replace("queue: compute", "interface: lo"))
    log = campaign.command(*campaign.from_login_node(job, site), "--jobs", 1, status=0)
    assert ("Dashboard: " in log) == (name != "numbers")
    campaign.assert_undisturbed(tables_store)


@pytest.mark.cluster
def test_the_campaign_page_is_found_behind_a_prefix_and_a_proxy(campaign):
    campaign.environment |= {
        "JUPYTERHUB_SERVICE_PREFIX": "/user/me/",
        "DASK_DISTRIBUTED__DASHBOARD__LINK": "{JUPYTERHUB_SERVICE_PREFIX}proxy/{port}/status",
    }
    with campaign.start("queue: closed\nscheduler-options: {http-prefix: /my/dask}"):
        url = campaign.wait(lambda: (live_driver(campaign.store) or {}).get("dashboard"))
        assert url.endswith("/my/dask/campaign")
        with browser_page() as page:
            page.goto(url)
            page.get_by_text("0 of 400", exact=True).wait_for()
        campaign.wait(lambda: re.search(r"/user/me/proxy/\d+/campaign", campaign.log.read_text()))
