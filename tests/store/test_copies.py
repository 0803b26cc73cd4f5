"""A store as people copy it."""

import errno
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import crouzeix_hpc as cz
from tests.support import file_contents, invoke

CASE = "n2_m3_real"
JOB = {"seed": 1, "runs": 60, "cases": {"n": 2, "m": 3, "field": ["real", "complex"]}}


@pytest.fixture
def store(made_once, tmp_path):
    original = made_once("small.zarr", lambda path: cz.run_campaign(JOB, path, workers=0))
    return shutil.copytree(original, tmp_path / "out.zarr")


def by_xarray(store, target, **options):
    xr.open_datatree(store, engine="zarr").to_zarr(target, **options)


def rechunked(store, target, shards=False):
    tree = cz.open_results(store).load()
    encoding = {
        f"/{case}": {
            name: {"chunks": (7 + len(name) % 2, *[1] * (array.ndim - 1))}
            | ({"shards": (56, *array.shape[1:])} if shards else {})
            for name, array in node.data_vars.items()
        }
        for case, node in tree.children.items()
    }
    tree.to_zarr(target, encoding=encoding, consolidated=False)


def zipped(store, target, with_folder=True):
    places = (store.parent, store.name) if with_folder else (store,)
    shutil.move(shutil.make_archive(target, "zip", *places), target)


COPIES = {
    "xarray": by_xarray,
    "open_results": lambda store, target: cz.open_results(store).to_zarr(target),
    "zarr 2": lambda store, target: cz.open_results(store).to_zarr(target, zarr_format=2),
    "rechunked": rechunked,
    "sharded": lambda store, target: rechunked(store, target, shards=True),
    "zip": zipped,
    "flat zip": lambda store, target: zipped(store, target, with_folder=False),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("kind", COPIES)
def test_a_copy_reads_the_same_and_is_never_written_to(kind, store, tmp_path):
    copy = tmp_path / "copy"
    COPIES[kind](store, copy)
    before = file_contents(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", cz.StoreWarning)
        xr.testing.assert_equal(cz.open_results(copy), cz.open_results(store))
    assert "Read 120 runs" in invoke("verify", copy, "--mark")
    assert "120 of 120 runs: complete" in invoke("status", copy)
    with pytest.raises(cz.StoreError, match="can be read but not written to"):
        cz.run_campaign({**JOB, "runs": 70}, copy, workers=0)
    assert file_contents(tmp_path) == before


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("lost", ["", "A", "done", "f/c.0", "done/c.0"])
@pytest.mark.parametrize("kind", ["files", "xarray"])
def test_every_reader_says_what_an_interrupted_copy_lacks(kind, lost, store, tmp_path):
    copy = tmp_path / "copy.zarr"
    (by_xarray if kind == "xarray" else shutil.copytree)(store, copy)
    path = copy / CASE / (lost.replace(".", "/") if kind == "xarray" else lost)
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    with pytest.raises(cz.StoreError, match=CASE):
        invoke("export", copy, "--out", tmp_path / "runs.csv")
    assert not (tmp_path / "runs.csv").exists()
    with pytest.raises((cz.StoreWarning, cz.StoreError), match=CASE), warnings.catch_warnings():
        warnings.simplefilter("error", cz.StoreWarning)
        cz.open_results(copy).load()
    assert CASE in invoke("verify", copy, status=1)
    assert "60 runs" in invoke("export", copy, "--out", tmp_path / "runs.csv", "--case", "*complex")


def test_a_lost_case_is_named_and_then_redone(store, tmp_path):
    expected = cz.open_results(store)[CASE]["f"].values
    shutil.rmtree(store / CASE)
    for command in (
        ["summary"],
        ["report", "--out", tmp_path / "r"],
        ["refine", "--store", tmp_path / "r"],
    ):
        with pytest.raises(cz.StoreError, match=f"lacks the case {CASE}"):
            invoke(*command, store)
    assert CASE in json.loads(invoke("status", store, "--json"))["missing"]
    assert cz.run_campaign(JOB, store, workers=0).computed == 60
    assert np.array_equal(cz.open_results(store)[CASE]["f"], expected)


def test_an_unfinished_store_knows_how_far_it_had_come(store):
    root = zarr.open_group(store, mode="r+")
    root.attrs["complete"] = False
    (store / CASE / "done/c.0").unlink()
    with pytest.warns(cz.StoreWarning, match=f"60 finished runs of {CASE}"):
        cz.open_results(store)


@pytest.mark.parametrize("code", [errno.EACCES, errno.ESTALE, errno.EIO])
def test_a_read_that_fails_is_no_damage(code, store, monkeypatch):
    before, read = file_contents(store.parent), Path.read_bytes

    def failing(path):
        if path.match(f"{CASE}/A/c.0.0.0"):
            raise OSError(code, "for now")
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", failing)
    assert "A/c.0.0.0 is unreadable (for now)" in invoke("verify", store, "--mark", status=1)
    monkeypatch.undo()
    assert file_contents(store.parent) == before


@pytest.mark.slow
def test_what_marking_replaces_is_set_aside(store):
    (store / CASE / "seconds/c.0").write_bytes(b"spoilt")
    before = file_contents(store / CASE)
    aside = json.loads(invoke("verify", store, "--mark", "--json", status=1))["set_aside"]
    for path, content in before.items():
        if path.name != "zarr.json":
            assert (aside / path.relative_to(store)).read_bytes() == content


@pytest.mark.parametrize("is_of_first_release", [False, True])
def test_a_refined_store_replays_after_moving_with_its_source(is_of_first_release, store, tmp_path):
    old = tmp_path / "old"
    source = old / ("source.zarr" if is_of_first_release else "inputs/source.zarr")
    shutil.copytree(store, source)
    cz.run_refinement(source, old / "refined.zarr", limit=1, workers=0)
    if is_of_first_release:
        root = json.loads((old / "refined.zarr/zarr.json").read_text())
        del root["attributes"]["source"]["relative"], root["attributes"]["rows"]
        (old / "refined.zarr/zarr.json").write_text(json.dumps(root))
    new = old.rename(tmp_path / "new")
    replay = ("inspect", new / "refined.zarr", "--case", CASE, "--run", 0, "--replay")
    assert "bit for bit" in invoke(*replay)
    shutil.rmtree(new / source.relative_to(old))
    with pytest.raises(cz.StoreError, match="is not beside it"):
        invoke(*replay)
