"""The conformal map g of W(A) onto the strip |Im g| < π/2; then φ = tanh(g/2) maps onto the disc.

In the disc, the far parts of a thin W(A) would crowd within rounding of ±1. In the strip they do
not. g is a logarithm at each end, a polynomial and simple poles, fitted by least squares, after
Costa and Trefethen, "AAA-least squares rational approximation and solution of Laplace problems"
(arXiv:2107.01574).
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ...arrays import Array
from .arnoldi import ArnoldiBasis
from .poles import Poles, nearest_of
from .samples import EPS, Samples

HALF_WIDTH = np.pi / 2
_DEGREE = 30
# The miss to reach. It eases tenfold for every so many poles, since corners converge slowly.
_STRICTEST, _POLES_TO_A_DIGIT, _LOOSEST = 1e-11, 50, 3e-8
_MOST_ROUNDS, _MOST_POLES = 8, 2000


@dataclass(frozen=True, eq=False)
class StripMap:
    ends: Array
    basis: ArnoldiBasis
    poles: Array
    weights: Array  # of the two logarithms, the basis and the poles

    def terms(self, z: Array) -> Array:
        logarithms = -np.log(self.ends[0] - z), np.log(z - self.ends[1])
        return np.column_stack([*logarithms, self.basis(z), 1 / (z[:, None] - self.poles)])

    def __call__(self, z: Array) -> Array:
        parts = np.array_split(z, len(z) // 2000 + 1)
        return np.concatenate([self.terms(part) @ self.weights for part in parts])

    def of_triangular(self, T: Array) -> Array:
        identity = np.eye(len(T))
        with warnings.catch_warnings():  # an eigenvalue may lie within rounding of an end
            warnings.simplefilter("ignore")
            G = self.weights[1] * scipy.linalg.logm(T - self.ends[1] * identity)
            G = G - self.weights[0] * scipy.linalg.logm(self.ends[0] * identity - T)
        first_pole = len(self.weights) - len(self.poles)
        G = G + np.tensordot(self.weights[2:first_pole], self.basis.of_matrix(T), 1)
        for pole, residue in zip(self.poles, self.weights[first_pole:], strict=True):
            G += residue * scipy.linalg.lapack.ztrtri(T - pole * identity)[0]
        return np.triu(G)


@dataclass(frozen=True, eq=False)
class Fit:
    """The map, tried at boundary `points` of which none was fitted."""

    map: StripMap
    points: Array
    images: Array
    misses: Array  # |Im g ∓ π/2|
    slopes: Array  # |g′|
    relevance: Array  # to the eigenvalues

    @property
    def weighed_misses(self) -> Array:
        """As the fit saw them: least squares shifts a fault to the lightest points."""
        return self.misses * _weights(self.relevance, self.slopes)

    def meets(self, target: float) -> bool:
        return bool(np.max(self.relevance * (self.misses - 50 * EPS * self.slopes)) <= target)

    def preimage(self, image: complex) -> complex:
        """By the secant method, from between the boundary points above and below."""
        is_upper, share = self.images.imag > 0, image.imag / np.pi + 0.5
        above, below = (
            np.interp(image.real, np.sort(x), self.points[side][np.argsort(x)])
            for side in (is_upper, ~is_upper)
            for x in [self.images[side].real]
        )
        z = below + share * (above - below) * np.array([1 - 1e-6, 1])
        miss, damping = self.map(z) - image, 1.0
        for _ in range(100):
            if miss[1] == miss[0] or abs(miss[1]) < 1e-14:
                break
            trial = z[1] - damping * miss[1] * (z[1] - z[0]) / (miss[1] - miss[0])
            trial_miss = self.map(np.array([trial]))[0] - image
            if abs(trial_miss) < abs(miss[1]):
                z, miss, damping = np.array([z[1], trial]), np.array([miss[1], trial_miss]), 1.0
            elif (damping := damping / 2) < 1e-4:
                break
        return complex(z[1])


def influence(distance: Array) -> Array:
    """Along the strip, a disturbance dies away exponentially."""
    return np.exp(np.minimum(2 - distance, 0))


def _weights(relevance: Array, slopes: Array) -> Array:
    """Low where a miss does not matter, or where rounding explains it."""
    return 1 / (1 / np.maximum(relevance, 1e-7) + 10 * EPS * slopes / _STRICTEST)


def _least_squares(terms: Array, values: Array, weights: Array) -> Array:
    """Im(terms·x) ≈ values, with the first two of x real. Damping keeps terms from cancelling."""
    terms *= weights[:, None]
    sizes = np.linalg.norm(terms, axis=0)
    terms /= sizes
    rows, count = len(terms), 2 * len(sizes) - 2
    stacked = np.zeros((rows + count + 1, count + 1), order="F")
    stacked[:rows, : len(sizes)], stacked[:rows, len(sizes) : -1] = terms.imag, terms.real[:, 2:]
    stacked[:rows, -1] = values * weights
    np.fill_diagonal(stacked[rows:-1], 2 * EPS)
    pinned = terms[np.argmax(weights)]  # Re g = 0 there, or it could be any large constant
    stacked[-1, :-1] = np.concatenate([pinned.real, -pinned.imag[2:]])
    R = scipy.linalg.lapack.dgeqrt(32, stacked, overwrite_a=True)[0]
    x = scipy.linalg.solve_triangular(R[:count, :count], R[:count, count], check_finite=False)
    return (x[: len(sizes)] + 1j * np.append([0, 0], x[len(sizes) :])) / sizes


def _fit(samples: Samples, poles: Array, eigenvalues: Array, last: Fit | None) -> Fit:
    def least_slopes(z: Array) -> Array:
        return 1 / np.abs(z[:, None] - samples.ends).min(axis=1)

    is_fitted, heights = ~np.isin(samples.points, samples.ends), HALF_WIDTH * samples.sides
    z = samples.points[is_fitted]
    slopes, relevance = least_slopes(z), np.ones(len(z))
    if last:
        nearest = nearest_of(z, last.points)[1]
        slopes, relevance = np.maximum(slopes, last.slopes[nearest]), last.relevance[nearest]
    g = StripMap(samples.ends, ArnoldiBasis(z, _DEGREE), poles, np.zeros(0))
    weights = _least_squares(g.terms(z), heights[is_fitted], _weights(relevance, slopes))
    g, points = replace(g, weights=weights), samples.middles()
    images, inner = g(points), g(eigenvalues).real
    slopes = np.abs((images - np.roll(images, 1)).real / (points - np.roll(points, 1)))
    slopes = np.max([slopes, np.roll(slopes, -1), least_slopes(points)], axis=0)
    beyond = np.maximum(inner.min() - images.real, images.real - inner.max())
    return Fit(g, points, images, np.abs(images.imag - heights), slopes, influence(beyond))


def fit_strip_map(samples: Samples, eigenvalues: Array) -> Fit:
    """As exact as it gets between these eigenvalues; the best try, if none meets the target."""
    poles = Poles(samples)
    poles.add_at_rough_places(eigenvalues)
    fits = [_fit(samples, poles.places, eigenvalues, None)]
    for turn in range(_MOST_ROUNDS):
        fit, count = fits[-1], len(poles.places)
        if fit.meets(min(_STRICTEST * 10 ** (count / _POLES_TO_A_DIGIT), _LOOSEST)):
            return fit
        is_stuck = turn > 2 and fit.weighed_misses.max() > fits[-3].weighed_misses.max() / 3
        if count > _MOST_POLES or (is_stuck and fit.meets(_LOOSEST)):
            break
        if turn == 0:
            poles.add_by_aaa()
        else:
            poles.add_beside(fit.points, fit.weighed_misses)
        fits.append(_fit(samples, poles.places, eigenvalues, fit))
    return min(fits, key=lambda fit: fit.weighed_misses.max())
