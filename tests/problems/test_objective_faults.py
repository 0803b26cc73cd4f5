"""Objectives that are wrong, slow or deadly."""

import json

import dask
import numpy as np
import pytest

import crouzeix_hpc as cz
from tests.problems.objectives import faulty_job, job
from tests.support import invoke, runs_done

pytestmark = pytest.mark.slow

FAULTS = {
    "raises": r"(?s)objectives.py.*raise ZeroDivisionError.*my model broke",
    "changes": r"gradient has the shape \(1,\)",
    "exits": "ended its process, by exit status 3",
    "crashes": "ended its process, by SIGSEGV",
    "spins": "did not return in 3 s",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_ends_the_campaign_names_the_run_and_keeps_the_finished_rows(fault, tmp_path):
    with pytest.raises(cz.ObjectiveError, match=FAULTS[fault]) as caught:
        cz.run_campaign(faulty_job(fault, timeout=3), store := tmp_path / "s.zarr")
    assert "run 7" in str(caught.value) and "x = [7.0, 77.0]" in str(caught.value)
    assert "crouzeix_hpc" not in str(caught.value)
    case = cz.open_results(store)[f"c_n2_fault={fault}"]
    is_done = np.isfinite(case["f"].values)
    assert is_done[6] and not is_done[7]
    assert case["x"].values[is_done] == pytest.approx(1)


def test_a_call_that_outlasts_the_clusters_patience_is_not_taken_for_hung(tmp_path):
    with dask.config.set({"crouzeix.patience": 2}):
        cz.run_campaign(faulty_job("12"), tmp_path / "s.zarr")
    assert runs_done(tmp_path / "s.zarr") == 12


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda x: x @ x, r"must return \(value, gradient\)"),
        (lambda x: (x, x @ x), r"value has the shape \(2,\)"),
        (lambda x: (1.0, np.eye(2)), r"gradient has the shape \(2, 2\)"),
        (lambda x: (1j, x), "value is complex"),
    ],
)
def test_a_wrong_shape_is_named_before_a_store_is_made(objective, message, tmp_path):
    with pytest.raises(cz.InputError, match=message):
        cz.run_campaign(job("", objective=objective), tmp_path / "s.zarr")
    assert not (tmp_path / "s.zarr").exists()


def test_a_dry_run_compares_the_gradient_with_differences(tmp_path):
    tables = [job(name)["cases"][0]["objective"] for name in ("two_wells", "wrong_gradient")]
    text = "".join(f"[[cases]]\nobjective = {json.dumps(t)}\nvariables = 2\n" for t in tables)
    (tmp_path / "job.toml").write_text("seed = 1\nruns = 5\n" + text)
    said = invoke("run", tmp_path / "job.toml", "--store", tmp_path / "s.zarr", "--dry-run")
    right, wrong = (line for line in said.splitlines() if "differences" in line)
    assert "two_wells" in right and "agrees" in right
    assert "DIFFERS" in wrong and "component 1" in wrong
    assert not (tmp_path / "s.zarr").exists()
