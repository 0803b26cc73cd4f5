"""Campaigns on real Dask processes, and what can go wrong with them."""

import json
import os
import pty
import re
import resource
import signal
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster

import crouzeix_hpc as cz
from crouzeix_hpc.store.reader import StoreReader
from tests.support import (
    COMMAND,
    assert_same_results,
    background,
    cli,
    file_contents,
    invoke,
    is_alive,
    runs_done,
    wait_for,
    write_job,
)


def committed_seconds(store):
    return {case: reader.finished(["seconds"]) for case, reader in StoreReader(store).cases.items()}


def worker_processes(driver):
    """They are the fork server's children."""
    return [worker for child in driver.children() for worker in child.children()]


def have_ended(processes):
    return wait_for(lambda: not any(map(is_alive, processes)), 20)


@pytest.mark.slow
def test_a_clean_run_is_quiet_and_does_not_depend_on_the_workers(tables_store, tmp_path):
    job, store = write_job(tmp_path / "job.toml", 200), tmp_path / "out.zarr"
    finished = cli("run", job, "--store", store, "--workers", 3)
    expected = ("Dashboard: http://127.0.0.1:", "From another computer, first run: ssh -N -L")
    for line in finished.stderr.splitlines():
        assert line.startswith(expected) or "runs/s" in line
    assert "800/800 runs" in finished.stderr
    assert "is complete: 800 runs" in finished.stdout
    assert re.search(r"run: crouzeix summary \S+zarr$", finished.stdout)
    assert_same_results(store, tables_store, 200)
    assert json.loads(invoke("status", store, "--json"))["complete"]


@pytest.mark.slow
def test_a_terminal_gets_a_bar(tmp_path):
    job, (ours, theirs) = write_job(tmp_path / "job.toml", 20), pty.openpty()
    subprocess.run(["stty", "cols", "100", "rows", "24"], stdin=theirs, check=True)
    subprocess.run(
        [*COMMAND, "run", job, "--store", tmp_path / "out.zarr"], stderr=theirs, check=True
    )
    screen = os.read(ours, 100_000).decode()
    assert "100% |█" in screen
    assert "runs/s" in screen


@pytest.mark.slow
def test_interruptions_lose_and_redo_nothing(tables_store, tmp_path):
    job, store, log = (
        write_job(tmp_path / "job.toml", 7000),
        tmp_path / "out.zarr",
        tmp_path / "log",
    )
    command, snapshots = ("run", job, "--store", store, "--workers", 2), []

    def wait_for_progress():
        before = runs_done(store)
        wait_for(lambda: runs_done(store) > before, explain=log.read_text)

    with background(*command, log=log) as driver:
        wait_for_progress()
        assert "another driver" in cli(*command, status=1).stderr
        assert "ssh -N -L" in invoke("status", store)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            live = xr.open_zarr(store, group="n3_m3_complex").load()
        assert live["f"].isnull().any()
        workers = worker_processes(driver)
        os.killpg(driver.pid, signal.SIGINT)  # as a terminal does
        assert driver.wait() == 130
        assert have_ended(workers)
    assert "Traceback" not in log.read_text()
    assert "the same command resumes" in invoke("status", store)
    snapshots.append(committed_seconds(store))

    with background(*command, log=log) as driver:
        wait_for_progress()
        workers = worker_processes(driver)
        driver.kill()
        assert have_ended(workers)
    snapshots.append(committed_seconds(store))
    assert runs_done(store) < 28_000

    with background(*command, log=log) as driver:
        wait_for(lambda: log.read_text().count("Dashboard") == 3)
        worker_processes(driver)[0].kill()
        assert driver.wait() == 0
    assert_same_results(store, tables_store, 1500)
    final = committed_seconds(store)
    for snapshot in snapshots:
        for case, rows in snapshot.items():
            assert (final[case]["seconds"][rows["run"]] == rows["seconds"]).all()
    assert "No faults" in invoke("verify", store, "--all")


@pytest.mark.slow
def test_a_disk_that_takes_no_more_is_reported_and_the_campaign_resumes(tables_store, tmp_path):
    store = tmp_path / "out.zarr"
    cz.run_campaign(write_job(tmp_path / "job.toml", 50, n=3), store)
    job = write_job(tmp_path / "job.toml", 700, n=3)

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (55_000, 55_000))

    failed = cli("run", job, "--store", store, status=1, preexec_fn=limit_files)
    assert "File too large. Committed runs are safe" in failed.stderr
    assert 100 <= runs_done(store) < 1400
    assert "No faults" in invoke("verify", store, "--all")
    cz.run_campaign(job, store)
    assert_same_results(store, tables_store, 700)


@pytest.mark.slow
def test_any_client_or_scheduler_will_do(tables_store, tmp_path):
    job, options = (
        write_job(tmp_path / "job.toml", 60),
        {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
    )
    with (
        LocalCluster(n_workers=1, threads_per_worker=3, **options) as cluster,
        Client(cluster) as client,
    ):
        client.get_task_stream()
        cz.run_campaign(job, tmp_path / "client.zarr", client)
        assert {task["key"].split("-")[0] for task in client.get_task_stream()} == set(
            cz.open_results(tables_store).children
        )
        cli(
            "run",
            job,
            "--store",
            tmp_path / "joined.zarr",
            "--scheduler",
            cluster.scheduler_address,
        )
        assert client.submit(abs, -1).result() == 1
    assert_same_results(tmp_path / "client.zarr", tables_store, 60)
    assert_same_results(tmp_path / "joined.zarr", tables_store, 60)


@pytest.mark.slow
def test_a_task_that_dask_gives_up_on_is_tried_again(tables_store, tmp_path):
    job, store, log = (
        write_job(tmp_path / "job.toml", 3000),
        tmp_path / "out.zarr",
        tmp_path / "log",
    )
    environment = {**os.environ, "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    with background("run", job, "--store", store, log=log, env=environment) as driver:
        wait_for(lambda: runs_done(store), explain=log.read_text)
        for worker in worker_processes(driver):
            worker.kill()
        assert driver.wait() == 0, log.read_text()
    assert_same_results(store, tables_store, 1500)


@pytest.mark.slow
def test_overflow_is_stored_with_its_reason(tmp_path):
    job = {"seed": 1, "runs": 200, "alpha": 30, "cases": {"n": [1, 3], "m": 5, "field": "complex"}}
    cz.run_campaign(job, tmp_path / "out.zarr")
    rows = cz.open_results(tmp_path / "out.zarr")["n3_m5_complex"].dataset
    overflowed = rows["stop_reason"] == cz.StopReason.NOT_FINITE.code
    assert rows["done"].all()
    assert 0 < overflowed.sum() < 200
    assert (rows["f"].notnull() | overflowed).all()
    assert "not finite" in invoke("summary", tmp_path / "out.zarr")
    assert "No faults" in invoke("verify", tmp_path / "out.zarr", "--all")


@pytest.mark.slow
def test_a_hundred_million_runs_start_at_once_in_few_files(tmp_path):
    job, store = write_job(tmp_path / "job.toml", 10**8, n=2), tmp_path / "huge.zarr"
    with background("run", job, "--store", store, log=tmp_path / "log") as driver:
        wait_for(lambda: runs_done(store))
        driver.terminate()
        assert driver.wait() == 143
    assert len(file_contents(store)) < 100
    assert json.loads(invoke("status", store, "--json"))["total"] == 2 * 10**8


@pytest.mark.slow
def test_a_value_below_one_half_is_rechecked_and_never_stands_bare(store_copy, caplog):
    zarr.open_array(store_copy / "n2_m3_real/f")[5] = 0.44
    result = cz.run_campaign(cz.open_results(store_copy).attrs["job"], store_copy)
    assert [(low.case, low.run, low.verdict) for low in result.low_values] == [
        ("n2_m3_real", 5, "evaluator's fault")
    ]
    assert "evaluator's fault" in caplog.text
    assert "run 5 has f = 0.44 below 1/2: evaluator's fault" in invoke(
        "summary", store_copy, "--case", "n2*real"
    )


@pytest.mark.slow
def test_refinement_is_a_campaign_like_any_other(tables_store, tmp_path):
    before, store = file_contents(tables_store), tmp_path / "refined.zarr"
    selection = {"cases": ["n2_*"], "f_min": 0.6, "f_max": 0.9}
    cz.run_refinement(tables_store, store, limit=5, **selection)
    cli(
        "refine",
        tables_store,
        "--store",
        store,
        "--case",
        "n2_*",
        "--f-min",
        0.6,
        "--f-max",
        0.9,
        "--limit",
        30,
    )
    cz.run_refinement(tables_store, tmp_path / "at-once.zarr", limit=30, **selection)
    assert_same_results(store, tmp_path / "at-once.zarr")
    assert file_contents(tables_store) == before

    source, rows = (cz.open_results(path)["n2_m3_real"].dataset for path in (tables_store, store))
    assert (
        rows["source_run"] == np.flatnonzero((source["f"] >= 0.6) & (source["f"] <= 0.9))[:30]
    ).all()
    assert (rows["source_f"].values == source["f"].values[rows["source_run"]]).all()
    assert (rows["f"] < 0.5001).all()
    assert "No faults" in invoke("verify", store, "--all")
    assert "bit for bit" in invoke("inspect", store, "--case", "n2_m3_real", "--run", 3, "--replay")
    assert "60 runs" in invoke("export", store, "--out", tmp_path / "refined.csv")
    invoke("report", store, "--out", tmp_path / "report")
    assert (tmp_path / "report/figures/refinement_n2.pdf").exists()

    with pytest.raises(cz.StoreError, match="`source.f_min`"):
        cz.run_refinement(tables_store, store, limit=30, **{**selection, "f_min": 0.7})
    with pytest.raises(cz.StoreError, match="source untouched"):
        cz.run_refinement(store, store)
    with pytest.raises(cz.StoreError, match="made by `crouzeix refine`"):
        cz.run_campaign("quick", store)


def test_help_loads_nothing_heavy():
    script = "import sys, crouzeix_hpc.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "numba", "dask", "zarr", "pydantic"} & set(loaded)
    assert "summary" in cli("--help").stdout
