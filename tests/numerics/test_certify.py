from fractions import Fraction

import numpy as np
import pytest
from flint import acb_poly, fmpz_poly
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

import crouzeix_hpc as cz
from crouzeix_hpc.numerics.certify import balls, curves
from crouzeix_hpc.numerics.certify.certificate import Certificate, Recheck
from crouzeix_hpc.numerics.verdicts import judge
from tests.pairs import CONE, crabb, disguised, exact_pair, gaussian_pair, monomial, reference_pairs
from tests.support import ROOT


@pytest.mark.parametrize(
    ("pair", "f"),
    [
        (exact_pair(), Fraction(27, 32)),
        (exact_pair(2.0**200), Fraction(27, 32)),
        (exact_pair(2.0**-200), Fraction(27, 32)),
        (exact_pair(4, 1), Fraction(25, 32)),
        (([2, 0, -1], np.diag([-1, 1])), 2),
        (([1, 1, 1], CONE), 1),
        (([-(2.0**40), 1], CONE + 2.0**40 * np.eye(3)), 1),
        ((monomial(4) - 2 * np.eye(5)[0], np.diag([1, 1j, -1, -1j])), Fraction(9, 4)),
    ],
)
def test_closed_forms_are_enclosed_tightly(pair, f):
    proof = cz.certify(*pair)
    assert Fraction(proof.lower) <= f <= Fraction(proof.upper)
    assert proof.converged
    assert proof.width <= 1e-8


def test_a_small_budget_gets_a_wider_true_interval_and_says_so():
    c, A = crabb(2)[0], [[0, 2], [1e-6, 0]]
    proof, f = cz.certify(c, A, max_points=40), 0.5 + 2.5e-7
    assert f - 1e-13 < proof.lower <= f <= proof.upper < 0.503
    assert not proof.converged
    assert "not reached" in str(proof)


@pytest.mark.parametrize("k", [2, 3, 20])
def test_discs_are_proved_to_the_width_asked_for(k):
    c, A = crabb(k)
    for matrix in (A, disguised(A), disguised(block_diag(A, A, 0.5))):
        proof = cz.certify(c, matrix)
        assert proof.converged
        assert proof.lower - 1e-13 <= 0.5 <= proof.upper + 1e-13  # the weights are rounded


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(3, 9))
def test_so_are_near_discs(seed, k, closeness):
    (c, A), (dc, dA) = crabb(k), gaussian_pair(seed, k, k + 1, seed % 2)
    c, A = np.append(c, [0, 0]) + 10.0**-closeness * dc, A + 10.0**-closeness * dA
    proof, f = cz.certify(c, A), cz.ratio(c, A).value
    assert proof.converged
    assert proof.lower * (1 - 1e-13) <= f <= proof.upper * (1 + 1e-13)


@pytest.mark.parametrize("excess", [1e-3, 1e-7])
def test_no_curve_and_no_disc_hides_a_corner(excess):
    A = disguised(block_diag(crabb(2)[1], (1 + excess) * np.exp(0.3j)))
    proof = cz.certify([0, 1], A)
    assert proof.lower - 1e-13 <= (1 + excess) / 2 <= proof.upper + 1e-13
    assert proof.converged


@pytest.mark.slow
def test_a_pair_with_fifty_peaks_of_nearly_one_height_converges():
    c, A = np.load(ROOT / "tests/data/slow-certificate.npz").values()
    proof = cz.certify(c, A, max_points=300)
    assert proof.converged
    assert proof.lower <= cz.ratio(c, A).value * (1 + 1e-10) and proof.upper < 1.0000004


@pytest.mark.parametrize(("m", "thickness"), [(30, 0), (50, 1e-8), (50, 1e-4), (100, 1e-5)])
def test_so_do_others_of_its_kind(m, thickness):
    c = [int(term) for term in fmpz_poly.chebyshev_t(m).coeffs()]
    A = (np.eye(8, k=1) + np.eye(8, k=-1)) / 2 + thickness * gaussian_pair(m, 8, 1, True)[1]
    proof = cz.certify(c, A, 1e-6, max_points=500)
    assert proof.converged
    if not thickness:  # the eigenvalues are cos(kπ/9), and |T_m| reaches 1 between them
        assert proof.lower <= 1 / np.abs(np.cos(m * np.arange(1, 9) * np.pi / 9)).max() + 1e-12
        assert proof.upper >= 1 - 1e-12


def test_a_shortened_series_still_encloses_its_values():
    series = acb_poly([1, 0.5, 1e-4, 1e-5])
    short = curves.shortened(series, 1e-3)
    assert short.degree() == 1 and all(short(s).contains(series(s)) for s in (-1, 0.3, 1))


def test_the_lowest_runs_of_a_campaign_are_proved(tables_store):
    for case in cz.open_results(tables_store).children.values():
        run = case.dataset.isel(run=int(case["f"].argmin("run")))
        proof = cz.certify(run.c, run.A)
        assert proof.converged
        assert proof.lower * (1 - 1e-13) <= run.f <= proof.upper


@pytest.mark.slow
def test_the_reference_pairs_are_enclosed():
    for c, A, f in reference_pairs():
        proof = cz.certify(c, A, max_points=300)
        assert proof.lower <= f * (1 + 1e-11)
        assert proof.upper >= f * (1 - 1e-11)
        assert proof.converged or proof.points == 300


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(1, 5), st.sampled_from([8, 12, 2000]))
def test_any_budget_encloses_the_kernels_value(seed, n, m, budget):
    c, A = gaussian_pair(seed, n, m, seed % 2)
    proof, f = cz.certify(c, A, max_points=budget), cz.ratio(c, A).value
    assert proof.lower * (1 - 1e-13) <= f <= proof.upper * (1 + 1e-13)
    assert proof.converged or budget < 2000


def test_false_eigenpairs_prove_nothing():
    with pytest.raises(ArithmeticError):
        balls.eigenvalue_ceiling(balls.to_balls(np.diag([1, 2])), np.array([1, 1.5]), np.eye(2))


@pytest.mark.parametrize(
    ("lower", "upper", "verdict"),
    [(0.5, 0.6, "evaluator's fault"), (0.48, 0.51, "undecided"), (0.48, 0.495, "certified")],
)
def test_what_a_proof_makes_of_a_low_value(lower, upper, verdict):
    assert Recheck.of(0.49, Certificate(lower, upper, True, 1, 1, 1, 0)) == verdict


def test_verdicts():
    verdict = judge(*exact_pair(1e4))
    assert (verdict.status, verdict.slope) == ("not stationary", pytest.approx(0.1875))
    descent = verdict.descent
    assert cz.ratio(descent.c, descent.A).value <= descent.after.upper < descent.before.lower
    assert judge(np.ones(3), disguised(CONE)).status == "stationary"
    assert judge(*crabb(3)).status == "stationary"


def test_the_stationary_pair_at_0_5217_is_not_passed_off_as_a_minimum():
    c = [0.23362930684788233, -0.7409927647333889, -0.493229735216334, 0.39124352760521425]
    A = [
        [0.25755589619141306, -0.07320472039938886, 0.014193245592701107],
        [-0.9377824356080546, 0.22089063610084758, -0.008128007085314422],
        [0.0, 0.00995241677161463, -0.47844653229226064],
    ]
    verdict = judge(np.array(c), np.array(A))
    assert (verdict.status, verdict.escapes_to) == ("stationary", pytest.approx(0.5, abs=1e-4))
    assert "nudged restarts reach 0.5000" in str(verdict)
