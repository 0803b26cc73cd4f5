"""`error` is a claim: ψ lies within it, or the matrix is refused."""

from contextlib import suppress

import numpy as np
import pytest
from scipy.linalg import block_diag, hadamard

import crouzeix_hpc as cz
from benchmarks.extremal import mixed_matrix
from tests.pairs import disguised, gaussian_pair, grcar

pytestmark = pytest.mark.filterwarnings("ignore::crouzeix_hpc.errors.AccuracyWarning")
J2 = np.eye(2, k=1)

# By ε: a matrix, its limit, and the limit's own uncertainty. π/2 is exact, as W(A) tends to a
# strip. The others are the limits that milder scales show, where W(A) is not cut.
FAMILIES = {
    "cone": (lambda e: block_diag(e * J2, 1), 1.788177, 1e-6),
    "penalty": (lambda e: block_diag(grcar(4), 1 / e), 1.3095, 1e-4),
    "strip": (lambda e: block_diag(e * J2, 1, -1), np.pi / 2, 0),
    "corner": (lambda e: block_diag(e * J2, 1, 1j), 1.45323, 1e-5),
    "stiff": (lambda e: np.array([[-1 / e, 0, 0], [1, -1, 0], [0, 1, -1.5]]), 1.7918, 1e-4),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_scales_that_differ_by_up_to_sixteen_decades_are_resolved(name):
    matrix, limit, doubt = FAMILIES[name]
    deepest = cz.extremal(matrix(1e-14))
    assert abs(deepest.psi - limit) <= deepest.error + doubt
    for e in 10.0 ** -np.arange(2, 17):
        result = cz.extremal(matrix(e))
        # W(A) nears its limit in proportion to ε; or to its root, where the scales are coupled.
        approach = e**0.5 if name == "stiff" else 5 * e
        assert abs(result.psi - deepest.psi) <= result.error + deepest.error + approach, e
        assert result.error < 1e-4 and result.is_closed, e


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_in_another_basis_the_error_grows_with_the_rounding(name):
    matrix = FAMILIES[name][0]
    for e in (1e-4, 1e-7, 1e-10, 1e-12, 1e-13):
        exact = cz.extremal(matrix(e))
        try:
            result = cz.extremal((3 - 2j) * disguised(matrix(e)))
        except cz.AccuracyError:
            assert e < 1e-10
        else:
            assert abs(result.psi - exact.psi) <= result.error + exact.error, e


def test_a_block_beyond_doubles_is_refused():
    with pytest.raises(cz.AccuracyError, match="block below 1e-20"):
        cz.extremal(block_diag(1e-30 * J2, 1))


@pytest.mark.parametrize("A", [grcar(4) + 1e15 * np.eye(4), 5e-324 * grcar(4), 1e308 * grcar(4)])
def test_an_exact_shift_or_scale_changes_nothing(A):
    result, plain = cz.extremal(A), cz.extremal(grcar(4))
    assert abs(result.psi - plain.psi) <= result.error + plain.error < 1e-7


@pytest.mark.parametrize(
    "A", [np.fft.fft(np.eye(8)), np.ones((5, 5)), disguised(np.diag([0, 0, 1, 1j]))]
)
def test_a_multiple_eigenvalue_that_only_rounding_parts_is_normal(A):
    result = cz.extremal(A)
    assert result.psi == pytest.approx(1, abs=1e-7)
    assert result.upper == pytest.approx(1, abs=1e-7) or "taken to be normal" in result.verdict


@pytest.mark.parametrize("seed", range(24))
def test_the_invariances_hold_to_the_estimate(seed):
    A = mixed_matrix(seed)[1]
    first, second = cz.extremal(A), cz.extremal((1 + 2j) * disguised(A.T) - 3 * np.eye(len(A)))
    assert abs(first.psi - second.psi) <= first.error + second.error
    assert len(first.zeros) < len(A)
    assert first.upper == pytest.approx(second.upper, abs=1e-6 + 2 * (first.error + second.error))


def test_a_penalty_row_in_a_full_matrix_leaves_the_small_entries_their_digits():
    """The coupling of the two scales fades like the root of their ratio."""
    A, results = gaussian_pair(0, 5, 1, False)[1], {}
    for penalty in (1e10, 1e12, 1e14, 1e16):
        A[0, 0] = -penalty
        results[penalty] = cz.extremal(A)
    for penalty, result in results.items():
        allowed = result.error + results[1e16].error + 3 * penalty**-0.5
        assert abs(result.psi - results[1e16].psi) <= allowed < 1e-4


def test_a_block_that_rounding_hides_is_no_closed_bracket():
    H = hadamard(4) / 2  # these products are exact, and the first has ψ = π/2
    hidden = cz.extremal(H @ block_diag(2.0**-45 * J2, 1, -1) @ H)
    assert not hidden.is_closed and np.isnan(hidden.upper)
    assert "taken to be normal" in hidden.verdict
    for harmless in (H * [1, 1, 2, 3] @ H, disguised(np.diag([0, 0, 1, 1j - 1, -1j - 1]))):
        assert (result := cz.extremal(harmless)).is_closed and result.psi == 1


@pytest.mark.parametrize("size", [3e-17, 1e-17, 1e-19])
@pytest.mark.parametrize("others", [(1, -1), (1, 1j, -1)])
@pytest.mark.filterwarnings("ignore::crouzeix_hpc.errors.AccuracyWarning")
def test_a_block_at_the_end_of_doubles_is_resolved_or_refused(size, others):
    with suppress(cz.AccuracyError):
        result = cz.extremal(block_diag(size * J2, *others))
        assert abs(result.psi - (1 if 1j in others else np.pi / 2)) <= result.error


@pytest.mark.slow
def test_a_large_error_closes_no_bracket():
    D = np.diag(10 ** (-1.5 * np.arange(5)))
    with pytest.warns(cz.AccuracyWarning):
        result = cz.extremal(D @ (np.random.default_rng(0).normal(size=(5, 5)) + 3 * np.eye(5)) @ D)
    assert result.upper - result.psi > 1e-3 and not result.is_closed and "open" in result.verdict


def test_an_upper_bound_beyond_its_limit_is_warned_of():
    with pytest.warns(cz.AccuracyWarning, match="order 41.*order 40"):
        assert np.isnan(cz.extremal(np.eye(41, k=1), upper=True, effort=0.01).upper)
