"""ψ(A): how bad the worst polynomial is for one matrix."""

import numbers
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ...arrays import Array
from ...errors import AccuracyWarning, InputError
from ...inputs.checks import check_matrix
from ...settings import MAX_DEGREE
from ..geometry import centre_and_scale
from .polynomials import nearest_polynomial
from .samples import EPS, long_axis
from .solution import Solution, nonnormal_part, solve

MAX_EXTREMAL_ORDER = 60
_MOST_EFFORT, _MOST_OTHER_MAPS = 1000, 3
_WARN_ABOVE = 1e-4


@dataclass(frozen=True, eq=False)
class Extremal:
    """`psi` is attained by B∘φ, which vanishes at `zeros`. `error` estimates how far it is from
    the best maximum that the search found; one that it missed can only be higher."""

    psi: float
    error: float
    zeros: Array
    A: Array = field(repr=False)
    _solution: Solution | None = field(default=None, repr=False)

    def __call__(self, z: ArrayLike) -> Array:
        """B∘φ at points of W(A). Outside it the values mean nothing."""
        points, solution = np.asarray(z, complex), self._solution
        if solution is None:
            return np.ones_like(points)
        w = (points.ravel() - solution.centre) / solution.scale
        return solution.at(w).reshape(points.shape)

    def polynomial(self, degree: int) -> Array:
        """Ascending coefficients c, with 1/ratio(c, A) as near to ψ as this degree came.

        An `AccuracyError` says where monomials cannot carry that degree.
        """
        is_whole = isinstance(degree, numbers.Integral) and not isinstance(degree, bool)
        if not (is_whole and 0 <= degree <= MAX_DEGREE):
            raise InputError(
                f"degree must be a whole number from 0 to {MAX_DEGREE}, not {degree!r}"
            )
        if self._solution is None or not len(self.zeros) or degree == 0:
            return np.eye(degree + 1)[0]
        with threadpool_limits(1, "blas"):
            return nearest_polynomial(self._solution, self.A, int(degree))


def extremal(A: Any, *, effort: float = 1.0) -> Extremal:
    """ψ(A), the supremum of ‖p(A)‖₂ / max |p| on W(A) over all polynomials p.

    It is attained by B∘φ, where φ maps W(A) conformally onto the unit disc and B is a Blaschke
    product of degree below n (Crouzeix, arXiv:1601.06159). B's zeros are searched for from many
    starts, so `psi` is a lower bound, to within `error`; `effort` multiplies their number. The
    order may be at most 60.

    >>> round(extremal([[1, 2], [0, -1]]).psi, 9)
    1.89043202
    >>> A = [[0, 1, 0], [0, 0, 1], [0, 0, 0]]
    >>> round(1 / ratio(extremal(A).polynomial(2), A).value, 9)
    2.0
    """
    A = check_matrix(A)
    if len(A) > MAX_EXTREMAL_ORDER:
        raise InputError(f"A has order {len(A)}; the limit for ψ is {MAX_EXTREMAL_ORDER}")
    if not (isinstance(effort, numbers.Real) and 0 < effort <= _MOST_EFFORT):
        raise InputError(f"effort must lie in (0, {_MOST_EFFORT}], not {effort!r}")
    with threadpool_limits(1, "blas"):  # on such small matrices, threads take five times as long
        result = _extremal(A, float(effort))
    if result.error > _WARN_ABOVE:
        warnings.warn(f"ψ is known only to about {result.error:.1g}", AccuracyWarning, stacklevel=2)
    return result


def _extremal(A: Array, effort: float) -> Extremal:
    n, identity, no_zeros = len(A), np.eye(len(A)), np.zeros(0, complex)
    mean, size = centre_and_scale(A)
    centred = (A / 2 - mean / 2 * identity) / (size / 2)
    is_upper, is_lower = not np.tril(A, -1).any(), not np.triu(A, 1).any()
    if is_upper and is_lower:
        return Extremal(1.0, 0.0, no_zeros, A)
    middle, half = long_axis(centred)
    framed, centre, scale = (centred - middle * identity) / half, mean + size * middle, size * half
    least = 2 * EPS * n**0.5
    rounding = min(least * (1 + abs(mean / size / half)), 1.0)  # of the given entries, in the frame
    # In a triangular matrix no coupling, however small, comes from rounding a similarity.
    T = nonnormal_part(framed, least if is_upper or is_lower else rounding)
    if len(T) < 2:
        return Extremal(1.0, 10 * n * least, no_zeros, A)
    best = solve(framed, T, centre, scale, rounding, effort)
    for shift, turn in best.other_axes()[:_MOST_OTHER_MAPS]:
        whole, part = ((each - shift * np.eye(len(each))) / turn for each in (framed, T))
        other = solve(whole, part, centre + scale * shift, scale * turn, rounding, effort / 2)
        best = max(best, other, key=lambda each: each.product.norm - each.error)
    return Extremal(best.product.norm, best.error, best.zeros(), A, best)
