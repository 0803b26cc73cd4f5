"""A polynomial of a given degree whose ‖p(A)‖₂ / max |p| comes near ψ."""

from contextlib import suppress

import numpy as np
import scipy.linalg

from ...arrays import Array, is_real
from ...errors import AccuracyError, InputError
from ..evaluation import ratio
from .arnoldi import ArnoldiBasis
from .blaschke import BlaschkeProducts
from .samples import EPS, Samples
from .solution import Solution

_LAWSON_ROUNDS, _LAWSON_STEPS = 10, 25
# Monomials carry a polynomial if they lose no more than this, or this share of its gap to ψ.
_LOSS, _SHARE_OF_GAP = 1e-7, 0.25


class _Space:
    """Polynomials, as coefficients x in a basis that is orthogonal on the boundary."""

    def __init__(self, solution: Solution, degree: int) -> None:
        samples = Samples(solution.A)
        self.points = samples.for_polynomials(degree)
        self.basis = ArnoldiBasis(self.points, degree)
        self.values, self.matrices = self.basis(self.points), self.basis.of_matrix(solution.T)
        samples.split(np.arange(len(self.points)))
        self.between = self.basis(samples.middles())

    def quotient(self, x: Array) -> float:
        """‖p(A)‖₂ over the largest |p|, also between the points."""
        largest = max(np.abs(values @ x).max() for values in (self.values, self.between))
        norm = np.linalg.norm(np.tensordot(x, self.matrices, 1), 2)
        return float(norm / largest) if largest else 0.0

    def improved(self, start: Array) -> Array:
        """Lawson's iteration for the least max |p| with u*p(A)v = 1.

        u and v are the top singular vectors of `start`, and after each round those of p(A).
        """
        weights, iterates = np.ones(len(self.values)), []
        for _ in range(_LAWSON_ROUNDS):
            left, _, right = np.linalg.svd(start)
            functional = left[:, 0].conj() @ self.matrices @ right[0].conj()
            functional[0] += 1e-100  # at a low degree all else may vanish
            for _ in range(_LAWSON_STEPS):
                gram = (self.values.conj().T * weights) @ self.values
                gram += 1e-13 * gram.trace() * np.eye(len(gram))
                x = scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), functional.conj())
                sizes = np.abs(self.values @ x)
                x, weights = x / sizes.max(), weights * sizes / (weights @ sizes)
            iterates.append(x)
            start = np.tensordot(x, self.matrices, 1)
        return max(iterates, key=self.quotient)


def nearest_polynomial(solution: Solution, A: Array, degree: int) -> Array:
    """Its coefficients in powers of z, for A as it was given."""
    space = _Space(solution, degree)
    fitted = space.values.conj().T @ solution.at(space.points) / len(space.points)
    fitted[np.abs(fitted) < 1e-11] = 0  # noise, which high powers would blow up
    candidates = [np.eye(degree + 1, dtype=complex)[0], fitted]
    if space.quotient(fitted) < solution.product.norm - _LOSS / 10:
        candidates.append(
            space.improved(BlaschkeProducts(solution.G).matrix(solution.product.zeros))
        )
        if degree < len(solution.T):  # where another kind of polynomial may do better
            candidates.append(space.improved(space.matrices[-1]))
    x = max(candidates, key=space.quotient)
    intended, used = space.quotient(x), np.flatnonzero(x)
    with np.errstate(all="ignore"):
        c = x[used] @ space.basis.monomials(solution.centre, solution.scale)[used]
        c *= np.exp(-1j * np.angle(c[np.argmax(np.abs(c))]))
        terms = np.polyval(np.abs(c[::-1]), np.abs(solution.centre + solution.scale * space.points))
    allowed = max(_LOSS, _SHARE_OF_GAP * (solution.product.norm - intended))
    with suppress(InputError):
        if EPS * terms.max() < 1 and (reached := 1 / ratio(c, A).value) >= intended - allowed:
            return c.real if is_real(A) and 1 / ratio(c.real, A).value > reached - 1e-12 else c
    raise AccuracyError(
        f"monomials cannot carry degree {degree} on this W(A): rounded to doubles, they lose the "
        f"polynomial that reaches {intended:.9f}. Take a lower degree, or shift and scale A so "
        "that W(A) lies about 0 and has size 1"
    )
