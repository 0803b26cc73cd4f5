import csv
import json
import shutil
import tomllib

import numpy as np
import pytest
import scipy.io
import zarr

import crouzeix_hpc as cz
from crouzeix_hpc.campaign.job import load_job
from tests.support import HELD_JOB, ROOT, assert_same_results, cli, invoke

JOB = tomllib.loads(HELD_JOB)


def assert_held(store):
    cases = cz.open_results(store).children
    held = {"z^3": [0, 0, 0, 1], "(-0.3333333333333333i) + z^2": [-1j / 3, 0, 1]}
    for name, case in cases.items():
        expected = held.pop(case.attrs.get("polynomial"), [0] * case.attrs.get("multiplicity", 0))
        assert (case["c"].values[:, : len(expected)] == expected).all(), name
        assert case["c"].values[:, len(expected) :][:, :1].all(), name
    assert (len(cases), held) == (6, {})


def test_every_row_keeps_what_its_case_holds(held_store):
    assert_held(held_store)
    assert cz.open_results(held_store).attrs["format_version"] == 2
    assert "No faults" in invoke("verify", held_store, "--all")


@pytest.mark.slow
def test_so_do_the_normalized_method_and_refinement(held_store, tmp_path):
    cz.run_campaign(
        JOB | {"runs": 5, "method": "normalized"}, tmp_path / "normalized.zarr", workers=0
    )
    cz.run_refinement(held_store, tmp_path / "refined.zarr", limit=5, workers=0)
    for name in ("normalized.zarr", "refined.zarr"):
        assert_held(tmp_path / name)
        run = ("--case", "n2_m3_real_p*", "--run", 3, "--replay", "--json")
        facts = json.loads(invoke("inspect", tmp_path / name, *run))
        assert (facts["fix"], facts["replay"]["is_identical"]) == ("p", True)


@pytest.mark.slow
def test_held_cases_extend_a_store_of_free_ones(held_store, tmp_path):
    store, job = tmp_path / "out.zarr", tmp_path / "job.toml"
    cz.run_campaign(
        JOB | {"runs": 30, "cases": {"n": 2, "m": 3, "field": "real"}}, store, workers=0
    )
    assert cz.open_results(store).attrs["format_version"] == 1
    job.write_text(HELD_JOB.replace('"Z**3"', "[0, 0, 0, 1]"))
    assert "570 of them just now" in cli("run", job, "--store", store, "--workers", 1).stdout
    assert_same_results(store, held_store)
    with pytest.raises(cz.StoreError, match="leaves out n2_m3_real_p"):
        cz.run_campaign(tomllib.loads(HELD_JOB.replace("Z**3", "2z^3")), store, workers=0)


def test_a_store_of_format_2_still_opens_verifies_and_extends(tmp_path):
    shutil.unpack_archive(ROOT / "tests/data/format-2.zip", tmp_path)
    store = tmp_path / "format-2.zarr"
    assert "No faults" in invoke("verify", store, "--all")
    assert cz.run_campaign(JOB | {"runs": 4}, store, workers=0).computed == 6
    assert_held(store)


def test_verify_finds_a_row_that_lost_its_polynomial(held_store, tmp_path):
    store = shutil.copytree(held_store, tmp_path / "copy.zarr")
    c = zarr.open_array(next(store.glob("n2_m3_real_p*")) / "c")
    c[7] = -c[7]  # with the same f
    assert "runs 7: c is not as its case holds it" in invoke("verify", store, status=1)


def test_exports_say_what_is_held(held_store, tmp_path):
    for name in ("runs.csv", "runs.mat"):
        invoke("export", held_store, "--out", tmp_path / name)
    with (tmp_path / "runs.csv").open() as file:
        labels = {(row["multiplicity"], row["is_p_fixed"]) for row in csv.DictReader(file)}
    assert labels == {("0", "false"), ("2", "false"), ("0", "true")}
    struct = scipy.io.loadmat(tmp_path / "runs.mat", simplify_cells=True)["n2_m3_real_k2"]
    assert np.array_equal(struct["p"][:, 2:], np.zeros((100, 2)))


def test_multiplicities_above_a_degree_are_left_out():
    table = {"n": 2, "m": [2, 3], "multiplicity": [2, 3], "field": "real"}
    names = [case.name for case in load_job(JOB | {"cases": table}).all_cases]
    assert names == ["n2_m2_real_k2", "n2_m3_real_k2", "n2_m3_real_k3"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "`m` is missing"),
        ({"m": 3, "multiplicity": 4}, "`multiplicity` 4 is above the degree, `m` = 3"),
        ({"m": [1, 3], "multiplicity": 2}, "`multiplicity` 2 is above the degree, `m` = 1"),
        ({"m": 3, "polynomial": "z^3"}, "in place of `m`"),
        ({"polynomial": "sin(z)"}, "should be a polynomial"),
        ({"polynomial": "z - z + 2"}, "degree 1 or more"),
        ({"polynomial": "z^101"}, "100"),
        ({"polynomial": "z + i"}, 'is complex, but `field` is "real"'),
        ({"polynomial": []}, "at least 1"),
    ],
)
def test_a_wrong_table_is_named(keys, message):
    with pytest.raises(cz.InputError, match=message):
        load_job(JOB | {"cases": {"n": 2, "field": "real", **keys}})
