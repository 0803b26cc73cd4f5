"""The extremal function, by one conformal map, and its error."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...arrays import Array
from .blaschke import BlaschkeProducts, Product, product_at_points
from .samples import END_MARGIN, Samples, normal_near, support_points
from .search import search
from .strip_map import HALF_WIDTH, Fit, fit_strip_map, influence

_LARGEST_PSI = 1 + 2**0.5  # Crouzeix and Palencia
# Eigenvalues are crowded within this depth of the strip's edge, and this near to each other.
_CROWDED_DEPTH, _CROWDED_GAP = 3e-3, 0.1


def nonnormal_part(A: Array, rounding: float) -> Array:
    """A Schur form without the eigenvalues that split off, as all on the boundary do.

    Each of those gives ‖B‖ at most 1, so they matter only through W(A).
    """
    T = scipy.linalg.schur(A, output="complex")[0]
    squares = np.abs(np.triu(T, 1)) ** 2
    is_coupled = np.sqrt(squares.sum(axis=0) + squares.sum(axis=1)) > 10 * len(A) * rounding
    return T[np.ix_(is_coupled, is_coupled)]


def _within_ends(w: Array, ends: Array) -> Array:
    """The map is singular at the ends, and the boundary is lost in rounding just before them."""
    is_near = np.abs(w[:, None] - ends).min(axis=1) < END_MARGIN
    return np.where(is_near, w * (1 - END_MARGIN), w)


@dataclass(frozen=True, eq=False)
class Solution:
    """In the frame w = (z − centre)/scale, where the ends of W(A) are leftmost and rightmost."""

    centre: complex
    scale: complex
    A: Array
    T: Array
    G: Array
    fit: Fit
    product: Product
    error: float

    def at(self, w: Array) -> Array:
        images = self.fit.map(_within_ends(w, self.fit.map.ends))
        return product_at_points(self.product.zeros, images)

    def zeros(self) -> Array:
        w = np.array([self.fit.preimage(zero) for zero in self.product.zeros], complex)
        return np.sort_complex(self.centre + self.scale * w)

    def other_axes(self) -> list[tuple[complex, complex]]:
        """A small block in a corner crowds against the strip's edge, unless an end is there."""
        w = self.T.diagonal()
        gaps, is_crowded = (
            np.abs(w[:, None] - w),
            HALF_WIDTH - np.abs(self.G.diagonal().imag) < _CROWDED_DEPTH,
        )
        is_block = np.triu(np.abs(self.T) > 0.1 * gaps, 1) & (gaps < _CROWDED_GAP)
        places: list[complex] = []
        for place in w[is_crowded & (is_block & is_crowded).any(axis=1)]:
            if all(abs(place - other) > _CROWDED_GAP for other in places):
                places.append(place)
        normals = [normal_near(self.A, place) for place in places]
        return [(support_points(self.A, np.array([u, -u])).mean(), u) for u in normals]


def _ceiling(T: Array) -> float:
    """ψ is at most the condition number of the eigenvectors."""
    with np.errstate(all="ignore"):
        return float(np.fmin(np.linalg.cond(np.linalg.eig(T)[1]), _LARGEST_PSI))


def _error(G: Array, product: Product, fit: Fit, rounding: float) -> float:
    """g(W(A)) lies between a strip that is narrower by the largest miss and one that is wider.

    ψ is monotone in the domain, so the change in ‖B‖ on the wider strip measures the error.
    """
    places, x = (product.zeros if len(product.zeros) else G.diagonal()).real, fit.images.real
    spans = np.maximum(np.abs(x - np.roll(x, 1)), np.abs(x - np.roll(x, -1)))
    to_zeros = np.abs(x[:, None] - places).min(axis=1) - spans
    relevance = np.minimum(fit.relevance, influence(to_zeros))
    miss = float(np.max(relevance * (fit.misses + rounding * fit.slopes)))
    shrink = 1 / (1 + miss / HALF_WIDTH)
    wider = BlaschkeProducts(shrink * G).product(shrink * product.zeros)
    return 3 * (abs(product.norm - wider.norm) + miss) + 1e-12 * len(G)


def solve(
    A: Array, T: Array, centre: complex, scale: complex, rounding: float, effort: float
) -> Solution:
    """A and its nonnormal part T are in the frame, where their entries are off by `rounding`."""
    samples, T = Samples(A), T.copy()
    np.fill_diagonal(T, _within_ends(T.diagonal(), samples.ends))
    fit = fit_strip_map(samples, T.diagonal())
    G, ceiling = fit.map.of_triangular(T), _ceiling(T)
    edge = HALF_WIDTH - 1e-13  # an eigenvalue may lie nearer to it than the map is exact
    np.fill_diagonal(G, G.diagonal().real + 1j * np.clip(G.diagonal().imag, -edge, edge))
    product, gain = search(BlaschkeProducts(G, max(ceiling - 1, 1e-9)), effort)
    error = _error(G, product, fit, rounding) + 10 * gain
    widest = min(max(ceiling, product.norm) + 10 * len(A) * rounding, _LARGEST_PSI) - 1
    return Solution(centre, scale, A, T, G, fit, product, min(error, widest))
