"""Where the conformal map gets its poles: outside W(A), near its singularities."""

import warnings

import numpy as np
from scipy.interpolate import AAA
from scipy.spatial import KDTree

from ...arrays import Array
from .samples import END_MARGIN, SHORTEST_GAP, Samples

_LONGEST_GAP, _SHARPEST_TURN = 0.04, 0.3
# A change of curvature that moves the boundary by less than this share of its width is ignored.
_ROUGHNESS = 3e-9
_GAPS_TO_A_POLE = 3.0
# Along a ray, the logarithm of the distance grows by this much from pole to pole.
_STEP = 0.5
_APART = 0.3
_FARTHEST = 2.0
_THIN = 0.3
_AAA_POINTS, _AAA_TERMS = 300, 50


def nearest_of(z: Array, others: Array) -> tuple[Array, Array]:
    """The distance from each z to the nearest of the others, and its index."""
    tree = KDTree(np.column_stack([others.real, others.imag]))
    return tree.query(np.column_stack([z.real, z.imag]))


class Poles:
    """Each addition also samples the boundary densely enough beside the new poles."""

    def __init__(self, samples: Samples) -> None:
        self.samples, self.places = samples, np.zeros(0, complex)

    def _add(self, candidates: Array, distances: Array) -> None:
        for pole, distance in zip(candidates, distances, strict=True):
            if not (np.abs(self.places - pole) < _APART * distance).any():
                self.places = np.append(self.places, pole)

    def _add_ray(self, origin: complex, nearest: float, farthest: float = _FARTHEST) -> None:
        """Poles that cluster exponentially, as in Gopal and Trefethen's lightning solver."""
        z, lengths = self.samples.points, np.abs(self.samples.chords)
        arc, perimeter = np.cumsum(lengths) - lengths, lengths.sum()
        distances = np.exp(np.arange(np.log(max(nearest, SHORTEST_GAP)), np.log(farthest), _STEP))
        place = (origin - z) / self.samples.chords
        share = np.clip(place.real, 0, 1)
        gap = np.argmin(np.abs(place - share) * lengths)
        here, reach = arc[gap] + share[gap] * lengths[gap], np.minimum(distances, 0.5)
        before, after = (np.interp(here + way * reach, arc, z, period=perimeter) for way in (-1, 1))
        # The normal; or where the boundary looks like a corner from that far, its bisector.
        outward = (
            -0.2j * self.samples.chords[gap] / lengths[gap] + (2 * origin - before - after) / reach
        )
        self._add(origin + distances * outward / np.abs(outward), distances)

    def _add_rays(self, origin: complex, nearest: float, farthest: float = _FARTHEST) -> None:
        """Where W(A) is thin, the other side mirrors the singularity."""
        self._add_ray(origin, nearest, farthest)
        across = self.samples.across(origin)
        width, to_end = abs(across - origin), np.abs(origin - self.samples.ends).min()
        if width < _THIN * to_end:
            self._add_ray(across, max(nearest, width), farthest)

    def _sample_beside_poles(self) -> None:
        samples = self.samples
        if len(self.places):
            samples.refine(
                lambda: (
                    nearest_of(samples.points + samples.chords / 2, self.places)[0]
                    / _GAPS_TO_A_POLE
                )
            )

    def add_at_rough_places(self, eigenvalues: Array) -> None:
        """Corners, the ends of edges, and what looks like them from afar."""
        samples, width = self.samples, np.ptp(self.samples.points.imag)

        def longest() -> Array:
            lengths, turns = np.abs(samples.chords), samples.turns()
            curvature = 2 * turns / (lengths + np.roll(lengths, 1))
            both = curvature, np.roll(curvature, -1)
            change = np.abs(both[0] - both[1])
            is_rough = (change > 0.3 * np.maximum(*both)) | (
                np.maximum(turns, np.roll(turns, -1)) > _SHARPEST_TURN
            )
            is_rough &= np.maximum(*both) * lengths**2 > max(_ROUGHNESS * width, 2e-14)
            return np.where(is_rough, lengths / 2, _LONGEST_GAP)

        samples.refine(longest)
        lengths = np.abs(samples.chords)
        lengths = np.maximum(lengths, np.roll(lengths, 1))
        for k in np.argsort(lengths)[: np.sum(lengths < _LONGEST_GAP / 6)]:
            if not (np.abs(self.places - samples.points[k]) < 20 * lengths[k]).any():
                self._add_rays(samples.points[k], 2 * lengths[k])
        depth = np.clip(
            np.abs(eigenvalues[:, None] - samples.ends).min(axis=0) / 30, END_MARGIN / 30, 1e-4
        )
        samples.refine(
            lambda: np.maximum(
                np.abs((samples.points + samples.chords / 2)[:, None] - samples.ends) / 2, depth
            ).min(axis=1)
        )
        self._sample_beside_poles()

    def add_by_aaa(self) -> None:
        """The outer poles of a rational approximation to log |z − centre| on the boundary."""
        z, lengths = self.samples.points, np.abs(self.samples.chords)
        centre = np.average(z, weights=lengths)
        spread = np.cumsum(lengths**0.7)
        z = z[np.unique(np.searchsorted(spread, np.linspace(0, spread[-1], _AAA_POINTS)))]
        with warnings.catch_warnings():  # that so few terms fall short of the tolerance
            warnings.simplefilter("ignore")
            found = AAA(
                z, np.log(np.abs(z - centre)) + 0j, rtol=1e-12, max_terms=_AAA_TERMS, clean_up=False
            ).poles()
        distances = self.samples.distances(found)
        gaps = np.abs(z - np.roll(z, 1))[nearest_of(found, z)[1]]
        is_useful = (gaps < distances) & (distances < _FARTHEST)
        self._add(found[is_useful], distances[is_useful])
        self._sample_beside_poles()

    def add_beside(self, points: Array, misses: Array) -> None:
        """A short ray at each peak of the misses, closer in than the poles there."""
        distances = np.minimum(nearest_of(points, np.append(self.places, 10))[0], 0.3)
        is_open = misses > misses.max() / 30
        for k in np.argsort(-misses):
            if is_open[k]:
                is_open &= np.abs(points - points[k]) > distances[k]
                self._add_rays(points[k], distances[k] / 4, 2 * distances[k])
        self._sample_beside_poles()
