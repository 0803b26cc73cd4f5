import json

import pytest
import zarr

import crouzeix_hpc as cz
from tests.support import assert_same_results, cli, invoke

pytestmark = pytest.mark.slow

JOB = {"seed": 1, "runs": 40, "cases": {"n": 2, "m": 3, "field": ["real", "complex"]}}


@pytest.fixture
def store(tmp_path):
    cz.run_campaign(JOB, tmp_path / "out.zarr", workers=0)
    return tmp_path / "out.zarr"


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("file", "harm", "problem"),
    [
        ("A/c.0.0.0", flip_a_bit, "A/c.0.0.0 is damaged"),
        ("f/c.0", lambda path: path.write_bytes(b""), "f/c.0 is damaged"),
        ("iterations/c.0", lambda path: path.unlink(), "iterations/c.0 is missing"),
        ("done/c.0", flip_a_bit, "done/c.0 is damaged"),
        ("done/c.0", lambda path: path.unlink(), "done/c.0 is missing"),
    ],
)
def test_lost_chunks_are_named_marked_and_redone(store, tables_store, file, harm, problem):
    harm(store / "n2_m3_real" / file)
    assert f"n2_m3_real, runs 0-39: {problem}" in invoke("verify", store, status=1)
    invoke("verify", store, "--mark", status=1)
    assert cz.run_campaign(JOB, store, workers=0).computed == 40
    assert_same_results(store, tables_store, 40)


def test_a_wrong_row_is_named_and_only_it_is_redone(store, tables_store):
    for name, run in (("f", 3), ("numerator", 3), ("f", 20)):
        zarr.open_array(store / "n2_m3_complex" / name)[run] *= 1 + 1e-7
    (store / "n2_m3_real/c/zarr.json").unlink()
    result = json.loads(invoke("verify", store, "--json", "--mark", status=1))
    assert [fault["runs"] for fault in result["faults"]] == [[20], [3, 20]]
    assert result["bad_metadata"] == ["n2_m3_real/c/zarr.json"]
    assert cz.run_campaign(JOB, store, workers=0).computed == 2
    assert_same_results(store, tables_store, 40)
    assert "certified 4.\nNo faults" in invoke("verify", store, "--certify", 2)


def test_a_proof_catches_a_wrong_value_too(store):
    zarr.open_array(store / "n2_m3_real/f")[39] += 0.01
    assert "runs 39: f lies outside its proved enclosure" in invoke(
        "verify", store, "--certify", 2, status=1
    )


def test_other_commands_point_to_verify(store):
    flip_a_bit(store / "n2_m3_real/f/c.0")
    assert "is damaged; `crouzeix verify" in cli("summary", store, status=1).stderr
