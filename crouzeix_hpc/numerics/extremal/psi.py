"""ψ(A): how bad the worst polynomial is for one matrix."""

import math
import numbers
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import fmpq, fmpq_mat
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from ...arrays import Array, MatrixLike, split_exponent
from ...display import Displayed
from ...errors import AccuracyError, AccuracyWarning, InputError
from ...inputs.checks import check_matrix
from ...ratio_settings import MAX_DEGREE
from ..field_of_values import field_of_values
from .blocks import MOST_COUPLING, WEAK_COUPLING, Block, blocks_of
from .polynomials import Polynomials
from .solution import CLOSED_WITHIN, LARGEST_ERROR, Solution, solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_EXTREMAL_ORDER = 60
# The semidefinite program takes O(n⁶) operations, and O(n⁴) memory.
USUAL_BOUND_ORDER = 16
MAX_BOUND_ORDER = 40
_MOST_EFFORT = 1000
_WARN_ABOVE = 1e-4

_blas = cache(ThreadpoolController)  # finding the libraries takes milliseconds


@dataclass(frozen=True, eq=False, repr=False)
class Extremal(Displayed):
    """What `extremal` returns: ψ lies between ``psi - error`` and ``upper``.

    Call it at points of W(A) for the values of the extremal function B∘φ.

    Attributes
    ----------
    psi : float
        The largest ‖B(φ(A))‖₂ that the search found.
    error : float
        An estimate of its error. It does not cover a maximum that the search missed.
    upper : float
        The completely bounded ψ, which no missed maximum can pass; NaN if it was not computed, or
        if `verdict` says that rounding could hide a part of A.
    zeros : ndarray of complex
        The zeros of B∘φ, as points of W(A).
    A : ndarray
        The matrix.
    """

    psi: float
    error: float
    zeros: Array
    A: Array
    _solution: Solution | None = None
    upper: float = math.nan
    _polynomials: Polynomials | None = None
    _has_hidden_block: bool = False

    @property
    def is_closed(self) -> bool:
        """Whether `upper` meets `psi`, to 1e-6 and their errors, and to 1e-4 in any case. Then no
        maximum was missed."""
        return self.upper - self.psi <= min(CLOSED_WITHIN + 2 * self.error, _WARN_ABOVE)

    @property
    def verdict(self) -> str:
        """What the two bounds say, in words."""
        if self._has_hidden_block:
            return (
                "psi is only a lower bound: A is taken to be normal at a multiple eigenvalue on "
                "the boundary, where its rounding could hide any ψ up to 2"
            )
        if math.isnan(self.upper):
            return (
                f"psi is only a lower bound. The upper one is computed up to order "
                f"{USUAL_BOUND_ORDER}, and up to {MAX_BOUND_ORDER} with upper=True or --upper"
            )
        if self.is_closed:
            gap = self.upper - self.psi
            margin = f" by more than {gap:.1e}" if gap > CLOSED_WITHIN else ""
            return f"the bracket is closed, so no polynomial does worse{margin}"
        if self.upper - self.psi <= CLOSED_WITHIN + 2 * self.error:
            return f"the bracket is open by {self.upper - self.psi:.1e}, perhaps only by the error"
        return (
            f"the bracket is open by {self.upper - self.psi:.1e}. Either only matrix-valued "
            "polynomials reach the upper end, or the search missed a maximum"
        )

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        eigenvalues: bool | ArrayLike = True,
        legend: bool = True,
        **style: Any,
    ) -> "Axes":
        """Draw the modulus of the extremal function on W(A), with its zeros and the eigenvalues.

        The parameters and the result are those of `FieldOfValues.plot`. The legend also explains
        the shading.
        """
        from ...axes import axes_or_new
        from .. import plots

        corners = field_of_values(self.A).points
        zeros = plots.zeros_line(self.zeros)
        lines = plots.matrix_lines(self.A, corners, eigenvalues, style, [zeros])
        plots.draw_modulus(axes := axes_or_new(ax), self, corners, legend)
        axes.set_title(rf"$\psi$ = {self.psi:.8f}")
        return plots.draw(axes, lines, legend)

    def _meanings(self) -> dict[str, str]:
        return {
            "psi": "the largest ‖p(A)‖₂ / max |p| on W(A) that was found",
            "error": "an estimate of its error",
            "upper": "no polynomial passes this",
            "zeros": "those of the function that attains psi",
            "verdict": "",
        }

    def __repr__(self) -> str:
        return (
            f"Extremal(psi={self.psi:.12g}, error={self.error:.1e}, upper={self.upper:.12g}, "
            f"degree={len(self.zeros)}; {self.verdict})"
        )

    def __call__(self, z: ArrayLike) -> Array:
        """Evaluate B∘φ at points of W(A). Outside it the values mean nothing."""
        points = np.asarray(z, complex)
        solution = self._solution
        if solution is None:
            return np.ones_like(points)
        w = (points.ravel() - solution.centre) / solution.scale
        return solution.at(w).reshape(points.shape)

    def polynomial(self, degree: int) -> Array:
        """Find a polynomial whose ‖p(A)‖₂ / max ``|p|`` comes near to ψ.

        Parameters
        ----------
        degree : int
            From 0 to 100. A higher degree never gives a worse polynomial.

        Returns
        -------
        ndarray
            Its ``degree + 1`` coefficients, constant term first. The last ones are 0 where
            monomials in doubles cannot carry the degree.

        Raises
        ------
        AccuracyError
            If they can carry no degree at all for this matrix.
        """
        is_whole = isinstance(degree, numbers.Integral) and not isinstance(degree, bool)
        if not (is_whole and 0 <= degree <= MAX_DEGREE):
            raise InputError(
                f"degree must be a whole number from 0 to {MAX_DEGREE}, not {degree!r}"
            )
        if self._polynomials is None or degree == 0:
            return np.eye(degree + 1)[0]
        with _blas().limit(limits=1, user_api="blas"):
            return self._polynomials.up_to(int(degree))


def extremal(A: MatrixLike, *, effort: float = 1.0, upper: bool | None = None) -> Extremal:
    """Find how bad the worst polynomial is for one matrix, with a bound from each side.

    ψ(A) is the supremum over all polynomials p of ‖p(A)‖₂ divided by the maximum of ``|p|`` on
    W(A). So 1/ψ is the least Crouzeix ratio that A allows, and the conjecture is that ψ ≤ 2.

    Parameters
    ----------
    A : array_like, shape (n, n)
        A real or complex matrix of order at most 60.
    effort : float, optional
        Multiplies the number of starts of the search; at most 1,000.
    upper : bool, optional
        Whether to compute the upper bound, which takes O(n⁶) operations. By default it is computed
        up to order 16, and with True up to order 40.

    Returns
    -------
    Extremal
        The two bounds, and the function that attains the lower one.

    Raises
    ------
    AccuracyError
        If doubles cannot resolve A.

    Notes
    -----
    ψ is attained by B∘φ, where φ maps W(A) conformally onto the unit disc and B is a Blaschke
    product of degree below n. The zeros of B are searched for from many starts. The upper bound is
    the same supremum over matrix-valued polynomials, which a semidefinite program gives.

    References
    ----------
    Crouzeix, Some Constants Related to Numerical Ranges, arXiv:1601.06159.

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> worst = cz.extremal([[1, 2], [0, -1]])
    >>> round(worst.psi, 8), worst.is_closed
    (1.89043202, True)
    >>> round(1 / cz.ratio(worst.polynomial(21), worst.A).value, 6)
    1.890432
    >>> ax = worst.plot()
    """
    A = check_matrix(A)
    if len(A) > MAX_EXTREMAL_ORDER:
        raise InputError(f"A has order {len(A)}; the limit for ψ is {MAX_EXTREMAL_ORDER}")
    if not (isinstance(effort, numbers.Real) and 0 < effort <= _MOST_EFFORT):
        raise InputError(f"effort must lie in (0, {_MOST_EFFORT}], not {effort!r}")
    bound_order = USUAL_BOUND_ORDER if upper is None else MAX_BOUND_ORDER * bool(upper)
    if bound_order and not find_spec("cvxopt"):
        lack = "the upper bound is NaN, as it needs CVXOPT: pip install cvxopt"
        warnings.warn(lack, AccuracyWarning, stacklevel=2)
        bound_order = 0
        upper = False
    if _is_exactly_normal(A):
        return Extremal(1.0, 0.0, np.zeros(0, complex), A, upper=1.0)
    # On such small matrices, threads take five times as long.
    with _blas().limit(limits=1, user_api="blas"):
        result = _most_exact(A, float(effort), bound_order)
    if result.psi - result.error > min(2, result.upper) or not result.error < LARGEST_ERROR:
        raise AccuracyError(
            f"doubles cannot resolve this matrix: they give ψ = {result.psi:.6g} ± "
            f"{result.error:.1g}, and ψ is at most {min(2, result.upper):.6g}"
        )
    if upper and math.isnan(result.upper) and not result._has_hidden_block:
        limit = f"A has order {len(A)}, and its limit is a block of order {MAX_BOUND_ORDER}"
        warnings.warn(f"the upper bound is NaN: {limit}", AccuracyWarning, stacklevel=2)
    if result.error > _WARN_ABOVE:
        warnings.warn(f"ψ is known only to about {result.error:.1g}", AccuracyWarning, stacklevel=2)
    return result


def _with_coupling(norms: list[float], blocks: list[Block]) -> float:
    """Bound ‖B(T)‖ from the bounds on its diagonal blocks, between which it has B₁X − XB₂."""
    *_, second, first = sorted([1.0, 1.0, *norms])
    coupling = (first + second) * math.hypot(*(block.coupling for block in blocks))
    return float(np.linalg.norm([[first, coupling], [0, second]], 2))


def _is_exactly_normal(A: Array) -> bool:
    """Whether A is normal, in rational arithmetic, on the real matrix that stands for A."""
    scaled = split_exponent(A)[0]
    if np.abs(scaled @ scaled.conj().T - scaled.conj().T @ scaled).max() > 1e-9:  # a quick no
        return False
    rows = np.block([[A.real, -A.imag], [A.imag, A.real]]).tolist()
    M = fmpq_mat([[fmpq(*entry.as_integer_ratio()) for entry in row] for row in rows])
    return bool(M * M.transpose() == M.transpose() * M)


def _most_exact(A: Array, effort: float, bound_order: int) -> Extremal:
    """Return the more exact result.

    A tight cluster can be split off at the cost of its coupling, or kept at that of rounding.
    """
    scaled, exponent = split_exponent(A)
    solve_blocks = partial(_from_blocks, A, 2.0**exponent, effort, bound_order)
    result = solve_blocks(blocks := blocks_of(scaled, MOST_COUPLING))
    if result.error > 1e-7 and any(block.coupling > WEAK_COUPLING for block in blocks):
        with suppress(AccuracyError):
            kept = solve_blocks(blocks_of(scaled, WEAK_COUPLING))
            return kept if kept.error < result.error else result
    return result


def _from_blocks(
    A: Array, unit: float, effort: float, bound_order: int, blocks: list[Block]
) -> Extremal:
    coupled = [block for block in blocks if len(block.T) > 1]
    has_bound = all(len(block.T) <= bound_order for block in coupled)
    is_hidden = any(block.is_hidden for block in blocks)
    solutions = [solve(block, effort, has_bound, unit) for block in coupled]
    normal = [1 + block.error for block in blocks if len(block.T) < 2]
    best = max(solutions, key=lambda each: each.product.norm, default=None)
    psi = best.product.norm if best else 1.0
    highest = _with_coupling(
        normal + [each.product.norm + each.error for each in solutions], blocks
    )
    upper = (
        _with_coupling(normal + [each.upper for each in solutions], blocks)
        if has_bound and not is_hidden
        else math.nan
    )
    if best is None:
        return Extremal(psi, highest - psi, np.zeros(0, complex), A, None, upper, None, is_hidden)
    # No polynomial of a moderate degree resolves a block that needs a window.
    whole = [each for each in solutions if each.is_whole and len(each.product.zeros)]
    polynomials = Polynomials(max(whole, key=lambda each: each.product.norm), A) if whole else None
    return Extremal(psi, highest - psi, best.zeros(), A, best, upper, polynomials, is_hidden)
