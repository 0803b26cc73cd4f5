import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import crouzeix_hpc as cz
from crouzeix_hpc.numerics.configuration import describe
from crouzeix_hpc.problems.crouzeix.plateaus import find_plateaus
from tests.pairs import CONE, crabb, disguised, exact_pair, gaussian_pair
from tests.support import cli, invoke

# Tables 1 and 2 of Overton's paper (arXiv:2105.14176). For each plateau: its value, the first and
# last rank shown among 10,000 runs, and |Z_ε| where both rows agree on it.
PAPERS_TABLES = {
    "n2_m3_real": [
        (0.5, 1, 3400, None),
        (0.713219, 3500, 3850, 1),
        (0.84375, 4000, 5200, 1),
        (1, 5500, 9800, 1),
    ],
    "n2_m3_complex": [
        (0.5, 1, 1900, None),
        (0.713219, 2200, 2700, 2),
        (0.84375, 2900, 3800, 2),
        (1, 4500, 9800, None),
    ],
    "n3_m3_real": [
        (0.5, 1, 3000, None),
        (0.697802, 3400, 3700, 2),
        (0.84375, 4000, 5800, None),
        (1, 6250, 9800, 1),
    ],
    "n3_m3_complex": [
        (0.5, 1, 1400, None),
        (0.6978, 2200, 3200, 3),
        (0.84375, 4200, 4300, 2),
        (1, 5500, 9500, 1),
    ],
}


@pytest.fixture(scope="module")
def summary(tables_store, made_once):
    def make(path):
        path.write_text(invoke("summary", tables_store, "--json"))

    return json.loads(made_once("summary.json", make).read_text())["cases"]


def plateau_at(case, value):
    (plateau,) = [p for p in case["plateaus"] if abs(p["value"] - value) < 1e-4]
    return plateau


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPERS_TABLES)
def test_the_papers_tables_are_reproduced(summary, tables_store, name):
    """The paper's ranks lie within each plateau, so ours must reach as far, to sampling error."""
    f = cz.runs(tables_store, name)["f"]
    for value, first, last, z_eps_count in PAPERS_TABLES[name]:
        plateau = plateau_at(summary[name], value)
        assert plateau["value"] == pytest.approx(value, abs=2e-5)
        # Four standard deviations of the two samples together, for a share p.
        spread = lambda p: 4 * np.sqrt(p * (1 - p) * (1 / len(f) + 1 / 10_000))  # noqa: E731
        first, last = first / 10_000, last / 10_000
        assert np.mean(f < value - 5e-4) <= first + spread(first)
        assert np.mean(f <= value + 5e-4) >= last - spread(last)
        assert plateau["share"] >= last - first - spread(last - first)
        if z_eps_count:  # at 0.84375 for n = 2, real, half of our runs have one point, and half two
            assert plateau["z_eps_shares"][str(z_eps_count)] > 0.4
    assert summary[name]["lowest_f"] >= 0.5 - 1e-10


@pytest.mark.parametrize("name", PAPERS_TABLES)
def test_verdicts_carry_their_proofs(summary, name):
    assert plateau_at(summary[name], 1)["verdict"] == "stationary"
    assert plateau_at(summary[name], 0.5)["verdict"] != "not stationary"
    plateau = plateau_at(summary[name], 0.84375)
    assert (plateau["verdict"], plateau["slope"]) == (
        "not stationary",
        pytest.approx(0.1875, abs=0.02),
    )
    assert plateau["d_norm"] < 1e-6
    assert plateau["nearby_enclosure"][1] < plateau["enclosure"][0]


@pytest.mark.slow
@given(st.integers(0, 10**6), st.floats(0.53, 0.97), st.floats(-8, -4))
def test_one_percent_is_found_and_stragglers_make_no_plateau(seed, value, scatter):
    rng = np.random.default_rng(seed)
    f = np.concatenate(
        [
            0.5 + 10 ** rng.uniform(-9, -1.5, 4000),
            value + rng.normal(0, 10**scatter, 100),
            rng.uniform(0.5, 1.3, 1900),
            1 + 10 ** rng.uniform(-15, -2, 3990),
            np.full(10, np.nan),
        ]
    )
    assert [plateau.value for plateau in find_plateaus(f)] == pytest.approx(
        [0.5, value, 1], abs=2e-4
    )


def test_runs_at_their_start_or_above_one_found_no_plateau():
    f = np.repeat([0.5, 0.9, 2.0], 100)
    assert [plateau.value for plateau in find_plateaus(f, f != 0.9)] == [0.5]
    assert find_plateaus(np.zeros(0)) == []


@pytest.mark.parametrize(
    ("c", "A", "description"),
    [
        (*crabb(4), "Crabb disc of order 4; roots: 1 triple"),
        (
            [0, 1, 1e-9],
            block_diag(crabb(2)[1], 0.3),
            "Crabb disc of order 2; roots: 1 simple, 1 far",
        ),
        ([1, 1, 1], CONE, "ice-cream cone; roots: 2 simple"),
        (
            exact_pair()[0],
            block_diag(exact_pair()[1], 0.1),
            "block diagonal with an inactive block (active order 2); roots: 1 triple",
        ),
        (*exact_pair(1e6), "other; roots: 1 triple"),
        ([0, 1], gaussian_pair(0, 4, 1, True)[1], "other; roots: 1 simple"),
    ],
)
def test_configurations(c, A, description):
    assert str(describe(np.array(c), disguised(A))) == description


def test_a_sample_finds_the_plateaus_and_every_run_is_counted(summary, tables_store, monkeypatch):
    monkeypatch.setattr("crouzeix_hpc.analysis.samples._SAMPLE_RUNS", 500)
    name = "n2_m3_real"
    sampled = json.loads(invoke("summary", tables_store, "--case", name, "--json"))["cases"][name]
    for key in ("done", "lowest_f", "above_one", "stop_reasons"):
        assert sampled[key] == summary[name][key]
    for value, *_ in PAPERS_TABLES[name]:
        for key in ("count", "run", "z_eps_shares", "verdict"):
            assert plateau_at(sampled, value)[key] == plateau_at(summary[name], value)[key]


def test_a_verdict_shows_the_figure_that_it_rests_on(tables_store):
    text = invoke("summary", tables_store, "--case", "n2_m3_complex")
    figures = re.findall(r"(\S+)  stationary$", text, re.M)
    assert len(figures) == 2
    assert max(map(float, figures)) <= 1e-6


@pytest.mark.slow
def test_cases_that_are_shared_out_among_processes_give_the_same_summary(tmp_path):
    cases = {"n": [2, 3], "m": [2, 3, 4], "field": ["real", "complex"]}
    cz.run_campaign(
        {"seed": 1, "runs": 100, "cases": cases}, store := tmp_path / "s.zarr", workers=0
    )
    assert cli("summary", store, "--json").stdout == invoke("summary", store, "--json")
    cli("report", store, "--out", tmp_path / "report")
    assert len(list((tmp_path / "report/figures").glob("configurations_*.pdf"))) == 6
    (store / "n3_m4_real/f/c.0").write_bytes(b"spoilt")
    assert "n3_m4_real/f/c.0 is damaged" in cli("summary", store, status=1).stderr


@pytest.mark.slow
def test_the_best_run_of_each_problem_has_its_point_and_its_hits(tables_store, domain_store):
    for store, point, near in (
        (tables_store, ["c", "A"], 5e-4),
        (domain_store, ["A", "zeros"], 1e-7),
    ):
        best, tree = cz.best(store), cz.open_results(store)
        printed = json.loads(invoke("summary", store, "--json"))["cases"]
        assert list(best["case"]) == list(printed)
        for row in best.to_dict("records"):
            case = tree[row["case"]]
            f = case["f"].values
            assert (row["run"], row["hits"]) == (np.nanargmin(f), np.sum(f <= np.nanmin(f) + near))
            assert all(np.array_equal(row[name], case[name][row["run"]]) for name in point)
            assert printed[row["case"]]["best"]["f"] == row["f"] == np.nanmin(f)
