"""The largest modulus of an analytic function on W(A), from above."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import acb

from ...arrays import Array
from ...errors import AccuracyWarning, InputError
from ..certify import balls
from ..polygons.geometry import distances_outside, nearest
from ..polygons.polygons import Polygons
from ..polygons.solver import Solver
from .estimate import MOST_ROUNDS, estimate_maximum, most_lines
from .expansions import TooFewDigits, series_precision, value_at
from .functions import Function
from .proof import MaximumProof, OutOfWork, Singularity
from .tracing import Operation, trace

_PRECISIONS = 192, 768, 3072, 12288  # in bits
_LOG_TINIEST = math.log(np.finfo(float).tiny)
_LOG_LARGEST = math.log(np.finfo(float).max)
# The ball and the double of one value may differ by this share of the largest of those compared.
_SAME_VALUE = 1e-3


class Maximum(NamedTuple):
    value: float
    operations: Sequence[Operation] = ()  # of g, if the value is proved


class _Unproved(Exception):
    pass


def _refusal(singularity: Singularity, where: str, size: float) -> InputError:
    parts = (singularity.place.real, singularity.place.imag)
    place = complex(*(part if abs(part) > 1e-13 * size else 0.0 for part in parts))
    shown = f"{place.real:.9g}" if not place.imag else f"{place:.9g}".replace("j", "i")
    return InputError(
        f"g is not analytic on W(A), so its maximum there says nothing of g(A): as it is written, "
        f"it has {singularity.what} at z = {shown}, which lies {where}"
    )


def _check_trace(g: Function, operations: Sequence[Operation], points: Array) -> None:
    """Check the trace against g.

    NumPy takes an object's real part to be the object, so a trace can be of another function.

    A value that rounding spoils in doubles shows that by its ball at their precision.
    """
    doubles = g.on_doubles(points)
    exact = np.array([complex(value_at(operations, acb(z))) for z in points.tolist()])
    with balls.precision(48):
        rough = [value_at(trace(g.traceable), acb(z)) for z in points.tolist()]
    errors = np.array([float(value.rad()) for value in rough])
    is_finite = np.isfinite(doubles) & np.isfinite(exact)
    allowed = _SAME_VALUE * np.abs(exact) + 1e3 * errors + 1e-300
    if (np.abs(doubles - exact) > allowed)[is_finite].any():
        raise _Unproved("it gives other values for balls than for numbers")


def _cut_off(polygons: Polygons, proof: MaximumProof, singularity: Singularity) -> None:
    """Refuse a singularity of the outer polygon, or bring that nearer to the inner one there."""
    scale = polygons.solver.matrix.scale
    size = scale * float(np.abs(polygons.outer).max())
    try:
        proof.check_analytic(scale * polygons.inner)
    except Singularity as within:
        if not proof.is_removable(within.place, size):
            raise _refusal(within, "in W(A)", size) from None
    place = np.array([singularity.place / scale])
    places = place if distances_outside(polygons.inner, place)[0] else polygons.outer
    if len(polygons.heights) >= most_lines(polygons.solver) or not polygons.close_in(places, 0.0):
        raise _refusal(singularity, "in W(A) or too near to it to be told apart", size)


def _log_within(
    polygons: Polygons, proof: MaximumProof, places: Array, known: dict[complex, float]
) -> float:
    """Return the logarithm of the largest |g| at the inner polygon's corners, and at its points
    nearest to the places."""
    scale = polygons.solver.matrix.scale
    distances, directions, _ = nearest(polygons.inner, places)
    for z in (scale * np.append(polygons.inner, places - distances * directions)).tolist():
        if z not in known:
            known[z] = proof.log_modulus(z)
    if max(known.values()) > _LOG_LARGEST:
        raise InputError(f"g overflows on W(A), near z = {max(known, key=known.__getitem__):.6g}")
    return max(known.values())


def _prove(solver: Solver, proof: MaximumProof, tolerance: float) -> float:
    """Return the bound on the outer polygon, which is cut back until the inner one agrees."""
    polygons = Polygons(solver)
    scale = solver.matrix.scale
    upper = math.inf
    log_lower = -math.inf
    known = dict[complex, float]()
    slack = math.log1p(tolerance)
    for _ in range(MOST_ROUNDS):
        try:
            try:
                survey = proof.survey(
                    scale * polygons.outer, max(log_lower, _LOG_TINIEST), slack / 4
                )
            except Singularity as singularity:
                _cut_off(polygons, proof, singularity)
                continue
        except OutOfWork:
            break
        upper = min(upper, balls.float_above(survey.bound))
        places = survey.places / scale
        log_lower = _log_within(polygons, proof, places[[survey.log_sizes.argmax()]], known)
        solver.report(f"between {math.exp(log_lower):.7g} and {upper:.7g}")
        if upper <= math.exp(max(log_lower, _LOG_TINIEST)) * (1 + tolerance):
            break
        places = places[survey.log_sizes > log_lower + slack / 2]
        may_go_on = proof.has_work_left and len(polygons.heights) < most_lines(solver)
        if not (may_go_on and len(places) and polygons.close_in(places, 0.0)):
            break
    if upper == math.inf:
        raise _Unproved("the proof would take too long")
    return upper


def _proved_maximum(solver: Solver, g: Function, tolerance: float) -> Maximum:
    corners = solver.matrix.scale * Polygons(solver).outer
    for bits in _PRECISIONS:
        with series_precision(bits):
            try:
                operations = trace(g.traceable)
            except Exception as error:
                raise _Unproved(f"it cannot take a ball ({error})") from None
            if bits == _PRECISIONS[0] and g.is_users_code:
                size = float(np.abs(corners).max())
                beside = corners.mean() + size * np.array([0.11 + 0.07j, -0.05 - 0.13j])
                _check_trace(g, operations, np.append(0.9 * corners + 0.1 * corners.mean(), beside))
            try:
                proof = MaximumProof(operations, needs_digits=bits < _PRECISIONS[-1])
                return Maximum(_prove(solver, proof, tolerance), operations)
            except TooFewDigits:
                continue
    raise AssertionError("the last precision is always enough")


def largest_modulus(solver: Solver, g: Function, tolerance: float) -> Maximum:
    try:
        return _proved_maximum(solver, g, tolerance)
    except _Unproved as reason:
        value = estimate_maximum(solver, g.on_doubles, tolerance)
        warnings.warn(
            "the maximum of |g| is only an estimate from samples, which can miss a peak or a "
            f"pole, since {reason}. For a proof, write g with arithmetic and NumPy's elementary "
            "functions",
            AccuracyWarning,
            stacklevel=4,
        )
        return Maximum(value)
