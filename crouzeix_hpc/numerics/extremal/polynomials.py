"""A polynomial of a given degree whose ‖p(A)‖₂ / max |p| comes near ψ."""

from contextlib import suppress

import numpy as np

from ...arrays import Array, is_real
from ...errors import AccuracyError, InputError
from ..minimize import minimize
from ..ratio import ratio
from .arnoldi import ArnoldiBasis
from .blaschke import BlaschkeProducts
from .domains import EPS
from .samples import Samples
from .solution import Solution

_BARRIER_WEIGHTS = 4.0 ** -np.arange(14)
_NEWTON_STEPS = 12
# Each degree is tried up to the first, and then every so many, as each takes up to a second.
_EVERY_DEGREE = 32
_STRIDE = 4
# No higher degree is tried so near to ψ, nor after so many in a row that monomials cannot carry.
_NEAR_ENOUGH = 1e-9
_MOST_FAILURES = 3
# Up to this degree and order, BFGS goes on from the polynomial, and from so many random ones. A low
# degree has many local maxima, and for a real A the highest may have complex coefficients.
_POLISHED_DEGREE = 5
_POLISHED_ORDER = 16
_RANDOM_STARTS = 12


class _Space:
    """Polynomials, as coefficients x in a basis that is orthogonal on the boundary."""

    def __init__(self, solution: Solution, degree: int) -> None:
        samples = Samples(solution.samples.domain)
        self.points = samples.for_polynomials(degree)
        self.basis = ArnoldiBasis(self.points, degree)
        self.values, self.matrices = self.basis(self.points), self.basis.of_matrix(solution.T)
        samples.split(np.arange(len(self.points)))
        self.between = self.basis(samples.middles())

    def quotient(self, x: Array) -> float:
        """Return ‖p(A)‖₂ over the largest |p|, also between the points."""
        largest = max(np.abs(values @ x).max() for values in (self.values, self.between))
        norm = np.linalg.norm(np.tensordot(x, self.matrices, 1), 2)
        return float(norm / largest) if largest else 0.0

    def _newton_step(self, x: Array, pull: Array) -> tuple[Array, float]:
        """Return Newton's step to maximize Re(pull*·x) + Σ log(1 − |p|²), and the gain that it
        promises."""
        p = self.values @ x
        slack = 1 - np.abs(p) ** 2
        gram = 2 * (self.values.conj().T / slack) @ self.values
        radial = 2 * self.values.conj() * (p / slack)[:, None]
        slope = pull - radial.sum(axis=0)
        radial = np.hstack([radial.real, radial.imag])
        hessian = np.block([[gram.real, -gram.imag], [gram.imag, gram.real]]) + radial.T @ radial
        hessian += 1e-15 * hessian.trace() * np.eye(len(hessian))
        real, imag = np.split(np.linalg.solve(hessian, np.append(slope.real, slope.imag)), 2)
        return real + 1j * imag, np.vdot(slope, real + 1j * imag).real

    def improved(self, start: Array) -> Array:
        """Find the largest Re u*p(A)v with |p| ≤ 1, which is convex, by a barrier method.

        u and v are the top singular vectors of `start`, and later those of p(A).
        """
        x = np.zeros(len(self.matrices), complex)
        lengths = 0.7 ** np.arange(60)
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


class Polynomials:
    """The best found up to each degree. They are found in ascending order, so none is worse than
    one of a lower degree."""

    def __init__(self, solution: Solution, A: Array) -> None:
        self.solution = solution
        self.A = A
        self._best = [(1.0, np.ones(1))]  # by degree: 1/f, and the coefficients in powers of z
        self._failures = 0
        self._B = BlaschkeProducts(solution.G).matrix(solution.product.zeros)

    def up_to(self, degree: int) -> Array:
        while (trying := len(self._best)) <= degree:
            best = self._best[-1]
            is_due = trying <= _EVERY_DEGREE or trying % _STRIDE == 0
            is_short = best[0] < self.solution.product.norm - _NEAR_ENOUGH
            if is_due and is_short and self._failures < _MOST_FAILURES:
                found = self._of_degree(trying)
                self._failures = 0 if found else self._failures + 1
                if found and found[0] > best[0] + 1e-12:
                    best = found
            self._best.append(best)
        if self._failures >= min(degree, _MOST_FAILURES) and self._best[-1][0] == 1:
            raise AccuracyError(
                "monomials in doubles cannot carry any polynomial on this W(A) that does better "
                "than a constant. Shift and scale A so that W(A) lies about 0 and has size 1"
            )
        c = self._best[degree][1]
        return np.pad(c, (0, degree + 1 - len(c)))

    def _polished(self, space: _Space, c: Array) -> list[Array]:
        monomials = space.basis.monomials(self.solution.centre, self.solution.scale)
        random = np.random.default_rng(0).normal(size=(_RANDOM_STARTS, len(monomials), 2)) @ [1, 1j]
        starts = list(random @ monomials)
        found = []
        if is_real(self.A):
            starts[::2] = [start.real for start in starts[::2]]
        for start in [c.real if is_real(self.A) else c, *starts]:
            with suppress(InputError):
                found.append(minimize(start, self.A, fix="A").c)
        return found

    def _of_degree(self, degree: int) -> tuple[float, Array] | None:
        """Find the best polynomial of this degree, and its 1/f.

        Returns None if rounding its coefficients to doubles leaves nothing of it.
        """
        solution = self.solution
        space = _Space(self.solution, degree)
        fitted = space.values.conj().T @ solution.at(space.points) / len(space.points)
        candidates = [fitted]
        if space.quotient(fitted) < solution.product.norm - 10 * _NEAR_ENOUGH:
            candidates.append(space.improved(self._B))
            if degree < len(solution.T):  # where another kind of polynomial may do better
                candidates.append(space.improved(space.matrices[-1]))
        x = max(candidates, key=space.quotient)
        # Noise is dropped, since high powers would blow it up.
        used = np.flatnonzero(np.abs(x) >= 1e-11 * np.abs(x).max())
        with np.errstate(all="ignore"):
            c = x[used] @ space.basis.monomials(solution.centre, solution.scale)[used]
            c *= np.exp(-1j * np.angle(c[np.argmax(np.abs(c))]))
            terms = np.polyval(
                np.abs(c[::-1]), np.abs(solution.centre + solution.scale * space.points)
            )
        if not EPS * terms.max() <= 0.1 * np.abs(space.values @ x).max():
            return None
        reached = [(1.0, np.ones(1))]
        candidates = [c.real, c] if is_real(self.A) else [c]
        is_short = space.quotient(x) < solution.product.norm - 1e3 * _NEAR_ENOUGH
        if is_short and degree <= _POLISHED_DEGREE and len(self.A) <= _POLISHED_ORDER:
            with np.errstate(all="ignore"):
                candidates += self._polished(space, c)
        for each in candidates:
            with suppress(InputError):
                value = 1 / float(ratio(each, self.A))
                if value > reached[-1][0] + 1e-10:
                    reached.append((value, each))
        return reached[-1]
