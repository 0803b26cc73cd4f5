"""A rigorous enclosure of the ratio. It shares nothing with the kernel."""

import itertools
import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from flint import acb_mat, acb_poly, arb, ctx

from ...arrays import Array, MatrixLike, PolynomialLike
from ...display import Displayed
from ...errors import InputError
from ...inputs.checks import given_pair, zero_denominator
from . import balls
from .enclosure import Enclosure

DEFAULT_WIDTH = 1e-8
DEFAULT_MAX_POINTS = 2000
_PIECES_PER_POINT = 16


@dataclass(frozen=True, repr=False)
class Certificate(Displayed):
    """What `certify` returns: a proof that lower ≤ f ≤ upper.

    Attributes
    ----------
    lower, upper : float
        The proved bounds.
    converged : bool
        Whether the width that was asked for was reached. The bounds hold either way.
    points : int
        How many support lines and curves the proof took.
    numerator, denominator, maximizer : float, float, complex
        N, D and the point z that gave `lower`, rounded and not themselves proved.
    """

    lower: float
    upper: float
    converged: bool
    points: int
    numerator: float
    denominator: float
    maximizer: complex

    @property
    def width(self) -> float:
        """The distance between the bounds, over the lower one."""
        return (self.upper - self.lower) / self.lower if self.lower > 0 else math.inf

    def _meanings(self) -> dict[str, str]:
        return {
            "lower": "f is proved to be at least this",
            "upper": "and at most this",
            "converged": "whether the width asked for was reached",
        }

    def __str__(self) -> str:
        shortfall = "" if self.converged else "; the width asked for was not reached"
        return f"[{self.lower!r}, {self.upper!r}], relative width {self.width:.1e}{shortfall}"


def _enclose_denominator(c: Array, A: Array) -> tuple[arb, arb]:
    """Enclose ‖p(A)‖₂.

    The precision is raised until cancellation is beaten, or p(A) is exactly zero.
    """
    for attempt in itertools.count():
        value = balls.apply_polynomial(c, balls.to_balls(A))
        entries = value.entries()
        if max(e.rad() for e in entries) * 2**100 < max(e.abs_lower() for e in entries):
            return balls.spectral_norm(value)
        has_fractions = attempt == 2 and object in (c.dtype, A.dtype)
        if all(entry.is_zero() for entry in entries) or (has_fractions and balls.annihilates(c, A)):
            break
        ctx.prec *= 2
    raise zero_denominator()


def _in_frame(c: Array, A: Array, size: arb) -> tuple[acb_poly, acb_mat, acb_poly]:
    """Return p/size and A, shifted to trace 0 and scaled; and the substitution that does that."""
    while True:
        matrix = balls.to_balls(A)
        centre = (matrix.trace() / len(A)).mid()
        shifted = matrix - balls.to_balls(np.eye(len(A))) * centre
        largest = max(entry.abs_lower() for entry in shifted.entries())
        if max(entry.rad() for entry in shifted.entries()) * 2**100 < largest:
            mantissa, exponent = largest.man_exp()
            scale = arb(2) ** int(exponent + mantissa.bit_length())
            substitution = acb_poly([centre, scale])
            p = acb_poly([balls.to_ball(value) for value in c])(substitution) * (1 / size)
            if all(term.rad() < 2.0**-100 for term in p.coeffs()):
                return p, shifted * (1 / scale), substitution
        ctx.prec *= 2


def _is_multiple_of_identity(A: Array) -> bool:
    return bool((A[~np.eye(len(A), dtype=bool)] == 0).all() and (A.diagonal() == A[0, 0]).all())


def certify(
    c: PolynomialLike,
    A: MatrixLike,
    width: float = DEFAULT_WIDTH,
    max_points: int = DEFAULT_MAX_POINTS,
) -> Certificate:
    """Prove bounds on the Crouzeix ratio, in ball arithmetic.

    Parameters
    ----------
    c, A
        The polynomial and the matrix, as for `ratio`. The proof is for exactly these numbers,
        which may be floats, integers of any size or fractions.
    width : float, optional
        The relative distance between the bounds at which to stop.
    max_points : int, optional
        Stop after so many support lines and curves, with a wider interval. Some hundred are
        usually enough.

    Returns
    -------
    Certificate
        Its ``lower`` and ``upper`` enclose f.

    Notes
    -----
    Points that are proved to lie in W(A) bound max ``|p|`` from below. A closed path that is proved
    to go round W(A) bounds it from above, by the maximum principle. No code is shared with `ratio`.

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> proof = cz.certify("z^3", [[0, 1], [-0.5, 0]])
    >>> proof.lower <= 27 / 32 <= proof.upper, proof.converged
    (True, True)
    """
    pair = given_pair(c, A)
    if any(getattr(x, "is_rounded", False) for x in (*pair.exact_c, *pair.exact_A.flat)):
        raise InputError("irrational numbers cannot be proved for; pass floats or fractions")
    if not width > 0 or not max_points >= 1:
        raise InputError("width and max_points must be positive")
    return prove(pair.exact_c, pair.exact_A, width, max_points)


def prove(
    c: Array, A: Array, width: float, max_points: int = DEFAULT_MAX_POINTS, polish: bool = True
) -> Certificate:
    """Enclose f for a pair that has been checked.

    `polish` brings the lower bound as near to f as it can.
    """
    with balls.precision(128 + 4 * len(c)):
        low, high = _enclose_denominator(c, A)
        if _is_multiple_of_identity(A):
            return Certificate(1.0, 1.0, True, 1, float(low), float(low), complex(A[0, 0]))
        p, shifted, substitution = _in_frame(c, A, low.mid())
        enclosure = Enclosure(p, shifted, width)
        for _ in range(_PIECES_PER_POINT * max_points):
            if enclosure.upper <= enclosure.lower * (1 + 0.9 * width):
                break
            if enclosure.points >= max_points:
                break
            enclosure.improve()
        if polish:
            enclosure.polish()
        lower = balls.float_below(low.mid() * enclosure.lower / high)
        upper = balls.float_above(low.mid() * enclosure.upper / low)
        return Certificate(
            lower,
            upper,
            upper - lower <= width * lower,
            enclosure.points,
            float(low * enclosure.lower),
            float(low),
            complex(substitution(enclosure.maximizer)),
        )


class Recheck(StrEnum):
    """What a proof makes of a value below 1/2."""

    EVALUATOR_FAULT = "evaluator's fault"
    UNDECIDED = "undecided"
    CERTIFIED = "certified"

    @classmethod
    def of(cls, f: float, proof: Certificate) -> "Recheck":
        if proof.upper < 0.5:
            return cls.CERTIFIED
        return cls.EVALUATOR_FAULT if f < proof.lower * (1 - 1e-11) else cls.UNDECIDED
