"""Campaigns whose runs are made in step."""

import json
import math

import numpy as np
import pytest

import crouzeix_hpc as cz
from crouzeix_hpc.store.reader import StoreReader
from tests.problems import constrained, vectorized
from tests.support import assert_same_results, invoke, runs_done

FILE = vectorized.__file__


def job(function, runs=1200, **table):
    table = {"objective": f"{FILE}:{function}", "variables": 3, "vectorized": True} | table
    return {"seed": 1, "runs": runs, "cases": [table | {"name": "c"}]}


@pytest.fixture
def run(tmp_path):
    def campaign(job, name="s", workers=0):
        return cz.run_campaign(job, tmp_path / f"{name}.zarr", workers=workers).store

    return campaign


def batch_of(store):
    [recorded] = StoreReader(store).attributes["fingerprints"].values()
    return recorded.get("batch")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "keys"),
    [
        ("wells_and_slopes", {}),
        ("wells", {"gradient": "differences"}),
        ("silent_entropy", {"start_box": [-0.2, 3]}),
        ("entropy", {"start_box": [-0.2, 3], "on_error": "backtrack"}),
    ],
)
def test_each_run_is_the_one_that_would_be_made_alone(run, function, keys):
    in_step, alone = run(job(function, **keys)), run(job(function, vectorized=False, **keys), "b")
    assert (batch_of(in_step), batch_of(alone)) == (1024, None)
    assert_same_results(in_step, alone)
    rows, first = (
        cz.runs(in_step),
        (StoreReader(s).attributes.get("first_errors") for s in (in_step, alone)),
    )
    assert (rows["stop_reason"] == "converged").sum() > 800 and (rows["seconds"] > 0).all()
    assert next(first) == next(first)


@pytest.mark.slow
def test_bits_depend_on_neither_the_workers_nor_a_resume_and_a_replay_has_them(run):
    whole = run(job("by_place", 9000), "whole", workers=2)
    for runs in (7, 1301, 9000):
        pieces = run(job("by_place", runs))
    assert_same_results(pieces, whole)
    command = "inspect", whole, "--case", "c_n3", "--run", 1303, "--replay", "--json"
    assert json.loads(invoke(*command, "--objective", f"{FILE}:by_place"))["replay"]["is_identical"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("library", "is_vectorized"),
    [("jax", False), ("jax", True), pytest.param("torch", True, marks=pytest.mark.torch)],
)
def test_libraries_differentiate_a_batch(run, library, is_vectorized):
    store = run(job("wells", 300, gradient=library, vectorized=is_vectorized))
    plateaus, own = cz.summary(store), cz.summary(run(job("wells_and_slopes", 300), "own"))
    assert batch_of(store) >= 64 and set(plateaus["verdict"]) == {"stationary"}
    assert plateaus["f"].tolist() == pytest.approx(own["f"].tolist(), abs=1e-13)
    assert plateaus["count"].sum() == 300


@pytest.mark.slow
def test_a_jax_function_that_branches_is_called_for_one_point(run):
    table = {"objective": constrained.branching, "gradient": "jax", "vectorized": False}
    store = run(job("", 2, variables=2, **table))
    assert batch_of(store) is None and cz.best(store)["f"][0] == pytest.approx(-1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "workers", "named", "kept"),
    [
        ("raises", 0, r"(?s)run 300: .*my model broke.*x = \[0.5, 77.0, 0.5\]", 300),
        ("exits", 1, "exit status 3. That call was for up to 1024 runs from this one on", 0),
    ],
)
def test_a_fault_is_traced_to_its_run(run, tmp_path, fault, workers, named, kept):
    starts = np.full((1200, 3), 0.5)
    starts[[300, 310], 1] = vectorized.TRAP
    with pytest.raises(cz.ObjectiveError, match=named):
        run(job("faulty", starts=starts, parameters={"fault": fault}), workers=workers)
    assert kept <= runs_done(tmp_path / "s.zarr") <= 300


@pytest.mark.parametrize(
    ("function", "named"),
    [("coupled", "depend on that row alone"), ("transposed", r"gave the shape \(3, 1\)")],
)
def test_a_function_that_is_not_rightly_vectorized_is_refused(run, function, named):
    with pytest.raises(cz.InputError, match=named):
        run(job(function))


@pytest.mark.slow
def test_a_slow_function_or_many_variables_get_a_small_batch(run):
    slow, large = run(job("slow", 4)), run(job("wells_and_slopes", 2, variables=1500), "large")
    assert batch_of(slow) <= 4 and batch_of(large) == 1
    assert cz.best(slow)["f"][0] == 1 and cz.best(large)["stop_reason"][0] == "converged"


@pytest.mark.slow
@pytest.mark.parametrize(
    "constraint",
    [{"function": constrained.discs}, {"function": constrained.disc, "vectorized": False}],
)
def test_bounds_and_constraints_work_with_it(run, constraint):
    table = {"objective": constrained.slopes, "bounds": [-2, 2], "variables": 2}
    best = cz.best(run(job("", 5, constraints=[constraint | {"upper": 0}], **table)))
    assert (best["f"][0], best["hits"][0]) == (pytest.approx(-math.sqrt(2)), 5)
