import json

import numpy as np
import pytest

import crouzeix_hpc as cz
from crouzeix_hpc.numerics.verdicts import escape
from crouzeix_hpc.problems.crouzeix.closed_forms import closed_form, ellipse, jordan_block
from crouzeix_hpc.problems.crouzeix.plateaus import is_inner
from tests.pairs import monomial
from tests.support import invoke


@pytest.mark.slow
@pytest.mark.parametrize("k", range(2, 11))
def test_the_closed_forms_are_stationary_values_once_the_root_is_held(k):
    angle, t = np.pi / 2 - (k % 2 == 0) * np.pi / (2 * k), np.sqrt((k - 1) / (k + 1))
    cosine, sine = np.cos(angle), np.sin(angle)
    matrices = {
        ellipse(k): [[cosine, sine / t], [-sine * t, cosine]],
        jordan_block(k): [[1, 4 / (k * k - 1)], [0, 1]],
    }
    for form, A in matrices.items():
        assert cz.ratio(monomial(k), A).value == pytest.approx(form.value, rel=1e-13)
        triangular, hessenberg = (
            cz.stationarity(monomial(k), A, field=field, multiplicity=k).d_norm_normalized
            for field in ("complex", "real")
        )
        assert triangular < 1e-6
        assert hessenberg < 1e-6 if form.family == "ellipse" else hessenberg > 0.05
        assert closed_form(form.value + 1e-8, k) == form
        assert eval(form.formula.replace("^", "**"), {"sqrt": lambda x: x**0.5}) == pytest.approx(
            form.value
        )
    assert closed_form(0.7132189697, k) is None


@pytest.mark.slow
def test_a_plateau_is_a_minimum_or_a_saddle_once_its_root_is_held(tables_store):
    text = invoke("summary", tables_store, "--case", "n2_m3_complex", "--json")
    plateaus = {
        round(p["value"], 3): p for p in json.loads(text)["cases"]["n2_m3_complex"]["plateaus"]
    }
    for value, multiplicity, escapes_to, formula in (
        (0.713, 2, None, None),
        (0.844, 3, None, "27/32"),
        (0.977, 3, pytest.approx(27 / 32), "125/128"),
    ):
        plateau = plateaus[value]
        assert (plateau["verdict"], plateau["multiplicity"]) == ("not stationary", multiplicity)
        assert (plateau["held"]["verdict"], plateau["held"]["escapes_to"]) == (
            "stationary",
            escapes_to,
        )
        assert (plateau["closed_form"] or {}).get("formula") == formula
    assert plateaus[0.5]["multiplicity"] is None


@pytest.mark.parametrize("f", [0.5006, 0.9994])
def test_restarts_are_tried_on_every_inner_plateau(f):
    c, A = np.array([0.0, 1]), np.array([[0, 1], [2 * f - 1, 0]])
    assert cz.ratio(c, A).value == pytest.approx(f)
    assert is_inner(f)
    assert escape(c, A) == pytest.approx(0.5)


@pytest.mark.slow
def test_normal_starts_find_the_plateaus_only_with_the_root_held(held_store, tmp_path):
    cases = json.loads(invoke("summary", held_store, "--json"))["cases"]
    values = {
        name: {round(p["value"], 6): p for p in case["plateaus"]} for name, case in cases.items()
    }
    assert set(values["n2_m3_real"]) <= {0.5, 1}
    assert values["n2_m3_real_k2"][0.713219]["verdict"] == "stationary"
    text = invoke("summary", held_store, "--case", "n2_m3_real_p*")
    assert "with p = z^3" in text
    assert "27/32 (ellipse, k = 3)" in text
    invoke("report", held_store, "--out", tmp_path, "--case", "n2_m3_real*")
    assert "m = 3, with a root of multiplicity 2 at 0" in (tmp_path / "index.html").read_text()
    assert len(list(tmp_path.glob("tables/verdicts_n2_m3*.csv"))) == 3
    assert (tmp_path / "figures/atlas_1.png").stat().st_size > 20_000
