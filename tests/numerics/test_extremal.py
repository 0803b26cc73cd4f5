import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxopt
import mpmath
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

import crouzeix_hpc as cz
from crouzeix_hpc.numerics.extremal.strip_map import logarithm
from tests.pairs import crabb, disguised, gaussian_pair, grcar

J2 = np.eye(2, k=1)
FLAT_SIDE, CORNER = np.triu(np.ones((3, 3)), 1), block_diag(1, 0.4 * J2)


def ellipse(b):
    """Crouzeix's series; for a thin ellipse it is ρ to within exp(−π²/(2b))."""
    with mpmath.workdps(30):
        rho = b + mpmath.sqrt(1 + mpmath.mpf(b) ** 2)
        terms = ((-1) ** (k + 1) * 2 / (k * (1 + rho ** (4 * k))) for k in range(1, 400))
        return np.array([[1, 2 * b], [0, -1]]), float(
            rho if b < 0.02 else 2 * mpmath.exp(-sum(terms))
        )


EXACT = {f"Crabb {n}": (crabb(n)[1], 2) for n in (2, 3, 6)}
EXACT |= {f"Jordan {n}": (np.eye(n, k=1), np.cos(np.pi / (n + 1)) ** (1 - n)) for n in (4, 8)}
EXACT |= {f"ellipse {b}": ellipse(b) for b in (30, 1, 0.3, 0.05, 1e-3, 1e-6, 1e-9)}
EXACT |= {
    "normal": (np.diag([1, 2j, -3, 0.1]), 1),
    "Hermitian": (np.array([[2, 1, 0], [1, 2, 1j], [0, -1j, 5]]), 1),
    "a multiple of I": (3 * np.eye(3), 1),
}
# A disc of radius r/2 in the middle of a square: ψ = r·φ′(0), by Schwarz and Christoffel.
SQUARE = block_diag(np.diag([1, 1j, -1, -1j]), J2), float(mpmath.beta(0.25, 0.5) / 4)
# In a long rectangle φ′(0) is that of a strip, π/4 over its half-width.
STRIP = block_diag(np.diag([1 + 0.01j, 1 - 0.01j, -1 + 0.01j, -1 - 0.01j]), 0.02 * J2), np.pi / 2


def moved(A):
    return (3 - 2j) * disguised(A) + (7 + 1j) * np.eye(len(A))


@pytest.mark.parametrize("change", [np.array, moved])
@pytest.mark.parametrize("name", EXACT)
def test_exact_values(name, change):
    A, psi = EXACT[name]
    result = cz.extremal(change(A))
    assert abs(result.psi - psi) <= min(result.error, 1e-8)
    assert result.error < 1e-7
    is_only_rounding = name == "a multiple of I" and result.A[0, 1] != 0
    assert np.isnan(result.upper) if is_only_rounding else psi <= result.upper < psi + 1e-6


@pytest.mark.parametrize("change", [np.array, moved])
@pytest.mark.parametrize(("A", "psi"), [SQUARE, STRIP], ids=["square", "strip"])
def test_exact_values_with_corners(A, psi, change):
    result = cz.extremal(change(A))
    assert abs(result.psi - psi) <= result.error < 1e-6


@pytest.mark.parametrize(("A", "trial"), [(FLAT_SIDE, 1.99570), (CORNER, 1.84923)])
def test_a_flat_side_and_a_corner(A, trial):
    first, second = cz.extremal(A), cz.extremal(moved(A))
    assert first.psi == pytest.approx(trial, abs=1e-5)
    assert abs(first.psi - second.psi) <= first.error + second.error < 1e-6


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_any_scale(scale):
    assert cz.extremal(scale * ellipse(1)[0]).psi == pytest.approx(1.890432020038, abs=1e-11)


def test_a_small_block_in_a_corner_is_found_wherever_the_corner_is():
    """Both triangles look the same from the block, at the end of the long axis or beside it."""
    rays = np.exp(1j * np.pi * np.array([0, 0.4]))
    beside, at_end = (
        cz.extremal(block_diag(1e-5 * J2, np.diag(rays * lengths)))
        for lengths in ([1, 1], [1, 0.6])
    )
    assert beside.psi == pytest.approx(at_end.psi, abs=1e-4)
    assert beside.psi > 1.5


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(2, 5), st.booleans())
def test_a_polynomial_proves_nearly_all_of_psi(seed, n, is_complex):
    A = gaussian_pair(seed, n, 1, is_complex)[1]
    A = (A - np.trace(A) / n * np.eye(n)) / np.linalg.norm(A, 2)
    result = cz.extremal(A, effort=0.3)
    assert np.abs(result(result.zeros)).max() < 1e-8
    assert np.abs(result(cz.field_of_values(A, 1e-3).points)) == pytest.approx(1, abs=1e-6)
    reached = 1 / cz.ratio(result.polynomial(20), A).value
    assert result.psi - 5e-3 < reached <= result.psi + result.error


@pytest.mark.slow
def test_polynomials_improve_with_the_degree_and_can_be_certified():
    A = grcar(6) - np.eye(6)
    result = cz.extremal(A)
    polynomials = [result.polynomial(degree) for degree in (0, 2, 6, 24)]
    assert list(map(len, polynomials)) == [1, 3, 7, 25]
    gaps = [result.psi - 1 / cz.ratio(c, A).value for c in polynomials]
    assert gaps == sorted(gaps, reverse=True)
    assert 0 < result.psi - 1 / cz.certify(polynomials[-1], A, 1e-5).upper < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("A", "top", "least"),
    [
        (np.eye(5, k=1) + 0.99 * np.eye(5, k=-4), 10, 1.008008),  # what z⁴ reaches
        (np.tril(np.ones((5, 5))) / 5, 20, 1.9028),
        (ellipse(1)[0] + 100 * np.eye(2), 15, 1.85),  # where monomials carry only low degrees
    ],
)
def test_no_degree_does_worse_than_a_lower_one(A, top, least):
    result = cz.extremal(A)
    reached = [1 / cz.ratio(result.polynomial(degree), A).value for degree in range(top, -1, -1)]
    assert reached == pytest.approx(np.minimum.accumulate(reached), abs=1e-12)
    assert least - 1e-6 < reached[0] <= result.upper


def test_a_polynomial_is_refused_only_if_monomials_carry_none():
    with pytest.raises(cz.AccuracyError, match="Shift and scale A"):
        cz.extremal(1e-17 * J2 + np.eye(2)).polynomial(5)


@pytest.mark.parametrize(
    ("A", "psi"),
    [
        (np.triu(np.ones((14, 14))), 1.99156046),
        (2j * np.eye(12, k=-1) + np.eye(12, k=2) + 0.7 * np.eye(12, k=3), 1.480989),
    ],
    ids=["triangle", "Toeplitz"],
)
def test_the_bound_leads_past_local_maxima(A, psi):
    """The values are Clarabel's, for the program in its usual form."""
    result = cz.extremal(A)
    assert result.is_closed and "bracket is closed" in repr(result)
    assert (result.psi, result.upper) == pytest.approx((psi, psi), abs=1.5e-6)


def test_a_true_gap_is_that_of_the_program_in_its_usual_form():
    result = cz.extremal(gaussian_pair(8, 8, 1, True)[1])
    E = scipy.linalg.expm(result._solution.G)
    T = np.linalg.solve(E + np.eye(8), E - np.eye(8))
    X = np.eye(64).reshape(-1, 8, 8)
    H, identity = (X + X.mT) / 2 + 0.5j * (X - X.mT), np.eye(16)

    def columns(stack, last):
        real = [np.block([[each.real, -each.imag], [each.imag, each.real]]) for each in stack]
        return cvxopt.matrix(np.reshape([*real, last * identity], (65, -1)).T)

    Gs = [columns(-H, 0), columns(H, -1), columns(T.conj().T @ H @ T - H, 0)]
    hs = [cvxopt.matrix(sign * identity) for sign in (-1, 0, 0)]
    found = cvxopt.solvers.sdp(cvxopt.matrix(np.eye(65)[-1]), Gs=Gs, hs=hs)
    assert result.upper == pytest.approx(found["primal objective"] ** 0.5, abs=1e-6)
    assert not result.is_closed and "open by 8.7e-03" in result.verdict


def test_beyond_order_16_the_bound_comes_on_request():
    A, psi = np.eye(17, k=1), np.cos(np.pi / 18) ** -16
    usual = cz.extremal(A)
    assert np.isnan(usual.upper) and not usual.is_closed and "upper=True" in usual.verdict
    assert psi <= cz.extremal(A, upper=True).upper < psi + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["n2_m3_real", "n2_m3_complex", "n3_m3_real", "n3_m3_complex"])
def test_no_stored_run_beats_psi_and_no_psi_passes_two(name, tables_store):
    rows = cz.open_results(tables_store)[name].dataset.isel(run=slice(12))
    for f, A in zip(rows["f"].values, rows["A"].values, strict=True):
        result = cz.extremal(A)
        assert 1 / f - 1e-9 <= result.psi + result.error
        assert result.psi - result.error <= 2


def test_limits():
    with pytest.raises(cz.InputError, match="the limit for ψ is 60"):
        cz.extremal(np.eye(61))
    with pytest.raises(cz.InputError, match="NaN"):
        cz.extremal([[0, np.nan], [0, 0]])
    with pytest.raises(cz.InputError, match="effort"):
        cz.extremal(J2, effort=0)
    with pytest.raises(cz.InputError, match="from 0 to 100, not 101"):
        cz.extremal(J2).polynomial(101)
    assert cz.extremal(5).polynomial(2).tolist() == [1, 0, 0]


@pytest.mark.slow
def test_threads_repeat_the_result_and_leave_warnings_and_random_numbers_alone():
    A = np.eye(8, k=1)  # without a basis of eigenvectors, the map takes a matrix logarithm
    expected, filters, state = cz.extremal(A).psi, warnings.filters[:], np.random.get_state()
    with ThreadPoolExecutor(12) as pool:
        assert {result.psi for result in pool.map(cz.extremal, [A] * 12)} == {expected}
    assert warnings.filters == filters
    np.testing.assert_equal(np.random.get_state(), state)


@pytest.mark.parametrize("scale", [1, 1e-4, 1e-13])
@pytest.mark.parametrize("n", [2, 12, 60])
def test_the_logarithm_of_a_jordan_block_is_its_taylor_series(n, scale):
    eigenvalue, k = 1 + 3j, np.arange(1, n)
    series = np.append(np.log(scale * eigenvalue), -((-1 / eigenvalue) ** k) / k)
    found = logarithm(scale * (eigenvalue * np.eye(n) + np.eye(n, k=1)))
    assert found == pytest.approx(np.triu(scipy.linalg.toeplitz(series, series)), abs=1e-14)


@pytest.mark.slow
def test_a_polynomial_of_low_degree_is_as_bad_as_minimize_finds():
    A = np.array([[1, 1, 1, 1], [-1, 1, 1, 1], [0, -1, 1, 1], [0, 0, -1, 1]])
    starts = np.random.default_rng(1).normal(size=(20, 4, 2)) @ [1, 1j]
    least = min(cz.minimize(c, A, fix="A").f for c in starts)
    assert cz.ratio(cz.extremal(A).polynomial(3), A).value <= least + 1e-9
