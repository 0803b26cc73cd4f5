"""Taylor expansions of a traced function along a segment, in ball arithmetic.

The segment is z = centre + half·t for −1 ≤ t ≤ 1. Each operation gets two series in t. One is taken
at t = 0, and is sharp. The other encloses the Taylor coefficients at every t, and its last one
bounds the remainder of the first. See Neumaier, Taylor Forms: Use and Limits (2003).
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from flint import acb, acb_poly, acb_series, arb, ctx

from ..certify import balls
from .tracing import Operation

ORDER = 11  # of the remainder
_EVERY_T = acb_poly([acb(arb(0, 1)), 1])
# A denominator must stay within this share of its value at the centre. Its argument then turns by
# less than a right angle, so that its winding number can be read off the centres.
_MOST_CHANGE = 0.9
# A value with a larger relative error than this asks for more precision.
_SHARP = 2.0**-50
_SAMPLES = np.linspace(-1, 1, 513)
_POWERS = np.vander(_SAMPLES, ORDER, increasing=True)
# Between two samples, tᵏ leaves their chord by at most this.
_BULGES = np.array([k * (k - 1) for k in range(2 * ORDER - 1)]) * (2 / 512) ** 2 / 8
# For the rounding of ORDER coefficients of at most 1 to doubles, and of their sums.
_ROUNDING = 1e-13


class NotClear(Exception):
    """A denominator may vanish on the segment, or a logarithm or a root may meet its cut."""

    def __init__(self, operation: int) -> None:
        self.operation = operation


class TooFewDigits(Exception):
    pass


class Expansion(NamedTuple):
    at_centre: acb_series
    everywhere: acb_series
    modulus: arb  # no |g| on the segment is larger


@contextmanager
def series_precision(bits: int) -> Iterator[None]:
    """Set Arb's precision and its longest series, each of which holds for the whole process."""
    with balls.precision(bits):
        before = ctx.cap
        ctx.cap = ORDER + 1
        try:
            yield
        finally:
            ctx.cap = before


def _apply(kind: str, *arguments: Any) -> Any:
    if kind == "add":
        return arguments[0] + arguments[1]
    if kind == "multiply":
        return arguments[0] * arguments[1]
    if kind == "divide":
        return arguments[0] / arguments[1]
    return getattr(arguments[0], kind)()


def series_at(operations: Sequence[Operation], z: acb, length: int) -> list[acb_series]:
    """Return the Taylor series of each operation, at one point.

    Zeros that are exact cancel in a quotient.

    Raises ValueError or ZeroDivisionError at a pole.
    """
    line = acb_poly([z, 1])
    found = list[acb_series]()
    for kind, places, polynomial in operations:
        if polynomial is None:
            found.append(_apply(kind, *(found[k] for k in places)))
        else:
            found.append(acb_series(polynomial(line), prec=length))
    return found


def value_at(operations: Sequence[Operation], z: acb) -> acb:
    found = list[acb]()
    for kind, places, polynomial in operations:
        is_polynomial = polynomial is not None
        found.append(polynomial(z) if is_polynomial else _apply(kind, *(found[k] for k in places)))  # type: ignore[misc]
    return found[-1]


def _check_digits(series: acb_series) -> None:
    first = series[0]
    second = series[1]
    if first.rad() > _SHARP * (first.abs_upper() + second.abs_upper()):
        raise TooFewDigits


def _tightened(expansion: Expansion) -> Expansion:
    """Tighten the balls of an expansion.

    Balls grow where terms cancel. The Taylor polynomial with its remainder does not.
    """
    at_centre, everywhere, modulus = expansion
    taylor = acb_poly([*(at_centre[k] for k in range(ORDER)), everywhere[ORDER]])
    shifted = acb_series(taylor(_EVERY_T), prec=ORDER + 1)
    if not shifted[0].rad() < everywhere[0].rad():
        return expansion
    return Expansion(at_centre, shifted, min(modulus, shifted[0].abs_upper()))


def _is_clear(kind: str, argument: Expansion) -> bool:
    values = argument.everywhere[0]
    at_centre = argument.at_centre[0]
    if kind == "divide":
        return bool((values - at_centre).abs_upper() < _MOST_CHANGE * at_centre.abs_lower())
    return bool(values.log(analytic=True).is_finite())


def _modulus(kind: str, arguments: Sequence[Expansion], values: acb) -> arb:
    """Bound an operation's modulus.

    A ball is a rectangle, which is too large by √2 around exp(it), however long the segment.
    """
    bound = values.abs_upper() if values.is_finite() else arb.pos_inf()
    if kind == "exp":
        other = arguments[0].everywhere[0].real.upper().exp()
    elif kind in ("add", "multiply"):
        other = _apply(kind, *(each.modulus for each in arguments))
    else:
        return bound
    return other.upper() if other < bound else bound


def expand(
    operations: Sequence[Operation], centre: acb, half: acb, needs_digits: bool
) -> list[Expansion]:
    """Expand each operation on the segment with this centre and half-length."""
    line = acb_poly([centre, half])
    found = list[Expansion]()
    for number, (kind, places, polynomial) in enumerate(operations):
        arguments = [found[k] for k in places]
        if kind in ("divide", "log", "sqrt"):
            if needs_digits:
                _check_digits(arguments[-1].at_centre)
            arguments = [
                each if operations[k].kind == "polynomial" else _tightened(each)
                for k, each in zip(places, arguments, strict=True)
            ]
            if not _is_clear(kind, arguments[-1]):
                raise NotClear(number)
        if polynomial is None:
            at_centre = _apply(kind, *(each.at_centre for each in arguments))
            everywhere = _apply(kind, *(each.everywhere for each in arguments))
        else:
            along = polynomial(line)
            at_centre = acb_series(along, prec=ORDER)
            everywhere = acb_series(along(_EVERY_T), prec=ORDER + 1)
        found.append(Expansion(at_centre, everywhere, _modulus(kind, arguments, everywhere[0])))
    if needs_digits:
        _check_digits(found[-1].at_centre)
    return found


class Peak(NamedTuple):
    bound: arb  # on |g| along the segment
    reached: arb  # about the largest |g| that is known to occur there
    t: float  # where it does


def peak_of(expansion: Expansion) -> Peak:
    """Bound the modulus on a segment, by samples of the Taylor polynomial P. The second derivative
    of |P|² bounds it between them."""
    coefficients = [expansion.at_centre[k] for k in range(ORDER)]
    unit = max(each.abs_upper() for each in coefficients)
    remainder = expansion.everywhere[ORDER].abs_upper()
    at_centre = coefficients[0].abs_lower()
    if not (unit.is_finite() and remainder < unit):
        return Peak(expansion.modulus, at_centre, 0.0)
    remainder += sum(each.rad() for each in coefficients)
    c = np.array([complex(each / unit) for each in coefficients])
    sizes = np.abs(_POWERS @ c)
    top = int(sizes.argmax())
    bulge = float(_BULGES @ np.abs(np.convolve(c, c.conj())))
    bound = (unit * (math.sqrt(sizes[top] ** 2 + bulge) + _ROUNDING) + remainder).upper()
    reached = (unit * float(sizes[top]) - remainder).lower()
    if reached > at_centre:
        return Peak(min(bound, expansion.modulus), reached, float(_SAMPLES[top]))
    return Peak(min(bound, expansion.modulus), at_centre, 0.0)
