"""Blaschke products at a matrix, and the climb to a larger one. Zeros are points of the strip."""

from collections.abc import Iterable
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...arrays import Array
from ...settings import BfgsSettings
from .climbing import FINELY, Climber
from .strip_map import HALF_WIDTH

# Maps onto the disc are centred this far apart, so that every zero is well inside one of them.
_CENTRE_SPACING = 4.0
# A zero nearer to the boundary than this is a constant factor.
LEAST_DEPTH = 1e-10
_MOST_CLIMBS = 6


class Start(NamedTuple):
    zeros: Array
    vector: Array


class Product(NamedTuple):
    norm: float
    zeros: Array
    vector: Array  # the top right singular vector

    @property
    def start(self) -> Start:
        return Start(self.zeros, self.vector)


def highest(products: Iterable[Product]) -> Product:
    return max(products, key=lambda product: product.norm)


def _moved(F: Array, alpha: Array) -> tuple[Array, Array]:
    """Return (F − α)(I − ᾱF)⁻¹ for a stack, and the inverses."""
    diagonal = np.arange(F.shape[1])
    below = -alpha.conj()[:, None, None] * F
    above = F.copy()
    below[:, diagonal, diagonal] += 1
    above[:, diagonal, diagonal] -= alpha[:, None]
    for each in below:  # in place, as LAPACK sees the transpose
        scipy.linalg.lapack.ztrtri(each.T, lower=True, overwrite_c=True)
    return above @ below, below


def _in_discs(zeros: Array) -> tuple[Array, Array]:
    """Return the centre nearest to each zero, and the zero in that centre's disc."""
    centres = _CENTRE_SPACING * np.round(zeros.real / _CENTRE_SPACING)
    return centres, np.tanh((zeros - centres) / 2)


def product_at_points(zeros: Array, images: Array) -> Array:
    values = np.ones(images.shape, complex)
    for centre, alpha in zip(*_in_discs(zeros), strict=True):
        w = np.tanh((images - centre) / 2)
        values *= (w - alpha) / (1 - alpha.conjugate() * w)
    return values


class BlaschkeProducts:
    """Blaschke products at G = h(T), which is upper triangular.

    `room` bounds ψ − 1, and scales the tolerances.
    """

    def __init__(self, G: Array, room: float = 1.0) -> None:
        self.G = G
        self.identity = np.eye(len(G))
        self.room = room
        self._climber = Climber(len(G), room)
        self._discs: dict[float, tuple[Array, Array]] = {}

    def disc(self, centre: float) -> tuple[Array, Array]:
        """Return tanh and sech of (G − centre)/2, by doubling, where the exponential would
        overflow."""
        if centre not in self._discs:
            shifted = self.G - centre * self.identity
            one = self.identity
            doublings = max(0, int(np.frexp(np.abs(shifted.diagonal()).max())[1]) - 1)
            root = scipy.linalg.expm(shifted / 2 ** (doublings + 1))
            inverse = scipy.linalg.lapack.ztrtri(root @ root + one)[0]
            F = inverse @ (root @ root - one)
            S = 2 * inverse @ root
            for _ in range(doublings):
                inverse = scipy.linalg.lapack.ztrtri(one + F @ F)[0]
                F = 2 * inverse @ F
                S = inverse @ S @ S
            self._discs[centre] = F, S
        return self._discs[centre]

    def orthonormal_basis(self) -> Array:
        """Return Takenaka and Malmquist's functions with G's eigenvalues as zeros, each at G."""
        centres, alpha = _in_discs(self.G.diagonal())
        F, S = np.array([self.disc(centre) for centre in centres]).transpose(1, 0, 2, 3)
        factors, inverses = _moved(F, alpha)
        heights = self.G.diagonal().imag
        places = self.G.diagonal().real - centres
        weights = np.sqrt(2 * np.cos(heights) / (np.cosh(places) + np.cos(heights)))  # √(1 − |α|²)
        before = accumulate(factors[:-1], np.matmul, initial=self.identity)
        return weights[:, None, None] * S @ inverses @ np.array(list(before))

    def factors(self, zeros: Array) -> Array:
        if not len(zeros):
            return np.zeros((0, *self.G.shape))
        centres, alpha = _in_discs(zeros)
        return _moved(np.array([self.disc(centre)[0] for centre in centres.tolist()]), alpha)[0]

    def matrix(self, zeros: Array) -> Array:
        B = self.identity
        for factor in self.factors(zeros):
            B = B @ factor
        return B

    def product(self, zeros: Array) -> Product:
        _, values, right = np.linalg.svd(self.matrix(zeros))
        return Product(float(values[0]), zeros, right[0].conj())

    def climb(self, starts: list[Start], settings: BfgsSettings) -> list[Product]:
        """Climb from each start to a local maximum, which may have fewer zeros."""
        if not (starts := [start for start in starts if len(start.zeros)]):
            return []
        zeros = np.concatenate([start.zeros for start in starts])
        ends = np.cumsum([len(start.zeros) for start in starts])[:-1]
        pairs = zip(np.split(self.factors(zeros), ends), starts, strict=True)
        norms, steps, vectors = zip(
            *(self._climber(F, s.vector, settings) for F, s in pairs), strict=True
        )
        step = np.concatenate(steps)
        (centres, alpha) = _in_discs(zeros)
        with np.errstate(all="ignore"):
            moved = centres + 2 * np.arctanh((step + alpha) / (1 + alpha.conj() * step))
        moved[~(np.abs(moved.imag) < HALF_WIDTH - LEAST_DEPTH) | (np.abs(step) > 1 - 1e-9)] = np.nan
        tops = [each[np.isfinite(each)] for each in np.split(moved, ends)]
        return [
            self.product(top)
            if settings is FINELY or len(top) < len(alphas)
            else Product(norm, top, v)
            for norm, top, v, alphas in zip(norms, tops, vectors, steps, strict=True)
        ]

    def polish(self, product: Product) -> tuple[Product, float]:
        """Climb to the very top.

        Also returns the last gain, which tells how far off that may still be.
        """
        for _ in range(_MOST_CLIMBS):
            better = highest([product, *self.climb([product.start], FINELY)])
            gain = better.norm - product.norm
            product = better
            if gain < 1e-12:
                break
        return product, gain

    def prune(self, product: Product) -> Product:
        """Return the product without the zeros that add nothing."""
        factors = self.factors(product.zeros)
        kept = list(range(len(product.zeros)))
        for k in reversed(range(len(factors))):
            u = product.vector
            for other in set(kept) - {k}:
                u = factors[other] @ u
            if np.linalg.norm(u) >= product.norm * (1 - 1e-12):
                kept.remove(k)
        return self.product(product.zeros[kept]) if len(kept) < len(factors) else product
