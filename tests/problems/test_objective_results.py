"""What a campaign on the user's objective finds, and how its store is read."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
import zarr

import crouzeix_hpc as cz
from tests.optimizers.functions import LENNARD_JONES_13, WELL_DEPTHS, leaking_wells, lennard_jones
from tests.problems.objectives import job
from tests.support import ROOT, browser_page, cli, invoke

NESTEROV = f"{ROOT}/jobs/nesterov.py:nesterov"


def plateaus(store):
    cases = json.loads(invoke("summary", store, "--json"))["cases"]
    return [(case, case["plateaus"]) for case in cases.values()]


def test_nesterovs_function_has_its_eight_plateaus(nesterov_store):
    """The values are j/2ⁿ, by Gürbüzbalaban and Overton (2012)."""
    [(_, found)] = plateaus(nesterov_store)
    assert [plateau["value"] for plateau in found] == pytest.approx(np.arange(8) / 16, abs=1e-11)
    assert {plateau["verdict"] for plateau in found} == {"stationary"}


@pytest.mark.slow
def test_plateaus_are_found_at_any_scale_sign_and_offset(tmp_path):
    pairs = [(1e-12, 0), (1e12, 0), (1, -1e6), (1e-6, -0.5), (1e9, -1e9), (1e-200, 1e-197)]
    pairs += [(1e200, -1e203)]
    tables = [job("two_wells", parameters={"scale": s, "offset": o})["cases"][0] for s, o in pairs]
    cz.run_campaign(job("two_wells", 200) | {"cases": tables}, tmp_path / "s.zarr", workers=0)
    assert len(cases := plateaus(tmp_path / "s.zarr")) == len(pairs)
    for case, found in cases:
        scale, offset = map(json.loads(case["parameters"]).get, ("scale", "offset"))
        values = [(plateau["value"] - offset) / scale for plateau in found]
        assert values == pytest.approx([0, 1], abs=1e-8), case
        assert {plateau["verdict"] for plateau in found} == {"stationary"}, case


def test_a_smooth_minimum_is_one_plateau_and_a_value_that_is_not_finite_a_step_too_far(tmp_path):
    starts = np.random.default_rng(1).uniform(0.01, 30, (40, 2))
    asked = job("barrier", 40, starts=starts, parameters={"outside": ["nan", "inf", "-inf"]})
    cz.run_campaign(asked, store := tmp_path / "s.zarr", workers=0)
    assert [len(found) for _, found in plateaus(store)] == [1, 1, 1]
    for case in cz.open_results(store).children.values():
        assert case["x"].values == pytest.approx(1, abs=1e-6)
        assert case["f_start"].values == pytest.approx((starts - np.log(starts)).sum(axis=1))


@pytest.mark.slow
def test_runs_that_all_stop_around_one_kink_are_one_plateau(tmp_path):
    cz.run_campaign(job("cone", 80, variables=[2, 6]), tmp_path / "s.zarr", workers=0)
    for _, [plateau] in plateaus(tmp_path / "s.zarr"):
        assert plateau["value"] == pytest.approx(3, abs=1e-12) and plateau["share"] == 1


def report_text(store, folder):
    with browser_page() as page:
        page.goto(cz.report(store, folder).as_uri())
        return page.inner_text("body")


@pytest.mark.slow
def test_thirteen_atoms_lead_with_their_best_run_and_the_shares_are_a_direct_count(tmp_path):
    starts = pd.DataFrame(np.random.default_rng(1).uniform(size=(150, 39)))
    asked = job("", 150, objective=lennard_jones, variables=39, starts=starts)
    result = cz.run_campaign(asked, store := tmp_path / "s.zarr")
    f, plateaus, [best] = cz.runs(store)["f"], cz.summary(store), cz.best(store).itertuples()
    assert (
        best.f == f.min() == lennard_jones(best.x)[0] == pytest.approx(LENNARD_JONES_13, abs=1e-6)
    )
    assert best.run == f.argmin() and best.hits == np.sum(f < best.f + 1e-8)
    assert repr(result).startswith("CampaignResult(best=<f = -44.326801")
    counts = f.round(7).value_counts().sort_index()
    assert plateaus["count"].tolist() == counts[counts >= 5].tolist()
    assert (plateaus["share"] == plateaus["count"] / 150).all()
    assert (plateaus["f_max"] - plateaus["f_min"] < 1e-10).all()
    assert set(plateaus["verdict"]) == {"stationary"}
    assert str(plateaus).split()[:2] == ["f", "share"]
    assert invoke("summary", store).splitlines()[1].startswith("lowest f -44.326801")
    opening = report_text(store, tmp_path / "report").partition("runs of BFGS")[0]
    assert "-44.326801" in opening and f"x = {best.x.tolist()}" in opening


@pytest.mark.slow
def test_one_run_can_be_the_best_but_none_that_diverged(tmp_path):
    starts = [[1, 1.5]] * 6 + [[-1, 1.5], [0.5, -3], [1.5, -4]]
    asked = job("", 9, objective=leaking_wells, starts=starts)
    [best] = cz.run_campaign(asked, store := tmp_path / "s.zarr", workers=0).best.itertuples()
    assert (best.run, best.hits, best.f) == (6, 1, pytest.approx(WELL_DEPTHS[0]))
    [plateau] = cz.summary(store).itertuples()
    assert (plateau.f, plateau.best_f) == (pytest.approx(WELL_DEPTHS[1]), best.f)
    for text in (invoke("summary", store), report_text(store, tmp_path / "report")):
        assert "still falling in 2 runs" in text
        assert text.index("-0.97209") < text.index("-0.37252")


@pytest.mark.slow
def test_a_wrong_gradient_or_noise_is_warned_of_remembered_and_nothing_is_stationary(tmp_path):
    def forgetful(x):
        return (x - 1) @ (x - 1) + x @ x * 1e-2, 2 * (x - 1)

    def noisy(x):
        return x @ x + 1 + 1e-9 * np.random.default_rng().normal(), 2 * x

    tables = [{"objective": function, "variables": 2} for function in (forgetful, noisy)]
    for runs in (20, 30):
        with pytest.warns(cz.ObjectiveWarning) as caught:
            cz.run_campaign(
                {"seed": 1, "runs": runs, "cases": tables}, tmp_path / "s.zarr", workers=0
            )
    plateaus = cz.summary(store := tmp_path / "s.zarr")
    assert len(set(plateaus["case"])) == 2 and set(plateaus["verdict"]) == {"undecided"}
    said = " ".join(str(warning.message) for warning in caught)
    for text in (said, invoke("summary", store), report_text(store, tmp_path / "report")):
        assert "forgetful_n2: the gradient DIFFERS" in text
        assert "noisy_n2: the objective is noisy" in text


def test_d_norm_is_small_on_a_kink_and_the_gradients_norm_away_from_one(tmp_path):
    for iterations, expected in ((0, np.sqrt(2)), (1000, 0)):
        asked = job("two_wells", settings={"bfgs": {"max_iterations": iterations}})
        cz.run_campaign(asked, store := tmp_path / f"{iterations}.zarr", workers=0)
        d_norm = cz.open_results(store)["two_wells_n2"]["d_norm"]
        assert np.median(d_norm) == pytest.approx(expected, abs=1e-9)


def test_the_store_describes_itself_to_plain_xarray(nesterov_store):
    tree = xr.open_datatree(nesterov_store, engine="zarr", consolidated=False)
    case = tree["nesterov_n4"]
    assert case["x"].sizes == {"run": 1000, "variable": 4}
    assert all(variable.attrs for variable in case.data_vars.values())
    x = case["x"].values
    f = abs(x[:, 0] - 1) / 4 + abs(x[:, 1:] - 2 * abs(x[:, :-1]) + 1).sum(axis=1)
    assert case["f"].values == pytest.approx(f, abs=1e-14)


def test_exports_have_every_run(nesterov_store, tmp_path):
    f = cz.open_results(nesterov_store)["nesterov_n4"]["f"].values
    for suffix in ("csv", "parquet", "mat"):
        invoke("export", nesterov_store, "--out", tmp_path / f"runs.{suffix}")
    assert np.array_equal(pd.read_csv(tmp_path / "runs.csv", converters={"f": float})["f"], f)
    assert np.array_equal(pd.read_parquet(tmp_path / "runs.parquet")["f"], f)
    matlab = scipy.io.loadmat(tmp_path / "runs.mat", simplify_cells=True)
    assert np.array_equal(matlab["nesterov_n4"]["f"], f)


def test_cases_whose_names_matlab_would_confuse_are_all_exported(tmp_path):
    asked = job("", objective=lambda x, norm: (x @ x, 2 * x), parameters={"norm": ["L1", "L1+"]})
    cz.run_campaign(asked, tmp_path / "s.zarr", workers=0)
    invoke("export", tmp_path / "s.zarr", "--out", tmp_path / "runs.mat")
    assert len({name for name, *_ in scipy.io.whosmat(tmp_path / "runs.mat")}) == 2


@pytest.mark.slow
def test_the_report_shows_the_plateaus_and_nothing_of_the_papers_problem(nesterov_store, tmp_path):
    invoke("report", nesterov_store, "--out", tmp_path / "report")
    with browser_page() as page:
        page.goto(next((tmp_path / "report").glob("*.html")).as_uri())
        text = page.inner_text("body")
    assert "0.4375" in text and "nesterov_n4" in text
    assert "field of values" not in text and "Crouzeix ratio" not in text


@pytest.mark.slow
def test_verify_recomputes_only_what_the_user_names(nesterov_store, tmp_path):
    store = shutil.copytree(nesterov_store, tmp_path / "copy.zarr")
    invoke("verify", store, "--objective", NESTEROV)
    zarr.open_group(store)["nesterov_n4/x"][:] += 1e-3
    assert "No value was recomputed" in invoke("verify", store)
    assert "does not follow" in invoke("verify", store, "--objective", NESTEROV, status=1)


@pytest.mark.slow
@pytest.mark.parametrize("command", [("refine", "--store", "r.zarr"), ("verify", "--certify", 1)])
def test_a_command_that_does_not_apply_says_so(command, nesterov_store, tmp_path):
    said = cli(command[0], nesterov_store, *command[1:], status=2, cwd=tmp_path).stderr
    assert "does not apply" in said or "applies only to" in said
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_reading_a_store_runs_nothing_that_it_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    code = "open('ran', 'w').close()\ndef f(x):\n    return x @ x, 2 * x\n"
    (tmp_path / "mine.py").write_text(code)
    tables = [{"objective": name, "variables": n} for name, n in (("mine.py:f", 2), ("mine:f", 3))]
    cz.run_campaign({"seed": 1, "runs": 20, "cases": tables}, "s.zarr")
    (tmp_path / "ran").unlink()
    assert set(cz.open_results("s.zarr").children) == {"f_n2", "f_n3"}
    for command in ("status", "summary", "verify", "report --out r", "export --out e.csv"):
        invoke(*command.split(), "s.zarr")
    assert "converged" in invoke("inspect", "s.zarr", "--case", "f_n3", "--run", 4)
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
def test_a_store_of_format_3_still_opens_verifies_and_extends(tmp_path):
    shutil.unpack_archive(ROOT / "tests/data/format-3.zip", tmp_path)
    store = tmp_path / "format-3.zarr"
    before = cz.open_results(store)["bowl_n2_centre=0.5"].to_dataset().load()
    assert before["x"].values == pytest.approx(0.5)
    invoke("verify", store, "--objective", f"{tmp_path}/bowl.py:bowl")
    path = tmp_path / "job.toml"
    path.write_text(path.read_text().replace("runs = 10", "runs = 12"))
    invoke("run", path, "--store", store)
    after = cz.open_results(store)["bowl_n2_centre=0.5"].dataset
    assert after.sizes["run"] == 12
    xr.testing.assert_equal(after.isel(run=slice(10)), before)
    assert cz.summary(store)[["count", "verdict"]].values.tolist() == [[12, "undecided"]]
    assert "an earlier release made" in invoke("summary", store)
