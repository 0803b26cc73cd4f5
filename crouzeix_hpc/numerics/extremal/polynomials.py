"""A polynomial of a given degree whose ‖p(A)‖₂ / max |p| comes near ψ."""

from contextlib import suppress

import numpy as np

from ...arrays import Array, is_real
from ...errors import AccuracyError, InputError
from ..evaluation import ratio
from .arnoldi import ArnoldiBasis
from .blaschke import BlaschkeProducts
from .samples import EPS, Samples
from .solution import Solution

_BARRIER_WEIGHTS, _NEWTON_STEPS = 4.0 ** -np.arange(14), 12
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

    def _newton_step(self, x: Array, pull: Array) -> tuple[Array, float]:
        """To maximize Re(pull*·x) + Σ log(1 − |p|²); also the gain that it promises."""
        p = self.values @ x
        slack = 1 - np.abs(p) ** 2
        gram = 2 * (self.values.conj().T / slack) @ self.values
        radial = 2 * self.values.conj() * (p / slack)[:, None]
        slope, radial = pull - radial.sum(axis=0), np.hstack([radial.real, radial.imag])
        hessian = np.block([[gram.real, -gram.imag], [gram.imag, gram.real]]) + radial.T @ radial
        hessian += 1e-15 * hessian.trace() * np.eye(len(hessian))
        real, imag = np.split(np.linalg.solve(hessian, np.append(slope.real, slope.imag)), 2)
        return real + 1j * imag, np.vdot(slope, real + 1j * imag).real

    def improved(self, start: Array) -> Array:
        """The largest Re u*p(A)v with |p| ≤ 1, which is convex, by a barrier method.

        u and v are the top singular vectors of `start`, and later those of p(A).
        """
        x, lengths = np.zeros(len(self.matrices), complex), 0.7 ** np.arange(60)
        for stage, weight in enumerate(_BARRIER_WEIGHTS):
            matrix = np.tensordot(x, self.matrices, 1) if stage > 3 else start
            left, _, right = np.linalg.svd(matrix)
            functional = left[:, 0].conj() @ self.matrices @ right[0].conj()
            pull = functional.conj() * len(self.values) / weight
            for _ in range(_NEWTON_STEPS):
                step, gain = self._newton_step(x, pull)
                slacks = 1 - np.abs(self.values @ x + lengths[:, None] * (self.values @ step)) ** 2
                is_inside = slacks.min(axis=1) > 1e-12
                if gain < 0.1 or not is_inside.any():
                    break
                inside = lengths[is_inside]
                merits = inside * np.vdot(pull, step).real + np.log(slacks[is_inside]).sum(axis=1)
                x = x + inside[np.argmax(merits)] * step
        return x


def nearest_polynomial(solution: Solution, A: Array, degree: int) -> Array:
    """Its coefficients in powers of z, for A as it was given."""
    space = _Space(solution, degree)
    fitted = space.values.conj().T @ solution.at(space.points) / len(space.points)
    candidates = [np.eye(degree + 1, dtype=complex)[0], fitted]
    if space.quotient(fitted) < solution.product.norm - _LOSS / 10:
        candidates.append(
            space.improved(BlaschkeProducts(solution.G).matrix(solution.product.zeros))
        )
        if degree < len(solution.T):  # where another kind of polynomial may do better
            candidates.append(space.improved(space.matrices[-1]))
    x = max(candidates, key=space.quotient)
    x[np.abs(x) < 1e-11 * np.abs(x).max()] = 0  # noise, which high powers would blow up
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
