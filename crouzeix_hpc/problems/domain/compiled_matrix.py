"""From free variables to an upper triangular A with W(A) in the domain, and slopes back again.

K = I − 2·Q·Q*, where Q is an orthonormal basis of the columns of a free matrix Y. For the strip, A
is the triangular matrix whose imaginary part is K. For the sector of half-angle β, it is
D·X·(I + iK·tan β)·X*·D, where the unit triangular X makes that triangular, and D is diagonal.
Each eigenvalue's position along the domain is a variable too.
"""

from __future__ import annotations

import math

from ...kernel.machine.jit import compiled
from ...kernel.machine.memory import Complexes, Reals, Struct, complexes, reals, shaped
from ...kernel.machine.vectors import scaled, squared
from .compiled_norm import Norm, reciprocal


class Factors(Struct):
    minus_signs: int  # the eigenvalues −1 of K, and the columns of Y
    Q: Complexes  # transposed, like Y and its slope
    R: Complexes  # Y = Q·R
    K: Complexes
    K_slope: Complexes
    X: Complexes
    D: Reals
    scratch: Complexes

    def __init__(self, n: int, minus_signs: int) -> None:
        super().__init__()
        self.minus_signs = minus_signs
        self.D = reals(n)
        self.Q, self.R, self.K, self.K_slope, self.X, self.scratch = (
            complexes(n * n) for _ in range(6)
        )


@compiled
def _build_involution(factors: Factors, n: int, y: Reals) -> None:
    count = factors.minus_signs
    Q = shaped(factors.Q, (n, n))
    R = shaped(factors.R, (n, n))
    K = shaped(factors.K, (n, n))
    for a in range(count):
        for i in range(n):
            Q[a, i] = complex(y[2 * (a * n + i)], y[2 * (a * n + i) + 1])
        for b in range(a):
            overlap = 0j
            for i in range(n):
                overlap += Q[b, i].conjugate() * Q[a, i]
            for i in range(n):
                Q[a, i] -= overlap * Q[b, i]
            R[b, a] = overlap
        square = 0.0
        for i in range(n):
            square += squared(Q[a, i])
        R[a, a] = inverse = 1.0 / math.sqrt(square)  # the diagonal is kept inverted
        for i in range(n):
            Q[a, i] = scaled(Q[a, i], inverse)
    for i in range(n):
        for j in range(i, n):
            total = 0j
            for a in range(count):
                total += Q[a, i] * Q[a, j].conjugate()
            K[i, j] = scaled(total, -2.0)
            K[j, i] = K[i, j].conjugate()
        K[i, i] = 1.0 + K[i, i].real


@compiled
def _differentiate_involution(factors: Factors, n: int, y_slope: Reals) -> None:
    """Find the slope by Y, which is −4·(I − Q·Q*)·K_slope·Q·R⁻* for a Hermitian K_slope."""
    count = factors.minus_signs
    shape = (n, n)
    Q = shaped(factors.Q, shape)
    R = shaped(factors.R, shape)
    Z = shaped(factors.scratch, shape)
    K = shaped(factors.K, shape)
    K_slope = shaped(factors.K_slope, shape)
    for a in range(count - 1, -1, -1):
        for i in range(n):
            total = 0j
            for j in range(n):
                total += K_slope[i, j] * Q[a, j]
            for b in range(a + 1, count):
                total -= Z[b, i] * R[a, b].conjugate()
            Z[a, i] = scaled(total, R[a, a].real)
        for i in range(n):
            total = Z[a, i]
            for j in range(n):
                total += K[i, j] * Z[a, j]
            y_slope[2 * (a * n + i)] = -2.0 * total.real
            y_slope[2 * (a * n + i) + 1] = -2.0 * total.imag


@compiled
def _triangularize(factors: Factors, norm: Norm) -> None:
    """Triangularize A = X·(I + iK·tan β)·X*.

    Its Hermitian part is positive definite, so no pivot vanishes.
    """
    n = norm.n
    tangent = math.tan(norm.angle)
    A = shaped(norm.A, (n, n))
    K = shaped(factors.K, (n, n))
    X = shaped(factors.X, (n, n))
    for i in range(n):
        for j in range(n):
            X[i, j] = 1.0 if i == j else 0.0
            A[i, j] = X[i, j] + K[i, j] * complex(0.0, tangent)
    for j in range(n - 1, 0, -1):
        inverse = reciprocal(A[j, j])
        for i in range(j):
            multiplier = A[j, i] * inverse
            A[j, i] = 0j
            for k in range(j):
                A[k, i] -= multiplier * A[k, j]
            X[i, j] = -multiplier.conjugate()
        for i in range(j):
            for k in range(j + 1, n):
                A[i, k] += X[i, j] * A[j, k]
                X[i, k] += X[i, j] * X[j, k]
            A[i, j] += X[i, j] * A[j, j]


@compiled
def _differentiate_triangle(factors: Factors, norm: Norm) -> None:
    """Find the slope by K from the slope S by T = X·(I + iK·tan β)·X*, which `A_slope` and `A` now
    hold.

    X follows K so as to keep T triangular. Lagrange multipliers for that fill the lower part of S:
    they make the strict upper part of S·T* + S*·T vanish.
    """
    n = norm.n
    shape = (norm.n, norm.n)
    tangent = math.tan(norm.angle)
    T = shaped(norm.A, shape)
    S = shaped(norm.A_slope, shape)
    X = shaped(factors.X, shape)
    SX = shaped(factors.scratch, shape)
    K_slope = shaped(factors.K_slope, shape)
    for j in range(1, n):
        inverse = reciprocal(T[j, j])
        for i in range(j):
            total = 0j
            for k in range(j, n):
                total += S[i, k] * T[j, k].conjugate()
            for k in range(j):
                total += S[k, i].conjugate() * T[k, j]
            S[j, i] = -(total * inverse).conjugate()
    for i in range(n):
        for j in range(n):
            total = 0j
            for k in range(j + 1):  # only the skew part of S moves K
                total += (S[i, k] - S[k, i].conjugate()) * X[k, j]
            SX[i, j] = total
    for i in range(n):
        for j in range(i, n):
            total = 0j
            for k in range(i + 1):
                total += X[k, i].conjugate() * SX[k, j]
            K_slope[i, j] = total * complex(0.0, -0.5 * tangent)
            K_slope[j, i] = K_slope[i, j].conjugate()


@compiled
def build_matrix(factors: Factors, norm: Norm, positions: Reals, y: Reals) -> None:
    n = norm.n
    angle = norm.angle
    D = factors.D
    A = shaped(norm.A, (n, n))
    K = shaped(factors.K, (n, n))
    _build_involution(factors, n, y)
    if angle == 0.0:
        for i in range(n):
            A[i, i] = complex(positions[i], K[i, i].real)
            for j in range(i + 1, n):
                A[i, j] = K[i, j] * 2j
        return
    _triangularize(factors, norm)
    for i in range(n):
        D[i] = math.sqrt(math.exp(angle * positions[i]) / math.sqrt(squared(A[i, i])))
    for i in range(n):
        for j in range(i, n):
            A[i, j] = scaled(A[i, j], D[i] * D[j])


@compiled
def differentiate_matrix(
    factors: Factors, norm: Norm, positions_slope: Reals, y_slope: Reals
) -> None:
    """Find the slopes by the matrix's variables from `A_slope`.

    For a sector, that and `A` are overwritten.
    """
    n = norm.n
    angle = norm.angle
    D = factors.D
    A = shaped(norm.A, (n, n))
    S = shaped(norm.A_slope, (n, n))
    K_slope = shaped(factors.K_slope, (n, n))
    if angle == 0.0:
        for i in range(n):
            positions_slope[i], K_slope[i, i] = S[i, i].real, S[i, i].imag
            for j in range(i + 1, n):
                K_slope[i, j] = S[i, j] * -1j
                K_slope[j, i] = K_slope[i, j].conjugate()
    else:
        for i in range(n):
            positions_slope[i] = 0.0
        for i in range(n):
            for j in range(i, n):
                by_scale = 0.5 * angle * (S[i, j].conjugate() * A[i, j]).real
                positions_slope[i] += by_scale
                positions_slope[j] += by_scale
                A[i, j], S[i, j] = scaled(A[i, j], 1 / (D[i] * D[j])), scaled(S[i, j], D[i] * D[j])
            S[i, i] -= scaled(A[i, i], positions_slope[i] / (angle * squared(A[i, i])))
        _differentiate_triangle(factors, norm)
    _differentiate_involution(factors, n, y_slope)
