"""Starts from a store or in great number, redrawn starts, budgets, and remedies as typed."""

import json
import re
import shlex
import time
import tomllib
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize, rosen, rosen_der

import crouzeix_hpc as cz
from crouzeix_hpc.problems.objective.starts import read_starts
from tests.problems import constrained
from tests.support import assert_same_results, file_contents, invoke

FILE = constrained.__file__


def job(function="valley", runs=12, bfgs=None, **table):
    table = {"objective": f"{FILE}:{function}", "variables": 2, "name": "c"} | table
    return {"seed": 1, "bfgs": bfgs or {}, "cases": [table]} | ({"runs": runs} if runs else {})


def rows_of(store):
    [case] = cz.open_results(store).children.values()
    return {name: values.values for name, values in case.data_vars.items()}


def typed(text, key):
    """The line that a message suggests for this key, as TOML reads it."""
    return tomllib.loads(re.search(f"`({key} = .*?)`", " ".join(text.split()))[1])


def notices(store):
    return " ".join(json.loads(invoke("summary", store, "--json"))["notices"])


@pytest.mark.parametrize(
    ("bfgs", "reason"),
    [({"max_iterations": 22}, "iteration_limit"), ({"max_evaluations": 55}, "evaluation_limit")],
)
def test_the_summarys_remedy_goes_on_from_the_runs_that_were_cut_short(run, bfgs, reason):
    first = run(job(bfgs=bfgs, start_box=[-2, 2]), "first")
    before, old = file_contents(first), rows_of(first)
    cut_short = np.flatnonzero(old["stop_reason"] == cz.StopReason(reason).code)
    assert 0 < len(cut_short) < 12
    second = run(job(start_box=[-2, 2], **typed(notices(first), "starts")), "second")
    new = rows_of(second)
    assert new["source_run"].tolist() == cut_short.tolist() and new["f"].max() < 1e-20
    assert new["f_start"].tolist() == old["f"][cut_short].tolist()
    assert file_contents(first) == before and cz.verify(second).is_sound
    command = "inspect", second, "--case", "c_n2", "--run", 0, "--replay", "--starts", first
    assert "bit for bit" in invoke(*command, "--objective", f"{FILE}:valley")


def test_the_refusal_of_more_iterations_says_how_to_go_on(run):
    first = run(job(bfgs={"max_iterations": 3}))
    with pytest.raises(cz.StoreError) as refusal:
        run(job())
    going_on = job(**typed(str(refusal.value), "starts"))
    with pytest.raises(cz.StoreError, match="holds the `starts` of this job"):
        run(going_on)
    assert rows_of(run(going_on, "second"))["f_start"].tolist() == rows_of(first)["f"].tolist()


@pytest.mark.slow
def test_the_command_that_the_summary_suggests_names_why_runs_stalled(run):
    store = run(job(runs=3, bfgs={"gradient_tolerance": 0.5}, parameters={"lift": 1e3}))
    command = shlex.split(re.search("`crouzeix (verify .*?)`", notices(store))[1])
    assert "in 3, a point nearby is lower" in invoke(*command)


@pytest.mark.slow
def test_selections_of_a_store_and_tables_of_runs(run):
    sweep = run(job(bfgs={"max_iterations": 3}, parameters={"lift": [0, 1]}), "sweep")
    table = cz.runs(sweep, "c_n2_lift=1")
    by_f = table.sort_values("f")["run"].tolist()
    selections = [
        (str(sweep), list(range(12))),
        ({"store": sweep, "best": 3}, by_f[:3]),
        ({"store": sweep, "f_max": table["f"].median()}, sorted(by_f[:6])),
        (table[table["run"] % 5 == 0][::-1], [10, 5, 0]),
    ]
    for k, (starts, expected) in enumerate(selections):
        store = run(job(runs=None, starts=starts, parameters={"lift": 1}), k, workers=int(k == 3))
        assert cz.runs(store)["source_run"].tolist() == expected
        assert rows_of(store)["f_start"].tolist() == table["f"][expected].tolist()
        assert cz.status(store)["complete"]
    next_value = job(parameters={"lift": 2}, starts={"store": sweep, "case": "*=1", "best": 2})
    assert cz.runs(run(next_value, "next"))["source_run"].tolist() == by_f[:2]
    for starts, named in (
        (sweep, "choose it by `case` among c_n2_lift=0, c_n2_lift=1"),
        ({"store": sweep, "case": "*=1", "stop_reason": "infeasible"}, "selects no run"),
        ({"store": sweep, "stop_reson": "stalled"}, "did you mean `stop_reason`"),
        ("absent.zarr", "absent.zarr"),
    ):
        with pytest.raises(cz.CrouzeixError, match=named):
            run(job(starts=starts, parameters={"lift": 2}), "wrong")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "count"), [("starts.npy", 1_000_000), ("starts.csv", 50_000)])
def test_many_starts_are_read_in_little_memory(tmp_path, name, count):
    rows = np.random.default_rng(0).normal(size=(count, 3))
    if name.endswith("npy"):
        np.save(tmp_path / name, rows)
    else:
        np.savetxt(tmp_path / name, rows, delimiter=",", header="a,b,c", comments="")
    tracemalloc.start()
    found, peak = read_starts(name, tmp_path, 3, count), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(found, rows) and peak < 16e6


@pytest.mark.slow
def test_redrawn_starts_depend_only_on_the_seed_and_the_run(run):
    plain = run(job("corner", 20), "plain")
    is_inside = np.isfinite(rows_of(plain)["f"])
    redrawn = typed(notices(plain), "redraw")
    assert 0 < is_inside.sum() < 10
    whole = run(job("corner", 20, **redrawn), "whole", workers=1)
    for runs in (3, 20):
        pieces = run(job("corner", runs, **redrawn))
    assert_same_results(pieces, whole)
    assert cz.summary(whole)[["count", "verdict"]].values.tolist() == [[20, "stationary"]]
    assert (rows_of(whole)["f_start"] == rows_of(plain)["f_start"])[is_inside].all()
    command = "inspect", whole, "--case", "c_n2", "--run", is_inside.argmin(), "--replay"
    assert "bit for bit" in invoke(*command, "--objective", f"{FILE}:corner")
    with pytest.raises(cz.StoreError, match="`redraw` of c_n2 has changed"):
        run(job("corner", 20))


@pytest.mark.parametrize("jac", [None, rosen_der])
@pytest.mark.parametrize("constraints", [(), LinearConstraint([1, 1], -9, 0.5)])
@pytest.mark.parametrize("budget", [1, 2, 7, 25])
def test_a_run_keeps_to_its_calls_and_ends_at_its_best_feasible_point(jac, constraints, budget):
    values = []

    def noting(x):
        values.append(rosen(x) if x.sum() <= 0.5 + 1e-14 or not constraints else np.inf)
        return rosen(x)

    keywords = {"jac": jac, "constraints": constraints, "options": {"maxfev": budget}}
    result = minimize(noting, [-1.2, 1], method=cz.nonsmooth_bfgs, **keywords)
    assert result.stop_reason == "evaluation_limit" and result.nfev == len(values) == budget
    assert result.fun == rosen(result.x) and "`max_evaluations`" in result.message
    # Under constraints, a point of a difference is not known to be feasible.
    assert result.fun == pytest.approx(min(values), rel=1e-5 if constraints and not jac else 0)


@pytest.mark.parametrize(
    "keys",
    [{}, {"vectorized": True, "batch": 2}, {"constraints": [{"matrix": [[1, 1]], "upper": 99}]}],
)
def test_a_run_keeps_to_its_seconds(run, keys):
    def slow(x):
        time.sleep(0.003)
        return rosen(x.T), rosen_der(x.T).T

    rows = rows_of(run(job(runs=3, objective=slow, bfgs={"max_seconds": 0.01}, **keys)))
    assert (rows["stop_reason"] == cz.StopReason.TIME_LIMIT.code).all()
    assert (rows["evaluations"] <= 5).all() and (rows["f"] <= rows["f_start"]).all()


def test_the_papers_problem_refuses_a_budget_that_it_would_ignore(run):
    with pytest.raises(cz.InputError, match="only to your own objective"):
        run(
            {
                "seed": 1,
                "runs": 1,
                "bfgs": {"max_seconds": 1},
                "cases": {"n": 2, "m": 2, "field": "real"},
            }
        )
