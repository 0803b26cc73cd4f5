"""`maximum` and `norm_bound` against dense values, for seeded fields and functions."""

import math

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import crouzeix_hpc as cz
from tests.numerics.large_matrices import toeplitz

SEEDS, SHAPES = st.integers(0, 2**32), st.sampled_from(["segment", "thin", "stiff", "round"])


def matrix(random, shape):
    n = random.integers(2, 7)
    G = random.normal(size=(n, n)) + 1j * random.normal(size=(n, n))
    A = {
        "segment": G + G.conj().T,
        "thin": G + G.conj().T + 10 ** random.uniform(-9, -2) * G,
        "stiff": np.diag(np.logspace(0, random.uniform(3, 9), n)) + G,
        "round": G,
    }[shape]
    return A * random.choice([1, 1j, np.exp(1j * random.normal())]) * 10 ** random.uniform(-3, 3)


def support_point(A, angle):
    """With the outward normal there."""
    turned = np.exp(1j * angle) * A
    v = np.linalg.eigh(turned + turned.conj().T)[1][:, -1]
    return np.vdot(v, A @ v), np.exp(-1j * angle)


def dense_points(A):
    points = np.array([support_point(A, angle)[0] for angle in np.linspace(0, 2 * np.pi, 100)])
    return (points[1:] + np.linspace(0, 1, 20)[:, None] * np.diff(-points)).ravel()


def assert_bounds(A, g, of_matrix, *points):
    W = cz.field_of_values(A, 0.1)
    found = W.maximum(g)
    assert np.abs(g(np.append(dense_points(A), points))).max() <= found * (1 + 1e-9)
    assert np.linalg.norm(of_matrix, 2) <= W.norm_bound(g) * (1 + 1e-8)
    return found


@pytest.mark.slow
@given(SEEDS, SHAPES, st.integers(1, 12), st.floats(-8, 0))
def test_a_pole_outside_is_bounded_and_one_inside_is_refused(seed, shape, order, log_distance):
    random = np.random.default_rng(seed)
    A = matrix(random, shape)
    point, normal = support_point(A, random.uniform(0, 2 * np.pi))
    distance = 10**log_distance * np.linalg.norm(A, 2)
    pole = point + distance * normal
    power = np.linalg.matrix_power(distance * np.linalg.inv(A - pole * np.eye(len(A))), order)
    found = assert_bounds(A, lambda z: (distance / (z - pole)) ** order, power / (1 + 1e-6))
    assert found == pytest.approx(1, abs=1e-4)  # the point is the nearest one of W(A)
    inside = point + 10**log_distance * (np.trace(A) / len(A) - point)
    weight = 10 ** random.uniform(-60, 0)
    with pytest.raises(cz.InputError, match="a pole at z"):
        cz.field_of_values(A, 0.1).maximum(lambda z: 1 + weight * (z - inside) ** -order)


@pytest.mark.slow
@given(SEEDS, st.floats(-7, 0))
def test_a_peak_of_any_width_on_a_segment_is_found(seed, log_width):
    random = np.random.default_rng(seed)
    values, width = np.sort(random.uniform(0, 4, 5)), 10**log_width

    def g(z):
        return np.exp(-z) + 10 * np.exp(-(((z - values[2]) / width) ** 2))

    assert assert_bounds(np.diag(values), g, np.diag(g(values)), values[2]) < 11.001


@pytest.mark.slow
@given(SEEDS, SHAPES, st.integers(2, 30))
def test_polynomials_and_exponentials(seed, shape, degree):
    random = np.random.default_rng(seed)
    A = matrix(random, shape)
    size, c = np.linalg.norm(A, 2), random.normal(size=degree + 1)
    t = (random.normal() + 1j * random.normal()) * 10 ** random.uniform(-2, 1.5) / size
    p_of_A = sum(each * np.linalg.matrix_power(A / size, k) for k, each in enumerate(c[::-1]))
    of_A = p_of_A @ scipy.linalg.expm(t * A)
    assert_bounds(A, lambda z: np.polyval(c, z / size) * np.exp(t * z), of_A)


T = toeplitz(100, -1, 2, -1)[0].toarray()


@pytest.mark.parametrize(
    ("A", "g", "pole"),
    [
        ([[-1, 100], [0, -1]], "(1 - z/10)^-9", "10"),
        (
            np.block([[0 * T, np.eye(100)], [-(101.0**4) * T @ T, 0 * T]])[::10, ::10],
            "(1 + z/20)/(1 - z/20)",
            "20",
        ),
    ],
)
def test_a_time_step_whose_pole_lies_in_the_field_is_refused(A, g, pole):
    with pytest.raises(cz.InputError, match=f"a pole at z = {pole}, which lies in W"):
        cz.field_of_values(A).maximum(g)


@pytest.mark.slow
def test_a_chebyshev_polynomial_with_many_peaks_of_nearly_one_height():
    g = np.polynomial.Chebyshev([0, -0.1, *[0] * 9, 1])
    x = np.cos(np.pi / 1001) * np.linspace(-1, 1, 10**6)
    found = cz.field_of_values(toeplitz(1000, 0.5, 0, 0.5)[0]).norm_bound(g)
    assert 1 <= found / np.abs(g(x)).max() <= 1 + 2e-6


@pytest.mark.slow
def test_a_hard_function_ends_with_a_looser_bound():
    W = cz.field_of_values(np.diag([0.0, 4]))
    assert 1 <= W.maximum("exp(1e7i z)") <= 1 + 1e-6
    assert 1 <= W.maximum("cos(1e7 z)^2 + sin(1e7 z)^2") <= 5


CIRCULANT = np.eye(5) - np.roll(np.eye(5), 1, axis=0)


@pytest.mark.parametrize(
    ("A", "g", "is_one"),
    [
        (T[:5, :5] / 3, "z^2", True),
        (1j * T[:5, :5] / 3 + 0.1 * np.eye(5), "z^2", True),
        (np.diag([0.1, 1j, -2]), "z^2", True),
        (CIRCULANT, "z^2", True),
        ([[1, 1e-20], [0, 2]], "z^2", False),
        ([[3, 2], [0, 3]], "3 exp(1 - 2z)", True),
        ([[3, 2], [0, 3]], "1/(1 + z)^4", True),
        ([[3, 2], [0, 3]], "exp(-z^2)", False),
        ([[3, 2], [0, 3]], "z exp(-z)", False),
        ([[3, 2], [0, 3]], "(1 - z)/(1 + z)", False),
    ],
)
def test_the_constant_is_1_where_a_theorem_allows(A, g, is_one):
    W = cz.field_of_values(A)
    assert W.norm_bound(g) / W.maximum(g) == pytest.approx(1 if is_one else 1 + math.sqrt(2))
