"""`maximum` and `gmres_bound`, against closed forms and against the truth."""

import cmath
import math
import re
import warnings

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import expm_multiply, gmres

import crouzeix_hpc as cz
from tests.numerics.large_matrices import convection_diffusion, moved, normal, toeplitz
from tests.support import ROOT

DISC = [[3, 2], [0, 3]]  # about 3, of radius 1


@pytest.mark.parametrize(
    ("g", "exact"),
    [
        ("z^2", 16),
        ([0, 0, 1], 16),
        (np.poly1d([1, 0, 0]), 16),
        (sympy.Symbol("z") ** 2, 16),
        (np.polynomial.Chebyshev.basis(2, [2, 4]), 3),
        ("(1 - z/2)^60", 1),
        (lambda z: np.exp(-50 * z), math.exp(-100)),
        (lambda z: np.exp(200j * z), math.exp(200)),
        ("(1 - 0.1z)^-9", 0.6**-9),
        ("g(z) = exp(-2z)", math.exp(-4)),
        ("2e^(z/2) z⁻¹", math.exp(2) / 2),
        (1 / (5 - sympy.Symbol("s")), 1),
        (np.polynomial.Chebyshev.basis(102, [3, 4]), math.cosh(102 * math.acosh(3))),
        (lambda z: np.polyval([1, 0, 0], z) ** 1.5, 64),
        (lambda z: (np.array([1, 2]) / (np.array([5, 6]) - z[:, None])).sum(axis=1), 2),
        (lambda z: np.expm1(z - 3) / (z - 3), math.e - 1),
        ("(exp(z - 2) - 1 - (z - 2))/(z - 2)^2", (math.exp(2) - 3) / 4),
        (lambda z: 2, 2),
        (
            lambda z: 1 / (z - 3.8 - 0.8j),
            1 / (0.8 * math.sqrt(2) - 1),
        ),  # in the first outer polygon
        (lambda z: np.sqrt(z - 1.99), math.sqrt(2.01)),
    ],
)
def test_the_maximum_on_a_disc_is_met_from_above(g, exact):
    assert exact <= cz.field_of_values(DISC).maximum(g) <= exact * (1 + 1.01e-6)


def test_a_modulus_that_is_the_same_all_round_is_still_bounded():
    assert 1 <= cz.field_of_values(DISC).maximum("(z - 3)^5") <= 1.001


@pytest.mark.parametrize(
    ("g", "named"),
    [
        (lambda z: 1 / (z - 3.2), "a pole at z = 3.2,"),
        (lambda z: z + 1e-40 * (z - 3 - 0.5j) ** -12, r"a pole at z = 3\+0.5i,"),
        ("1/(z^2 - 6z + 9.25)", r"a pole at z = 3[-+]0.5i,"),
        ("tan(z/2)", "a pole at z = 3.14159"),
        ("(exp(z - 3) - 1)/(z - 3)^2", "a pole at z = 3,"),
        (lambda z: np.log(z - 2.5), "the cut of a logarithm"),
        ("sqrt(2.5 - z)", "the cut of a root"),
        (np.conj, "not analytic"),
        (lambda z: np.exp(z.real), "not analytic"),
        ("exp(1000z)", "overflows"),
        ("exp z", "needs brackets"),
        ("exp(-t z)", "several variables"),
    ],
)
def test_a_function_that_is_not_analytic_there_is_refused(g, named):
    with pytest.raises(cz.InputError, match=named):
        cz.field_of_values(DISC).maximum(g)


@pytest.mark.parametrize(
    ("A", "g", "exact"),
    [(DISC, cmath.exp, math.exp(4)), (np.diag([1, 1j, -1]), lambda z: complex(z) ** 13, 1)],
)
def test_a_function_that_takes_no_ball_is_estimated(A, g, exact):
    with pytest.warns(cz.AccuracyWarning, match="only an estimate"):
        assert cz.field_of_values(A).maximum(g) == pytest.approx(exact, rel=2e-6)


@pytest.mark.parametrize(
    "name",
    [
        "exp",
        "expm1",
        "exp2",
        "log",
        "log1p",
        "log2",
        "log10",
        "sqrt",
        "square",
        "reciprocal",
        "sin",
        "cos",
        "tan",
        "sinh",
        "cosh",
        "tanh",
        "arcsin",
        "arccos",
        "arctan",
        "arcsinh",
        "arccosh",
        "arctanh",
    ],
)
def test_each_elementary_function_is_numpys_own(name):
    function = getattr(np, name)
    for z in (0.3 + 0.2j, -2 + 0.1j, -2 - 0.1j, 2 - 3j, -0.1 + 4j):
        found = cz.field_of_values([[z]]).maximum(lambda z: function(z) + 1 + 2j)
        assert found == pytest.approx(abs(function(z) + 1 + 2j), rel=2e-6)


@given(st.integers(0, 2**32), st.integers(2, 6), st.integers(1, 8))
def test_the_maximum_of_a_polynomial_is_the_ratios_numerator(seed, n, m):
    random = np.random.default_rng(seed)
    c, A = random.normal(size=m + 1), random.normal(size=(n, n)) + 1j * random.normal(size=(n, n))
    assert 1 - 1e-12 <= cz.field_of_values(A, 0.1).maximum(c) / cz.ratio(c, A).numerator <= 1 + 2e-6


@pytest.mark.slow
@pytest.mark.parametrize("t", [0.1, 30, 2000])
def test_the_exponential_keeps_below_its_bound(t):
    A, support = convection_diffusion(20, 22, (0.5, 0.3))
    largest = cz.field_of_values(A).maximum(lambda z: np.exp(-t * z))
    assert 1 <= largest / math.exp(t * support(math.pi)) <= 1 + 2e-6
    norm = np.linalg.norm(expm_multiply(-min(t, 30) * A, np.eye(A.shape[0])), 2)
    assert norm ** (t / min(t, 30)) <= largest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bands", "corners", "step"),
    [((-0.5, 0, 0.5), True, 2.828), ((-1, 1, 0), True, 1.393), ((-1, 2, -1), False, 0.696)],
)
def test_the_manuals_stable_step_where_0_is_an_eigenvalue(bands, corners, step):
    """Runge–Kutta's region reaches to 2√2 on the imaginary axis, and to 2.785 on the real one."""
    A = toeplitz(64, *bands)[0].toarray()
    if corners:
        A[0, -1], A[-1, 0] = bands[0], bands[2]
    else:
        A[0, 0] = A[-1, -1] = 1
    recipe = re.search(
        r"def largest_stable_step.*?\n\n\n", (ROOT / "docs/large.md").read_text(), re.S
    )
    exec(recipe[0], names := {})
    assert names["largest_stable_step"](cz.field_of_values(A)) == pytest.approx(step, abs=2e-3)


def rate(W):
    """log(1/γ), from steps at which the bound's other factor has settled at 2."""
    steps = next(k for k in 2 ** np.arange(60) if W.gmres_bound(k) < 1e-8)
    return -math.log(W.gmres_bound(steps) / 2) / steps


@pytest.mark.slow
@pytest.mark.parametrize("order", [12, 300])
@pytest.mark.parametrize(
    ("above", "distance", "turn"),
    [(0, 1, 1), (0, 1e-3, 1j), (0.8, 1e-4, 1), (1, 1e-6, 1), (1, 1e3, 2 + 1j), (-0.9, 1e-2, 1e-40)],
)
def test_the_rate_on_an_ellipse_is_joukowskys(order, above, distance, turn):
    """Ψ(w) = centre + (w + above/w)·cos(π/(n + 1)) maps the outside of the disc to its outside."""
    factor = math.cos(math.pi / (order + 1))
    centre = (1 + above) * factor + distance
    A, _ = moved(toeplitz(order, 1, centre, above), turn)
    exact = math.log(np.abs(np.roots([1, centre / factor, above])).max())
    assert 0.95 * exact <= rate(cz.field_of_values(A)) <= exact


def test_the_rate_far_from_a_square_is_that_of_its_capacity():
    """A square of side 2 has the capacity Γ(1/4)²/(2π^1.5) (Pólya and Szegő, 1951)."""
    W = cz.field_of_values(np.diag([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) + 100 * np.eye(4))
    exact = math.log(100 / (math.gamma(0.25) ** 2 / (2 * math.pi**1.5)))
    assert exact - 0.02 < rate(W) < exact


def residuals(A, b, steps):
    norms = []
    gmres(
        A, b, rtol=1e-11, restart=steps, maxiter=1, callback=norms.append, callback_type="pr_norm"
    )
    return np.array(norms)


@pytest.mark.slow
@pytest.mark.parametrize(
    "A",
    [
        convection_diffusion(30, 30)[0],
        toeplitz(400, 0, 1.05, -1)[0],
        toeplitz(400, -1, 2.01, -1)[0],
        normal(1.2 + np.exp(2j * np.pi * np.arange(300) / 300))[0],
    ],
)
def test_gmres_keeps_below_its_bound(A):
    W, n = cz.field_of_values(A), A.shape[0]
    for b in (np.ones(n), np.eye(1, n, n - 1)[0], np.random.default_rng(0).normal(size=n)):
        found = residuals(A, b.astype(A.dtype), 150)
        bounds = W.gmres_bound(np.arange(1, len(found) + 1))
        assert (found <= bounds + 1e-12).all()
    assert W.gmres_bound(150) < 0.01 and W.gmres_bound(0) == 1


@pytest.mark.slow
@settings(max_examples=30)
@given(st.integers(0, 2**32), st.integers(2, 12), st.integers(-8, 1), st.booleans())
def test_gmres_keeps_below_its_bound_for_random_matrices(seed, n, exponent, is_normal):
    random = np.random.default_rng(seed)
    A = random.normal(size=(n, n)) + 1j * random.normal(size=(n, n))
    A = np.diag(A[0]) if is_normal else A
    A += (10.0**exponent - np.linalg.eigvalsh(A + A.conj().T)[0] / 2) * np.eye(n)
    found, W = residuals(A, random.normal(size=n) + 0j, n), cz.field_of_values(A)
    assert (found <= W.gmres_bound(np.arange(1, len(found) + 1)) + 1e-12).all()
    assert W.gmres_bound(10**12) < 1e-9


def test_a_field_that_holds_0_says_so():
    for A in ([[0, 1], [0, 0]], np.diag([0, 1]), toeplitz(300, 1, 0.5, 0.2)[0]):
        with pytest.warns(cz.AccuracyWarning, match="holds 0"):
            assert cz.field_of_values(A).gmres_bound([0, 9]).tolist() == [1, 1]


@pytest.mark.parametrize("order", [100, 400])
@pytest.mark.parametrize("penalty", [1e8, 1e10, 1e12])
def test_penalty_rows_do_not_put_0_into_the_field(order, penalty):
    A = toeplitz(order, -1.1, 2, -0.9)[0].tolil()
    A[0, 0] = A[-1, -1] = penalty
    W = cz.field_of_values(A)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert W.gmres_bound(10**15) < 1e-9 or caught
    assert not (W.crawford and any("holds 0" in str(each.message) for each in caught))


@pytest.mark.parametrize("k", [-1, 1.5, "3", np.nan])
def test_steps_are_whole_numbers(k):
    with pytest.raises(cz.InputError, match="whole numbers"):
        cz.field_of_values(DISC).gmres_bound(k)
