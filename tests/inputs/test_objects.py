from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from numpy import polynomial

import crouzeix_hpc as cz
from crouzeix_hpc.inputs.objects import read_coefficients

C, A = [1, -2, 0, 0.5j], [[1, 3], [0.25, -1j]]
z = sympy.Symbol("z")
EXPRESSION = 1 - 2 * z + sympy.I * z**3 / 2


@pytest.mark.parametrize(
    "p",
    [
        np.poly1d(C[::-1]),
        EXPRESSION,
        sympy.Poly(EXPRESSION),
        sympy.Matrix(C),
        mpmath.matrix(C),
        "1 - 2z + i z^3/2",
        [Fraction(1), Decimal(-2), np.longdouble(0), mpmath.mpc(0, 0.5)],
    ],
    ids=lambda p: type(p).__name__,
)
def test_every_kind_of_polynomial_is_the_same_polynomial(p):
    f = cz.ratio(C, A).value
    assert cz.ratio(p, A).value == f
    assert cz.certify(p, A).lower == pytest.approx(f, rel=1e-8)


@pytest.mark.parametrize("kind", [sympy.Matrix, sympy.ImmutableSparseMatrix, mpmath.matrix])
def test_every_kind_of_matrix_is_the_same_matrix(kind):
    assert cz.ratio(C, kind(A)) == cz.ratio(C, A)


@pytest.mark.parametrize(
    "name", ["Polynomial", "Chebyshev", "Legendre", "Laguerre", "Hermite", "HermiteE"]
)
def test_numpys_series_with_their_domains(name):
    series = getattr(polynomial, name)([1, 2j, -3, 0.5, 4], domain=[2, 5], window=[-1, 2.5])
    c = read_coefficients(series).astype(complex)
    assert np.polyval(c[::-1], [0.3, 4 + 1j]) == pytest.approx(series(np.array([0.3, 4 + 1j])))


def test_a_series_is_expanded_exactly():
    c = read_coefficients(polynomial.Chebyshev.basis(100))
    assert sum(Fraction(value.real) for value in c) == 1  # T(1), from terms of 1e37


@pytest.mark.parametrize("k", [2**60, 2**300, Fraction(10**20, 3), sympy.Integer(2) ** 70])
def test_numbers_that_doubles_cannot_hold_are_taken_as_given_or_refused(k):
    pair, f = ([-k, 1.0], [[k + 1, 2.0], [0, k]]), 0.5 + 0.05**0.5
    proof = cz.certify(*pair)
    assert proof.lower <= f <= proof.upper and proof.converged
    assert cz.ratio(*pair).value == pytest.approx(f, rel=1e-10)
    for function in (cz.gradient, cz.stationarity, cz.normalize, cz.minimize, cz.refine):
        with pytest.raises(cz.AccuracyError):
            function(*pair)


def test_harmless_rounding_is_no_obstacle_except_to_a_proof():
    root = [[0, sympy.sqrt(2), 0], [0, 0, sympy.sqrt(2)], [0, 0, 0]]
    assert cz.minimize([0, 0, Fraction(1, 3)], root).f == pytest.approx(0.5)
    with pytest.raises(cz.InputError, match="irrational"):
        cz.certify([0, 0, 1], root)


@pytest.mark.parametrize(
    ("p", "matrix", "words"),
    [
        (z * sympy.Symbol("y"), A, "several variables"),
        (1 / z, A, "not a polynomial"),
        (C, sympy.Matrix([[z]]), "array of numbers"),
        (C, np.ma.masked_equal([[1, 2], [3, 4]], 2), "masked"),
        ([10**400, 1], A, "beyond the range"),
        ([Fraction(1, 10**400), 1], A, "too small"),
        ([mpmath.nan, 1], A, "NaN"),
        ([Fraction(-1, 9), 0, 1], [[Fraction(1, 3), 1], [0, Fraction(-1, 3)]], r"p\(A\) = 0"),
    ],
)
def test_what_cannot_be_taken_is_named(p, matrix, words):
    with pytest.raises(cz.InputError, match=words):
        cz.ratio(p, matrix)
