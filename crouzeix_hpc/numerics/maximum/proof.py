"""Proofs that a function is analytic on a convex polygon, and of a bound on its modulus there.

Both need only the boundary. A quotient is analytic inside if its denominator does not vanish on the
boundary and does not wind round 0, by the argument principle. A logarithm or a root is if its
argument keeps off the cut on the boundary. The maximum principle does the rest.
"""

import heapq
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from flint import acb, arb

from ...arrays import Array
from ..polygons.geometry import distances_outside
from .expansions import ORDER, NotClear, expand, peak_of, series_at, value_at
from .tracing import Operation

# The work of one proof, in operations on series. It takes a few seconds.
_BUDGET = 250_000
# Relative to the polygon: a singularity that is this near to the boundary counts as on it.
_SHORTEST_PIECE = 2.0**-58
_NEWTON_STARTS = 24
_NEWTON_STEPS = 40
_NAMES = {
    "divide": "a pole",
    "log": "the cut of a logarithm or a power",
    "sqrt": "the cut of a root",
}


class Singularity(Exception):
    def __init__(self, what: str, place: complex) -> None:
        self.what = what
        self.place = place


class OutOfWork(Exception):
    pass


def log_of(size: arb) -> float:
    """Return the logarithm of a modulus, which neither overflows nor underflows."""
    if not size.is_finite():
        return math.inf
    return float(size.log()) if size > 0 else -math.inf


class _Piece:
    """A piece of the boundary. Once it has been halved, its `parts` stand for it."""

    def __init__(self, centre: acb, half: acb) -> None:
        self.centre = centre
        self.half = half
        self.parts: list[_Piece] = []
        self.bound = arb.pos_inf()
        self.log_bound = math.inf
        self.log_reached = -math.inf
        self.place = complex(centre)  # where that value is reached
        self.phases: list[float] = []  # of each denominator at the centre

    def leaves(self) -> list["_Piece"]:
        return [leaf for part in self.parts for leaf in part.leaves()] if self.parts else [self]


class Survey(NamedTuple):
    bound: arb
    places: Array  # on each side, the point of the largest |g| that is known
    log_sizes: Array  # of |g| there


class MaximumProof:
    """The proofs that g is analytic on a polygon, and of its maximum there.

    It keeps the sides that it has seen, as most of them stay when a polygon is cut back.
    """

    def __init__(self, operations: Sequence[Operation], needs_digits: bool) -> None:
        self._operations = operations
        self._needs_digits = needs_digits
        self._quotients = [k for k, each in enumerate(operations) if each.kind == "divide"]
        degrees = (each.polynomial.degree() for each in operations if each.polynomial is not None)
        self._cost = len(operations) + sum(degree**2 // 200 for degree in degrees)
        self._work_left = _BUDGET
        self._sides: dict[tuple[complex, complex], _Piece] = {}
        self._shortest = 0.0

    @property
    def has_work_left(self) -> bool:
        return self._work_left > 0

    def log_modulus(self, z: complex) -> float:
        value = value_at(self._operations, acb(z))
        return log_of(value.abs_lower()) if value.is_finite() else -math.inf

    def _cover(self, centre: acb, half: acb) -> _Piece:
        """Return the segment, cut into pieces on which every operation is clear of its
        singularities."""
        self._work_left -= self._cost
        if self._work_left < -_BUDGET // 4:
            raise OutOfWork
        piece = _Piece(centre, half)
        try:
            found = expand(self._operations, centre, half, self._needs_digits)
        except NotClear as failure:
            if abs(complex(half)) <= self._shortest:
                what = _NAMES[self._operations[failure.operation].kind]
                raise Singularity(what, piece.place) from None
            self._halve(piece)
            return piece
        piece.bound, reached, t = peak_of(found[-1])
        piece.log_bound = log_of(piece.bound)
        piece.log_reached = log_of(reached)
        piece.place = complex(centre + half * t)
        denominators = (found[self._operations[k].arguments[1]] for k in self._quotients)
        piece.phases = [_phase(each.at_centre[0]) for each in denominators]
        return piece

    def _halve(self, piece: _Piece) -> None:
        quarter = piece.half / 2
        piece.parts = [self._cover(piece.centre + sign * quarter, quarter) for sign in (-1, 1)]

    def _boundary(self, corners: Array) -> list[_Piece]:
        self._shortest = _SHORTEST_PIECE * float(np.abs(corners).max())
        ends = list(zip(corners.tolist(), np.roll(corners, -1).tolist(), strict=True))
        for a, b in ends:
            if (a, b) not in self._sides:
                self._sides[a, b] = self._cover((acb(a) + b) / 2, (acb(b) - a) / 2)
        return [self._sides[each] for each in ends]

    def _newton(self, operation: int, z: complex, size: float) -> complex | None:
        """Find a zero of that operation, by Schröder's method, which multiple zeros do not slow."""
        with suppress(ValueError, ZeroDivisionError):
            for _ in range(_NEWTON_STEPS):
                series = series_at(self._operations[: operation + 1], acb(z), 3)[-1]
                value = series[0]
                slope = series[1]
                bend = series[2]
                if value.contains(0):
                    return z
                step = complex(value * slope / (slope * slope - 2 * value * bend))
                z -= step
                if abs(step) <= 1e-15 * size:  # the step is also 0 where only the slope is
                    return z if abs(value) <= 1e-12 * size * abs(slope) else None
        return None

    def _zero_within(self, operation: int, corners: Array, pieces: list[_Piece]) -> complex:
        size = float(np.abs(corners).max())
        middle = complex(corners.mean())
        shortest = sorted(pieces, key=lambda piece: abs(complex(piece.half)))[: _NEWTON_STARTS // 2]
        shares = np.random.default_rng(0).dirichlet([0.3] * len(corners), _NEWTON_STARTS // 2)
        starts = [middle, *(complex(piece.centre) for piece in shortest), *(shares @ corners)]
        for start in starts:
            zero = self._newton(operation, complex(start), size)
            if zero is not None and distances_outside(corners, np.array([zero]))[0] <= 1e-15 * size:
                return zero
        return middle

    def order_of_removal(self, quotient: int, z: complex, size: float) -> int:
        """Return the order of the denominator's zero at z if the numerator's cancels it exactly,
        else 0."""
        exact = acb(*(part if abs(part) > 1e-14 * size else 0.0 for part in (z.real, z.imag)))
        try:
            found = series_at(self._operations[: quotient + 1], exact, ORDER)
        except (ValueError, ZeroDivisionError):
            return 0
        denominator = found[self._operations[quotient].arguments[1]]
        is_known = found[-1].prec > 0 and found[-1][0].is_finite()
        return int(denominator.valuation()) if is_known else 0

    def is_removable(self, z: complex, size: float) -> bool:
        return any(self.order_of_removal(k, z, size) for k in self._quotients)

    def check_analytic(self, corners: Array) -> list[_Piece]:
        """Raise Singularity unless g is analytic on the polygon, and return its sides."""
        sides = self._boundary(corners)
        if not self._quotients:
            return sides
        pieces = [leaf for side in sides for leaf in side.leaves()]
        phases = np.array([piece.phases for piece in pieces])
        turns = (np.roll(phases, -1, axis=0) - phases + np.pi) % (2 * np.pi) - np.pi
        windings = np.abs(np.round(turns.sum(axis=0) / (2 * np.pi)))
        for quotient, zeros in zip(self._quotients, windings, strict=True):
            if zeros:
                place = self._zero_within(self._operations[quotient].arguments[1], corners, pieces)
                if self.order_of_removal(quotient, place, np.abs(corners).max()) != zeros:
                    raise Singularity(_NAMES["divide"], place)
        return sides

    def survey(self, corners: Array, log_known: float, slack: float) -> Survey:
        """Halve the highest piece, until its bound is within the slack of a value that occurs.

        `log_known` is that of a value below which nothing is of interest.
        """
        sides = self.check_analytic(corners)
        pieces = [leaf for side in sides for leaf in side.leaves()]
        level = max(log_known, *(piece.log_reached for piece in pieces))
        heap = [(-piece.log_bound, id(piece), piece) for piece in pieces]
        heapq.heapify(heap)
        while -heap[0][0] > level + slack and self.has_work_left:
            if abs(complex((highest := heap[0][2]).half)) <= self._shortest:
                break
            self._halve(highest)
            heapq.heappop(heap)
            for piece in highest.leaves():
                level = max(level, piece.log_reached)
                heapq.heappush(heap, (-piece.log_bound, id(piece), piece))
        best = [max(side.leaves(), key=lambda piece: piece.log_reached) for side in sides]
        return Survey(
            max(piece.bound for _, _, piece in heap),
            np.array([piece.place for piece in best]),
            np.array([piece.log_reached for piece in best]),
        )


def _phase(value: acb) -> float:
    """Return the midpoint's argument, since a ball across the negative axis has every argument."""
    return float(value.mid().arg())
