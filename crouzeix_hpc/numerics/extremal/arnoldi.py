"""Polynomials that are orthogonal on a set of points, where monomials would be nearly dependent.

After Brubeck, Nakatsukasa and Trefethen, "Vandermonde with Arnoldi" (arXiv:1911.09988).
"""

from collections.abc import Callable

import numpy as np

from ...arrays import Array


class ArnoldiBasis:
    def __init__(self, z: Array, degree: int) -> None:
        Q = np.ones((degree + 1, len(z)), complex)
        H = self._recurrence = np.zeros((degree + 1, degree), complex)
        for k in range(degree):
            q = z * Q[k]
            for _ in range(2):
                shares = (Q[: k + 1] @ q.conj()).conj() / len(z)
                q = q - shares @ Q[: k + 1]
                H[: k + 1, k] = H[: k + 1, k] + shares
            H[k + 1, k] = np.linalg.norm(q) / np.sqrt(len(z))
            Q[k + 1] = q / H[k + 1, k]

    def _recur(self, one: Array, times_z: Callable[[Array], Array]) -> Array:
        H = self._recurrence
        Q = np.empty((len(H), one.size), complex)
        Q[0] = one.ravel()
        for k in range(len(H) - 1):
            q = times_z(Q[k].reshape(one.shape)).ravel()
            Q[k + 1] = (q - H[: k + 1, k] @ Q[: k + 1]) / H[k + 1, k]
        return Q.reshape(len(H), *one.shape)

    def __call__(self, z: Array) -> Array:
        """Evaluate the basis, with a column for each degree."""
        return self._recur(np.ones(len(z)), lambda q: z * q).T

    def of_matrix(self, A: Array) -> Array:
        return self._recur(np.eye(len(A)), lambda q: A @ q)

    def monomials(self, centre: complex, scale: complex) -> Array:
        """Return a row for each degree, with its coefficients in powers of w, where z = (w −
        centre)/scale."""
        one = np.eye(len(self._recurrence))[0]
        return self._recur(one, lambda q: (np.roll(q, 1) - centre * q) / scale)
