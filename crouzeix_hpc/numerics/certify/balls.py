"""Proved facts about matrices and polynomials, in Arb's ball arithmetic.

Floating-point eigenvectors only ever suggest; each claim is then checked on the balls.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb, ctx, fmpq_mat

from ...arrays import Array
from ...inputs.exact import Exact, rational

_precision_lock = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Set Arb's precision. That is one setting for the whole process, so threads take turns."""
    with _precision_lock, ctx.workprec(bits):
        yield


def to_ball(value: Any) -> acb:
    if isinstance(value, Exact):
        return acb(arb(rational(value.real)), arb(rational(value.imag)))
    return acb(complex(value))


def to_balls(matrix: Array) -> acb_mat:
    if matrix.dtype == object:
        return acb_mat([[to_ball(value) for value in row] for row in matrix])
    return acb_mat(matrix.astype(complex).tolist())


def hermitian_part(matrix: acb_mat) -> acb_mat:
    return (matrix + adjoint(matrix)) / 2


def midpoints(matrix: acb_mat) -> Array:
    return np.array([complex(entry) for entry in matrix.entries()]).reshape(matrix.nrows(), -1)


def adjoint(matrix: acb_mat) -> acb_mat:
    return matrix.conjugate().transpose()


def float_above(x: arb) -> float:
    nearest = float(x.upper())
    if math.isnan(nearest):
        return math.inf
    return nearest if arb(nearest) >= x else math.nextafter(nearest, math.inf)


def float_below(x: arb) -> float:
    return -float_above(-x)


def rayleigh_quotient(matrix: acb_mat, vector: Array) -> acb:
    """Return a point of the matrix's field of values."""
    column = to_balls(vector[:, None])
    row = adjoint(column)
    return (row * (matrix * column))[0, 0] / (row * column)[0, 0]


def eigenvalue_ceiling(hermitian: acb_mat, values: Array, vectors: Array) -> float:
    """Return a t above every eigenvalue of H, given approximate eigenpairs.

    V*(tI − H)V is shown to be diagonally dominant with a positive diagonal. It is then positive
    definite, so V is regular and tI − H is positive definite too.
    """
    n = len(values)
    basis = to_balls(vectors)
    gram = adjoint(basis) * basis
    reduced = adjoint(basis) * (hermitian * basis)
    margin = 2e-15 * n * max(float(np.abs(values).max()), 1.0)
    for _ in range(8):
        ceiling = float(values[-1]) + margin
        rows = (gram * ceiling - reduced).tolist()
        if all(
            row[i].real > sum((entry.abs_upper() for entry in row[:i] + row[i + 1 :]), arb(0))
            for i, row in enumerate(rows)
        ):
            return ceiling
        margin *= 16
    raise ArithmeticError("LAPACK's eigenvectors are not accurate enough for a proof")


def top_eigenvalue_ceiling(hermitian: acb_mat) -> float:
    return eigenvalue_ceiling(hermitian, *np.linalg.eigh(midpoints(hermitian)))


def spectral_norm(matrix: acb_mat) -> tuple[arb, arb]:
    """Return balls below and above ‖matrix‖₂, for a matrix known to many digits."""
    size = max(entry.abs_upper() for entry in matrix.entries())
    unit = matrix * (1 / size)
    gram = adjoint(unit) * unit
    values, vectors = np.linalg.eigh(midpoints(gram))
    lower = rayleigh_quotient(gram, vectors[:, -1]).real
    return size * lower.sqrt(), size * arb(eigenvalue_ceiling(gram, values, vectors)).sqrt()


def apply_polynomial(coefficients: Array, matrix: acb_mat) -> acb_mat:
    identity = to_balls(np.eye(matrix.nrows()))
    result = identity * 0
    for coefficient in coefficients[::-1]:
        result = result * matrix + identity * to_ball(coefficient)
    return result


def annihilates(coefficients: Array, matrix: Array) -> bool:
    """Whether p(A) is exactly 0, which balls round fractions can never show."""

    def parts(values: Array) -> tuple[fmpq_mat, fmpq_mat]:
        rows = [[Exact.of(value) for value in row] for row in values.tolist()]
        return (
            fmpq_mat([[rational(value.real) for value in row] for row in rows]),
            fmpq_mat([[rational(value.imag) for value in row] for row in rows]),
        )

    (x, y), (identity, real) = parts(matrix), parts(np.eye(len(matrix)))
    imag = zero = real
    for value in map(Exact.of, coefficients[::-1].tolist()):
        real, imag = (
            real * x - imag * y + identity * rational(value.real),
            real * y + imag * x + identity * rational(value.imag),
        )
    return real == zero and imag == zero
