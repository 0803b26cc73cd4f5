"""The numerical radius, the numerical abscissa and the Crawford number."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import crouzeix_hpc as cz
from tests.pairs import disguised, gaussian_pair

J = np.array([[0, 2], [0, 0]])  # W(J) is the unit disc


def extents(A, tolerance=1e-5):
    W = cz.field_of_values(A, tolerance)
    return W.radius, W.abscissa, W.crawford


@pytest.mark.parametrize(
    ("A", "expected"),
    [
        (J + (3 + 4j) * np.eye(2), (6, 4, 4)),
        (J + 0.5j * np.eye(2), (1.5, 1, 0)),
        (np.eye(9, k=1), (np.cos(np.pi / 10), np.cos(np.pi / 10), 0)),  # a disc
        ([[-1, 4], [0, -3]], (2 + 5**0.5, -2 + 5**0.5, 0)),  # an ellipse, with foci −1 and −3
        (np.diag([1 + 2j, 1 - 5j, 7]), (7, 7, 1)),  # the nearest point lies within an edge
        (np.diag([-2.0, -3]), (3, -2, 2)),
        (np.diag([-1j, 2j]), (2, 0, 0)),
        ([[3 - 4j]], (5, 3, 5)),
        (np.zeros((3, 3)), (0, 0, 0)),
    ],
)
@pytest.mark.parametrize("scale", [1, 1e-300, 1e300])
def test_closed_forms_whatever_the_tolerance_and_the_scale(A, expected, scale):
    for matrix in (np.array(A), disguised(np.array(A, complex))):
        found = np.divide(extents(scale * matrix, tolerance=1), scale)
        assert found == pytest.approx(expected, rel=1e-12, abs=1e-14)


@pytest.mark.parametrize("excess", 10.0 ** -np.arange(1, 16))
def test_a_block_that_barely_leaves_a_repeated_circle_is_found(excess):
    small = np.exp(0.123j) * (0.01 * J + (0.99 + excess) * np.eye(2))
    radius = extents(disguised(block_diag(J, J, small)))[0]
    assert radius == pytest.approx(1 + excess, rel=1e-9, abs=0)


@pytest.mark.parametrize("gap", 10.0 ** -np.arange(1, 17))
@pytest.mark.parametrize("shape", [J, np.diag([-1 + 1j, -1 - 3j, 2])], ids=["disc", "edge"])
def test_the_crawford_number_keeps_its_claim_until_doubles_give_out(gap, shape):
    A = np.exp(0.7j) * disguised(shape + (1 + gap) * np.eye(len(shape)))
    radius, _, crawford = extents(A)
    assert abs(crawford - gap) <= max(1e-9 * gap, 1e-14 * radius)
    assert extents(A - 2 * gap * np.exp(0.7j) * np.eye(len(A)))[2] <= 1e-14 * radius


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(2, 9), st.floats(0, 8))
def test_random_matrices_agree_with_the_ratios_kernel_and_a_fine_polygon(seed, n, shift):
    A = gaussian_pair(seed, n, 1, seed % 2)[1] + shift * np.exp(1j * seed) * np.eye(n)
    radius, abscissa, crawford = extents(A, tolerance=0.1)
    assert radius == pytest.approx(cz.ratio([0, 1], A).numerator, rel=1e-9)
    fine = cz.field_of_values(A, 1e-8)
    assert abscissa == pytest.approx(fine.points.real.max(), abs=1e-12)
    # Each support line keeps W(A) so far from 0, and each point lies in W(A).
    heights = (np.exp(1j * fine.angles) * fine.points).real
    assert -heights.min() - 1e-12 <= crawford <= abs(fine.points).min() + 1e-12
    assert crawford == pytest.approx(max(-heights.min(), 0), abs=1e-3)


@pytest.mark.parametrize("A", [J, block_diag(J, 3), np.diag([1, 1j, -1j]), np.diag([1.0, 2])])
def test_the_points_run_clockwise_from_the_right_and_do_not_close(A):
    W = cz.field_of_values(A)
    assert W.points[0].real == pytest.approx(W.abscissa) and abs(W.points[-1] - W.points[0]) > 1e-9
    assert (np.diff(W.angles) > 0).all()
    assert np.sum((W.points.conj() * np.roll(W.points, -1)).imag) < 1e-12


def test_the_result_keeps_its_own_copy_of_the_matrix():
    A = J.astype(float)
    W, A[0, 1] = cz.field_of_values(A), 8
    assert W.radius == pytest.approx(1)
