"""Points on the boundary of W(A), to rounding, as dense as the conformal map needs them."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from .domains import FIRST_NORMALS, Domain

# In units of the domain's noise. Shorter gaps would have no direction.
_SHORTEST_GAP = 450
_GRADING = 2.5  # of a gap to its neighbour
_MOST_TURNS = 120
_MOST_POINTS = 20_000


class Samples:
    """Anticlockwise from the rightmost point, which with the leftmost is one of the two `ends`.

    Gap k lies between points k and k + 1. No angle is kept, as a flat side has only one.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.noise = domain.noise
        self.shortest_gap = _SHORTEST_GAP * self.noise
        self.end_margin = 30 * self.shortest_gap
        z = domain.support(FIRST_NORMALS)
        self.ends = z[[0, len(z) // 2]]
        is_new = np.abs(z - np.roll(z, 1)) > self.shortest_gap
        is_new &= np.abs(z[:, None] - self.ends).min(axis=1) > self.shortest_gap
        is_new[[0, len(z) // 2]] = True
        self.points = z[is_new]
        self._middles = np.full(len(self.points), np.nan, complex)
        self._is_straight = np.zeros(len(self.points), bool)

    @property
    def chords(self) -> Array:
        return np.roll(self.points, -1) - self.points

    @property
    def midpoints(self) -> Array:
        """The midpoints of the chords, which do not lie on the boundary."""
        return self.points + self.chords / 2

    @property
    def sides(self) -> Array:
        """Return the side of each gap: 1 above the ends, and −1 below."""
        left = np.flatnonzero(self.points == self.ends[1])[0]
        return np.where(np.arange(len(self.points)) < left, 1.0, -1.0)

    def turns(self) -> Array:
        """Return the angle between the two chords at each point."""
        return np.abs(np.angle(self.chords / np.roll(self.chords, 1)))

    def middles(self, gaps: Array | slice = slice(None)) -> Array:
        """Return a boundary point within each gap: the farthest from its chord."""
        gaps = np.arange(len(self.points))[gaps]
        new = gaps[np.isnan(self._middles[gaps])]
        curved = new[~self._is_straight[new]]
        start = self.points[curved]
        chord = self.chords[curved]
        if not len(new):
            return self._middles[gaps]
        self._middles[curved] = z = self.domain.support(-1j * chord / np.abs(chord))
        place = (z - start) * np.abs(chord) / chord
        room = self.shortest_gap / 8
        is_inside = (room < place.real) & (place.real < np.abs(chord) - room)
        self._is_straight[curved] = ~is_inside | (-place.imag < 2 * self.noise)
        straight = new[self._is_straight[new]]
        self._middles[straight] = self.midpoints[straight]
        return self._middles[gaps]

    def split(self, gaps: Array) -> None:
        middles = self.middles(gaps)
        self._middles[gaps] = np.nan
        self.points = np.insert(self.points, gaps + 1, middles)
        self._middles = np.insert(self._middles, gaps + 1, np.nan)
        self._is_straight = np.insert(self._is_straight, gaps + 1, self._is_straight[gaps])

    def refine(self, longest: Callable[[], Array]) -> None:
        """Add points until no gap is longer than `longest` says, nor much longer than its
        neighbours."""
        for _ in range(_MOST_TURNS):
            lengths = np.abs(self.chords)
            beside = np.minimum(np.roll(lengths, 1), np.roll(lengths, -1))
            limit = np.maximum(np.minimum(longest(), _GRADING * beside), self.shortest_gap)
            gaps = np.flatnonzero(lengths > limit)
            if not 0 < len(gaps) < _MOST_POINTS - len(lengths):
                return
            self.split(gaps)

    def for_polynomials(self, degree: int) -> Array:
        """Return points that cluster at the ends and corners, as a polynomial's wiggles do."""
        step = min(0.02, 0.25 / degree)

        def longest() -> Array:
            sharp = np.append(self.points[self.turns() > 0.3], self.ends)
            distances = np.abs(self.midpoints[:, None] - sharp).min(axis=1)
            return step * np.clip(np.sqrt(distances), step, 1)

        self.refine(longest)
        return self.points

    def within_ends(self, w: Array) -> Array:
        """Move points away from the ends.

        The map is singular at the ends, and the boundary is lost in rounding near them.
        """
        is_near = np.abs(w[:, None] - self.ends).min(axis=1) < self.end_margin
        return np.where(is_near, w * (1 - self.end_margin), w)

    def across(self, z: complex) -> complex:
        """Return the farther of the boundary points above and below z."""
        closed = np.append(self.points, self.points[0])
        left = int(np.sum(self.sides > 0))
        heights = [
            np.interp(z.real, side.real, side.imag) for side in (closed[left::-1], closed[left:])
        ]
        return complex(z.real, max(heights, key=lambda height: abs(height - z.imag)))

    def project(self, z: Array) -> tuple[Array, Array]:
        """Return how far along each chord its nearest point to each z lies, and how far from z."""
        chords = self.chords
        place = (z[:, None] - self.points) / chords
        share = np.clip(place.real, 0, 1)
        return share, np.abs(place - share) * np.abs(chords)
