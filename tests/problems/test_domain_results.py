"""Campaigns on the strip and the sectors, and every command on their stores."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.io
import zarr

import crouzeix_hpc as cz
from crouzeix_hpc.campaign.job import load_job
from tests.problems import domain_reference as reference
from tests.support import DOMAIN_JOB as JOB
from tests.support import assert_same_results, browser_page, cli, invoke, require, run


@pytest.mark.slow
def test_a_row_has_its_matrix_zeros_and_value(domain_store):
    case = cz.open_results(domain_store)["sector22.5_n4"]
    assert case.attrs == {"domain": "sector", "angle": 22.5, "n": 4, "minus_signs": 2}
    A, zeros, f = (case[name].values[7] for name in ("A", "zeros", "f"))
    assert f * reference.norm(A, zeros, 22.5) == pytest.approx(1, abs=1e-9)


@pytest.mark.slow
def test_a_store_extended_on_worker_processes_equals_one_made_at_once(domain_store, tmp_path):
    cz.run_campaign(JOB | {"runs": 30, "cases": {"domain": "strip", "n": 4}}, tmp_path / "s.zarr")
    (job := tmp_path / "job.toml").write_text(
        'seed = 1\nruns = 80\n[[cases]]\nDomain = ["Sector", "STRIP"]\nangle = 22.5\nn = [4, 2]\n'
    )
    assert "290 of them just now" in cli("run", job, "--store", tmp_path / "s.zarr").stdout
    assert_same_results(tmp_path / "s.zarr", domain_store)


def test_the_summary_proves_each_best_row(domain_store):
    case = json.loads(invoke("summary", domain_store, "--json"))["cases"]["strip_n4"]
    f = cz.open_results(domain_store)["strip_n4"]["f"].values
    assert case["proved_bound"] == pytest.approx(1 / f.min(), rel=1e-12)
    assert case["best_run"] == f.argmin() and case["best_count"] == np.sum(f < 1 / 1.67234)
    assert case["plateaus"][0]["verdict"] == "stationary"
    assert "at least 1.672340102;" in invoke("summary", domain_store)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("array", "change", "named"),
    [
        ("f", lambda f: 0.55, "f does not follow"),
        ("A", lambda A: A + 1e-9 * np.triu(A, 1), r"W\(A\) is not inside"),
        ("A", lambda A: A + 1e-30, "not triangular"),
        ("zeros", lambda zeros: zeros + 2j, "a zero is not inside"),
    ],
)
def test_a_false_record_is_never_a_bound(array, change, named, domain_store, tmp_path):
    store = shutil.copytree(domain_store, tmp_path / "copy.zarr")
    group = zarr.open_group(store)["strip_n4"]
    best = int(group["f"][:].argmin())
    group[array][best] = change(group[array][best])
    said = invoke("summary", store, "--case", "strip_n4")
    assert "NOT PROVED" in said and "proved by run" not in said
    invoke("report", store, "--out", tmp_path / "report", "--case", "strip_n4")
    assert "NOT PROVED" in (tmp_path / "report/index.html").read_text()
    assert "the proof does not confirm f" in invoke("verify", store, "--sample", 1, status=1)
    assert re.search(f"runs {best}: .*{named}", invoke("verify", store, "--mark", status=1))
    assert cz.run_campaign(JOB, store).computed == 1
    assert_same_results(store, domain_store)


@pytest.mark.slow
def test_the_report_has_the_bounds_by_order_and_angle(domain_store, tmp_path):
    invoke("report", domain_store, "--out", tmp_path)
    with browser_page() as page:
        page.goto((tmp_path / "index.html").as_uri())
        cells = page.locator("table").nth(0).locator("th, td").all_inner_texts()
        assert page.locator("img").count() == 5
    assert cells[:6] == ["n", "strip", "22.5°", "2", "1.5876592 (100.0%)", "1.5389162 (100.0%)"]
    assert pd.read_csv(tmp_path / "tables/bounds_strip.csv")["bound"][1] == 1.672340102
    inputs = "".join(rf"\input{{{path}}}" for path in (tmp_path / "tables").glob("bounds*.tex"))
    document = rf"\documentclass{{article}}\begin{{document}}{inputs}\end{{document}}"
    run(require("pdflatex"), "-halt-on-error", document, cwd=tmp_path)


def test_exports_and_inspect_give_the_stored_numbers(domain_store, tmp_path):
    case = cz.open_results(domain_store)["sector22.5_n4"]
    for name in ("runs.parquet", "runs.mat"):
        invoke("export", domain_store, "--out", tmp_path / name)
    table = pd.read_parquet(tmp_path / "runs.parquet").query("angle == 22.5 and n == 4")
    assert np.array_equal(table["zeros3_re"] + 1j * table["zeros3_im"], case["zeros"][:, 2])
    matlab = scipy.io.loadmat(tmp_path / "runs.mat", simplify_cells=True)["sector22p5_n4"]
    assert np.array_equal(matlab["A"][:, :, 5], case["A"][5])
    options = "--case", "sector22.5_n4", "--run", 5, "--plot", tmp_path / "w.png", "--json"
    facts = json.loads(invoke("inspect", domain_store, *options))
    assert facts["proved_bound"] == pytest.approx(1 / case["f"].values[5], rel=1e-9)
    assert (tmp_path / "w.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("table", "named"),
    [
        ({"domain": "sector", "n": 2}, "needs its half-angle"),
        ({"domain": "strip", "angle": 10, "n": 2}, "no `angle`"),
        ({"domain": "sector", "angle": 0, "n": 2}, 'use domain = "strip"'),
        ({"domain": "sector", "angle": 90, "n": 2}, "to 89.9999 degrees"),
        ({"angle": 10, "n": 2}, r"`cases\[1\].domain` is missing$"),
        ({"domain": "disc", "n": 2}, "'strip' or 'sector'"),
        ({"domian": "strip", "n": 2}, r"keys \['domian', 'n'\].*`domain` for domain"),
        ({"domain": "strip", "n": 41}, "less than or equal to 40"),
        ({"domain": "strip", "n": 1}, "greater than or equal to 2"),
        ({"domain": "strip", "n": [4, 5], "minus_signs": 3}, "more than half"),
    ],
)
def test_a_bad_table_is_named(table, named):
    with pytest.raises(cz.InputError, match=named):
        load_job(JOB | {"cases": [table]})


def test_each_order_takes_the_counts_of_signs_that_it_can():
    job = load_job(JOB | {"cases": {"domain": "strip", "n": [3, 4], "minus_signs": [1, 2]}})
    assert [case.name for case in job.all_cases] == ["strip_n3", "strip_n4_minus1", "strip_n4"]
