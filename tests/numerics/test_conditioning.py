"""Pairs on which doubles alone go wrong."""

import json

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import chebyshev

import crouzeix_hpc as cz
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.campaign.task import Task, run_task
from crouzeix_hpc.numerics.kernel_calls import Structure, ratios
from crouzeix_hpc.settings import VALUELESS
from tests.pairs import gaussian_pair, grcar, monomial
from tests.support import ROOT, invoke

PATH = (np.eye(10, k=1) + np.eye(10, k=-1)) / 2


def in_kernel(c, A):
    """Without the help of balls."""
    structure = Structure(len(A), len(c) - 1, False, len(A) - 1)
    return ratios(structure, np.array([c], complex), np.array([A], complex))[0]


def assert_proved(f, c, A):
    assert f == pytest.approx(cz.certify(c, A, 2e-10).lower, rel=1e-9)


@pytest.mark.slow
def test_a_chebyshev_polynomial_gives_no_false_counterexample():
    result = cz.minimize(chebyshev.cheb2poly(monomial(50)), PATH)
    assert result.history[0] == pytest.approx(1.04221711622639, rel=1e-10)
    assert result.history.min() > 0.5
    assert_proved(result.f, result.c, result.A)


def test_a_run_whose_denominator_is_lost_in_the_shift_to_trace_zero():
    """Run 53 of n10_m9_complex in the paper's campaign, by release 0.1.0."""
    pair = json.loads((ROOT / "tests/data/wild-run.json").read_text())
    c, A = (np.array(pair[name]) @ [1, 1j] for name in ("c", "A"))
    assert in_kernel(c, A) == pytest.approx(cz.certify(c, A, 1e-11).lower, rel=1e-12)
    assert in_kernel(c, A) > 3e86


@pytest.mark.parametrize("m", [16, 60])
@pytest.mark.parametrize("offset", [0, 0.2, 0.45, 0.55, 3])
def test_high_degrees_are_right_whether_or_not_the_frame_keeps_the_origin(m, offset):
    """It does while the mean eigenvalue is below half of ‖A − mean·I‖_F / √n."""
    c, A = gaussian_pair(m, 4, m, True)
    A -= np.trace(A) / 4 * np.eye(4)
    A = 2 * A / np.linalg.norm(A) + offset * np.eye(4)
    for p in (c, np.poly(np.resize(np.linalg.eigvals(A), m) + 0.3)[::-1]):
        assert_proved(cz.ratio(p, A).value, p, A)
    (_, dA), step = cz.gradient(c, A), 1e-7 * gaussian_pair(1, 4, m, True)[1]
    change = (cz.ratio(c, A + step).value - cz.ratio(c, A - step).value) / 2
    assert change == pytest.approx(np.vdot(dA, step).real, rel=1e-4)


def test_a_high_power_is_right_in_the_kernel_itself():
    still = cz.minimize(monomial(100), np.diag([-1, 1, 1]), bfgs={"max_iterations": 0})
    assert still.f == pytest.approx(1, rel=1e-11)
    assert in_kernel(monomial(100), grcar(100)) == pytest.approx(2704.300198446, rel=1e-11)
    assert in_kernel(chebyshev.cheb2poly(monomial(40)), np.diag([-1, 0.3, 1])) == pytest.approx(1)


@pytest.mark.parametrize("n", [8, 100])
def test_the_gradient_of_a_high_power(n):
    c, A = monomial(100), grcar(n)
    (dc, dA), (step_c, step_A) = cz.gradient(c, A), gaussian_pair(1, n, 100, False)
    norms = np.array([np.linalg.norm(np.linalg.matrix_power(A, j), 2) for j in range(101)])
    step_c *= norms[-1] / norms  # each coefficient then counts
    for change_c, change_A in ((step_c, 0), (0, step_A / n)):
        ahead, behind = (cz.ratio(c + h * change_c, A + h * change_A).value for h in (1e-6, -1e-6))
        predicted = np.sum(dc * change_c) + np.sum(dA * change_A)
        assert (ahead - behind) / 2e-6 == pytest.approx(predicted, rel=1e-4)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(4, 15), st.booleans())
def test_a_tiny_denominator_keeps_its_digits(seed, n, digits, is_complex):
    noise, A = gaussian_pair(seed, n, n, is_complex)
    c = np.poly(A)[::-1] + 10.0**-digits * noise
    with mpmath.workdps(60):
        value = sum((mpmath.matrix(A) ** k * complex(c[k]) for k in range(n + 1)), mpmath.zeros(n))
    exact = np.linalg.norm(np.array(value.tolist(), complex), 2)
    result = cz.ratio(c, A)
    assert result.denominator == pytest.approx(exact, rel=1e-10, abs=0)
    assert in_kernel(c, A) == pytest.approx(result.value, rel=1e-10)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(10, 30))
def test_roots_scattered_over_a_field_that_is_off_centre(seed, m):
    A = np.diag([1, 1, 1, 2.0]) + 0.2 * gaussian_pair(seed, 4, 1, True)[1]
    c = np.poly(np.random.default_rng(seed).choice(cz.field_of_values(A).points, m))[::-1]
    assert_proved(in_kernel(c, A), c, A)


def test_beyond_twice_the_precision_ratio_uses_balls_and_the_rest_refuse():
    shift = 2.0**40
    c = np.polynomial.polynomial.polyfromroots([shift] * 4)  # exact, and it cancels by 2^160
    A = shift * np.eye(2) + [[0, 1], [-0.5, 0]]
    assert np.isnan(in_kernel(c, A))
    assert cz.ratio(c, A).value == pytest.approx(81 / 64, rel=1e-9)
    for function in (cz.gradient, cz.stationarity, cz.minimize):
        with pytest.raises(cz.AccuracyError, match="twice the precision"):
            function(c, A)


def test_a_normal_form_that_doubles_cannot_hold_is_not_handed_out():
    pair = monomial(100), grcar(8)
    for function in (cz.normalize, cz.refine):
        with pytest.raises(cz.AccuracyError, match="normal form"):
            function(*pair)
    with pytest.warns(cz.AccuracyWarning, match="no normalized"):
        assert np.isnan(cz.stationarity(*pair).d_norm_normalized)


@pytest.mark.parametrize(("m", "field"), [(20, "complex"), (60, "real")])
def test_runs_of_high_degree_are_right_or_say_why_not(m, field):
    job = load_job({"seed": 1, "runs": 1, "alpha": 0, "cases": {"n": 3, "m": m, "field": field}})
    rows = run_task(Task(job, job.all_cases[0], 0, 5)).rows
    assert np.isfinite(rows["f"]).sum() >= 4
    for c, A, f, reason in zip(*(rows[key] for key in ("c", "A", "f", "stop_reason")), strict=True):
        if np.isnan(f):
            assert reason in VALUELESS
        else:
            assert_proved(f, c, A)


@pytest.mark.slow
def test_a_start_that_cannot_be_trusted_is_stored_with_that_reason(tmp_path):
    job = {"seed": 1, "runs": 12, "alpha": 0, "cases": {"n": 4, "m": 100, "field": "real"}}
    cz.run_campaign(job, tmp_path / "out.zarr", workers=0)
    rows = cz.open_results(tmp_path / "out.zarr")["n4_m100_real"].dataset
    is_refused = rows["stop_reason"] == cz.StopReason.ILL_CONDITIONED.code
    assert is_refused.any()
    assert (rows["f"].notnull() | is_refused).all()
    assert "ill-conditioned" in invoke("summary", tmp_path / "out.zarr")
    assert "No faults" in invoke("verify", tmp_path / "out.zarr")


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0, 0.25j, -2])
@pytest.mark.parametrize(
    "p", ["(1-z/3)^20", "(z/3-0.9-i/7)^25 + 1/3^30", np.polynomial.Chebyshev.basis(20, [1.9, 4.1])]
)
def test_exact_coefficients_that_cancel_need_no_ball_arithmetic(p, shift, monkeypatch):
    A = (3 + shift) * np.eye(6) + 0.6 * np.eye(6, k=1) + 0.4 * np.eye(6, k=-1)
    proof, doubles = cz.certify(p, A, 1e-11), np.arange(21.0)
    before = cz.ratio(doubles, A)
    monkeypatch.setattr("crouzeix_hpc.numerics.ratio.prove", None)
    assert cz.ratio(p, A).value == pytest.approx(proof.lower, rel=1e-10)
    assert cz.ratio(doubles, A).value == before.value
