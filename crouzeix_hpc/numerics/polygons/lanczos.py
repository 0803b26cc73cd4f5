"""Lanczos's method in the memory of a few vectors, with a bound on the eigenvalues that it has not
seen.

Its k-th vector is p(H)·v for the start v and a polynomial p whose roots are the Ritz values. That
vector has the norm 1, so |p(λ)| ≤ 1/|γ| for every eigenvalue λ, where γ is the component of v along
its eigenvector. For a random v, γ is very unlikely to be tiny. The idea is that of van Dorsselaer,
Hochstenbach and van der Vorst, SIAM J. Matrix Anal. Appl. 22 (2000).
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.linalg import blas, eigh_tridiagonal, lapack

from ...arrays import Array
from .operators import Product, random_vector

# The probability that one bound is wrong. That of |γ|² < t is below n·t, at the order n.
RISK = 1e-12
# The Ritz values are looked at whenever the steps have grown by this share, and at least so many.
_GROWTH, _LEAST_STEPS = 0.05, 8
# A bound is searched for between these shares of the norm, to within 1%.
_NEAREST, _FARTHEST, _BISECTIONS = 1e-17, 1e12, 13


class Lanczos:
    """A `sign` of 1 asks about the largest eigenvalue, and −1 about the largest of −H."""

    def __init__(
        self, product: Product, size: int, seed: tuple[int, ...], on_step: Callable[[], None]
    ) -> None:
        self._product, self._size, self._seed, self._on_step = product, size, seed, on_step
        self._alphas, self._betas, self._looks = list[float](), list[float](), list[int]()

    def _recurrence(self) -> Iterator[tuple[Array, float, float]]:
        """Its coefficients are real, so the vectors are handled as real ones of twice the size."""
        v = random_vector(self._size, *self._seed).view(float)
        previous, beta = v, 0.0
        while True:
            self._on_step()
            w = blas.daxpy(previous, self._product(v.view(complex)).view(float), a=-beta)
            w = blas.daxpy(v, w, a=-(alpha := float(v @ w)))
            yield v, alpha, (beta := math.sqrt(w @ w))
            if not beta:
                return
            w *= 1 / beta
            previous, v = v, w

    def advance_until(self, is_enough: Callable[[], bool], most_steps: int) -> bool:
        steps = self._recurrence()
        while (done := len(self._alphas)) < most_steps:
            for _, alpha, beta in islice(steps, max(_LEAST_STEPS, int(_GROWTH * done))):
                self._alphas.append(alpha)
                self._betas.append(beta)
            self._looks.append(len(self._alphas))
            if not self._betas[-1] or is_enough():
                return True
        return False

    def _ritz_pair(self, sign: int, steps: int, has_vector: bool = False) -> Array:
        diagonal, beside = np.array(self._alphas[:steps]), np.array(self._betas[: steps - 1])
        which = (steps - 1 if sign > 0 else 0,) * 2
        return eigh_tridiagonal(diagonal, beside, not has_vector, "i", which, tol=1e-300)

    def value(self, sign: int) -> float:
        """The largest Ritz value, which lies below the largest eigenvalue."""
        return sign * float(self._ritz_pair(sign, len(self._alphas))[0])

    def bracket(self, sign: int) -> tuple[float, float]:
        """That value, and one above the largest eigenvalue."""
        value, diagonal, betas = (
            self.value(sign),
            sign * np.array(self._alphas),
            np.array(self._betas),
        )
        if not betas[-1]:
            return value, value
        needed = np.log(betas).sum() + math.log(self._size / RISK) / 2
        low, high = np.array([_NEAREST, _FARTHEST]) * max(np.abs(diagonal).max(), betas.max())
        for _ in range(_BISECTIONS):
            excess = math.sqrt(low) * math.sqrt(high)
            pivots, _, failure = lapack.dpttrf(value + excess - diagonal, betas[:-1])
            is_beyond = not failure and np.log(pivots).sum() >= needed
            low, high = (low, excess) if is_beyond else (excess, high)
        return value, value + float(high)

    def vectors(self, least_values: dict[int, float]) -> list[Array]:
        """For each sign, a unit Ritz vector with at least that value, by a second pass.

        The first that will do costs least, and precedes the false copies that rounding breeds.
        """
        weights = []
        for sign, least in least_values.items():
            enough = (k for k in self._looks if sign * self._ritz_pair(sign, k)[0] >= least)
            weights.append(self._ritz_pair(sign, next(enough, self._looks[-1]), True)[1][:, 0])
        sums = [np.zeros(2 * self._size) for _ in weights]
        for k, (v, _, _) in enumerate(islice(self._recurrence(), max(map(len, weights)))):
            for total, each in zip(sums, weights, strict=True):
                if k < len(each):
                    blas.daxpy(v, total, a=each[k])
        return [(total / np.linalg.norm(total)).view(complex) for total in sums]
