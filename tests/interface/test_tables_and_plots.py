"""Python's tables and plots of a store, and of single results."""

import json
import re
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import crouzeix_hpc as cz
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.campaign.plan import Plan
from crouzeix_hpc.store.writer import lay_out
from tests.support import cli, invoke

STORES = ["tables_store", "held_store", "nesterov_store", "domain_store"]


@pytest.mark.slow
@pytest.mark.parametrize("fixture", STORES)
def test_the_tables_of_every_problem_agree_with_its_store_and_its_command(fixture, request):
    store = request.getfixturevalue(fixture)
    name, case = [*cz.open_results(store).children.items()][1 % len(cz.open_results(store))]
    runs, plateaus = cz.runs(store, name), cz.summary(store, [name])
    assert np.array_equal(runs["f"], case["f"], equal_nan=True) and set(runs["case"]) == {name}
    assert runs["run"].tolist() == list(range(case.sizes["run"]))
    assert runs["stop_reason"].tolist() == [
        cz.StopReason.from_code(code) for code in case["stop_reason"].values
    ]
    facts = json.loads(invoke("summary", store, "--case", name, "--json"))["cases"][name]
    assert plateaus["f"].tolist() == [p["value"] for p in facts["plateaus"]]
    for key in ("share", "count", "run", "verdict"):
        assert plateaus[key].tolist() == [p[key] for p in facts["plateaus"]]
    lines = invoke("summary", store, "--case", name).splitlines()
    assert len([line for line in lines if re.match(r"[ \d.-]+% ", line)]) == len(plateaus) > 0
    table, _, legend = "\n".join(lines).partition("\n\n")
    for key in plateaus.attrs["legend"]:
        assert bool(re.search(f"^{re.escape(key)}  ", legend, re.M)) == (key in table), key
    (line,) = cz.plot_runs(store, name, Figure().subplots()).lines
    assert np.array_equal(line.get_ydata(), np.sort(runs["f"].dropna()))


@pytest.mark.slow
def test_a_plateau_has_one_line_one_verdict_and_one_value(tables_store, tmp_path):
    text = invoke("summary", tables_store, "--case", "*_complex")
    assert text.count("0.976562") == 2 and "0.976563" not in text
    (line, _) = [line for line in text.splitlines() if line.startswith("0.843750")]
    assert line.count("stationary") == 1 and "like a minimum" in line and "27/32" in line
    page = cz.report(tables_store, tmp_path, "*_complex").read_text()
    assert "0.976562" in page and "0.976563" not in page
    assert (
        page.index("Crouzeix ratio f of a polynomial") < page.index("<dt>‖d‖") < page.index("<h2")
    )


@pytest.mark.slow
def test_a_store_without_a_finished_run_gives_empty_tables(tmp_path):
    plan = Plan(load_job("quick"))
    lay_out(store := tmp_path / "s.zarr", plan.attributes(), plan.rows)
    for table in (cz.summary(store), cz.runs(store)):
        assert table.empty and {"case", "n", "f", "run"} <= set(table)
    assert not len(cz.plot_runs(store, "n2*real", Figure().subplots()).lines[0].get_ydata())


def test_wrong_arguments_are_named(tables_store, tmp_path):
    for call, named in [
        (lambda: cz.runs(tables_store, "n9*"), "has no case 'n9\\*'"),
        (lambda: cz.summary(tables_store, 3), "names or patterns"),
        (lambda: cz.plot_runs(tables_store, "n2*"), "matches 2 cases"),
        (lambda: cz.plot_runs(tables_store, "n2*real", Figure().subplots(2)), "one Matplotlib"),
        (lambda: cz.field_of_values([[1]]).plot(Figure()), "one Matplotlib Axes"),
        (lambda: cz.report(tables_store, tables_store / "r"), "inside the store"),
        (lambda: cz.run_campaign("quick", tmp_path / "s", workers=-1), "whole number"),
        (lambda: cz.run_campaign("quick", tmp_path / "s", workers=10**6), "machine's limit"),
        (lambda: cz.run_campaign("quick", tmp_path / "s", "tls://x", 2), "either `client` or"),
        (lambda: cz.run_campaign("quick", tmp_path / "s", progress="bar"), "True, False or None"),
    ]:
        with pytest.raises(cz.InputError, match=named):
            call()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("A", [[[5, 2], [0, 6j]], [[1, 0], [0, 3]], [[2, 0], [0, 2]]])
def test_results_draw_the_field_of_values_where_it_is(A):
    still = cz.minimize("z", A, fix="A", bfgs={"max_iterations": 0})
    for result in (cz.field_of_values(A), cz.extremal(A), still):
        axes = Figure().subplots()
        assert result.plot(axes) is axes
        boundary, eigenvalues = (line.get_xydata() @ [1, 1j] for line in axes.lines[:2])
        assert boundary[0] == boundary[-1]
        assert abs(boundary).max() == pytest.approx(cz.field_of_values(A).radius, rel=1e-3)
        assert np.sort(eigenvalues) == pytest.approx(np.sort(np.diag(A)))
        axes.figure.canvas.draw()
    assert cz.field_of_values(A).plot().figure is plt.gcf()
    plt.close("all")


def drawn(axes):
    return {line.get_label(): line.get_xydata() @ [1, 1j] for line in axes.lines}


@pytest.mark.parametrize("turn", [1, 1j, 1e-30, 1e30j])
def test_a_segment_is_drawn_as_one(turn):
    axes = cz.field_of_values(turn * np.diag([1, 2, 5])).plot(Figure().subplots())
    spans = np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1) / abs(turn)
    assert 2 < min(spans) < max(spans) < 5 and axes.get_aspect() == 1


def test_eigenvalues_that_rounding_has_moved_are_marked_and_may_be_replaced():
    """A tridiagonal Toeplitz matrix has the eigenvalues 2√(bc)·cos(kπ/(n + 1))."""
    W = cz.field_of_values(np.eye(100, k=-1) + 0.25 * np.eye(100, k=1))
    exact = np.cos(np.arange(1, 101) * np.pi / 101)
    _, (label, blurred) = drawn(W.plot(Figure().subplots())).items()
    assert "rounding" in label and len(blurred) == 100 and abs(blurred.imag).max() > 0.1
    assert np.array_equal(
        drawn(W.plot(Figure().subplots(), eigenvalues=exact))["eigenvalues"], exact
    )
    assert len(W.plot(Figure().subplots(), eigenvalues=False).lines) == 1
    for sound in (
        np.eye(50, k=1),
        [[1, 1], [-1, -1]],
        np.random.default_rng(1).normal(size=(50, 50)),
    ):
        assert len(
            drawn(cz.field_of_values(sound).plot(Figure().subplots()))["eigenvalues"]
        ) == len(sound)


@pytest.mark.slow
def test_plots_take_keywords_and_keep_to_their_panels():
    A, figure = [[1, 2], [0, 3j]], Figure((7, 5.5), layout="constrained")
    results = cz.field_of_values(A), cz.extremal(A), cz.minimize("z", A, fix="A")
    for result, above, below in zip(results, *figure.subplots(2, 3), strict=True):
        result.plot(above, color="green", label="mine", linestyle="--")
        assert above.lines[0].get_linestyle() == "--" and above.lines[1].get_color() == "green"
        assert above.get_legend().get_texts()[0].get_text() == "mine"
        assert result.plot(below, legend=False).get_legend() is None
    figure.draw_without_rendering()
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(axes.bbox.width > 80 for axes in figure.axes)
    with pytest.raises(cz.InputError, match="colour"):
        results[0].plot(Figure().subplots(), colour="green")


@pytest.mark.slow
def test_the_command_draws_a_field_of_values_without_a_polynomial(tmp_path):
    options = "--matrix", "3 2; 0 3", "--plot", tmp_path / "w.png", "--json"
    facts = json.loads(invoke("inspect", *options))
    assert [facts[key] for key in ("radius", "abscissa", "crawford")] == pytest.approx([4, 4, 2])
    assert (tmp_path / "w.png").stat().st_size > 10_000
    assert "--certify needs --poly" in cli("inspect", *options, "--certify", status=2).stderr
