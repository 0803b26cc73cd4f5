"""The extremal function of one block, with the bounds on its norm."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import AccuracyError
from .blaschke import BlaschkeProducts, Product, product_at_points
from .blocks import Block
from .samples import Samples
from .search import search
from .sensitivity import Sensitivity
from .strip_map import HALF_WIDTH, LOOSEST, MapFit, fit_strip_map
from .upper_bound import UpperBound, upper_bound

# Beyond this error, a value says too little to be an answer.
LARGEST_ERROR = 0.03
# For the rounding in B(T), and for a climb that stops on a flat top.
_LEAST_ERROR = 3e-10
# A gap between the bounds that is below this counts as error, and not as a missed maximum.
CLOSED_WITHIN = 1e-6
# Eigenvalues are crowded within this depth of the strip's edge, and this near to each other.
_CROWDED_DEPTH = 3e-3
_CROWDED_GAP = 0.1
_MOST_OTHER_MAPS = 3
# A block below this share of the domain's width gets an end of the strip beside it.
_SMALL_BLOCK = 0.02


@dataclass(frozen=True, eq=False)
class Mapped:
    """A block with its conformal map, in the frame w = (z − centre)/scale, where the domain's ends
    are leftmost and rightmost."""

    centre: complex
    scale: complex
    samples: Samples
    T: Array
    sensitivity: Sensitivity
    fit: MapFit

    def image_of_matrix(self) -> Array:
        """Compute h(T).

        Through eigenvectors, where they allow it, the map's terms cannot cancel.
        """
        if self.sensitivity.is_diagonalizable:
            V = self.sensitivity.vectors
            G = np.triu(V * self.fit.spectrum @ np.linalg.inv(V))
        else:
            T = self.T.copy()
            np.fill_diagonal(T, self.samples.within_ends(T.diagonal()))
            G = self.fit.map.of_triangular(T)
        np.fill_diagonal(G, self.fit.spectrum)
        return G

    def crowded_places(self) -> list[complex]:
        """Return the places at which eigenvalues crowd.

        A small block in a corner crowds against the strip's edge, unless an end is there.
        """
        w = self.T.diagonal()
        is_crowded = HALF_WIDTH - np.abs(self.fit.spectrum.imag) < _CROWDED_DEPTH
        gaps = np.abs(w[:, None] - w)
        is_block = np.triu(np.abs(self.T) > 0.1 * gaps, 1) & (gaps < _CROWDED_GAP)
        places: list[complex] = []
        for place in w[is_crowded & (is_block & is_crowded).any(axis=1)]:
            if all(abs(place - other) > _CROWDED_GAP for other in places):
                places.append(place)
        return [self.centre + self.scale * place for place in places]


@dataclass(frozen=True, eq=False)
class Solution(Mapped):
    G: Array
    product: Product
    error: float
    upper: float  # with the error; NaN if it was not asked for
    is_whole: bool  # whether the domain is all of W(A)

    def at(self, w: Array) -> Array:
        if not self.is_whole:  # beyond its window the function is as good as constant
            offsets = w - (block := self.T.diagonal().mean())
            w = block + offsets * np.minimum(1, 0.2 / (np.abs(offsets) + 1e-300))
        return product_at_points(self.product.zeros, self.fit.map(self.samples.within_ends(w)))

    def zeros(self) -> Array:
        w = self.fit.preimages(self.product.zeros) if len(self.product.zeros) else np.zeros(0)
        return np.sort_complex(self.centre + self.scale * w)


def _map(block: Block, centre: complex, scale: complex) -> Mapped:
    samples = Samples(block.domain.framed(centre, scale))
    T = (block.T - centre * np.eye(len(block.T))) / scale
    sensitivity = Sensitivity(T)
    fit = fit_strip_map(samples, sensitivity, block.noise / abs(scale))
    return Mapped(centre, scale, samples, T, sensitivity, fit)


def _best_map(block: Block) -> Mapped:
    centre, scale = block.domain.long_axis()
    near, far = block.domain.support(np.array([1j, -1j]) * scale / abs(scale))
    place = block.T.diagonal().mean()
    width = ((near - far) * abs(scale) / scale).imag
    if np.linalg.norm(block.T - place * np.eye(len(block.T)), 2) < _SMALL_BLOCK * width:
        centre, scale = block.domain.axis(block.domain.normal_near(place))
    best = _map(block, centre, scale)
    for place in best.crowded_places()[:_MOST_OTHER_MAPS]:
        if best.fit.error > LOOSEST:
            other = _map(block, *block.domain.axis(block.domain.normal_near(place)))
            best = min(best, other, key=lambda mapped: mapped.fit.error)
    return best


def solve(block: Block, effort: float, has_bound: bool, unit: float) -> Solution:
    """Find ψ of a block, in the variable z, which is `unit` times the block's own."""
    mapped = _best_map(block)
    ceiling = mapped.sensitivity.condition  # ψ is at most that of the eigenvectors
    error = min(mapped.fit.error, ceiling - 1 + 10 * len(block.T) * block.noise)
    error += block.error + _LEAST_ERROR
    if not error < LARGEST_ERROR:
        raise AccuracyError(
            "some eigenvalues of A lie too near to each other and to the boundary of W(A), beside "
            f"its size, for doubles to place them: ψ would be uncertain by {min(error, 1):.1g}"
        )
    G = mapped.image_of_matrix()
    products = BlaschkeProducts(G, float(np.clip(ceiling - 1, 1e-9, 1)))
    bound = upper_bound(products) if has_bound else UpperBound(math.inf, [], False, np.eye(len(G)))
    limit = min(bound.value, ceiling)
    product, gain = search(products, effort, bound._replace(value=limit))
    upper = limit + error if has_bound else math.nan
    gap = max(limit - product.norm, 0)
    error += gap if gap < CLOSED_WITHIN else min(10 * gain, gap)
    frame: dict[str, Any] = {
        "centre": unit * (block.centre + block.scale * mapped.centre),
        "scale": unit * block.scale * mapped.scale,
    }
    found: dict[str, Any] = {
        "G": G,
        "product": product,
        "error": error,
        "upper": upper,
        "is_whole": block.is_whole,
    }
    return Solution(**vars(mapped) | frame | found)
