"""Campaigns whose runs are made in batches."""

import json
import math
import signal

import numpy as np
import pytest

import crouzeix_hpc as cz
from crouzeix_hpc.store.reader import StoreReader
from tests.problems import constrained, vectorized
from tests.support import assert_same_results, background, invoke, runs_done, wait_for

FILE = vectorized.__file__


def job(function, runs=600, **table):
    table = {"objective": f"{FILE}:{function}", "variables": 3, "vectorized": True} | table
    return {"seed": 1, "runs": runs, "cases": [table | {"name": "c"}]}


def batch_of(store):
    [recorded] = StoreReader(store).attributes["fingerprints"].values()
    return recorded.get("batch")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "keys"),
    [
        ("wells_and_slopes", {}),
        ("wells", {"gradient": "differences", "bounds": [-0.5, 3]}),
        ("wells_and_slopes", {"bounds": [[-2, 0.8], [0.5, None], [0.3, 0.3]]}),
        ("silent_entropy", {"start_box": [-0.2, 3]}),
        ("entropy", {"start_box": [-0.2, 3], "on_error": "backtrack"}),
    ],
)
def test_each_run_is_the_one_that_would_be_made_alone(run, function, keys):
    batched, alone = run(job(function, **keys)), run(job(function, vectorized=False, **keys), "b")
    assert (batch_of(batched), batch_of(alone)) == (256, None)
    assert_same_results(batched, alone)
    rows, first = (
        cz.runs(batched),
        (StoreReader(s).attributes.get("first_errors") for s in (batched, alone)),
    )
    assert (rows["stop_reason"] == "converged").sum() > 400 and (rows["seconds"] > 0).all()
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
    ("fault", "workers", "named"),
    [
        ("raises", 0, "run 300: .*my model broke"),
        ("drops", 0, "run 300: .*shape"),
        ("gives None", 0, "run 300: .*None"),
        ("is complex", 0, "run 300: .*complex"),
        ("exits", 1, "run 300: the objective ended its process, by exit status 3"),
        ("hangs", 1, "run 300: the objective did not return"),
        (
            "needs company",
            0,
            "one of the runs [0-9]+ to [3-5][0-9][0-9]: .*none of them fails alone",
        ),
    ],
)
def test_a_fault_is_traced_to_its_run(run, tmp_path, fault, workers, named):
    starts = np.full((600, 3), 0.5)
    starts[[300, 310], 1] = vectorized.TRAP
    with pytest.raises(cz.ObjectiveError, match=f"(?s){named}") as caught:
        run(
            job("faulty", starts=starts, parameters={"fault": fault}) | {"timeout": 1},
            workers=workers,
        )
    assert ("x = [0.5, 77.0, 0.5]" in str(caught.value)) == (fault != "needs company")
    stored = cz.runs(tmp_path / "s.zarr")["run"] if runs_done(tmp_path / "s.zarr") else []
    assert 300 not in list(stored) and len(stored) >= (300 if fault == "raises" else 0)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 1])
def test_finished_runs_reach_the_store_while_a_slow_one_goes_on(run, tmp_path, workers):
    starts = np.random.default_rng(0).normal(size=(600, 3))
    starts[5, 1] = vectorized.TRAP
    np.save(tmp_path / "starts.npy", starts)
    (gate := tmp_path / "gate").touch()
    (path := tmp_path / "job.toml").write_text(
        f'seed = 1\nruns = 600\n[[cases]]\nobjective = "{FILE}:held_up"\nvariables = 3\n'
        f'vectorized = true\nstarts = "starts.npy"\nparameters = {{ gate = "{gate}" }}\n'
    )
    store = tmp_path / "s.zarr"
    with background(
        "run", path, "--store", store, "--workers", workers, log=tmp_path / "log"
    ) as driver:
        wait_for(lambda: runs_done(store) > 200, 60)
        driver.send_signal(signal.SIGINT)
        driver.wait(30)
    before = cz.runs(store)
    assert 5 not in before["run"].tolist()
    gate.unlink()
    assert cz.run_campaign(path, store, workers=workers).computed == 600 - len(before)
    assert_same_results(store, run(path, "whole"))


@pytest.mark.parametrize(
    ("function", "named"),
    [("coupled", "depend on that row alone"), ("transposed", r"gave the shape \(3, 1\)")],
)
def test_a_function_that_is_not_rightly_vectorized_is_refused(run, function, named):
    with pytest.raises(cz.InputError, match=named):
        run(job(function))


@pytest.mark.slow
def test_the_batch_follows_from_the_job_alone(run):
    assert batch_of(run(job("slow", 4), "default")) == 256
    assert batch_of(run(job("wells_and_slopes", 2, variables=1500), "large")) == 1
    assert batch_of(run(job("slow", 4, batch=3))) == batch_of(run(job("slow", 5))) == 3
    with pytest.raises(cz.StoreError, match="`batch` of c_n3 is 3 there, and 8 here"):
        run(job("slow", 6, batch=8))
    with pytest.raises(cz.InputError, match="`batch` needs a function that is `vectorized`"):
        run(job("wells_and_slopes", vectorized=False, batch=8), "plain")


@pytest.mark.slow
@pytest.mark.parametrize(
    "constraint",
    [{"function": constrained.discs}, {"function": constrained.disc, "vectorized": False}],
)
def test_bounds_and_constraints_work_with_it(run, constraint):
    table = {"objective": constrained.slopes, "bounds": [-2, 2], "variables": 2}
    best = cz.best(run(job("", 5, constraints=[constraint | {"upper": 0}], **table)))
    assert (best["f"][0], best["hits"][0]) == (pytest.approx(-math.sqrt(2)), 5)
