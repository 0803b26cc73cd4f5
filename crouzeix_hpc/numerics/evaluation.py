"""The ratio, its gradient, the stationarity measure and the normal form of one pair."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ..arrays import Array, field_of, is_real
from ..errors import AccuracyWarning, InputError
from ..inputs.checks import check_eps, check_pair
from ..kernel import entry
from ..kernel.boundary.nodes import POINT
from ..kernel.machine.lanes import LANES
from ..kernel.objective.frame import Frame
from ..kernel.objective.ratio import TOO_MANY_NODES, ZERO_DENOMINATOR
from ..settings import DEFAULT_EPS
from .batch import Structure, examine, to_pairs, to_variables
from .certificates import certify
from .geometry import centre_and_scale

# The kernel's bound on its own rounding is some ten times too gloomy, so this keeps f to 1e-10.
_TRUSTED_ROUNDING = 1e-9


@dataclass(frozen=True)
class RatioResult:
    """N and D may overflow to infinity where their ratio does not."""

    value: float
    numerator: float
    denominator: float
    maximizer: complex

    def __float__(self) -> float:
        return self.value


@dataclass(frozen=True, eq=False)
class StationarityResult:
    """With `is_disc`, |p| is nearly constant round a disc, and `z_eps` samples the circle."""

    z_eps: Array
    d_norm: float
    d_norm_normalized: float
    is_disc: bool


def _full_structure(c: Array, A: Array) -> Structure:
    return Structure(len(A), len(c) - 1, is_real(A), len(A) - 1)


def _leave_frame(frame: Frame, z: Array) -> Array:
    exponent = frame.radius_exponent
    offsets = np.ldexp(z.real, exponent) + 1j * np.ldexp(z.imag, exponent)
    return complex(frame.centre_real, frame.centre_imag) + offsets


def _evaluate(c: Array, A: Array, question: int) -> tuple[entry.Batch, Array, bool]:
    """The batch, its variables, and whether double precision was enough."""
    structure = _full_structure(c, A)
    batch, rows = examine(structure, to_variables(structure, c, A)[None], question)
    workspace = batch.ratio
    if workspace.failure:
        return batch, rows, False
    numerator, denominator = workspace.numerator, workspace.denominator.value
    errors = [numerator.sensitivity / math.sqrt(numerator.nodes.best_value)]
    if numerator.sensitivity > _TRUSTED_ROUNDING * denominator:
        errors.append(_rounding_of_matrix_polynomial(workspace.frame) / denominator)
    return batch, rows, max(errors) <= _TRUSTED_ROUNDING


def _rounding_of_matrix_polynomial(frame: Frame) -> float:
    """Entry by entry, so that a small p(A) is trusted where no terms cancel."""
    n, m = frame.n, frame.m
    sizes, total = np.abs(frame.matrix[: n * n]).reshape(n, n), np.zeros((n, n))
    for coefficient in np.abs(frame.coefficients[m::-1]):
        total = total @ sizes + coefficient * np.eye(n)
    return float(4 * (m + 1) * np.finfo(float).eps * np.linalg.norm(total))


def check_defined(c: Array, A: Array, question: int = entry.VALUE) -> Array:
    """Raise if the kernel has no f for the pair, and warn if it has only a rough one."""
    batch, rows, is_trusted = _evaluate(c, A, question)
    if not is_trusted:
        certify(c, A, max_points=8)  # tells a true p(A) = 0 from one made by rounding
        _object_to(batch)
    return rows[0]


def _object_to(batch: entry.Batch) -> None:
    if batch.ratio.failure:
        reasons = {
            ZERO_DENOMINATOR: "p(A) vanishes in double precision",
            TOO_MANY_NODES: "the boundary of W(A) could not be resolved",
        }
        raise InputError(reasons.get(batch.ratio.failure, "the pair overflows"))
    message = "the terms of p cancel badly on this matrix, so the result may be inaccurate"
    warnings.warn(message, AccuracyWarning, stacklevel=4)


def ratio(c: ArrayLike, A: ArrayLike) -> RatioResult:
    """The Crouzeix ratio f = N/D, where N = max |p(z)| over z in W(A) and D = ‖p(A)‖₂.

    p(z) = c[0] + c[1]·z + …, and W(A) = {v*Av : ‖v‖₂ = 1}. The maximum is found by branch and bound
    along the boundary. If the terms of p cancel too much for doubles, `certify` takes over.

    >>> round(ratio([0, 1], [[0, 2], [0, 0]]).value, 12)
    0.5
    >>> round(ratio([2, 0, -1], [[-1, 0], [0, 1]]).value, 12)
    2.0
    """
    c, A = check_pair(c, A)
    batch, _, is_trusted = _evaluate(c, A, entry.VALUE)
    return _ratio_of(c, A, batch, is_trusted)


def _ratio_of(c: Array, A: Array, batch: entry.Batch, is_trusted: bool) -> RatioResult:
    if not is_trusted:
        proof = certify(c, A, width=1e-10)
        if proof.width > 1e-9:
            message = f"f is only known to lie between {proof.lower} and {proof.upper}"
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        return RatioResult(proof.lower, proof.numerator, proof.denominator, proof.maximizer)
    workspace, nodes = batch.ratio, batch.ratio.numerator.nodes
    z = nodes.table[nodes.best + POINT] + 1j * nodes.table[nodes.best + POINT + LANES]
    return RatioResult(
        float(batch.results[0]),
        workspace.numerator_value,
        workspace.denominator_value,
        complex(_leave_frame(workspace.frame, z)),
    )


def gradient(c: ArrayLike, A: ArrayLike) -> tuple[Array, Array]:
    """(dc, dA) with df = Re(dc*·δc + tr(dA*·δA)), over all entries of A; real for a real pair.

    Where f is not differentiable, this is the gradient at one maximizer of |p|.

    >>> dc, dA = gradient([0, 1], [[3, 0], [0, 1]])
    >>> bool(abs(dc).max() + abs(dA).max() < 1e-14)
    True
    """
    c, A = check_pair(c, A)
    return to_pairs(_full_structure(c, A), check_defined(c, A, entry.GRADIENT))


def normalize(c: ArrayLike, A: ArrayLike) -> tuple[Array, Array]:
    """The pair with the same f that has trace(A) = 0, ‖A‖₂ = 1 and ‖c‖₂ = 1.

    A becomes (A − μI)/s with s > 0, and p(z) a multiple of p(μ + sz). A multiple of I becomes 0.

    >>> normalize([-5, 1], [[5, 8], [0, 5]])[1].tolist()
    [[0.0, 1.0], [0.0, 0.0]]
    """
    c, A = check_pair(c, A)
    structure = _full_structure(c, A)
    return to_pairs(structure, _normal_variables(structure, to_variables(structure, c, A)))


def _normal_variables(structure: Structure, variables: Array) -> Array:
    batch, rows = examine(structure, variables[None], entry.NORMAL_FORM)
    if np.isnan(batch.results[0]):
        raise InputError("the pair overflows, so it has no normal form")
    return rows[0]


def as_run_variables(c: Array, A: Array) -> tuple[Structure, Array]:
    """The pair as a run holds it: A unitarily reduced to real Hessenberg or complex triangular."""
    structure = Structure.of_run(len(A), len(c) - 1, is_real(A))
    if np.tril(A, -1 - structure.subdiagonals).any():
        shift = centre_and_scale(A)[0] * np.eye(len(A))
        if structure.is_real:
            A = scipy.linalg.hessenberg(A - shift) + shift
        else:
            A = scipy.linalg.schur(A - shift, output="complex")[0] + shift
    return structure, to_variables(structure, c, A)


def steepest_descent(structure: Structure, variables: Array, eps: float) -> tuple[Array, float]:
    """−d/‖d‖ and ‖d‖."""
    result = examine(structure, variables[None], entry.STATIONARITY, eps)[0].stationarity
    return -result.hull.shortest[: len(variables)], result.d_norm


def stationarity(
    c: ArrayLike, A: ArrayLike, eps: float = DEFAULT_EPS, *, field: str | None = None
) -> StationarityResult:
    """Overton's measure of approximate nonsmooth stationarity.

    Z_ε holds the local maximizers of |p| on the boundary of W(A) with |p| ≥ (1 − ε)·N; for a real
    pair, those with Im z ≥ 0. d is the shortest vector in the hull of the gradients there, in the
    variables of a run. ‖d‖ shrinks as A grows; `d_norm_normalized` is ‖d‖ in the normal form.

    >>> result = stationarity([0, 0, 0, 1], [[0, 100], [-50, 0]])
    >>> round(result.d_norm, 9), round(result.d_norm_normalized, 9)
    (1.875e-05, 0.1875)
    """
    c, A = check_pair(c, A, field)
    eps = check_eps(eps)
    check_defined(c, A)
    return _survey(c, A, eps)


def ratio_and_stationarity(
    c: Array, A: Array, eps: float
) -> tuple[RatioResult, StationarityResult]:
    """Both from one evaluation of f. The pair's field is that of its type."""
    c, A = check_pair(c, A, field_of(c, A))
    batch, _, is_trusted = _evaluate(c, A, entry.VALUE)
    result = _ratio_of(c, A, batch, is_trusted)
    if not is_trusted:
        _object_to(batch)
    return result, _survey(c, A, check_eps(eps))


def _survey(c: Array, A: Array, eps: float) -> StationarityResult:
    structure, variables = as_run_variables(c, A)
    batch, _ = examine(structure, variables[None], entry.STATIONARITY, eps)
    result = batch.stationarity
    z_eps = _leave_frame(batch.ratio.frame, result.points[: result.count])
    normalized = steepest_descent(structure, _normal_variables(structure, variables), eps)[1]
    return StationarityResult(z_eps, result.d_norm, normalized, bool(result.is_disc))
