import csv
import re
from types import SimpleNamespace

import pytest
from matplotlib.figure import Figure

import crouzeix_hpc as cz
from crouzeix_hpc.analysis.report.figures import set_title
from crouzeix_hpc.analysis.report.page import stop_table
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.campaign.plan import Plan
from crouzeix_hpc.store.writer import lay_out
from tests.support import browser_page, invoke, require, run

COUNTS = ("stopped_at_start", "above_ceiling", "between_plateaus")


@pytest.fixture(scope="module")
def report(tables_store, made_once):
    return made_once("report", lambda folder: invoke("report", tables_store, "--out", folder))


def read_table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_every_figure_and_table_is_also_a_file(report):
    figures = {"sorted_n2", "sorted_n3", "configurations_n2_m3", "configurations_n3_m3", "atlas_1"}
    for suffix, mark in ((".pdf", b"%PDF"), (".png", b"\x89PNG")):
        found = {path.stem: path.read_bytes()[:4] for path in report.glob(f"figures/*{suffix}")}
        assert found == dict.fromkeys(figures, mark)
    for path in report.glob("tables/*.csv"):
        latex = path.with_suffix(".tex").read_text()
        assert latex.isascii()
        assert latex.count(r"\\") == len(read_table(path)) + latex.count(r"\begin{tabular}")
        assert not re.search(r"(?<!\\)%", latex)


def test_the_latex_tables_fit_an_articles_page(report, tmp_path):
    reasons = dict.fromkeys(cz.StopReason, 999_999)
    cases = [
        SimpleNamespace(
            case=case, done=10**6, stop_reasons=reasons, **dict.fromkeys(COUNTS, 99_999)
        )
        for case in load_job("paper").all_cases
    ]
    (tmp_path / "long.tex").write_text(stop_table(cases, "above 1").latex())
    paths = [*report.glob("tables/*.tex"), tmp_path / "long.tex"]
    body = "".join(f"\\input{{{path}}}\n" for path in paths)
    (tmp_path / "paper.tex").write_text(
        "\\documentclass{article}\\begin{document}\n" + body + "\\end{document}"
    )
    log = run(require("pdflatex"), "-halt-on-error", "paper.tex", cwd=tmp_path).stdout
    assert len(paths) == 9
    assert "Output written on paper.pdf" in log
    assert "Overfull" not in log, log


@pytest.mark.slow
def test_table_rows_are_the_stores_rows(report, tables_store):
    rows = read_table(report / "tables/plateaus_n3_m3.csv")
    assert len(rows) >= 16
    for row in rows:
        case = cz.open_results(tables_store)[f"n3_m3_{row['field']}"].dataset
        stored = case.isel(run=int(row["run"]))
        assert (float(row["f"]), float(row["d_norm"])) == (stored["f"], stored["d_norm"])
        assert sorted(case["f"].values)[int(row["rank"]) - 1] == stored["f"]
        assert stored["iterations"] > 0
    shared = {
        round(float(row["f"]), 3): row for row in read_table(report / "tables/shared_values.csv")
    }
    assert (shared[0.698]["first_n"], shared[0.844]["shared_at"]) == ("3", "(2, 3) (3, 3)")


@pytest.mark.cluster
def test_the_page_stands_alone_and_its_proofs_check(report, tmp_path):
    alone = tmp_path / "index.html"
    alone.write_bytes((report / "index.html").read_bytes())
    with browser_page() as page:
        page.goto(alone.as_uri())
        assert (
            page.evaluate("[...document.images].map(image => image.naturalWidth > 500)")
            == [True] * 5
        )
        text, proof = (
            page.inner_text("body"),
            page.locator("details", has_text="Proof").locator("pre").first.text_content(),
        )
    for expected in (
        "Crabb disc of order 2",
        "ice-cream cone",
        "inactive block",
        "stopped at start",
    ):
        assert expected in text
    pair = {}
    exec(proof, pair)
    assert cz.certify(pair["c"], pair["A"]).upper < float(re.search(r"in \[([\d.]+)", proof)[1])


@pytest.mark.slow
def test_a_second_report_replaces_the_first_and_marks_what_it_leaves_out(tmp_path):
    job = {"seed": 1, "runs": 40, "cases": {"domain": "strip", "n": [2, 4], "minus_signs": [1, 2]}}
    other = job | {"cases": [job["cases"], {"domain": "sector", "angle": 30, "n": 2}]}
    store, folder = (
        cz.run_campaign(other, tmp_path / "s.zarr", workers=0).store,
        tmp_path / "report",
    )
    page = cz.report(store, folder).read_text()
    assert "†" not in page and "<dt>share" in page and "<dt>‖d‖" not in page
    whole = read_table(folder / "tables/bounds.csv")
    (folder / "tables/mine.csv").touch()
    page = cz.report(store, folder, ["strip_n2", "strip_n4_minus1"]).read_text()
    assert "Only 2 of the store&#39;s 4 cases" in page and re.search(r"1\.594\d+† ", page)
    assert [row["is_partial"] for row in read_table(folder / "tables/bounds.csv")] == [
        "False",
        "True",
    ]
    assert not list(folder.glob("*/*sector*")) and (folder / "tables/mine.csv").exists()
    assert [float(row["bound"]) for row in whole if row["n"] == "4"] == [pytest.approx(1.67234)]


@pytest.mark.slow
def test_the_cases_of_a_sweep_show_their_parameters(tmp_path):
    values = {"α": [0.5, 2], "norm": ["L1", "l1", "Hölder <b>"]}
    table = {"objective": lambda x, **_: (x @ x, 2 * x), "variables": 2, "parameters": values}
    job = {"seed": 1, "runs": 2, "cases": table | {"name": "my-model"}}
    store = cz.run_campaign(job, tmp_path / "s.zarr", workers=0).store
    names = cz.best(store)["case"]
    assert len({name.lower() for name in names}) == 6 and names[0] == "my-model_n2_norm=L1__=0.5"
    assert 'with norm = "Hölder <b>", α = 2\n' in invoke("summary", store)
    assert '"α": 2' in cz.runs(store)["parameters"].iloc[-1]
    page = cz.report(store, tmp_path / "report", names[5]).read_text()
    assert "Hölder &lt;b&gt;&#34;, α = 2" in page and "<b>" not in page
    with pytest.raises(cz.InputError, match="should begin with a letter"):
        load_job(job | {"cases": table | {"name": "my model"}})


def test_a_long_title_stays_within_its_figure():
    figure = Figure((7, 3), layout="constrained")
    for axes in figure.subplots(1, 3):
        set_title(axes, "regularized_logistic_loss_WITH_WIDE_n300_lambda=0.001_method=elastic-net")
    figure.draw_without_rendering()
    left, middle, right = (axes.title.get_window_extent() for axes in figure.axes)
    assert 0 < left.x0 < left.x1 < middle.x0 < middle.x1 < right.x0 < right.x1 < figure.bbox.x1


@pytest.mark.slow
def test_an_unfinished_store_with_a_hostile_name(tmp_path):
    store, plan = tmp_path / "<script>x.zarr", Plan(load_job("quick"))
    lay_out(store, plan.attributes(), plan.rows)
    invoke("report", store, "--out", tmp_path / "report")
    page = (tmp_path / "report/index.html").read_text()
    assert "12,000 of its 12,000 runs are not in this report" in page
    assert "<script>" not in page
    assert "0 of 3,000" in invoke("summary", store)
    assert "0 runs" in invoke("export", store, "--out", tmp_path / "none.parquet")
    assert "No faults" in invoke("verify", store)
    with pytest.raises(cz.InputError, match="not finished"):
        invoke("inspect", store, "--case", "n2_m3_real", "--run", 0)
