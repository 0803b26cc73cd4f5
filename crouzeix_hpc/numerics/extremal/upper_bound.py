"""The completely bounded ψ, which no polynomial exceeds, by a semidefinite program.

With T = φ(A), its square is the least t with I ⪯ H ⪯ tI and T*HT ⪯ H (Paulsen's theorem; see
Crouzeix, arXiv:1601.06159). The last condition holds just for H = Σ T*ᵏ Q Tᵏ with Q ⪰ 0, and in an
orthonormal basis with T's eigenvalues as zeros that sum has only n terms. So Q is the unknown here,
and whatever Q the solver ends with gives a true bound.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from ...arrays import Array
from .blaschke import BlaschkeProducts, Start

# CVXOPT can fail in its last steps, and is then asked for less.
_TOLERANCES = (5e-8, 1e-6, 1e-4)
# A dual solution counts as of rank one if its second eigenvalue is so much below its first.
_RANK_ONE = 1e-4
_CUTOFFS = (1e-2, 1e-4, 1e-7, 1e-11)


class UpperBound(NamedTuple):
    value: float
    hints: list[Start]  # for Blaschke products that may attain it
    is_attained: bool  # by a Blaschke product, to judge by the dual solution
    directions: Array  # weighted columns, among whose combinations B's singular vector may be


def _hermitian(x: Array) -> Array:
    """Return the Hermitian matrix whose real and imaginary parts add up to the real matrix X."""
    return (x + x.mT) / 2 + 0.5j * (x - x.mT)


def _congruence(M: Array) -> Array:
    """Return the matrix of Q ↦ Σ Mₖ* Q Mₖ, for a stack M, in those real coordinates."""
    n = M.shape[1]
    flat = M.reshape(len(M), -1)
    products = (flat.conj().T @ flat).reshape(n, n, n, n).transpose(1, 3, 0, 2)
    return (products.real + products.imag.transpose(0, 1, 3, 2)).reshape(n * n, n * n)


def _embedded(H: Array) -> Array:
    """Embed a Hermitian matrix in a real symmetric one, since CVXOPT takes only those."""
    real = H.real
    imag = H.imag
    return np.concatenate([np.concatenate([real, -imag], -1), np.concatenate([imag, real], -1)], -2)


def _from_embedding(Z: Array) -> Array:
    """Apply the adjoint of `_embedded`, for symmetric matrices."""
    n = Z.shape[-1] // 2
    return Z[..., :n, :n] + Z[..., n:, n:] + 1j * (Z[..., n:, :n] - Z[..., :n, n:])


class _Program:
    """The semidefinite program, in CVXOPT's form: the least t with h − G(Q, t) = (H − I, tI − H, Q)
    ⪰ 0.

    G is given as an operator, and each Newton system is built from Kronecker products. That takes
    O(n⁴) operations and two matrix products, where a general solver scales every column of G.
    """

    def __init__(self, M: Array) -> None:
        self.n = M.shape[1]
        self.H_of_Q = _congruence(M)
        places = np.arange(12 * self.n**2).reshape(3, 2 * self.n, 2 * self.n)
        self._mirror = np.minimum(places, places.mT)

    def symmetric(self, z: Any) -> Array:
        """Fill in each block, of which CVXOPT keeps only one triangle."""
        return np.asarray(z).ravel()[self._mirror]

    def times(self, x: Array) -> Array:
        H, Q = _hermitian(np.reshape([self.H_of_Q @ x[:-1], x[:-1]], (2, self.n, self.n)))
        return _embedded(np.array([-H, H - x[-1] * np.eye(self.n), -Q]))

    def transposed_times(self, Z: Array) -> Array:
        blocks = _from_embedding(Z)
        low, high, cone = (blocks.real + blocks.imag).reshape(3, -1)
        return np.append((high - low) @ self.H_of_Q - cone, -np.trace(Z[1]))

    def operator(
        self, x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N"
    ) -> None:
        x = np.asarray(x)[:, 0]
        y = np.asarray(y)[:, 0]
        image = self.times(x) if trans == "N" else self.transposed_times(self.symmetric(x))
        y[:] = alpha * image.ravel() + beta * y

    def factor(self, scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        roots = np.array([np.asarray(root) for root in scaling["rti"]])
        weights = roots @ roots.mT
        W = _from_embedding(weights) / 2
        P = self.H_of_Q
        square = W[1] @ W[1]
        normal = np.empty((len(P) + 1, len(P) + 1))
        normal[:-1, :-1] = P.T @ (_congruence(W[:2]) @ P) + _congruence(W[2:])
        normal[-1, :-1] = normal[:-1, -1] = -(square.real + square.imag).ravel() @ P
        normal[-1, -1] = np.trace(square).real
        normal.flat[:: len(normal) + 1] *= 1 + 1e-14  # or rounding can make it indefinite
        factor, failure = scipy.linalg.lapack.dpotrf(2 * normal.T, overwrite_a=True)
        if failure:
            raise ArithmeticError  # CVXOPT then stops at its last iterate

        def solve(x: Any, _y: Any, z: Any) -> None:
            x = np.asarray(x)[:, 0]
            given = self.symmetric(z)
            right = x + self.transposed_times(weights @ given @ weights)
            x[:] = scipy.linalg.lapack.dpotrs(factor, right)[0]
            np.asarray(z)[:, 0] = (roots.mT @ (self.times(x) - given) @ roots).ravel()

        return solve

    def solve(self) -> tuple[Array, Array]:
        """Return Q, and the dual matrices of H ⪰ I and H ⪯ tI."""
        from cvxopt import matrix, solvers  # all else works without it

        n = self.n
        h = np.zeros((3, 2 * self.n, 2 * self.n))
        h[0], cost, cones = (
            -np.eye(2 * n),
            np.eye(1, n * n + 1, n * n)[0],
            {"l": 0, "q": [], "s": [2 * n] * 3},
        )
        for tolerance in _TOLERANCES:
            options = dict.fromkeys(("abstol", "reltol"), tolerance) | {"feastol": 1e-4}
            options |= {"show_progress": False, "maxiters": 30, "refinement": 0}
            with suppress(ArithmeticError, ValueError):
                problem = matrix(cost), self.operator, matrix(h.ravel()), cones
                found = solvers.conelp(*problem, kktsolver=self.factor, options=options)
                if found["x"] is not None and found["z"] is not None:
                    Q = _hermitian(np.asarray(found["x"])[:-1].reshape(n, n))
                    return Q, _from_embedding(self.symmetric(found["z"]))[:2]
        return np.eye(n), np.array([np.eye(n)] * 2)


def _zeros_between(products: BlaschkeProducts, u: Array, v: Array) -> list[Start]:
    """Find the zeros of the Blaschke product that takes v to the largest multiple of u, by Pick's
    theorem.

    The problem is ill-conditioned, so there is an answer for each of several regularizations.
    """
    centre = float(np.round(np.real(v.conj() @ products.G @ v)))
    F = products.disc(centre)[0]
    n = len(v)
    alphas = F.diagonal() * np.minimum(1, (1 - 1e-8) / (np.abs(F.diagonal()) + 1e-300))
    pair = np.column_stack([u, v])
    columns = []
    numerators = []
    before = np.ones(1)
    after = [np.ones(1)]
    for alpha in alphas[:0:-1]:
        after.append(np.convolve(after[-1], [-alpha.conjugate(), 1]))
    for alpha in alphas:  # each function of the basis at F, and over the common denominator
        pair = scipy.linalg.solve_triangular(np.eye(n) - alpha.conjugate() * F, pair)
        columns.append(np.sqrt(1 - abs(alpha) ** 2) * pair)
        numerators.append(np.sqrt(1 - abs(alpha) ** 2) * np.convolve(before, after.pop()))
        pair = F @ pair - alpha * pair
        before = np.convolve(before, [1, -alpha])
    U, V = np.transpose(columns, (2, 1, 0))
    tops = [np.linalg.svd(np.linalg.pinv(V, cutoff) @ U)[0][:, 0] for cutoff in _CUTOFFS]
    roots = [np.roots(top @ np.array(numerators)) for top in tops]
    return [Start(centre + 2 * np.arctanh(w[np.abs(w) < 1 - 1e-9] + 0j), v) for w in roots]


def upper_bound(products: BlaschkeProducts) -> UpperBound:
    basis = products.orthonormal_basis()
    side_by_side = np.concatenate(basis, axis=1)
    # Scaled so that H has the trace of Q, which keeps the program well conditioned.
    M = np.linalg.qr(side_by_side.conj().T)[0].conj().T
    M = np.array(np.split(M, len(basis), axis=1))
    Q, duals = _Program(M).solve()
    values, vectors = np.linalg.eigh(Q)
    singular_values = np.linalg.svd(
        np.concatenate(np.sqrt(values.clip(0))[:, None] * vectors.conj().T @ M), compute_uv=False
    )
    weights, directions = np.linalg.eigh(duals)
    return UpperBound(
        float(singular_values[0] / (singular_values[-1] + 1e-300)),
        _zeros_between(products, *directions[:, :, -1]),
        bool(np.all(weights[:, -2] < _RANK_ONE * weights[:, -1])),
        directions[1] * np.abs(weights[1]) ** 0.25,
    )
