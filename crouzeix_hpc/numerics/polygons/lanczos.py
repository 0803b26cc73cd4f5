"""Lanczos's method in the memory of a few vectors, with a bound on the eigenvalues that it has not
seen.

Its k-th vector is p(H)·v for the start v and a polynomial p whose roots are the Ritz values. That
vector has the norm 1, so |p(λ)| ≤ 1/|γ| for every eigenvalue λ, where γ is the component of v along
its eigenvector. For a random v, γ is very unlikely to be tiny. The idea is that of van Dorsselaer,
Hochstenbach and van der Vorst, SIAM J. Matrix Anal. Appl. 22 (2000).
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np
from scipy.linalg import eigh_tridiagonal, lapack

from ...arrays import Array
from .recurrences import Recurrence

# The probability that one side of a polygon is wrong. That of |γ|² < t is below n·t, at the order
# n.
RISK = 1e-12
# A side may rest on so many runs, which share that risk.
MOST_CHAINED_RUNS = 32
# The Ritz values are looked at whenever the steps have grown by this share, and at least so many.
_GROWTH = 0.05
_LEAST_STEPS = 8
# A bound is searched for between these shares of the norm, to within 1%.
_NEAREST = 1e-17
_FARTHEST = 1e12
_BISECTIONS = 13


class Lanczos:
    """What one run has found. A `sign` of 1 asks about the largest eigenvalue, and −1 about the
    largest of −H."""

    def __init__(self, size: int) -> None:
        self._size = size
        self.is_done = False
        self.alphas = list[float]()
        self.betas = list[float]()
        self.looks = list[int]()

    def _ritz_pair(self, sign: int, steps: int, has_vector: bool = False) -> Array:
        diagonal = np.array(self.alphas[:steps])
        beside = np.array(self.betas[: steps - 1])
        which = (steps - 1 if sign > 0 else 0,) * 2
        return eigh_tridiagonal(diagonal, beside, not has_vector, "i", which, tol=1e-300)

    def value(self, sign: int) -> float:
        """Return the largest Ritz value, which lies below the largest eigenvalue."""
        return sign * float(self._ritz_pair(sign, len(self.alphas))[0])

    def lies_below(self, sign: int, limit: float) -> bool:
        """Whether every eigenvalue does, but for the risk."""
        betas = np.array(self.betas)
        needed = np.log(betas).sum() + math.log(self._size * MOST_CHAINED_RUNS / RISK) / 2
        pivots, _, failure = lapack.dpttrf(limit - sign * np.array(self.alphas), betas[:-1])
        return not failure and np.log(pivots).sum() >= needed

    def bracket(self, sign: int) -> tuple[float, float]:
        """Return the largest Ritz value, and a number above the largest eigenvalue."""
        value = self.value(sign)
        if not self.betas[-1]:
            return value, value
        size = max(*map(abs, self.alphas), *self.betas)
        low = _NEAREST * size
        high = _FARTHEST * size
        for _ in range(_BISECTIONS):
            excess = math.sqrt(low) * math.sqrt(high)
            low, high = (low, excess) if self.lies_below(sign, value + excess) else (excess, high)
        return value, value + high

    def weights(self, sign: int, least: float) -> Array:
        """Return the weights of the Lanczos vectors in a Ritz vector with at least that value.

        The first that will do costs least, and precedes the false copies that rounding breeds.
        """
        first = bisect_left(self.looks, least, key=lambda k: sign * self._ritz_pair(sign, k)[0])
        return self._ritz_pair(sign, self.looks[min(first, len(self.looks) - 1)], True)[1][:, 0]


def advance(
    steps: Iterator[tuple[Sequence[float], Sequence[float]]],
    runs: Sequence[Lanczos],
    is_enough: Callable[[int], bool],
    most_steps: Sequence[int],
) -> None:
    """Take steps until each lane is done, or has had its most steps.

    A lane ends as it would alone.
    """
    waiting = list(range(len(runs)))
    done = 0
    while waiting:
        count = max(_LEAST_STEPS, int(_GROWTH * done))
        done += count
        for alphas, betas in islice(steps, count):
            for lane in waiting:
                if not runs[lane].is_done:
                    runs[lane].alphas.append(alphas[lane])
                    runs[lane].betas.append(betas[lane])
                    runs[lane].is_done = not betas[lane]
            if all(runs[lane].is_done for lane in waiting):
                break
        for lane in waiting:
            runs[lane].looks.append(len(runs[lane].alphas))
            runs[lane].is_done = runs[lane].is_done or is_enough(lane)
        waiting = [lane for lane in waiting if not runs[lane].is_done and done < most_steps[lane]]


def ritz_vectors(
    recurrence: Recurrence, runs: Sequence[Lanczos], weights: Sequence[Sequence[Array]]
) -> Callable[[int, int], Array]:
    """Form the Ritz vectors by a second pass.

    Each lane has the weights of none, one or two vectors. The result gives a unit vector by its
    number and its lane.
    """
    length = max(len(each) for of_lane in weights for each in of_lane)
    table = np.zeros((length, max(map(len, weights)), len(runs)))
    alphas, betas = np.zeros((2, length, len(runs)))
    for lane, run in enumerate(runs):
        for k, each in enumerate(weights[lane]):
            table[: len(each), k, lane] = each
        known = min(length, len(run.alphas))
        alphas[:known, lane], betas[:known, lane] = run.alphas[:known], run.betas[:known]
    total = recurrence.combine(table, alphas, betas)

    def vector(k: int, lane: int) -> Array:
        v = total(k, lane)
        return v / np.linalg.norm(v)

    return vector
