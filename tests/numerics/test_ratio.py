import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from scipy.linalg import block_diag

import crouzeix_hpc as cz
from tests.pairs import CONE, crabb, disguised, exact_pair, gaussian_pair, monomial, reference_pairs
from tests.reference import reference_ratio

pairs = st.builds(
    gaussian_pair, st.integers(0, 10**6), st.integers(2, 9), st.integers(1, 7), st.booleans()
)


def close_to(value, rel=1e-11):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.slow
def test_reference_pairs():
    cases = reference_pairs()
    assert len(cases) == 94
    assert [cz.ratio(c, A).value for c, A, _ in cases] == close_to([f for *_, f in cases], 1e-10)


@pytest.mark.slow
def test_the_independent_evaluator_agrees_with_the_reference_pairs():
    for c, A, f in reference_pairs()[::3]:
        assert reference_ratio(c, A) == close_to(f)


@pytest.mark.parametrize("k", [2, 3, 4, 5, 10, 30, 61])
def test_crabb_matrices_give_one_half(k):
    c, A = crabb(k)
    assert cz.ratio(c, A).value == close_to(0.5, 1e-13)
    assert cz.ratio(c, disguised(A)).value == close_to(0.5)


def test_a_repeated_crabb_block_has_no_gap_anywhere():
    c, A = crabb(3)
    assert cz.ratio(c, disguised(block_diag(A, A))).value == close_to(0.5)


@pytest.mark.parametrize("excess", [1e-2, 1e-5, 1e-8, 1e-10, -1e-8])
@pytest.mark.parametrize("angle", [0.0, 0.3, 2.0])
def test_a_corner_that_barely_leaves_a_disc_is_found(excess, angle):
    c, A = crabb(3)
    corner = (1 + excess) * np.exp(1j * angle)
    result = cz.ratio(c, disguised(block_diag(A, corner)))
    assert result.numerator == close_to(max(1, 1 + excess) ** 2, 1e-13)


def test_an_ice_cream_cone_is_a_smooth_stationary_point():
    c = [1, 1, 1]
    assert cz.ratio(c, CONE).value == close_to(1, 1e-14)
    assert cz.ratio(c, CONE).maximizer == close_to(1)
    assert max(np.abs(part).max() for part in cz.gradient(c, disguised(CONE))) < 1e-12


@pytest.mark.parametrize("turn", [1, 1j, np.exp(0.7j)])
def test_a_maximum_inside_an_edge(turn):
    result = cz.ratio([2, 0, -1 / turn**2], np.diag([-turn, turn]))
    assert (result.value, result.numerator, result.denominator) == close_to((2, 2, 1))
    assert abs(result.maximizer) < 1e-7


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(2, 7), st.integers(2, 17), st.booleans())
def test_nearly_normal_matrices_with_roots_near_their_eigenvalues(seed, n, flatness, is_complex):
    c, noise = gaussian_pair(seed, n, n, is_complex)
    eigenvalues = np.linalg.eigvals(gaussian_pair(seed + 1, n, 1, is_complex)[1])
    blocks = [
        [[z.real, z.imag], [-z.imag, z.real]] if z.imag else z.real
        for z in eigenvalues
        if z.imag >= 0
    ]
    A = (np.diag(eigenvalues) if is_complex else block_diag(*blocks)) + 10.0**-flatness * noise
    c = np.poly(eigenvalues)[::-1] + 0.01 * c
    assert cz.ratio(c, A).value == close_to(reference_ratio(c, A), 1e-10)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(1, 12), st.booleans())
def test_near_discs(seed, k, closeness, is_complex):
    (c, A), (dc, dA) = crabb(k), gaussian_pair(seed, k, k + 3, is_complex)
    c, A = np.append(c, [0] * 4) + 10.0**-closeness * dc, A + 10.0**-closeness * dA
    assert cz.ratio(c, A).value == close_to(reference_ratio(c, A), 1e-10)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(1, 5))
def test_small_integer_pairs_with_their_exact_ties(seed, n, m):
    rng = np.random.default_rng(seed)
    A = rng.integers(-1, 2, (n, n)) * (rng.random((n, n)) < 0.4) * rng.choice([1, 1j, 1 + 1j])
    c = np.append(np.pi, rng.integers(-3, 4, m))
    assert cz.ratio(c, A).value == close_to(reference_ratio(c, A), 1e-10)


@given(pairs)
def test_unitary_invariance(pair):
    c, A = pair
    assert cz.ratio(c, disguised(A)).value == close_to(cz.ratio(c, A).value)


@given(pairs, st.complex_numbers(max_magnitude=1), st.integers(-25, 25), st.integers(-100, 100))
def test_shift_and_scale_invariance(pair, shift, size, weight):
    c, A = pair
    s = 10.0**size
    moved = Polynomial(c)(Polynomial([-shift, 1 / s])).coef * 10.0**weight
    f = cz.ratio(moved, s * (A + shift * np.eye(len(A)))).value
    assert f == close_to(cz.ratio(c, A).value, 1e-9)


def test_a_far_shift_does_not_leak_rounding_into_f():
    shift = 2.0**17 + 1
    c = Polynomial.fromroots([shift] * 3).coef
    assert cz.ratio(c, crabb(4)[1] + shift * np.eye(4)).value == close_to(0.5, 1e-13)


@pytest.mark.parametrize("t", [0, 0.1, 3])
def test_the_exact_family(t):
    assert cz.ratio(*exact_pair(1e4, t)).value == close_to(0.75 * (9 / 16 + t) / (0.5 + t))


@given(pairs)
def test_gradient_against_differences(pair):
    c, A = pair
    is_complex = np.iscomplexobj(A)
    step_c, step_A = gaussian_pair(7, len(A), len(c) - 1, is_complex)
    dc, dA = cz.gradient(c, A)
    assert np.iscomplexobj(dA) == is_complex
    ahead, behind = (cz.ratio(c + h * step_c, A + h * step_A).value for h in (1e-6, -1e-6))
    predicted = (np.vdot(dc, step_c) + np.vdot(dA, step_A)).real
    assert (ahead - behind) / 2e-6 == pytest.approx(predicted, rel=1e-5, abs=1e-7)


def test_gradient_inside_an_edge():
    c, A = np.array([2, 0.1j, -1]), disguised(np.diag([-1, 1.1 + 0.1j]))
    step_c, step_A = gaussian_pair(3, 2, 2, True)[0], 0.3 * A + (0.2 + 0.1j) * np.eye(2)
    dc, dA = cz.gradient(c, A)
    ahead, behind = (cz.ratio(c + h * step_c, A + h * step_A).value for h in (1e-6, -1e-6))
    assert (ahead - behind) / 2e-6 == close_to(
        (np.vdot(dc, step_c) + np.vdot(dA, step_A)).real, 1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
def test_order_100_and_degree_60(is_complex):
    c, A = gaussian_pair(1, 100, 60, is_complex)
    A /= np.linalg.norm(A, 2) / 1.4
    f = cz.ratio(c, A).value
    assert f == close_to(reference_ratio(c, A), 1e-10)
    assert cz.gradient(c, A)[1].shape == (100, 100)
    assert cz.ratio(*cz.normalize(c, A)).value == close_to(f, 1e-10)
    assert cz.stationarity(c, A).d_norm > 0
    assert cz.minimize(c, A, bfgs={"max_iterations": 1}).f < f


def test_f_survives_the_overflow_of_its_parts():
    result = cz.ratio(monomial(60), 1e10 * crabb(61)[1])
    assert (result.value, result.numerator) == (close_to(0.5), np.inf)


@pytest.mark.parametrize(
    ("c", "A", "value"),
    [
        ([1, 2], [[3]], 7),
        (5, CONE, 5),
        ([1, 0, 1j], 0.1 * np.eye(3), abs(1 + 0.01j)),
        ([2, 1], np.zeros((2, 2)), 2),
    ],
)
def test_trivial_pairs_give_one(c, A, value):
    result = cz.ratio(c, A)
    assert (result.value, result.numerator, result.denominator) == close_to((1, value, value))
    assert cz.stationarity(c, A).d_norm < 1e-12
    assert cz.minimize(c, A).f == close_to(1)
    assert cz.refine(c, A).f == close_to(1)
    assert cz.certify(c, A).lower <= 1 <= cz.certify(c, A).upper


def test_a_constant_padded_with_zeros():
    assert cz.ratio([-5, 0, 0], CONE).value == close_to(1)


@pytest.mark.parametrize(
    ("c", "A", "cause"),
    [
        ([1, np.nan], CONE, "c contains NaN"),
        ([1, 1], [[1, np.inf], [0, 0]], "A contains NaN or infinity"),
        ([1, 1], np.ones((2, 3)), "square"),
        ([1, 1], [[1, 2], [3]], "rows of one length"),
        (["z"], CONE, "array of numbers"),
        ([], CONE, "vector of coefficients"),
        ([0, 0], CONE, r"p\(A\) = 0"),
        ([0, 0, 1], [[0, 1], [0, 0]], r"p\(A\) = 0"),
        ([-8, 14, -7, 1], [[1, 1, 0], [0, 2, 1], [0, 0, 4]], r"p\(A\) = 0"),
        ([1, 1], np.eye(201), "limit is 200"),
        (np.ones(102), CONE, "limit is 100"),
    ],
)
@pytest.mark.parametrize("name", ["ratio", "gradient", "stationarity", "minimize", "certify"])
def test_bad_pairs_name_their_cause(name, c, A, cause):
    with pytest.raises(cz.InputError, match=cause):
        getattr(cz, name)(c, A)


@given(pairs)
def test_the_normal_form(pair):
    c, A = cz.normalize(pair[0], 7 * pair[1])
    assert abs(np.trace(A)) < 1e-14
    assert (np.linalg.norm(A, 2), np.linalg.norm(c)) == close_to((1, 1), 1e-14)
    assert cz.ratio(c, A).value == close_to(cz.ratio(pair[0], 7 * pair[1]).value)


@pytest.mark.parametrize("sides", [4, 8, 12, 24])
@pytest.mark.parametrize("turn", [0, 0.5, 0.123])
def test_peaks_inside_edges_whose_normals_are_tried_first(sides, turn):
    corners = np.exp(2j * np.pi * (np.arange(sides) + turn) / sides)
    c = monomial(sides) - 1.5 * corners[0] ** sides * np.eye(sides + 1)[0]
    assert cz.ratio(c, np.diag(corners)).numerator == close_to(1.5 + np.cos(np.pi / sides) ** sides)
