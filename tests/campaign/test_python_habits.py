"""Campaigns and stores as a script or a notebook uses them."""

import asyncio
import json
import os
import pickle
import shutil
import sys
import threading
from pathlib import Path

import dask
import numpy as np
import pytest
import scipy.sparse.linalg
import xarray as xr
import zarr
from distributed import Client, LocalCluster

import crouzeix_hpc as cz
from crouzeix_hpc.campaign.job import load_job
from tests.support import assert_same_results, cli, invoke, run, wait_for

JOB = {"seed": 1, "runs": 20, "cases": [{"n": 2, "m": 3, "field": "real"}]}
LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
LOCAL["protocol"] = "tcp://"


def test_a_tree_keeps_to_its_store_when_the_folder_or_a_link_changes(
    tables_store, held_store, tmp_path, monkeypatch
):
    expected = float(cz.open_results(tables_store)["n2_m3_real"].f.sum())
    monkeypatch.chdir(tmp_path)
    Path("out.zarr").symlink_to(tables_store)
    tree = cz.open_results("out.zarr")
    Path("out.zarr").unlink()
    Path("out.zarr").symlink_to(held_store)
    monkeypatch.chdir("/")
    assert float(tree["n2_m3_real"].f.sum()) == expected


@pytest.mark.slow
def test_a_tilde_is_the_home_folder_and_a_url_is_no_folder(tmp_path, monkeypatch):
    (home := tmp_path / "my home").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(home))
    (home / "A.txt").write_text("0 2\n0 0")
    assert cz.run_campaign(JOB, "~/out.zarr").store == home / "out.zarr"
    assert "complete" in invoke("status", (home / "out.zarr").as_uri())
    invoke("export", "~/out.zarr", "--out=~/runs.csv")
    assert json.loads(invoke("inspect", "--matrix=~/A.txt", "--poly=z", "--json"))["f"] == 0.5
    for url in ("s3://bucket/a.zarr", Path("memory://a.zarr"), "zip::a.zarr", "file://far/a.zarr"):
        with pytest.raises(cz.InputError, match="is a URL"):
            cz.run_campaign(JOB, url)
    with pytest.raises(cz.InputError, match="no known home"):
        cz.run_campaign(JOB, "~nobody_at_all/a.zarr")
    assert ((home / "runs.csv").exists(), os.listdir()) == (True, ["my home"])


@pytest.mark.slow
def test_zarrs_store_objects(tables_store):
    assert "n2_m3_real" in cz.open_results(zarr.storage.LocalStore(tables_store))
    with pytest.raises(cz.InputError, match="by its path, not as a zarr MemoryStore"):
        cz.open_results(zarr.storage.MemoryStore())


@pytest.mark.slow
def test_a_zips_tree_pickles_and_goes_to_netcdf(held_store, tmp_path):
    tree = cz.open_results(shutil.make_archive(tmp_path / "copy", "zip", held_store))
    assert pickle.loads(pickle.dumps(tree)).identical(tree)
    tree.to_netcdf(tmp_path / "all.nc")
    with xr.open_datatree(tmp_path / "all.nc", engine="h5netcdf") as copy:
        assert copy.equals(tree)
        assert json.loads(copy.attrs["job"]) == tree.attrs["job"]


def test_jobs_and_settings_take_numpys_numbers_and_ranges():
    table = {"n": np.arange(2, 4), "m": range(3, 5), "field": np.array(["real"])}
    given = {"seed": np.int64(1), "runs": np.float32(5), "alpha": np.int8(1), "cases": (table,)}
    cases = {"n": [2, 3], "m": [3, 4], "field": "real"}
    assert load_job(given) == load_job({"seed": 1, "runs": 5, "alpha": 1.0, "cases": cases})
    assert (
        cz.minimize([0, 1], [[0, 2], [1, 0]], bfgs={"max_iterations": np.int32(1)}).iterations == 1
    )
    with pytest.raises(cz.InputError, match="more than 100,000 values"):
        load_job(given | {"cases": cases | {"n": range(10**18)}})


@pytest.mark.slow
def test_an_adaptive_cluster_grows_from_nothing_and_beyond_one_worker(tables_store, tmp_path):
    job = JOB | {"runs": 10**6}
    with LocalCluster(n_workers=0, processes=False, **LOCAL) as cluster:
        cluster.adapt(minimum=0, maximum=3)
        cz.run_campaign(JOB, tmp_path / "out.zarr", cluster)
        assert_same_results(tmp_path / "out.zarr", tables_store, 20)
        with Client(cluster) as client:

            def close_when_grown():
                wait_for(lambda: len(cluster.scheduler.workers) == 3)
                client.close()

            threading.Thread(target=close_when_grown, daemon=True).start()
            with pytest.raises(cz.ClusterError):
                cz.run_campaign(job, tmp_path / "out.zarr", client)


@pytest.mark.slow
def test_a_cluster_without_workers_is_waited_for_aloud(tmp_path, caplog):
    with (
        LocalCluster(n_workers=0, processes=False, **LOCAL) as cluster,
        dask.config.set({"crouzeix.patience": 2}),
    ):

        def scale_when_told():
            wait_for(lambda: "needs `cluster.scale" in caplog.text)
            cluster.scale(1)

        threading.Thread(target=scale_when_told, daemon=True).start()
        assert cz.run_campaign(JOB, tmp_path / "out.zarr", cluster).total == 20
    assert "The cluster has had no worker for" in caplog.text


def test_what_is_no_usable_client_is_named_before_a_store_is_made(tmp_path):
    async def from_a_coroutine():
        async with Client(n_workers=0, processes=False, asynchronous=True, **LOCAL) as client:
            cz.run_campaign(JOB, tmp_path / "out.zarr", client)

    with pytest.raises(cz.InputError, match="Client is asynchronous"):
        asyncio.run(from_a_coroutine())
    with pytest.raises(cz.InputError, match="not an int"):
        cz.run_campaign(JOB, tmp_path / "out.zarr", 4)
    assert not list(tmp_path.iterdir())


FORKING = f"""
import multiprocessing
import crouzeix_hpc as cz

def child(name):
    try:
        return cz.run_campaign({JOB}, name).total
    except cz.ClusterError as error:
        return str(error)

for name in ("before", "after"):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply_async(child, [name]).get(60))
    cz.run_campaign({JOB}, "parent")
"""


@pytest.mark.slow
def test_a_forked_child_works_or_is_refused_with_the_remedy(tmp_path):
    before, after = run(sys.executable, "-c", FORKING, cwd=tmp_path).stdout.splitlines()
    assert before == "20"
    assert 'get_context("spawn")' in after


@pytest.mark.parametrize("function", [cz.ratio, cz.gradient, cz.certify, cz.minimize])
@pytest.mark.parametrize("c", [[0, 1], [0, 1, 2], "z^2", np.poly1d([1, 0])], ids=str)
def test_swapped_arguments_are_named(function, c):
    with pytest.raises(cz.InputError, match="seem swapped"):
        function(np.array([[0.0, 2], [1, 0]]), c)


def test_a_matrix_as_text_is_read_and_one_of_an_unknown_class_is_named():
    assert cz.ratio("z", "0 2; 0 0").value == pytest.approx(0.5)
    with pytest.raises(cz.InputError, match="a scipy MatrixLinearOperator is not read"):
        cz.ratio([0, 1], scipy.sparse.linalg.aslinearoperator(np.eye(2)))


@pytest.mark.slow
def test_numbas_switch_for_debugging_is_named():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    failed = cli("inspect", "--matrix", "0 2; 0 0", "--poly", "z", env=environment, status=1)
    assert "NUMBA_DISABLE_JIT is set" in failed.stderr


@pytest.mark.slow
def test_ctrl_c_stays_the_users_when_slurm_is_imported():
    code = (
        "import signal; signal.signal(signal.SIGINT, print); "
        "from crouzeix_hpc.cluster.slurm import SlurmWorkers; "
        "print(signal.getsignal(signal.SIGINT) is print)"
    )
    assert run(sys.executable, "-c", code).stdout == "True\n"


@pytest.mark.parametrize("function", [cz.minimize, cz.refine])
def test_a_function_of_ones_own_is_sent_to_the_right_place(function):
    with pytest.raises(cz.InputError, match="nonsmooth_bfgs.*run_campaign"):
        function(lambda x: x @ x, [1.0, 2.0])
    assert function(np.poly1d([1, 0]), [[0, 2], [0, 0]]).f == pytest.approx(0.5)  # also a callable


def test_the_ratio_is_called_f_as_in_every_other_result():
    assert cz.ratio("z", [[0, 2], [0, 0]]).f == pytest.approx(0.5)  # W(A) is the unit disc


# Dask's own code still finds its private names. For this package, they have moved.
HIDING = f"""
import sys, types
import distributed, distributed.utils
import crouzeix_hpc as cz
from crouzeix_hpc.cli import crouzeix

asked = set()

def is_hidden(name):
    caller = sys._getframe(2).f_globals.get("__name__", "")
    is_private = name.startswith("_") and not name.startswith("__")
    if is_private and caller.startswith("crouzeix_hpc"):
        asked.add(name)
        return True

def hiding(kind):
    class Hiding(kind):
        def __getattribute__(self, name):
            if is_hidden(name):
                raise AttributeError(name)
            return super().__getattribute__(name)

        def __setattr__(self, name, value):
            if not is_hidden(name):
                super().__setattr__(name, value)
    return Hiding

distributed.utils.__class__ = hiding(types.ModuleType)
open("job.toml", "w").write('seed = 1\\nruns = 20\\n[[cases]]\\nn = 2\\nm = 2\\nfield = "real"')
command = "run job.toml --store a --workers 1 --dashboard-address 127.0.0.1:0"
crouzeix(command.split(), standalone_mode=False)
with hiding(distributed.LocalCluster)(n_workers=0, processes=False, **{LOCAL}) as cluster:
    cluster.adapt(minimum=1, maximum=1)
    cz.run_campaign("job.toml", "b", cluster)
print(len(cz.runs("a")), len(cz.runs("b")), *sorted(asked))
"""


@pytest.mark.slow
def test_campaigns_need_none_of_dasks_private_names(tmp_path):
    last_line = run(sys.executable, "-c", HIDING, cwd=tmp_path).stdout.splitlines()[-1]
    assert last_line == "20 20 _adaptive _forkserver_preload_set _offload_executor"
