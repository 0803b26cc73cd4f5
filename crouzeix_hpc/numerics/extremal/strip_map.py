"""The conformal map h of W(A) onto the strip |Im h| < π/2; then φ = tanh(h/2) maps onto the disc.

In the disc, the far parts of a thin W(A) would crowd within rounding of ±1. In the strip they do
not. h is a logarithm at each end, a polynomial and simple poles, fitted by least squares, after
Gopal and Trefethen's lightning solver, and Costa and Trefethen (arXiv:2107.01574).
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ...arrays import Array
from ...errors import AccuracyError
from .arnoldi import ArnoldiBasis
from .domains import EPS
from .poles import Poles, nearest_of
from .samples import Samples
from .sensitivity import Sensitivity

HALF_WIDTH = np.pi / 2
_DEGREE = 30
# The error of ψ to reach. It eases tenfold for every so many poles, as corners converge slowly.
_STRICTEST = 1e-10
_POLES_TO_A_DIGIT = 50
LOOSEST = 5e-8
_TOLERABLE = 2e-5  # where more poles have stopped helping
_WEIGHT_OF_THE_FUNCTION = 0.03  # of the map's mean miss, beside the error of ψ
_LEAST_MISS = 3e-12  # that least squares reaches, with its cancelling terms
_LEAST_DEPTH = 2e-15  # of an eigenvalue in the strip
_MOST_ROUNDS = 8
_MOST_POLES = 1200


def logarithm(M: Array) -> Array:
    """Compute the logarithm of an upper triangular M of moderate norm, with W(M) in the right
    half-plane.

    It is the integral of x/(1 + x) − x(M + x)⁻¹ over log x, for which the trapezoid rule errs by
    exp(−π²/step). SciPy's `logm` would draw on the user's random numbers, and muting its warnings
    is not safe in threads.
    """
    step = 0.25
    identity = np.eye(len(M))
    total = np.zeros(M.shape, complex)
    for x in np.exp(np.arange(np.log(np.abs(M.diagonal()).min()) - 42, 42, step)):
        total += x * scipy.linalg.lapack.ztrtri(M + x * identity)[0]
    return np.diag(np.log(M.diagonal())) - step * np.triu(total, 1)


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
        G = self.weights[1] * logarithm(T - self.ends[1] * identity)
        G = G - self.weights[0] * logarithm(self.ends[0] * identity - T)
        first_pole = len(self.weights) - len(self.poles)
        G = G + np.tensordot(self.weights[2:first_pole], self.basis.of_matrix(T), 1)
        for pole, residue in zip(self.poles, self.weights[first_pole:], strict=True):
            G += residue * scipy.linalg.lapack.ztrtri(T - pole * identity)[0]
        return np.triu(G)


@dataclass(frozen=True, eq=False)
class MapFit:
    """The map, tried at boundary `points` of which none was fitted."""

    map: StripMap
    points: Array
    images: Array
    misses: Array  # |Im h ∓ π/2|
    noises: Array  # what rounding may add to the misses
    relevance: Array  # the error of ψ for each unit of a miss
    spectrum: Array  # the eigenvalues' images, within the strip
    error: float  # of ψ
    avoidable_error: float  # of ψ and of the map, beyond what rounding explains

    @property
    def shortfall(self) -> float:
        return max(self.error, self.avoidable_error)

    def preimages(self, images: Array) -> Array:
        """Invert the map by the secant method, from between the boundary points above and below."""
        is_upper = self.images.imag > 0
        share = images.imag / np.pi + 0.5
        above, below = (
            np.interp(images.real, np.sort(x), self.points[side][np.argsort(x)])
            for side in (is_upper, ~is_upper)
            for x in [self.images[side].real]
        )
        z = below + share * (above - below) * np.array([[1 - 1e-6], [1]])
        miss = self.map(z.ravel()).reshape(z.shape) - images
        damping = np.ones(len(images))
        for _ in range(100):
            is_open = (miss[1] != miss[0]) & (np.abs(miss[1]) > 1e-13) & (damping > 1e-3)
            if not len(k := np.flatnonzero(is_open)):
                break
            trial = z[1, k] - (damping * miss[1] * (z[1] - z[0]))[k] / (miss[1] - miss[0])[k]
            trial_miss = self.map(trial) - images[k]
            is_better = np.abs(trial_miss) < np.abs(miss[1, k])
            damping[k] = np.where(is_better, 1, damping[k] / 3)
            k = k[is_better]
            z[:, k], miss[:, k] = (z[1, k], trial[is_better]), (miss[1, k], trial_miss[is_better])
        return z[1]


def _least_squares(terms: Array, values: Array, weights: Array) -> Array:
    """Solve Im(terms·x) ≈ values, with the first two of x real.

    Damping keeps terms from cancelling.
    """
    terms *= weights[:, None]
    sizes = np.linalg.norm(terms, axis=0)
    terms /= sizes
    count = 2 * len(sizes) - 2
    rows = np.zeros((len(terms) + 1, count + 1), order="F")
    rows[:-1, : len(sizes)], rows[:-1, len(sizes) : -1] = terms.imag, terms.real[:, 2:]
    rows[:-1, -1] = values * weights
    pinned = terms[np.argmax(weights)]  # Re h = 0 there, or it could be any large constant
    rows[-1, :-1] = np.concatenate([pinned.real, -pinned.imag[2:]])
    damping = 2 * EPS * np.eye(count + 1, order="F")
    R = scipy.linalg.lapack.dtpqrt(0, 32, damping, rows, overwrite_a=True, overwrite_b=True)[0]
    x = scipy.linalg.solve_triangular(R[:count, :count], R[:count, count], check_finite=False)
    return (x[: len(sizes)] + 1j * np.append([0, 0], x[len(sizes) :])) / sizes


def _harmonic_measures(spectrum: Array, along: Array, sides: Array) -> Array:
    """Return the harmonic measure of each boundary point's surroundings, at each point of the
    strip."""
    heights = sides * np.exp(np.clip(along - spectrum.real[:, None], -100, 100))
    angles = np.arctan2(heights - np.sin(spectrum.imag)[:, None], np.cos(spectrum.imag)[:, None])
    arcs = np.abs(angles - np.roll(angles, 1, axis=1))
    arcs = np.minimum(arcs, np.pi - arcs) + 1e-300
    return (arcs + np.roll(arcs, -1, axis=1)) / (2 * arcs.sum(axis=1, keepdims=True))


def _judge(h: StripMap, samples: Samples, sensitivity: Sensitivity, noise: float) -> MapFit:
    """Estimate the error of h.

    h less the true map is analytic, so its size at an eigenvalue is a mean of the misses.
    """
    points = samples.middles()
    eigenvalues = sensitivity.eigenvalues
    images, inner = np.split(h(np.append(points, samples.within_ends(eigenvalues))), [len(points)])
    misses = np.abs(images.imag - HALF_WIDTH * samples.sides)
    steps = np.abs(points - np.roll(points, 1))  # rounding can make two points one
    slopes = np.abs((images - np.roll(images, 1)).real) / np.where(steps > 0, steps, np.inf)
    to_ends = np.abs(points[:, None] - samples.ends).min(axis=1)
    slopes = np.max([slopes, np.roll(slopes, -1), 1 / to_ends], axis=0)
    # An eigenvalue may lie nearer to the boundary than the map is exact. |h′| bounds its depth.
    sensitivity.update(samples)
    is_moved = samples.within_ends(eigenvalues) != eigenvalues
    deepest = 3 * slopes[nearest_of(eigenvalues, points)[1]] * sensitivity.depths
    depths = HALF_WIDTH - np.abs(inner.imag)
    is_lost = (depths > deepest) & (deepest < 0.01) & ~is_moved
    depths = np.maximum(np.where(is_lost, deepest, depths), _LEAST_DEPTH)
    spectrum = inner.real + 1j * np.copysign(HALF_WIDTH - depths, inner.imag)
    measures = _harmonic_measures(spectrum, images.real, samples.sides)
    noises = noise * slopes + 4 * EPS
    shifts = measures @ (misses + noises) + np.abs(spectrum - inner)
    rates = sensitivity.rates_in_strip(spectrum, shifts)
    rates *= 3 + rates.sum() / 2  # a product of many factors feels the map the more

    def error_of(shifts: Array, is_unknown: Array | bool) -> float:
        return float(np.max(rates * np.where(is_unknown, 1, np.minimum(shifts / depths, 1))))

    error = error_of(shifts, is_moved)
    excess = np.maximum(misses - 20 * noises - _LEAST_MISS, 0)
    avoidable = error_of(measures @ excess, False)
    if not sensitivity.is_diagonalizable:  # then changing the spectrum turns the eigenvectors
        turn = 3 * float(np.max(np.abs(spectrum - inner)[:, None] * sensitivity.cosines))
        error = error + turn
        avoidable = avoidable + turn
    relevance = ((rates / np.maximum(depths, shifts))[:, None] * measures).max(axis=0)
    # The zeros and the extremal function need the map between the eigenvalues, if ψ does not.
    beyond = np.maximum(inner.real.min() - images.real, images.real - inner.real.max())
    shares = np.abs(samples.chords) * np.exp(-np.maximum(beyond, 0)) + 1e-300
    shares *= _WEIGHT_OF_THE_FUNCTION / shares.sum()
    relevance = relevance + shares
    avoidable = avoidable + float(shares @ excess)
    return MapFit(h, points, images, misses, noises, relevance, spectrum, error, avoidable)


def _fit(samples: Samples, poles: Array, last: MapFit | None) -> StripMap:
    """Fit the map by least squares.

    A point has little weight where a miss does not matter, or where rounding explains it.
    """
    is_fitted = ~np.isin(samples.points, samples.ends)
    z = samples.points[is_fitted]
    heights = HALF_WIDTH * samples.sides[is_fitted]
    if len(z) <= _DEGREE:
        raise AccuracyError("W(A) is too thin, beside the rounding of A, to be mapped")
    noises = samples.noise / np.abs(z[:, None] - samples.ends).min(axis=1)
    relevance = 1.0
    if last:
        nearest = nearest_of(z, last.points)[1]
        noises = np.maximum(noises, last.noises[nearest])
        relevance = np.sqrt(last.relevance[nearest] / (last.relevance.max() + 1e-300))
    weights = 1 / (
        1 / np.maximum(relevance, 1e-7) + 100 * noises / _STRICTEST * EPS / samples.noise
    )
    h = StripMap(samples.ends, ArnoldiBasis(z, _DEGREE), poles, np.zeros(0))
    return replace(h, weights=_least_squares(h.terms(z), heights, weights))


def fit_strip_map(samples: Samples, sensitivity: Sensitivity, noise: float) -> MapFit:
    """Fit the map to the strip, as exact as ψ needs it, or else the best try.

    The eigenvalues are off by `noise`.
    """
    noise += samples.noise
    poles = Poles(samples, sensitivity)
    poles.add_at_rough_places()
    fits: list[MapFit] = []
    for turn in range(_MOST_ROUNDS + 1):
        h = _fit(samples, poles.places, fits[-1] if fits else None)
        fits.append(fit := _judge(h, samples, sensitivity, noise))
        count = len(poles.places)
        error = fit.avoidable_error
        is_met = error <= min(_STRICTEST * 10 ** (count / _POLES_TO_A_DIGIT), LOOSEST)
        is_stuck = turn > 1 and fits[-3].shortfall / 3 < fit.shortfall
        is_stuck &= fit.shortfall < _TOLERABLE or count > _MOST_POLES / 4
        if is_met or is_stuck or count > _MOST_POLES or turn == _MOST_ROUNDS:
            break
        poles.add_beside(fit.points, fit.relevance * np.maximum(fit.misses - fit.noises, 0))
    return min(fits, key=lambda fit: fit.shortfall)
