"""Points on the boundary of W(A), to rounding, as dense as the conformal map needs them."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array

EPS = float(np.finfo(float).eps)
# W(A) is about 2 long here. Shorter gaps would have no direction.
SHORTEST_GAP = 1e-13
END_MARGIN = 1e-10
_FIRST_NORMALS = np.exp(2j * np.pi * np.arange(32) / 32)
_GRADING = 2.5  # of a gap to its neighbour
_MOST_TURNS = 120


def support_points(A: Array, normals: Array) -> Array:
    """The points of W(A) that lie farthest in these directions."""
    points = []
    for part in np.array_split(normals, len(normals) // 256 + 1):
        turned = part.conj()[:, None, None] * A
        v = np.linalg.eigh(turned + turned.conj().transpose(0, 2, 1))[1][:, :, -1]
        points.append(np.sum(v.conj() * (v @ A.T), axis=1))
    return np.concatenate(points)


def normal_near(A: Array, z: complex) -> complex:
    """An outward normal where the boundary comes near to z; at a corner, the middle one."""
    distances = np.abs(support_points(A, _FIRST_NORMALS) - z)
    normal = _FIRST_NORMALS[distances <= 3 * distances.min()].sum()
    return complex(normal / abs(normal))


def long_axis(A: Array) -> tuple[complex, complex]:
    """The middle of about the longest chord of W(A), and half of that chord."""
    z = support_points(A, _FIRST_NORMALS).reshape(2, -1)
    ends = z[:, np.argmax(np.abs(z[0] - z[1]))]
    for _ in range(3):
        ends = support_points(A, ends - ends[::-1])
    return complex(ends[0] + ends[1]) / 2, complex(ends[0] - ends[1]) / 2


class Samples:
    """Anticlockwise from the rightmost point, which with the leftmost is one of the two `ends`.

    Gap k lies between points k and k + 1. No angle is kept, as a flat side has only one.
    """

    def __init__(self, A: Array) -> None:
        self.A = A
        z = support_points(A, _FIRST_NORMALS)
        self.ends = z[[0, len(z) // 2]]
        is_new = np.abs(z - np.roll(z, 1)) > SHORTEST_GAP
        is_new &= np.abs(z[:, None] - self.ends).min(axis=1) > SHORTEST_GAP
        is_new[[0, len(z) // 2]] = True
        self.points = z[is_new]
        self._middles = np.full(len(self.points), np.nan, complex)
        self._is_straight = np.zeros(len(self.points), bool)

    @property
    def chords(self) -> Array:
        return np.roll(self.points, -1) - self.points

    @property
    def midpoints(self) -> Array:
        """Of the chords, so not on the boundary."""
        return self.points + self.chords / 2

    @property
    def sides(self) -> Array:
        """Of each gap: 1 above the ends, and −1 below."""
        left = np.flatnonzero(self.points == self.ends[1])[0]
        return np.where(np.arange(len(self.points)) < left, 1.0, -1.0)

    def turns(self) -> Array:
        """The angle between the two chords at each point."""
        return np.abs(np.angle(self.chords / np.roll(self.chords, 1)))

    def middles(self, gaps: Array | slice = slice(None)) -> Array:
        """A boundary point within each gap: the farthest from its chord."""
        gaps = np.arange(len(self.points))[gaps]
        new = gaps[np.isnan(self._middles[gaps])]
        curved = new[~self._is_straight[new]]
        start, chord = self.points[curved], self.chords[curved]
        self._middles[curved] = z = support_points(self.A, -1j * chord / np.abs(chord))
        place, room = (z - start) * np.abs(chord) / chord, SHORTEST_GAP / 8
        is_inside = (room < place.real) & (place.real < np.abs(chord) - room)
        self._is_straight[curved] = ~is_inside | (-place.imag < 2 * EPS)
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
        """Until no gap is longer than `longest` says, nor much longer than its neighbours."""
        for _ in range(_MOST_TURNS):
            lengths = np.abs(self.chords)
            beside = np.minimum(np.roll(lengths, 1), np.roll(lengths, -1))
            limit = np.maximum(np.minimum(longest(), _GRADING * beside), SHORTEST_GAP)
            if not len(gaps := np.flatnonzero(lengths > limit)):
                return
            self.split(gaps)

    def for_polynomials(self, degree: int) -> Array:
        """Points that cluster at the ends and corners, as a polynomial's wiggles do."""
        step = min(0.02, 0.25 / degree)

        def longest() -> Array:
            sharp = np.append(self.points[self.turns() > 0.3], self.ends)
            distances = np.abs(self.midpoints[:, None] - sharp).min(axis=1)
            return step * np.clip(np.sqrt(distances), step, 1)

        self.refine(longest)
        return self.points

    def across(self, z: complex) -> complex:
        """The farther of the boundary points above and below z."""
        closed, left = np.append(self.points, self.points[0]), int(np.sum(self.sides > 0))
        heights = [
            np.interp(z.real, side.real, side.imag) for side in (closed[left::-1], closed[left:])
        ]
        return complex(z.real, max(heights, key=lambda height: abs(height - z.imag)))

    def project(self, z: Array) -> tuple[Array, Array]:
        """For each z and chord: how far along it the nearest point lies, and how far from z."""
        chords = self.chords
        place = (z[:, None] - self.points) / chords
        share = np.clip(place.real, 0, 1)
        return share, np.abs(place - share) * np.abs(chords)

    def distances(self, z: Array) -> Array:
        """From the polygon; negative inside it."""
        distance = self.project(z)[1].min(axis=1)
        angles = np.angle(
            (np.roll(self.points, -1) - z[:, None]) * (self.points - z[:, None]).conj()
        )
        return np.where(angles.sum(axis=1) > np.pi, -distance, distance)
