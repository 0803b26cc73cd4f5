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
_APART = 0.3  # from other poles, as a share of the distance from W(A)
_FARTHEST = 2.0  # beyond it the polynomial serves
_THIN = 0.3  # the width, over the distance to an end
_AAA_POINTS, _AAA_TERMS = 300, 50


def nearest_of(z: Array, others: Array) -> tuple[Array, Array]:
    """The distance from each z to the nearest of the others, and its index."""
    tree = KDTree(np.column_stack([others.real, others.imag]))
    return tree.query(np.column_stack([z.real, z.imag]))


def _longest_smooth_gaps(samples: Samples) -> Array:
    """A gap is to be halved if the boundary turns sharply there, or its curvature jumps."""
    lengths, turns = np.abs(samples.chords), samples.turns()
    before = 2 * turns / (lengths + np.roll(lengths, 1))
    after, turn = np.roll(before, -1), np.maximum(turns, np.roll(turns, -1))
    curvature = np.maximum(before, after)
    is_rough = (np.abs(after - before) > 0.3 * curvature) | (turn > _SHARPEST_TURN)
    is_rough &= curvature * lengths**2 > max(_ROUGHNESS * np.ptp(samples.points.imag), 2e-14)
    return np.where(is_rough, lengths / 2, _LONGEST_GAP)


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
        (share,), (misses,) = self.samples.project(np.array([origin]))
        gap = np.argmin(misses)
        here, reach = arc[gap] + share[gap] * lengths[gap], np.minimum(distances, 0.5)
        before, after = (np.interp(here + way * reach, arc, z, period=perimeter) for way in (-1, 1))
        # The normal; or where the boundary looks like a corner from that far, its bisector.
        normal = -1j * self.samples.chords[gap] / lengths[gap]
        outward = 0.2 * normal + (2 * origin - before - after) / reach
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
            samples.refine(lambda: nearest_of(samples.midpoints, self.places)[0] / _GAPS_TO_A_POLE)

    def add_at_rough_places(self, eigenvalues: Array) -> None:
        """Corners, the ends of edges, and what looks like them from afar.

        The samples cluster there first, and at the ends as far in as an eigenvalue lies.
        """
        samples = self.samples
        samples.refine(lambda: _longest_smooth_gaps(samples))
        lengths = np.abs(samples.chords)
        lengths = np.maximum(lengths, np.roll(lengths, 1))
        for k in np.argsort(lengths)[: np.sum(lengths < _LONGEST_GAP / 6)]:
            if not (np.abs(self.places - samples.points[k]) < 20 * lengths[k]).any():
                self._add_rays(samples.points[k], 2 * lengths[k])
        nearest = np.abs(eigenvalues[:, None] - samples.ends).min(axis=0)
        depths = np.clip(nearest, END_MARGIN, 3e-3) / 30

        def halfway_to_an_end() -> Array:
            distances = np.abs(samples.midpoints[:, None] - samples.ends)
            return np.maximum(distances / 2, depths).min(axis=1)

        samples.refine(halfway_to_an_end)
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
