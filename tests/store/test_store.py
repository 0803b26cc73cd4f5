import json
import os
import shutil
import socket
import threading
import time
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr

import crouzeix_hpc as cz
from crouzeix_hpc.campaign.execution import execution
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.campaign.plan import Plan
from crouzeix_hpc.campaign.task import run_task
from crouzeix_hpc.problems.crouzeix.case import Case
from crouzeix_hpc.store import schema, writer
from crouzeix_hpc.store.lock import StoreLock, live_driver, work_folder
from crouzeix_hpc.store.schema import choose_chunk_rows, columns
from tests.support import ROOT, assert_same_results, file_contents

CASE = Case(2, 3, "real")
JOB = {"seed": 1, "runs": 20, "cases": [CASE.attributes()]}


def test_plain_xarray_and_zarr_open_it_without_a_warning(tables_store):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tree = xr.open_datatree(tables_store, engine="zarr")
        group = xr.open_zarr(tables_store, group="n3_m3_complex")
        root = zarr.open_group(tables_store, mode="r", use_consolidated=False)
        assert len(root.members(max_depth=None)) == 4 * (1 + len(columns(CASE)))
    assert tree["n2_m3_real"]["A"].dims == ("run", "row", "column")
    assert (group["c"].shape, group["c"].dtype) == ((1500, 4), complex)
    assert (root.attrs["format_version"], root.attrs["job"]["seed"]) == (1, 1)
    assert {"versions", "cpu", "started", "ended"} <= root.attrs["executions"][0].keys()
    ours = cz.open_results(tables_store)["n3_m3_complex"].dataset
    xr.testing.assert_equal(ours.drop_vars("run"), group)
    assert ours["A"][7, 0, 2] == group["A"][7, 0, 2]
    assert cz.ratio(ours["c"][7], ours["A"][7]).value == pytest.approx(
        float(ours["f"][7]), rel=1e-12
    )


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_the_consolidated_metadata_is_what_zarr_would_write(store_copy):
    def documents():
        return {path: json.loads(path.read_text()) for path in store_copy.rglob("zarr.json")}

    ours = documents()
    for path in [*zarr.open_group(store_copy).group_keys(), ""]:
        zarr.consolidate_metadata(store_copy, path)
    assert documents() == ours


def test_where_many_chunks_are_filling_only_full_and_old_ones_are_written(tmp_path, monkeypatch):
    monkeypatch.setattr(schema, "_USUAL_CHUNK_ROWS", 2)
    plan = Plan(load_job(JOB))
    writer.lay_out(store := tmp_path / "s.zarr", plan.attributes(), plan.rows)
    output = writer.StoreWriter(store)

    def committed(runs):
        for run in runs:
            output.add(CASE, run, run_task(plan.task(CASE, run, 1)).rows)
        output.commit(everything=False)
        return output.store.cases[CASE].finished()["run"].tolist()

    assert committed([1]) == [1]
    assert committed([*range(0, 20, 2), 7]) == [1, 6, 7]
    monkeypatch.setattr(writer, "_FILLING_SECONDS", 0.0)
    assert committed([]) == sorted([1, 7, *range(0, 20, 2)])


def test_a_store_of_format_1_still_opens_verifies_and_extends(tmp_path):

    shutil.unpack_archive(ROOT / "tests/data/format-1.zip", tmp_path)
    store = tmp_path / "format-1.zarr"
    before = cz.open_results(store)["n2_m3_complex"].to_dataset().load()
    assert set(before.data_vars) == set(columns(CASE))
    assert cz.verify(store, sample=None).is_sound
    assert (
        cz.run_campaign(
            {**cz.open_results(store).attrs["job"], "runs": 12}, store, workers=0
        ).computed
        == 4
    )
    xr.testing.assert_equal(
        cz.open_results(store)["n2_m3_complex"].dataset.isel(run=slice(10)), before
    )


def test_the_papers_campaign_makes_few_files():
    job = load_job("paper")
    chunks = [-(-job.runs // choose_chunk_rows(case, job.runs)) for case in job.all_cases]
    assert sum(2 + len(columns(CASE)) * (2 + count) for count in chunks) < 10_000


@pytest.mark.parametrize("surviving_writes", [0, 5, 12, 13])
def test_a_commit_cut_short_shows_no_new_row_and_keeps_the_old(
    surviving_writes, tables_store, tmp_path, monkeypatch
):
    store, plan = tmp_path / "cut.zarr", Plan(load_job(JOB))
    writer.lay_out(store, plan.attributes(), plan.rows)
    output = writer.StoreWriter(store)
    output.add(CASE, 3, run_task(plan.task(CASE, 3, 4)).rows)
    output.commit()
    poisoned = {name: values + 1 for name, values in run_task(plan.task(CASE, 10, 5)).rows.items()}
    output.add(CASE, 10, poisoned)
    permits, write = threading.Semaphore(surviving_writes), writer.write_durably

    def failing_write(path, data):
        if not permits.acquire(blocking=False):
            raise OSError(28, "No space left on device")
        write(path, data)

    with monkeypatch.context() as patch, pytest.raises(cz.StoreError, match="No space left"):
        patch.setattr(writer, "write_durably", failing_write)
        output.commit()
    rows = cz.open_results(store)[CASE.name].dataset
    for is_filled in (
        rows["done"],
        rows["f"].notnull(),
        rows["A"][:, 0, 0].notnull(),
        rows["iterations"] >= 0,
    ):
        assert np.flatnonzero(is_filled).tolist() == [3, 4, 5, 6]
    assert cz.run_campaign(JOB, store, workers=0).computed == 16
    assert_same_results(store, tables_store, 20)


def test_a_creation_cut_short_resumes(tables_store, tmp_path):
    store, plan = tmp_path / "cut.zarr", Plan(load_job(JOB))
    writer.lay_out(store, plan.attributes(), plan.rows)
    shutil.rmtree(store / CASE.name)
    cz.run_campaign(JOB, store, workers=0)
    assert_same_results(store, tables_store, 20)


@pytest.mark.slow
def test_more_runs_and_new_cases_extend_it(tables_store, tmp_path):
    store = tmp_path / "grown.zarr"
    cz.run_campaign(JOB, store, workers=0)
    seconds = zarr.open_array(store / CASE.name / "seconds")[:]
    wider = {**JOB, "runs": 50, "cases": [{"n": [3, 2], "m": 3, "field": "real"}]}
    assert cz.run_campaign(wider, store, workers=0).computed == 80
    assert cz.run_campaign(wider, store, workers=0).computed == 0
    assert (zarr.open_array(store / CASE.name / "seconds")[:20] == seconds).all()
    assert_same_results(store, tables_store, 50)
    assert not work_folder(store).exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "`seed` is 1 there and 2 here"),
        ({"alpha": 1}, "`alpha`"),
        ({"eps": 1e-3}, "`eps`"),
        ({"method": "normalized"}, "`method`"),
        ({"bfgs": {"max_iterations": 5}}, "`bfgs.max_iterations`"),
        ({"runs": 10}, "`runs` is 1500 there"),
        ({"cases": JOB["cases"]}, "`cases` leaves out n2_m3_complex"),
    ],
)
def test_other_changes_are_refused_by_name(store_copy, change, message):
    before = file_contents(store_copy.parent)
    with pytest.raises(cz.StoreError, match=message):
        cz.run_campaign(
            {**cz.open_results(store_copy).attrs["job"], **change}, store_copy, workers=0
        )
    assert file_contents(store_copy.parent) == before


def test_foreign_folders_and_newer_formats_are_refused(store_copy, tmp_path):
    root = json.loads((store_copy / "zarr.json").read_text())
    root["attributes"]["format_version"] = 6
    (store_copy / "zarr.json").write_text(json.dumps(root))
    zarr.create_group(tmp_path / "other.zarr")
    (tmp_path / "notes.txt").write_text("mine")
    before = file_contents(tmp_path)
    for path in (tmp_path, tmp_path / "other.zarr", tmp_path / "notes.txt"):
        with pytest.raises(cz.StoreError, match="not a crouzeix store"):
            cz.run_campaign(JOB, path, workers=0)
    for action in (
        lambda: cz.run_campaign(JOB, store_copy, workers=0),
        lambda: cz.open_results(store_copy),
    ):
        with pytest.raises(cz.StoreError, match="format_version 6"):
            action()
    assert file_contents(tmp_path) == before


def test_a_second_driver_is_refused_even_through_a_link(store_copy, tmp_path):
    (tmp_path / "link.zarr").symlink_to(store_copy)
    with StoreLock(store_copy):
        with pytest.raises(cz.StoreError, match=f"another driver .process {os.getpid()}"):
            cz.run_campaign(JOB, tmp_path / "link.zarr", workers=0)
        assert live_driver(store_copy)["host"] == socket.gethostname()
    assert live_driver(store_copy) is None


@pytest.mark.slow
def test_a_driver_on_another_node_counts_while_its_note_changes(tmp_path):
    """As on a file system whose locks do not reach across nodes."""
    store = tmp_path / "out.zarr"
    work_folder(store).mkdir()

    def beat(age=0):
        note = {"host": "elsewhere", "pid": 1, "heartbeat": time.time() - age}
        (tmp_path / "note").write_text(json.dumps(note))
        (tmp_path / "note").replace(work_folder(store) / "driver.json")

    beat()
    threading.Timer(1, beat).start()
    with pytest.raises(cz.StoreError, match="on elsewhere"), StoreLock(store):
        pass
    beat(age=299)
    with StoreLock(store):
        assert live_driver(store)["pid"] == os.getpid()


def test_a_driver_that_was_taken_over_writes_no_more(tmp_path):
    """As when it was paused on a file system whose locks do not reach across nodes."""
    store, plan = tmp_path / "out.zarr", Plan(load_job(JOB))
    with execution(plan, store) as paused:
        paused.writer.add(CASE, 0, run_task(plan.task(CASE, 0, 4)).rows)
        note = work_folder(store) / "driver.json"
        with paused.lock._writing:
            note.write_text(json.dumps({"host": "elsewhere", "pid": 1, "heartbeat": time.time()}))
        with pytest.raises(cz.StoreError, match="another driver took over"):
            paused.writer.commit()
    assert not cz.open_results(store)[CASE.name]["done"].any()
    assert "elsewhere" in note.read_text()
