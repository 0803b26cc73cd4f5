"""Branch and bound, in balls, for max |p| on W(A).

Below: |p| at points proved to lie in W(A). Above: |p| on a closed path that keeps beyond proved
support lines. Such a path winds once round W(A), so by the maximum principle it bounds |p| there.
"""

import heapq
import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from flint import acb, acb_mat, acb_poly, arb

from ...arrays import Array
from . import balls, curves

# Closer support lines meet too far from W(A) to be of use.
_LEAST_ANGLE = 1e-11
# Lines are cheaper, and enough unless |p| is flat; so curves wait until there are so many.
_LINES_BEFORE_CURVES = 48
_WIDEST_CURVE = 0.4
# A segment is halved while its bound is so many times further above |p| than |p| is too high.
_HALVING_RATIO = 16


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
    is_split: bool = False
    is_curved: bool = False  # then its segments only join the curve to the lines


class _Segment(NamedTuple):
    """p along middle + half·s, for |s| ≤ 1."""

    values: acb_poly
    middle: complex
    half: complex


class _Bend(NamedTuple):
    """p along part of a curve, for |s| ≤ 1. Its normal is at angle + atan(middle + half·s)."""

    values: acb_poly
    angle: float
    middle: float
    half: float


class Enclosure:
    """Bounds on the largest |p| on W(A), for A of about unit size and |p| of about 1.

    `width` is the relative one that is wanted.
    """

    def __init__(self, p: acb_poly, A: acb_mat, width: float) -> None:
        self.p = p
        self.A = A
        self.adjoint = balls.adjoint(A)
        self.rounded = balls.midpoints(A)
        self.lower = 0.0
        self.maximizer = acb(0)
        self.best_angle = 0.0
        self.width = width
        self.pieces: list[tuple[float, int, _Arc, _Segment | _Bend]] = []
        self.serials = itertools.count()
        lines = [self._line(k * math.pi / 4) for k in range(8)]
        self.points = len(lines)
        for left, right in itertools.pairwise([*lines, lines[0]._replace(angle=2 * math.pi)]):
            self._add_arc(left, right)
        size = max(line.height for line in lines)
        self.slack = max(size * width / (20 * max(p.degree(), 1)), 1e-14)  # for a path off W(A)
        self.ceiling = self._bound_on_disc(lines)

    @property
    def upper(self) -> float:
        while self.pieces[0][2].is_split:
            heapq.heappop(self.pieces)
        self.ceiling = min(-self.pieces[0][0], self.ceiling)  # a new arc starts with a crude bound
        return self.ceiling

    def improve(self) -> None:
        """Work on the piece of the path with the highest bound.

        Halving it sharpens the bound. But where |p| itself is too high, the path must come nearer.
        """
        negated_bound, _, arc, piece = heapq.heappop(self.pieces)
        if isinstance(piece, _Bend):
            self._halve(arc, piece)
            return
        left = arc.left
        right = arc.right
        value = float(piece.values[0].abs_upper())
        chord = complex(right.inside - left.inside)
        spread = right.angle - left.angle
        if value > self.lower:
            share = ((piece.middle - complex(left.inside)) / chord).real if chord else 0.0
            self._offer(left.inside + (right.inside - left.inside) * min(max(share, 0.0), 1.0))
        is_crude = -negated_bound - value > _HALVING_RATIO * (value - self.lower)
        if is_crude or arc.is_curved or spread < 4 * _LEAST_ANGLE:
            self._halve(arc, piece)
        elif not self._try_curve(arc):
            turn = float(np.angle(chord * complex(left.normal).conjugate() / 1j))
            line = self._line(left.angle + min(max(turn, _LEAST_ANGLE), spread - _LEAST_ANGLE))
            self.points += 1
            arc.is_split = True
            self._add_arc(left, line)
            self._add_arc(line, right)

    def _bound_on_disc(self, lines: list[_Line]) -> float:
        """Bound |p| on a disc around W(A).

        If W(A) is a disc, one proof serves all directions, however its eigenvalues repeat.
        """
        normals = np.array([complex(line.normal) for line in lines])
        heights = np.array([line.height for line in lines])
        centre = complex(2 * np.mean(heights * normals))
        radii = heights - (normals.conj() * centre).real
        if np.ptp(radii) > self.slack:
            return math.inf
        centred = self.A - balls.to_balls(centre * np.eye(len(self.rounded)))
        radius = curves.radius_ceiling(centred, radii.max() + self.slack)
        if radius == math.inf:
            return radius
        terms = self.p(acb_poly([acb(centre), radius])).coeffs()
        return balls.float_above(sum((term.abs_upper() for term in terms), arb(0)))

    def _try_curve(self, arc: _Arc) -> bool:
        left = arc.left
        right = arc.right
        widest = min(_WIDEST_CURVE, 3 / max(self.p.degree(), 1))
        if self.points < _LINES_BEFORE_CURVES or right.angle - left.angle > widest:
            return False
        curve = curves.outer_curve(self.A, self.rounded, left.normal, right.normal, self.slack)
        if curve is None:
            return False
        arc.is_split = True
        self.points = self.points + 1
        curved = _Arc(left, right, is_curved=True)
        for line in (left, right):
            self._add_segment(curved, line.foot, curve.beyond(line.normal))
        angle = float(np.angle(curve.centre))
        self._add_piece(curved, _Bend(self.p(curve.points), angle, 0.0, curve.reach))
        return True

    def _halve(self, arc: _Arc, piece: Any) -> None:
        for side in (-0.5, 0.5):
            values = piece.values(acb_poly([side, 0.5]))
            middle = piece.middle + side * piece.half
            self._add_piece(arc, piece._replace(values=values, middle=middle, half=piece.half / 2))

    def _add_piece(self, arc: _Arc, piece: _Segment | _Bend) -> None:
        piece = piece._replace(
            values=curves.shortened(piece.values, 1e-4 * self.width * self.lower)
        )
        if isinstance(piece, _Bend) and float(piece.values[0].abs_upper()) > self.lower:
            angle = piece.angle + math.atan(piece.middle)
            if self._offer(self._support(angle)[3]) >= self.lower:
                self.best_angle = angle
        bound = curves.modulus_ceiling(piece.values)
        heapq.heappush(self.pieces, (-bound, next(self.serials), arc, piece))

    def polish(self) -> None:
        """Raise the lower bound to the nearest local maximum, which matters on a disc."""
        from scipy.optimize import minimize_scalar  # slow to import

        start = self.best_angle
        minimize_scalar(
            lambda step: -self._offer(self._support(start + step)[3]),
            bounds=(-0.02, 0.02),
            options={"xatol": 1e-9},
        )

    def _offer(self, inside: acb) -> float:
        value = balls.float_below(self.p(inside).abs_lower())
        if value > self.lower:
            self.lower = value
            self.maximizer = inside
        return value

    def _support(self, angle: float) -> tuple[complex, Array, Array, acb]:
        normal = complex(math.cos(angle), math.sin(angle))
        turned = normal.conjugate() * self.rounded
        values, vectors = np.linalg.eigh((turned + turned.conj().T) / 2)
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
        arc = _Arc(left, right)
        self._add_segment(arc, left.foot, apex)
        self._add_segment(arc, apex, right.foot)

    def _add_segment(self, arc: _Arc, start: acb, end: acb) -> None:
        middle = (start + end) / 2
        half = (end - start) / 2
        values = self.p(acb_poly([middle, half]))
        self._add_piece(arc, _Segment(values, complex(middle), complex(half)))
