"""A rigorous enclosure of the ratio. It shares nothing with the kernel.

Below: |p| at points proved to lie in W(A). Above: |p| on a closed path along proved support lines.
Such a path winds once round W(A), so by the maximum principle it bounds |p| there.
"""

import heapq
import itertools
import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, acb_poly, arb, ctx
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from ..arrays import Array
from ..errors import InputError
from ..inputs.checks import check_pair, zero_denominator
from . import balls
from .geometry import centre_and_scale, support_vectors

DEFAULT_WIDTH = 1e-8
DEFAULT_MAX_POINTS = 2000
_PIECES_PER_POINT = 16
# Closer support lines meet too far from W(A) to be of use.
_LEAST_ANGLE = 1e-11


@dataclass(frozen=True)
class Certificate:
    """lower ≤ f ≤ upper is proved. `converged` says whether the width asked for was reached.

    The other numbers are those of the point that gave `lower`, rounded.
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
        return (self.upper - self.lower) / self.lower if self.lower > 0 else math.inf

    def __str__(self) -> str:
        shortfall = "" if self.converged else "; the width asked for was not reached"
        return f"[{self.lower!r}, {self.upper!r}], relative width {self.width:.1e}{shortfall}"


class _Line(NamedTuple):
    """Re(conj(normal)·z) < height on W(A)."""

    angle: float
    normal: acb
    height: float
    inside: acb  # a point of W(A)
    foot: acb  # the point of the line nearest to it


@dataclass
class _Arc:
    left: _Line
    right: _Line
    height: float  # of the path above the chord, roughly
    is_split: bool = False


class _Enclosure:
    """Branch and bound for max |p| on W(A), for A of about unit size and |p| of about 1."""

    def __init__(self, p: acb_poly, A: acb_mat) -> None:
        self.p, self.A, self.adjoint, self.rounded = p, A, balls.adjoint(A), balls.midpoints(A)
        self.lower, self.maximizer, self.best_angle = 0.0, acb(0), 0.0
        self.pieces: list[tuple[float, int, _Arc, acb, acb]] = []
        self.serials = itertools.count()
        lines = [self._line(k * math.pi / 4) for k in range(8)]
        self.points = len(lines)
        for left, right in itertools.pairwise([*lines, lines[0]._replace(angle=2 * math.pi)]):
            self._add_arc(left, right)

    @property
    def upper(self) -> float:
        while self.pieces[0][2].is_split:
            heapq.heappop(self.pieces)
        return -self.pieces[0][0]

    def improve(self) -> None:
        """Work on the piece of the path with the highest bound."""
        _, _, arc, start, end = heapq.heappop(self.pieces)
        left, right = arc.left, arc.right
        chord, spread = complex(right.inside - left.inside), right.angle - left.angle
        turn = float(np.angle(chord * complex(left.normal).conjugate() / 1j))
        if abs(complex(end - start)) ** 2 > 4 * arc.height or spread < 4 * _LEAST_ANGLE:
            middle = (start + end) / 2
            self._add_piece(arc, start, middle)
            self._add_piece(arc, middle, end)
            share = (complex(middle - left.inside) / chord).real if chord else 0.0
            self._offer(left.inside + (right.inside - left.inside) * min(max(share, 0.0), 1.0))
        else:
            line = self._line(left.angle + min(max(turn, _LEAST_ANGLE), spread - _LEAST_ANGLE))
            self.points += 1
            arc.is_split = True
            self._add_arc(left, line)
            self._add_arc(line, right)

    def polish(self) -> None:
        """Raise the lower bound to the nearest local maximum, which matters on a disc."""
        start = self.best_angle
        minimize_scalar(
            lambda step: -self._offer(self._support(start + step)[3]),
            bounds=(-0.02, 0.02),
            options={"xatol": 1e-9},
        )

    def _offer(self, inside: acb) -> float:
        value = balls.float_below(self.p(inside).abs_lower())
        if value > self.lower:
            self.lower, self.maximizer = value, inside
        return value

    def _support(self, angle: float) -> tuple[complex, Array, Array, acb]:
        normal = complex(math.cos(angle), math.sin(angle))
        values, vectors = support_vectors(self.rounded, np.array(normal))
        return normal, values, vectors, balls.rayleigh_quotient(self.A, vectors[:, -1])

    def _line(self, angle: float) -> _Line:
        direction, values, vectors, inside = self._support(angle)
        normal = acb(direction)
        hermitian = self.A * (normal.conjugate() / 2) + self.adjoint * (normal / 2)
        height = balls.eigenvalue_ceiling(hermitian, values, vectors)
        if self._offer(inside) >= self.lower:
            self.best_angle = angle
        foot = acb(height, (normal.conjugate() * inside).imag) / normal.conjugate()
        return _Line(angle, normal, height, inside, foot)

    def _add_arc(self, left: _Line, right: _Line) -> None:
        sine = (left.normal.conjugate() * right.normal).imag
        apex = acb(0, 1) * (left.normal * right.height - right.normal * left.height) / sine
        sides = abs(complex(apex - left.foot)), abs(complex(apex - right.foot))
        arc = _Arc(left, right, sides[0] * sides[1] * float(sine) / (sum(sides) or 1.0))
        self._add_piece(arc, left.foot, apex)
        self._add_piece(arc, apex, right.foot)

    def _add_piece(self, arc: _Arc, start: acb, end: acb) -> None:
        bound = balls.segment_ceiling(self.p, start, end)
        heapq.heappush(self.pieces, (-bound, next(self.serials), arc, start, end))


def _enclose_denominator(c: Array, A: Array) -> tuple[arb, arb]:
    """Raises the precision until cancellation in p(A) is beaten, or p(A) is exactly zero."""
    while True:
        value = balls.apply_polynomial(c, balls.to_balls(A))
        entries = value.entries()
        if all(entry.is_zero() for entry in entries):
            raise zero_denominator()
        if max(e.rad() for e in entries) * 2**100 < max(e.abs_lower() for e in entries):
            return balls.spectral_norm(value)
        ctx.prec *= 2


def certify(
    c: ArrayLike,
    A: ArrayLike,
    width: float = DEFAULT_WIDTH,
    max_points: int = DEFAULT_MAX_POINTS,
) -> Certificate:
    """Proved bounds on f for exactly these floating-point numbers.

    It stops at the relative `width`, or after `max_points` support lines with a wider interval.
    A disc needs about 4/√width lines; other shapes need some hundred.

    >>> proof = certify([0, 0, 0, 1], [[0, 1], [-0.5, 0]])
    >>> proof.lower <= 27 / 32 <= proof.upper, proof.converged
    (True, True)
    """
    c, A = check_pair(c, A)
    if not width > 0 or not max_points >= 1:
        raise InputError("width and max_points must be positive")
    centre, scale = centre_and_scale(A)
    identity = np.eye(len(A))
    with balls.precision(128 + 4 * len(c)):
        low, high = _enclose_denominator(c, A)
        if np.array_equal(A, centre * identity):
            return Certificate(1.0, 1.0, True, 1, float(low), float(low), complex(centre))
        substitution = acb_poly([acb(complex(centre)), scale])
        p = acb_poly(c.astype(complex).tolist())(substitution) * (1 / low.mid())
        shifted = (balls.to_balls(A) - balls.to_balls(centre * identity)) * (1 / arb(scale))
        enclosure = _Enclosure(p, shifted)
        for _ in range(_PIECES_PER_POINT * max_points):
            if enclosure.upper <= enclosure.lower * (1 + 0.9 * width):
                break
            if enclosure.points >= max_points:
                break
            enclosure.improve()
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
