"""The ratio, its gradient, the stationarity measure and the normal form of one pair."""

import math
import warnings
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from ..arrays import Array, MatrixLike, PolynomialLike, is_real
from ..display import Displayed
from ..errors import AccuracyError, AccuracyWarning, InputError
from ..inputs.checks import (
    GivenPair,
    check_eps,
    check_hold,
    given_pair,
    is_stack,
    read_pair_or_stack,
)
from ..inputs.exact import remainders_of, shifted_coefficients
from ..kernel import entry
from ..kernel.ratio.frame import Frame
from ..kernel.ratio.ratio import ILL_CONDITIONED, OVERFLOW, TOO_MANY_NODES, ZERO_DENOMINATOR
from ..kernel.run import SAME_PAIR
from ..ratio_settings import DEFAULT_EPS, MAX_DEGREE, MAX_ORDER, NO_HOLD, Fixed, Hold, NumberField
from ..settings import TOLERANCE
from .broadcasting import Stack, ask_kernel
from .certify.certificate import prove
from .field_of_values import centre_and_scale
from .kernel_calls import (
    PairEvaluator,
    Structure,
    examine,
    free_variables,
    to_pairs,
    to_variables,
    workspaces,
)

_REAL = np.dtype(float)
_DOUBLES = (np.dtype(complex), _REAL)
_REASONS = {
    ZERO_DENOMINATOR: "p(A) vanishes in twice the precision of doubles",
    TOO_MANY_NODES: "the boundary of W(A) could not be resolved",
    ILL_CONDITIONED: "the terms of p cancel on this matrix beyond twice the precision of doubles",
    OVERFLOW: "the pair overflows",
}
_NO_NORMAL_FORM = "rounded to doubles, the normal form of this pair would have another f"


@dataclass(frozen=True, repr=False)
class RatioResult(Displayed):
    """What `ratio` returns: numbers for one pair, and arrays for a stack of pairs.

    Attributes
    ----------
    value : float or ndarray
        The ratio f = N/D. ``result.f`` and ``float(result)`` give it too.
    numerator, denominator : float or ndarray
        N and D, which may overflow where f does not.
    maximizer : complex or ndarray
        A point of W(A) at which ``|p|`` equals N.
    """

    value: float | Array
    numerator: float | Array
    denominator: float | Array
    maximizer: complex | Array

    @property
    def f(self) -> float | Array:
        """The ratio, by the name that it has in every other result."""
        return self.value

    def __float__(self) -> float:
        return float(self.value)

    def _meanings(self) -> dict[str, str]:
        return {
            "value": "the Crouzeix ratio f = N/D",
            "numerator": "N, the largest |p(z)| on W(A)",
            "denominator": "D = ‖p(A)‖₂",
            "maximizer": "a point z at which |p(z)| = N",
        }


@dataclass(frozen=True, eq=False, repr=False)
class StationarityResult(Displayed):
    """What `stationarity` returns.

    Attributes
    ----------
    z_eps : ndarray of complex
        The points of Z_ε.
    d_norm : float
        ‖d‖ for the pair as it was given.
    d_norm_normalized : float
        ‖d‖ for its normal form, which does not depend on the scale of A.
    is_disc : bool
        Whether ``|p|`` is nearly constant round a disc. Then `z_eps` samples the circle.
    """

    z_eps: Array
    d_norm: float
    d_norm_normalized: float
    is_disc: bool

    def _meanings(self) -> dict[str, str]:
        return {
            "z_eps": "Z_ε: the peaks of |p| on the boundary that come within ε of the highest",
            "d_norm": "‖d‖: the distance from 0 to the convex hull of the gradients there",
            "d_norm_normalized": "the same once A and p are scaled to size 1",
            "is_disc": "whether |p| is nearly constant round a disc",
        }


def _leave_frame(frame: Frame, z: Array) -> Array:
    exponent = frame.radius_exponent
    offsets = np.ldexp(z.real, exponent) + 1j * np.ldexp(z.imag, exponent)
    return complex(frame.centre_real, frame.centre_imag) + offsets


def _rounding_is_harmless(pair: GivenPair, details: list[float]) -> bool:
    """Whether doubles near the given numbers must have nearly the same f."""
    if not pair.is_rounded:
        return True
    least = min(details[1:3])
    with np.errstate(all="ignore"):
        terms = np.polyval(np.abs(pair.c[::-1]), np.linalg.norm(pair.A, 2))
        return bool(pair.A.size**0.25 * len(pair.c) * 2e-16 * terms / least < TOLERANCE / 10)


def _evaluator_with(c: Array, A: Array) -> PairEvaluator:
    evaluator = workspaces.get(PairEvaluator, len(A), len(c) - 1, c.dtype == A.dtype == _REAL)
    evaluator.put(c, A)
    return evaluator


def _evaluator_unchecked(c: Any, A: Any) -> PairEvaluator | None:
    """Return an evaluator for arrays of doubles, whose every other fault makes the kernel fail."""
    if not (type(c) is type(A) is np.ndarray and c.dtype in _DOUBLES and A.dtype in _DOUBLES):
        return None
    if c.ndim != 1 or A.ndim != 2 or not 0 < len(A) == A.shape[1] <= MAX_ORDER:
        return None
    if not 0 < len(c) <= MAX_DEGREE + 1:
        return None
    evaluator = _evaluator_with(c, A)
    if evaluator.is_real or evaluator.has_imaginary_part():
        return evaluator
    return _evaluator_with(c.real, A.real)


def _ratio_by_balls(pair: GivenPair) -> RatioResult:
    proof = prove(pair.exact_c, pair.exact_A, TOLERANCE / 10)
    if not proof.width <= TOLERANCE:
        raise AccuracyError(f"f is only known to lie between {proof.lower} and {proof.upper}")
    return RatioResult(proof.lower, proof.numerator, proof.denominator, proof.maximizer)


def evaluate_in_kernel(
    pair: GivenPair, question: int = entry.VALUE
) -> tuple[float, tuple[Array, Array]]:
    """Return f and the kernel's answer to the question, or raise an error if those are not the
    pair's."""
    evaluator = _evaluator_with(pair.c, pair.A)
    details = evaluator.ask(question)
    f = details[0]
    failure = int(details[-1])
    if failure:
        prove(pair.exact_c, pair.exact_A, 1.0, 8)  # tells a true p(A) = 0 from rounding
        raise AccuracyError(f"{_REASONS[failure]}; only `ratio` and `certify` can go on")
    answer = evaluator.take()
    if not _rounding_is_harmless(pair, details) and abs(f / float(_ratio_of(pair)) - 1) > TOLERANCE:
        raise AccuracyError(
            "rounding the pair's numbers to doubles changes its f; only `ratio` and `certify` "
            "take them exactly"
        )
    return f, answer


def ratio(c: PolynomialLike, A: MatrixLike) -> RatioResult:
    """Evaluate the Crouzeix ratio of a polynomial and a matrix.

    The ratio is f = N/D, where N is the maximum of ``|p(z)|`` on the field of values W(A), and
    D = ‖p(A)‖₂. Crouzeix's conjecture is that f ≥ 1/2.

    Parameters
    ----------
    c : array_like, str or polynomial
        The polynomial p(z) = c[0] + c[1]·z + …, of degree at most 100. It may also be a formula
        such as ``"z^3 - 2z"``, or a polynomial of NumPy's or SymPy's.
    A : array_like, shape (n, n)
        A real or complex matrix of order at most 200.

    Returns
    -------
    RatioResult
        Its ``value`` is f.

    Raises
    ------
    InputError
        If p(A) = 0, or the input is no such pair.

    See Also
    --------
    certify : Proved bounds on f.

    Notes
    -----
    N is found by branch and bound along the boundary of W(A). The relative error of f is below
    1e-9 by the method's own estimates; where the terms of p cancel, more precision takes over.
    One case is known to escape them, by up to 3e-7: a repeated circular block, beside another
    block that barely leaves the circle.

    Stacks c of shape (..., m + 1) and A of shape (..., n, n) broadcast, and use all cores. There
    an undefined pair gives NaN.

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> round(cz.ratio([0, 1], [[0, 2], [0, 0]]).value, 12)
    0.5
    >>> cz.ratio([[0, 0, 0, 1], [0, -1, 0, 1]], [[0, 1], [-0.5, 0]]).value.round(12)
    array([0.84375, 0.78125])
    """
    if evaluator := _evaluator_unchecked(c, A):
        f, numerator, denominator, x, y, failure = evaluator.ask(entry.VALUE)
        if not failure:
            return RatioResult(f, numerator, denominator, complex(x, y))
    c, A = read_pair_or_stack(c, A)
    return _ratios_of(Stack(c, A)) if is_stack(c, A) else _ratio_of(given_pair(c, A))


def _ratio_in_twice_the_precision(c: Array, A: Array) -> RatioResult | None:
    """Compute f for exact coefficients and a matrix of doubles."""
    if (remainders := remainders_of(c)) is None:
        return None
    evaluator = _evaluator_with(*given_pair(c, A)[:2])
    f, numerator, denominator, x, y, failure = evaluator.ask_with_remainders(remainders)
    return None if failure else RatioResult(f, numerator, denominator, complex(x, y))


def _ratio_about_the_centre(c: Array, A: Array) -> RatioResult | None:
    """Compute f with p and A shifted exactly, since far from 0 the terms of p cancel by more digits
    still."""
    diagonal = np.diagonal(A)
    centre = complex(diagonal[np.abs(diagonal).argsort()[len(A) // 2]])
    shifted = A - centre * np.eye(len(A))
    for given, rest in zip(diagonal.tolist(), np.diagonal(shifted).tolist(), strict=True):
        miss = [given.real, -centre.real, -rest.real], [given.imag, -centre.imag, -rest.imag]
        if not np.isfinite(rest) or any(map(math.fsum, miss)):
            return None
    with suppress(InputError):  # a coefficient is beyond the range of doubles
        if found := _ratio_in_twice_the_precision(shifted_coefficients(c, centre), shifted):
            return replace(found, maximizer=found.maximizer + centre)
    return None


def _ratio_of(pair: GivenPair) -> RatioResult:
    details = _evaluator_with(pair.c, pair.A).ask(entry.VALUE)
    f, numerator, denominator, x, y, failure = details
    if not failure and _rounding_is_harmless(pair, details):
        return RatioResult(f, numerator, denominator, complex(x, y))
    if pair.exact_c.dtype == object != pair.exact_A.dtype:
        for way in (_ratio_in_twice_the_precision, _ratio_about_the_centre):
            if found := way(pair.exact_c, pair.A):
                return found
    return _ratio_by_balls(pair)


def _ratios_of(stack: Stack) -> RatioResult:
    details, _, left_over = ask_kernel(stack, entry.VALUE)
    parts = [*details[:, :3].T.copy(), details[:, 3:5].copy().view(complex)[:, 0]]
    for index in left_over:
        with suppress(InputError):
            result = _ratio_of(given_pair(*stack.pairs(index)))
            for part, value in zip(parts, astuple(result), strict=True):
                part[index] = value
    return RatioResult(*(part.reshape(stack.shape) for part in parts))


def gradient(c: PolynomialLike, A: MatrixLike) -> tuple[Array, Array]:
    """Differentiate the Crouzeix ratio by the coefficients and by all entries of the matrix.

    Parameters
    ----------
    c, A
        The polynomial and the matrix, as for `ratio`; or stacks of them.

    Returns
    -------
    dc, dA : ndarray
        In the shapes of c and A, and real for a real pair. A small change (δc, δA) changes f by
        ``(np.vdot(dc, δc) + np.vdot(dA, δA)).real``.

    Raises
    ------
    AccuracyError
        If doubles cannot give f to 1e-9 for this pair.

    Notes
    -----
    Where ``|p|`` has several maximizers, f is not differentiable. This is then the gradient that
    belongs to one of them.

    Examples
    --------
    For p(z) = z and a 2×2 matrix with the entries 2 and t off its diagonal, f = 1/2 + t/4:

    >>> import crouzeix_hpc as cz
    >>> dc, dA = cz.gradient([0, 1], [[0, 2], [1, 0]])
    >>> round(float(dA[1, 0]), 12)
    0.25
    """
    return ratio_and_gradient(c, A)[1:]


def ratio_and_gradient(c: PolynomialLike, A: MatrixLike) -> tuple[float | Array, Array, Array]:
    """Compute the Crouzeix ratio and its gradient from one evaluation, as an optimizer needs them.

    Parameters
    ----------
    c, A
        The polynomial and the matrix, as for `ratio`; or stacks of them.

    Returns
    -------
    f : float or ndarray
        The ratio.
    dc, dA : ndarray
        As from `gradient`, whose errors it also raises.

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> f, dc, dA = cz.ratio_and_gradient([0, 1], [[0, 2], [1, 0]])
    >>> round(f, 12), round(float(dA[1, 0]), 12)
    (0.75, 0.25)
    """
    if evaluator := _evaluator_unchecked(c, A):
        f, *_, failure = evaluator.ask(entry.GRADIENT)
        if not failure and np.isfinite(evaluator.variables).all():
            return f, *evaluator.take()
    c, A = read_pair_or_stack(c, A)
    return _gradients_of(Stack(c, A)) if is_stack(c, A) else _gradient_of(given_pair(c, A))


def _gradient_of(pair: GivenPair) -> tuple[float, Array, Array]:
    f, (dc, dA) = evaluate_in_kernel(pair, entry.GRADIENT)
    if not (np.isfinite(dc).all() and np.isfinite(dA).all()):
        raise AccuracyError("the gradient overflows; scale the pair")
    return f, dc, dA


def _gradients_of(stack: Stack) -> tuple[Array, Array, Array]:
    details, (dc, dA), left_over = ask_kernel(stack, entry.GRADIENT)
    f = details[:, 0].copy()
    shape = stack.shape
    for index in left_over:
        with suppress(InputError):
            f[index], dc[index], dA[index] = _gradient_of(given_pair(*stack.pairs(index)))
    return f.reshape(shape), dc.reshape(shape + dc.shape[1:]), dA.reshape(shape + dA.shape[1:])


def normalize(
    c: PolynomialLike, A: MatrixLike, *, fix: Fixed | None = None, multiplicity: int = 0
) -> tuple[Array, Array]:
    """Shift and scale a pair to its normal form, which has the same f.

    In the normal form trace(A) = 0, ‖A‖₂ = 1 and ‖c‖₂ = 1. A becomes (A − μI)/s with s > 0, and
    p(z) a multiple of p(μ + sz). A multiple of the identity becomes 0.

    Parameters
    ----------
    c, A
        The polynomial and the matrix, as for `ratio`.
    fix, multiplicity
        What to hold, as for `minimize`. Only the steps that keep it are taken.

    Returns
    -------
    c, A : ndarray
        The pair in its normal form.

    Raises
    ------
    AccuracyError
        If, rounded to doubles, that pair would have another f.

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> cz.normalize([-5, 1], [[5, 8], [0, 5]])[1].tolist()
    [[0.0, 1.0], [0.0, 0.0]]
    """
    pair = given_pair(c, A)
    return normal_form(
        pair.c, pair.A, float(_ratio_of(pair)), check_hold(pair.c, fix, multiplicity)
    )


def normal_form(
    c: Array, A: Array, f: float | None = None, hold: Hold = NO_HOLD
) -> tuple[Array, Array]:
    """Return the normal form of a checked pair.

    If its f is given, the result must have the same.
    """
    structure = Structure(len(A), len(c) - 1, is_real(A), len(A) - 1, hold)
    variables = _normal_variables(structure, to_variables(structure, c, A))
    if f and not abs(examine(structure, variables[None])[0].results[0] / f - 1) <= TOLERANCE:
        raise AccuracyError(_NO_NORMAL_FORM)
    return to_pairs(structure, variables)


def _normal_variables(structure: Structure, variables: Array) -> Array:
    batch, rows = examine(structure, variables[None], entry.NORMAL_FORM)
    if np.isnan(batch.results[0]):
        raise AccuracyError("the pair overflows, so it has no normal form")
    return rows[0]


def as_run_variables(c: Array, A: Array, hold: Hold = NO_HOLD) -> tuple[Structure, Array]:
    """Return the pair as a run holds it: A unitarily reduced to real Hessenberg or complex
    triangular."""
    structure = Structure.of_run(len(A), len(c) - 1, is_real(A), hold)
    if np.tril(A, -1 - structure.subdiagonals).any():
        shift = centre_and_scale(A)[0] * np.eye(len(A))
        if structure.is_real:
            A = scipy.linalg.hessenberg(A - shift) + shift
        else:
            A = scipy.linalg.schur(A - shift, output="complex")[0] + shift
    return structure, to_variables(structure, c, A)


def steepest_descent(
    structure: Structure, variables: Array, eps: float
) -> tuple[float, Array, float]:
    """Return f, −d/‖d‖ and ‖d‖."""
    batch = examine(structure, variables[None], entry.STATIONARITY, eps)[0]
    direction = np.zeros(len(variables))
    free = free_variables(structure)
    direction[free] = -batch.stationarity.hull.shortest[: len(free)]
    return batch.results[0], direction, batch.stationarity.d_norm


def stationarity(
    c: PolynomialLike,
    A: MatrixLike,
    eps: float = DEFAULT_EPS,
    *,
    field: NumberField | None = None,
    fix: Fixed | None = None,
    multiplicity: int = 0,
) -> StationarityResult:
    """Measure how near a pair is to being a stationary point of the Crouzeix ratio.

    Parameters
    ----------
    c, A
        The polynomial and the matrix, as for `ratio`.
    eps : float, optional
        The ε of Z_ε, in [0, 1).
    field, fix, multiplicity
        Which numbers are variables, as for `minimize`.

    Returns
    -------
    StationarityResult
        Z_ε and ‖d‖. A small ‖d‖ means nearly stationary.

    Notes
    -----
    Z_ε holds the local maximizers of ``|p|`` on the boundary of W(A) that reach 1 − ε times the
    maximum; for a real pair, those with Im z ≥ 0. Each gives a gradient of f, and d is the
    shortest vector in the convex hull of these. ‖d‖ shrinks as A grows while f does not change,
    so it is also given for the normal form.

    References
    ----------
    Overton, Local Minimizers of the Crouzeix Ratio: A Nonsmooth Optimization Case Study,
    arXiv:2105.14176.

    Examples
    --------
    This pair looks nearly stationary only because A is large:

    >>> import crouzeix_hpc as cz
    >>> result = cz.stationarity("z^3", [[0, 100], [-50, 0]])
    >>> round(result.d_norm, 9), round(result.d_norm_normalized, 9)
    (1.875e-05, 0.1875)
    """
    pair = given_pair(c, A, field)
    hold = check_hold(pair.c, fix, multiplicity)
    return _survey(pair, evaluate_in_kernel(pair)[0], check_eps(eps), hold)


def ratio_and_stationarity(
    pair: GivenPair, eps: float, hold: Hold = NO_HOLD
) -> tuple[RatioResult, StationarityResult]:
    """Return both from one evaluation of f. Where only f can be had, ‖d‖ is NaN, with a warning."""
    result = _ratio_of(pair)
    try:
        return result, _survey(pair, float(result), check_eps(eps), hold)
    except AccuracyError as error:
        warnings.warn(f"there is no ‖d‖: {error}", AccuracyWarning, stacklevel=2)
        return result, StationarityResult(np.zeros(0, complex), math.nan, math.nan, False)


def _survey(pair: GivenPair, f: float, eps: float, hold: Hold) -> StationarityResult:
    structure, variables = as_run_variables(pair.c, pair.A, hold)
    batch, _ = examine(structure, variables[None], entry.STATIONARITY, eps)
    if not abs(batch.results[0] / f - 1) <= SAME_PAIR:
        raise AccuracyError("in doubles, and reduced to the form of a run, the pair has another f")
    result = batch.stationarity
    z_eps = _leave_frame(batch.ratio.frame, result.points[: result.count])
    normal = _normal_variables(structure, variables)
    batch, _ = examine(structure, normal[None], entry.STATIONARITY, eps)
    normalized = batch.stationarity.d_norm
    if not abs(batch.results[0] / f - 1) <= SAME_PAIR:
        normalized = math.nan
        warnings.warn(
            f"there is no normalized ‖d‖: {_NO_NORMAL_FORM}", AccuracyWarning, stacklevel=3
        )
    return StationarityResult(z_eps, result.d_norm, normalized, bool(result.is_disc))
