"""Campaigns with bounds, constraints, automatic gradients and exceptions."""

import json
import math
import shutil
import sys

import numpy as np
import pytest
import zarr
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize

import crouzeix_hpc as cz
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.store.reader import StoreReader
from tests.problems import constrained
from tests.support import ROOT, assert_same_results, invoke

FILE = constrained.__file__


def within(name, **limits):
    return [{"function": f"{FILE}:{name}"} | (limits or {"upper": 0})]


def job(function="slope", runs=12, **table):
    table = {"objective": f"{FILE}:{function}", "variables": 2, "name": "c"} | table
    return {"seed": 1, "runs": runs, "cases": [table]}


def boxed(**table):
    return job(**{"bounds": [-2, 2], "constraints": within("disc")} | table)


@pytest.fixture
def run(tmp_path):
    def campaign(job, name="s", workers=0):
        return cz.run_campaign(job, tmp_path / f"{name}.zarr", workers=workers)

    return campaign


@pytest.mark.slow
def test_a_constrained_campaign_has_the_same_bits_anywhere_and_as_one_minimization(run):
    sweep = boxed(parameters={"tilt": [1, 0], "radius": 0.5})
    store = run(sweep, workers=2).store
    assert_same_results(store, run(sweep, "here").store)
    assert cz.summary(store)["f"].tolist() == pytest.approx([-math.sqrt(0.5), -0.5])
    assert cz.summary(store)[["count", "verdict"]].values.tolist() == [[12, "stationary"]] * 2
    rows = cz.open_results(store)["c_n2_radius=0.5_tilt=1"]
    violations = [max(constrained.disc(x, 0.5)[0], 0) for x in rows["x"].values]
    assert rows["violation"].values.tolist() == violations
    assert StoreReader(store).attributes["format_version"] == 5
    assert rows["multipliers"].values == pytest.approx(np.full((12, 1), math.sqrt(2)))
    assert not rows["bound_multipliers"].values.any()
    checked = cz.verify(store, objective=f"{FILE}:slope", constraints=[f"{FILE}:disc"])
    assert checked.is_sound and "in 12, the point is stationary" in checked.remarks[0]
    assert "no run was judged" in cz.verify(store, objective=f"{FILE}:slope").remarks[0]
    loaded = load_job(sweep)
    value, slope = (lambda x, k=k: -np.array(constrained.disc(x, 0.5)[k]) for k in (0, 1))
    one = minimize(
        constrained.slope,
        loaded.starts(loaded.all_cases[0], 5, 1)[0],
        jac=True,
        bounds=[(-2, 2)] * 2,
        constraints={"type": "ineq", "fun": value, "jac": slope},
        method=cz.nonsmooth_bfgs,
    )
    assert one.x.tolist() == rows["x"].values[5].tolist()


@pytest.mark.slow
def test_only_feasible_runs_count(run, tmp_path):
    result = run(boxed(runs=60, constraints=within("two_islands")))
    rows, least = cz.runs(result.store), 2 - math.sqrt(2)
    is_feasible = rows["violation"] < 1e-8
    assert (is_feasible == (rows["stop_reason"] != "infeasible")).all()
    assert rows["f"].min() < 0 and 5 < is_feasible.sum() < 55
    assert rows["f"][is_feasible].tolist() == pytest.approx([least] * is_feasible.sum())
    assert [result.lowest_f, result.best["f"][0]] == pytest.approx([least] * 2)
    assert cz.summary(result.store)["count"].tolist() == [is_feasible.sum()]
    notice = f"{(~is_feasible).sum()} of 60 runs ended infeasible"
    assert notice in invoke("summary", result.store)
    assert notice in cz.report(result.store, tmp_path / "report").read_text()


@pytest.mark.slow
def test_a_penalty_that_grew_steep_on_the_way_gives_no_false_verdict(run):
    """At the smooth local minimum of the violation, the weights reach their limit."""
    rows = cz.runs(run(boxed(runs=60, constraints=within("smooth_islands"))).store)
    converged = rows["f"][rows["stop_reason"] == "converged"].tolist()
    assert len(converged) > 50 and converged == pytest.approx([2 - math.sqrt(2)] * len(converged))


def test_with_no_feasible_run_the_least_violation_is_given(run, tmp_path):
    result = run(boxed(runs=5, constraints=within("disc", upper=-1.5)))
    assert result.best.empty and cz.summary(result.store).empty and result.lowest_f == math.inf
    assert "NO run is feasible; the least violation is 0.5." in invoke("summary", result.store)


def test_scipys_objects_and_a_matrix(run):
    radius = np.array([1.0])
    forms = [
        {"type": "ineq", "fun": lambda x, r: r**2 - x @ x, "args": (radius,)},
        LinearConstraint([1, -1], 0.2, 0.2),
    ]
    table = {"objective": constrained.slope, "bounds": Bounds(-2, [2, 2]), "constraints": forms}
    assert run(job(runs=3, **table)).best["x"][0] == pytest.approx([-0.6, -0.8])


@pytest.mark.parametrize(
    ("table", "named"),
    [
        ({"bounds": [2, -2]}, "`bounds` has the lower limit 2 and the upper limit -2"),
        ({"bounds": [[0, 1]] * 3}, "one for each of 2 variables"),
        ({"bounds": [0, math.nan]}, "no NaN"),
        ({"bounds": ["0", "1"]}, "should be numbers"),
        ({"variables": 1001}, "the limit is 1,000 variables"),
        ({"start_box": [-3, 2]}, "outside the `bounds` of variable 0"),
        ({"bounds": None, "start_box": [0, math.inf]}, "should be finite"),
        ({"start_box": [0, 1], "starts": [[0, 0]]}, "either `starts` or `start_box`"),
        ({"starts": [[0, 0]] * 7 + [[0, 3]] * 5}, "run 7 of c_n2 is outside.*variable 1 is 3.0"),
        ({"constraints": [{"function": f"{FILE}:disc"}]}, "needs `lower`, `upper` or both"),
        ({"constraints": within("disc", lower=1, upper=0)}, "lower limit 1 and the upper limit 0"),
        ({"constraints": within("disc", uper=0)}, "did you mean `upper`"),
        ({"constraints": within("disc", upper=[0, 0])}, "1 values, but 2 limits"),
        ({"constraints": within("wrong_shape")}, r"constraint 1 has the shape \(3, 3\)"),
        ({"constraints": within("squares")}, r"constraint 1 returned.*\(values, Jacobian\)"),
        ({"constraints": within("absent")}, "has no function `absent`"),
        ({"constraints": [{"matrix": [[1, 2, 3]], "upper": 0}]}, "3 columns, not 2"),
        ({"constraints": [{"matrix": [[1, 2], [3]], "upper": 0}]}, "matrix should be numbers"),
        ({"constraints": [LinearConstraint(sparse.eye_array(10**6), 0, 1)]}, "limit is 1,000 rows"),
        ({"gradient": "differences"}, "is all that it returns"),
        ({"objective": f"{FILE}:kinked"}, 'set `gradient` to "jax"'),
        ({"on_error": "ignore"}, "'stop' or 'backtrack'"),
    ],
)
def test_a_wrong_job_is_named_before_a_store_is_made(run, tmp_path, table, named):
    with pytest.raises(cz.InputError, match=named):
        run(boxed(**table))
    assert not any(tmp_path.iterdir())


def test_a_wrong_row_of_a_jacobian_is_found_however_small(run):
    with pytest.warns(cz.ObjectiveWarning, match="DIFFERS.*in constraint 1.*component 1"):
        store = run(boxed(constraints=within("wrong_small_row", upper=1e9))).store
    assert set(cz.summary(store)["verdict"]) == {"undecided"}


def test_random_starts_fill_their_box():
    def starts(**table):
        loaded = load_job(job(variables=3, **table))
        return loaded.starts(loaded.all_cases[0], 0, 4000)

    normal, mixed = starts(), starts(bounds=[[1, None], [-math.inf, math.inf], [2, 4]])
    assert (mixed[:, 0] == 1 + abs(normal[:, 0])).all() and (mixed[:, 1] == normal[:, 1]).all()
    for uniform in (mixed[:, 2], starts(bounds=[0, 9], start_box=[2, 4]).ravel()):
        assert np.quantile(uniform, [0, 0.25, 0.5, 1]) == pytest.approx([2, 2.5, 3, 4], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("function", ["kinked", "branching"])
@pytest.mark.parametrize(
    "gradient", ["jax", pytest.param("torch", marks=pytest.mark.torch), "differences"]
)
def test_gradients_are_made_in_doubles_for_the_objective_and_the_constraints(
    run, gradient, function
):
    table = {"gradient": gradient, "constraints": within("squares", upper=1)}
    store = run(job(function, 5, **table), workers=int(function == "kinked")).store
    assert cz.best(store)["f"][0] == pytest.approx(1 + 1e-10, abs=1e-12)
    assert cz.summary(store)["verdict"].tolist() == ["stationary"]
    assert ("gradients by differences" in invoke("summary", store)) == (gradient == "differences")


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_a_missing_library_is_named(run, library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(cz.InputError, match=f"pip install {library}"):
        run(job("kinked", gradient=library))


@pytest.mark.filterwarnings("error::crouzeix_hpc.errors.ObjectiveWarning")
def test_differences_fit_a_function_in_single_precision(run):
    def single(x):
        return ((x.astype(np.float32) - 1) ** 2).sum() + 1

    store = run(job(objective=single, gradient="differences")).store
    assert cz.summary(store)[["count", "verdict"]].values.tolist() == [[12, "stationary"]]
    assert cz.best(store)["x"][0] == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.slow
def test_verify_finds_verdicts_that_values_refute(run):
    """The rows are made as if an optimizer had given its own verdicts."""
    starts = [[0.1, 0.2], [1.5, 1.5], [0.3, 0.1]]
    store = run(boxed(runs=3, starts=starts) | {"bfgs": {"max_iterations": 0}}).store
    case = zarr.open_group(store)["c_n2"]
    case["stop_reason"][:], case["f_variation"][:] = cz.StopReason.CONVERGED.code, 1e-15
    case["x"][:], case["f"][:], case["violation"][:] = starts, np.sum(starts, axis=1), [0, 3.5, 1]
    names = "--objective", f"{FILE}:slope", "--constraint", f"{FILE}:disc"
    faults = json.loads(invoke("verify", store, *names, "--json", status=1))["faults"]
    assert {fault["problem"].split(",")[0]: fault["runs"] for fault in faults} == {
        "it is called converged": [0, 2],
        "it counts as feasible": [1],
        "the violation does not follow from the stored x": [2],
    }


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 2])
def test_a_campaign_that_an_exception_ended_goes_on_with_backtracking(run, tmp_path, workers):
    starts = [[1 / math.e] * 2] * 3 + [[5.0 + k, 0.01] for k in range(8)] + [[-1.0, 1.0]]
    with pytest.raises(cz.ObjectiveError, match="(?s)run 3.*ValueError"):
        run(job("entropy", starts=starts), workers=0)
    store = run(job("entropy", starts=starts, on_error="backtrack"), workers=workers).store
    rows, raised = cz.runs(store), []

    def counting(x):
        raised.append(min(x) <= 0)
        return (math.inf, x) if raised[-1] else constrained.entropy(x)

    minimize(counting, starts[4], jac=True, method=cz.nonsmooth_bfgs)
    assert rows["errors"].tolist()[:3] == [0] * 3 and rows["errors"][4] == sum(raised) > 0
    assert rows["f"][:11].tolist() == pytest.approx([-2 / math.e] * 11)
    assert rows["stop_reason"][11] == "not_finite" and cz.verify(store).is_sound
    run(job("entropy", starts=starts, on_error="backtrack"))
    first = cz.open_results(store).attrs["first_errors"]["c_n2"]
    assert first["run"] == 3 and "in entropy" in first["traceback"]
    assert f"9 runs met {rows['errors'].sum()} exceptions" in invoke("summary", store)
    with pytest.raises(cz.StoreError, match="`on_error`"):
        run(job("entropy", starts=[starts[0]] * 12))


def test_a_constraints_fault_is_blamed_on_it(run):
    def fragile(x):
        return (x @ x, 2 * x) if x[0] > -0.5 else 1 / 0

    with pytest.raises(cz.ObjectiveError, match="run 0: constraint 1 raised an exception"):
        run(job(starts=[[0, 0]] * 12, constraints=[{"function": fragile, "upper": 1}]))


def test_if_every_start_fails_the_campaign_stops(run):
    with pytest.raises(cz.ObjectiveError, match=r"(?s)each of the 12 starts.*ValueError"):
        run(job("entropy", start_box=[-2, -1], on_error="backtrack"))


@pytest.mark.slow
def test_a_resume_refuses_another_problem_by_name(run):
    radius = [1.0]
    table = {"constraints": [{"function": lambda x: constrained.disc(x, radius[0]), "upper": 0}]}
    run(boxed(runs=3, **table))
    assert run(boxed(runs=4, **table, bounds=[[-2.0, 2]] * 2)).computed == 1
    for key, value in (("bounds", [-2, 1.5]), ("start_box", [0, 1])):
        with pytest.raises(cz.StoreError, match=f"`{key}` of c_n2 has changed"):
            run(boxed(**table, **{key: value}))
    with pytest.raises(cz.StoreError, match="`constraints` of c_n2 has changed"):
        run(boxed(constraints=[table["constraints"][0] | {"upper": 0.1}]))
    radius[0] = 1.1
    with pytest.raises(cz.StoreError, match="constraint 1 has changed"):
        run(boxed(**table))


def test_a_job_without_the_later_keys_keeps_format_3(run):
    attributes = StoreReader(run(job("disc", 2)).store).attributes
    assert attributes["format_version"] == 3
    assert set(attributes["job"]["cases"][0]) == {
        "objective",
        "variables",
        "parameters",
        "starts",
        "name",
    }


@pytest.mark.slow
def test_a_stored_run_is_replayed_only_with_functions_that_the_user_names(run, tmp_path):
    command = "inspect", run(boxed(runs=3)).store, "--case", "c_n2", "--run", 2, "--replay"
    with pytest.raises(cz.InputError, match="needs its functions named.*--constraint .*:disc"):
        invoke(*command, "--objective", f"{FILE}:slope")
    with pytest.raises(cz.InputError, match="another function"):
        invoke(*command, "--objective", f"{FILE}:disc", "--constraint", f"{FILE}:disc")
    names = "--objective", f"{FILE}:slope", "--constraint", f"{FILE}:disc"
    facts = json.loads(invoke(*command, *names, "--convergence", tmp_path / "f.png", "--json"))
    history = facts["replay"]["history"]
    assert facts["replay"]["is_identical"] and (tmp_path / "f.png").stat().st_size > 5000
    assert (history[0], history[-1]) == (facts["f_start"], facts["f"])


@pytest.mark.slow
def test_the_bundled_helicopter_beats_a_grid_of_its_gains(run):
    from jobs.helicopter import A, B, C

    best = run(load_job("helicopter").model_copy(update={"runs": 20})).best.iloc[0]
    grid = np.stack(np.meshgrid(np.linspace(0, 1.5, 151), np.linspace(3, 5, 101)), -1)
    gains = np.vstack([best["x"], grid.reshape(-1, 2)])
    nominal, damaged = (
        np.linalg.eigvals(A + (gains @ inputs.T)[:, :, None] * C).real.max(axis=1)
        for inputs in (B, B * [1, 0.5])
    )
    assert damaged[0] == pytest.approx(-0.15, abs=1e-9) and nominal[0] == pytest.approx(best["f"])
    assert 0 < nominal[1:][damaged[1:] <= -0.15].min() - best["f"] < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("version", [4, 5])
def test_a_stored_campaign_opens_and_extends(tmp_path, version):
    shutil.unpack_archive(ROOT / f"tests/data/format-{version}.zip", tmp_path)
    store, path = tmp_path / f"format-{version}.zarr", tmp_path / "job.toml"
    before = cz.runs(store)
    assert before["f"].tolist() == pytest.approx([-math.sqrt(2)] * 10)
    path.write_text(path.read_text().replace("runs = 10", "runs = 12"))
    assert cz.run_campaign(path, store, workers=0).computed == 2
    assert cz.runs(store)[:10][before.columns].equals(before)
    (rows,) = cz.open_results(store).children.values()
    assert np.isnan(rows["multipliers"]).any("constraint").sum() == (10 if version == 4 else 0)
    assert ("were not checked against values" in invoke("summary", store)) == (version == 4)
