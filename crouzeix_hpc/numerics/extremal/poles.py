"""Where the conformal map gets its poles: outside W(A), near its singularities."""

import numpy as np
from scipy.spatial import KDTree

from ...arrays import Array
from .samples import Samples
from .sensitivity import Sensitivity

_LONGEST_GAP = 0.04
_SHARPEST_TURN = 0.3
# What would change ψ by less than this gets no poles at first.
_NEGLIGIBLE = 1e-9
# Along a ray, the logarithm of the distance grows by a step h from pole to pole, which resolves a
# singularity to about exp(−π²/h).
_LEAST_STEP = 0.5
_MOST_STEP = 1.0
_GAPS_TO_A_POLE = 3.0
_APART = 0.3  # from other poles, as a share of the distance from W(A)
_FARTHEST = 2.0  # beyond it the polynomial serves
_THIN = 0.3  # the width, over the distance to an end


def nearest_of(z: Array, others: Array) -> tuple[Array, Array]:
    """Return the distance from each z to the nearest of the others, and its index."""
    tree = KDTree(np.column_stack([others.real, others.imag]))
    return tree.query(np.column_stack([z.real, z.imag]))


def _longest_smooth_gaps(samples: Samples, sensitivity: Sensitivity) -> Array:
    """Return the longest that each gap may be.

    A gap is to be halved if the boundary turns sharply there, or its curvature jumps.
    """
    lengths = np.abs(samples.chords)
    turns = samples.turns()
    before = 2 * turns / (lengths + np.roll(lengths, 1))
    after = np.roll(before, -1)
    turn = np.maximum(turns, np.roll(turns, -1))
    curvature = np.maximum(before, after)
    is_rough = (np.abs(after - before) > 0.3 * curvature) | (turn > _SHARPEST_TURN)
    sensitivity.update(samples)
    bulges = curvature * lengths**2
    is_rough &= bulges > 100 * samples.noise
    is_rough &= bulges * sensitivity.to_boundary(samples.midpoints, lengths) > _NEGLIGIBLE
    return np.where(is_rough, lengths / 2, _LONGEST_GAP)


class Poles:
    """The poles of the rational part of the conformal map.

    Each addition also samples the boundary densely enough beside the new poles.
    """

    def __init__(self, samples: Samples, sensitivity: Sensitivity) -> None:
        self.samples = samples
        self.sensitivity = sensitivity
        self.places = np.zeros(0, complex)

    def _add(self, candidates: Array, distances: Array) -> None:
        for pole, distance in zip(candidates, distances, strict=True):
            if not (np.abs(self.places - pole) < _APART * distance).any():
                self.places = np.append(self.places, pole)

    def _spacing(self, origin: complex, nearest: float, farthest: float) -> Array:
        """Return a ray's distances. The poles are sparse at scales that matter little to ψ."""
        scales = np.geomspace(nearest, max(farthest, 2 * nearest), 30)
        effects = scales * self.sensitivity.to_boundary(np.full(30, origin), scales)
        digits = np.log(np.maximum(effects / _NEGLIGIBLE, 2))
        steps = np.clip(np.pi**2 / digits, _LEAST_STEP, _MOST_STEP)
        counts = (np.cumsum(1 / steps) - 1 / steps[0]) * np.log(scales[1] / scales[0])
        wanted = np.arange(counts[-1])
        return np.exp(np.interp(wanted, counts, np.log(scales)))

    def _add_ray(self, origin: complex, nearest: float, farthest: float = _FARTHEST) -> None:
        """Add poles that cluster exponentially, as in Gopal and Trefethen's lightning solver."""
        if nearest >= farthest:
            return
        z = self.samples.points
        lengths = np.abs(self.samples.chords)
        arc = np.cumsum(lengths) - lengths
        perimeter = lengths.sum()
        distances = self._spacing(origin, max(nearest, self.samples.shortest_gap), farthest)
        (share,), (misses,) = self.samples.project(np.array([origin]))
        gap = np.argmin(misses)
        here = arc[gap] + share[gap] * lengths[gap]
        reach = np.minimum(distances, 0.5)
        before, after = (np.interp(here + way * reach, arc, z, period=perimeter) for way in (-1, 1))
        # The normal; or where the boundary looks like a corner from that far, its bisector.
        normal = -1j * self.samples.chords[gap] / lengths[gap]
        outward = 0.2 * normal + (2 * origin - before - after) / reach
        self._add(origin + distances * outward / np.abs(outward), distances)

    def _add_rays(self, origin: complex, nearest: float, farthest: float = _FARTHEST) -> None:
        """Add a ray of poles. Where W(A) is thin, the other side mirrors the singularity."""
        self._add_ray(origin, nearest, farthest)
        across = self.samples.across(origin)
        width = abs(across - origin)
        to_end = np.abs(origin - self.samples.ends).min()
        if width < _THIN * to_end:
            self._add_ray(across, max(nearest, width), farthest)

    def _sample_beside_poles(self) -> None:
        samples = self.samples
        if len(self.places):
            samples.refine(lambda: nearest_of(samples.midpoints, self.places)[0] / _GAPS_TO_A_POLE)

    def add_at_rough_places(self) -> None:
        """Add poles at corners, the ends of edges, and what looks like them from afar.

        The samples cluster there first, and at the ends as far in as an eigenvalue lies.
        """
        samples = self.samples
        eigenvalues = self.sensitivity.eigenvalues
        samples.refine(lambda: _longest_smooth_gaps(samples, self.sensitivity))
        lengths = np.abs(samples.chords)
        lengths = np.maximum(lengths, np.roll(lengths, 1))
        for k in np.argsort(lengths)[: np.sum(lengths < _LONGEST_GAP / 6)]:
            if not (np.abs(self.places - samples.points[k]) < 20 * lengths[k]).any():
                self._add_rays(samples.points[k], 2 * lengths[k])
        nearest = np.abs(eigenvalues[:, None] - samples.ends).min(axis=0)
        depths = np.clip(nearest, samples.end_margin, 3e-3) / 30

        def halfway_to_an_end() -> Array:
            distances = np.abs(samples.midpoints[:, None] - samples.ends)
            return np.maximum(distances / 2, depths).min(axis=1)

        samples.refine(halfway_to_an_end)
        self._sample_beside_poles()

    def add_beside(self, points: Array, misses: Array) -> None:
        """Add a short ray at each peak of the misses, closer in than the poles there."""
        distances = np.minimum(nearest_of(points, np.append(self.places, 10))[0], 0.3)
        is_open = misses > misses.max() / 30
        for k in np.argsort(-misses):
            if is_open[k]:
                is_open &= np.abs(points - points[k]) > distances[k]
                self._add_rays(points[k], distances[k] / 4, 2 * distances[k])
        self._sample_beside_poles()
