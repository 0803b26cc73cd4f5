"""Every view of a campaign tells the same, true state."""

import numpy as np
import pytest

import crouzeix_hpc as cz
from crouzeix_hpc.cluster import dashboard_text
from tests.optimizers.functions import leaking_wells
from tests.problems import constrained
from tests.support import browser_page, invoke

FILE = constrained.__file__


def job(function, runs, **table):
    return {"seed": 1, "runs": runs, "cases": [{"objective": function, "variables": 2} | table]}


@pytest.fixture(scope="module")
def constrained_store(made_once):
    table = {
        "name": "a_name_that_is_as_long_as_names_may_be_x",
        "parameters": {"radius": 0.5, "tilt": 1.0},
        "bounds": [[-2, 2], [-1, 1.5]],
        "constraints": [{"function": f"{FILE}:disc", "upper": 0}],
    }
    return made_once(
        "constrained.zarr",
        lambda store: cz.run_campaign(job(f"{FILE}:slope", 8, **table), store, workers=0),
    )


def test_a_constrained_campaign_shows_its_limits_and_its_violation(constrained_store, tmp_path):
    page = cz.report(constrained_store, tmp_path).read_text()
    assert "subject to -2 ≤ x[0] ≤ 2; -1 ≤ x[1] ≤ 1.5; disc(x) ≤ 0." in page
    assert "0 of its 8 runs ended infeasible" in page and "to within the hit tolerance" in page
    best = cz.best(constrained_store).iloc[0]
    assert best["violation"] == max(constrained.disc(best["x"], 0.5)[0], 0)
    assert (
        (tmp_path / "tables/best.csv")
        .read_text()
        .splitlines()[0]
        .endswith("hit_tolerance,violation")
    )
    assert "violation = " in invoke("summary", constrained_store)


def test_the_axis_of_runs_that_all_agree_has_plain_numbers(constrained_store):
    axes = cz.plot_runs(constrained_store, "*")
    axes.figure.canvas.draw()
    assert axes.yaxis.get_offset_text().get_text() == ""
    assert max(len(label.get_text()) for label in axes.get_yticklabels()) <= 7


@pytest.mark.cluster
def test_a_report_fits_a_narrow_window_with_whole_captions(constrained_store, tmp_path):
    with browser_page() as page:
        page.set_viewport_size({"width": 390, "height": 800})
        page.goto(cz.report(constrained_store, tmp_path).as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        boxes = page.locator(".caption, figcaption").evaluate_all(
            "all => all.map(e => e.getBoundingClientRect().right)"
        )
        assert len(boxes) > 2 and max(boxes) <= 390


@pytest.mark.slow
def test_the_menu_and_the_proved_bounds_come_first(domain_store, tmp_path):
    page = cz.report(domain_store, tmp_path).read_text()
    assert page.index("<nav>") < page.index('id="bounds"') < page.index("tables/best.tex")


def test_the_dashboard_rounds_a_lower_bound_down():
    case = {"name": "c", "lowest_f": 1 / 1.58765999, "done": 1, "total": 1}
    assert "1.5876599<" in dashboard_text.cases({"cases": [case], "reciprocal_name": "bound"})


def test_the_lowest_f_is_that_of_the_best_run(tmp_path):
    asked = job(leaking_wells, 3, starts=[[1, 1.5], [-1, 1.5], [0.5, -3]])
    for _ in range(2):  # the second time, it is read from the store
        result = cz.run_campaign(asked, tmp_path / "s.zarr", workers=0)
        assert result.lowest_f == result.best["f"][0] > cz.runs(result.store)["f"].min()


def test_infeasible_runs_are_mentioned(tmp_path):
    (path := tmp_path / "job.toml").write_text(
        f'seed = 1\nruns = 2\n[[cases]]\nobjective = "{FILE}:valley"\nvariables = 2\n'
        "constraints = [{ matrix = [[1, 0], [-1, 0]], upper = -1 }]\n"
    )
    assert "infeasible=2" in repr(cz.run_campaign(path, tmp_path / "s.zarr", workers=0))


def test_an_objective_that_exits_has_failed_and_the_status_says_why(tmp_path):
    starts = [[0, 0]] * 4 + [[99, 0]]
    with pytest.raises(cz.ObjectiveError, match="(?s)run 4.*SystemExit"):
        cz.run_campaign(job(f"{FILE}:quits", 5, starts=starts), tmp_path / "s.zarr", workers=0)
    said = invoke("status", tmp_path / "s.zarr").splitlines()[-1]
    assert (
        said
        == "4 of 5 runs: failed: quits_n2, run 4: the objective raised an exception. SystemExit"
    )


def test_a_report_keeps_the_users_own_index(constrained_store, tmp_path):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(cz.InputError, match="not an earlier report"):
        cz.report(constrained_store, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_summary_prints_whole_in_a_narrow_terminal(constrained_store, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    plateaus = cz.summary(constrained_store)
    assert "..." not in str(plateaus) and all(name in str(plateaus) for name in plateaus.columns)
    few = cz.run_campaign(
        job(leaking_wells, 2, starts=np.ones((2, 2))), tmp_path / "s.zarr", workers=0
    )
    assert str(cz.summary(few.store)).startswith("No plateau")
