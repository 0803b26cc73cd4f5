"""Blaschke products at a matrix, and the climb to a larger one. Zeros are points of the strip."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from ...arrays import Array
from .strip_map import HALF_WIDTH

# Maps onto the disc are centred this far apart, so that every zero is well inside one of them.
_CENTRE_SPACING = 4.0
# A zero nearer to the boundary than this is a constant factor.
LEAST_DEPTH = 1e-6
_MOST_CLIMBS = 10
ROUGHLY = {"gtol": 1e-3, "ftol": 1e-5, "maxfun": 150}
FINELY = {"gtol": 1e-9, "ftol": 1e-15, "maxfun": 250}


class Product(NamedTuple):
    norm: float
    zeros: Array


def highest(products: Iterable[Product]) -> Product:
    return max(products, key=lambda product: product.norm)


def _inverses(triangles: Array) -> Array:
    return np.array([scipy.linalg.lapack.ztrtri(each)[0] for each in triangles])


def _moved(F: Array, alpha: Array) -> tuple[Array, Array]:
    """(F − α)(I − ᾱF)⁻¹ for a stack, and the inverses."""
    identity, alpha = np.eye(F.shape[1]), alpha[:, None, None]
    inverses = _inverses(identity - alpha.conj() * F)
    return (F - alpha * identity) @ inverses, inverses


def _in_discs(zeros: Array) -> tuple[Array, Array]:
    """The centre nearest to each zero, and the zero in that centre's disc."""
    centres = _CENTRE_SPACING * np.round(zeros.real / _CENTRE_SPACING)
    return centres, np.tanh((zeros - centres) / 2)


def product_at_points(zeros: Array, images: Array) -> Array:
    values = np.ones(images.shape, complex)
    for centre, alpha in zip(*_in_discs(zeros), strict=True):
        w = np.tanh((images - centre) / 2)
        values *= (w - alpha) / (1 - alpha.conjugate() * w)
    return values


class BlaschkeProducts:
    """At G = g(T), which is upper triangular. `room` bounds ψ − 1, and scales the tolerances."""

    def __init__(self, G: Array, room: float = 1.0) -> None:
        self.G, self.identity, self.evaluations = G, np.eye(len(G)), 0
        self.room = room
        self._discs: dict[float, Array] = {}

    def _disc(self, centre: float) -> Array:
        """tanh((G − centre)/2) by doubling, where the exponential would overflow."""
        if centre not in self._discs:
            shifted = self.G - centre * self.identity
            doublings = max(0, int(np.frexp(np.abs(shifted.diagonal()).max())[1]) - 1)
            E = scipy.linalg.expm(shifted / 2**doublings)
            F = scipy.linalg.solve_triangular(E + self.identity, E - self.identity)
            for _ in range(doublings):
                F = scipy.linalg.solve_triangular(self.identity + F @ F, 2 * F)
            self._discs[centre] = F
        return self._discs[centre]

    def factors(self, zeros: Array) -> Array:
        if not len(zeros):
            return np.zeros((0, *self.G.shape))
        centres, alpha = _in_discs(zeros)
        return _moved(np.array([self._disc(centre) for centre in centres]), alpha)[0]

    def matrix(self, zeros: Array) -> Array:
        B = self.identity
        for factor in self.factors(zeros):
            B = B @ factor
        return B

    def product(self, zeros: Array) -> Product:
        return Product(float(np.linalg.norm(self.matrix(zeros), 2)), zeros)

    def _loss(self, x: Array, F: Array) -> tuple[float, Array]:
        """−log ‖B‖ and its gradient. Each zero is α = w·sin|w|/|w| in its factor's disc, so that
        the circle, where the degree drops, is a fold and no constraint."""
        self.evaluations += 1 + F.size // 50_000  # large stacks count for more
        w = x.view(complex)
        radius = np.abs(w)
        shrink, direction = np.sinc(radius / np.pi), np.exp(1j * np.angle(w))
        factors, inverses = _moved(F, w * shrink)
        partial = [self.identity]
        for factor in factors:
            partial.append(partial[-1] @ factor)
        B = partial.pop()
        if not np.isfinite(B).all() or not B.any():
            return np.inf, np.zeros(len(x))
        squares, vectors = np.linalg.eigh(B.conj().T @ B)
        rights, u = [vectors[:, -1]], B @ vectors[:, -1] / squares[-1]
        for factor in factors[::-1]:
            rights.append(factor @ rights[-1])
        right = np.array(rights[::-1])[:, :, None]
        left = (u.conj() @ np.array(partial))[:, None] @ inverses
        slope = ((left @ (F @ right[:-1])) - (left @ right[1:]).conj()).ravel() * direction.conj()
        slope = direction * (np.cos(radius) * slope.real + 1j * shrink * slope.imag)
        return -0.5 * np.log(squares[-1]) / self.room, -slope.view(float) / self.room

    def climb(self, zeros: Array, options: dict[str, float]) -> Product:
        """To a local maximum near these zeros, which may have fewer."""
        if not len(zeros):
            return self.product(zeros)
        with np.errstate(all="ignore"):
            w = scipy.optimize.minimize(
                self._loss,
                np.zeros(2 * len(zeros)),
                (self.factors(zeros),),
                "L-BFGS-B",
                jac=True,
                options={"maxcor": 30, **options},
            ).x.view(complex)
            step, (centres, alpha) = w * np.sinc(np.abs(w) / np.pi), _in_discs(zeros)
            moved = centres + 2 * np.arctanh((step + alpha) / (1 + alpha.conj() * step))
        is_inside = (np.abs(moved.imag) < HALF_WIDTH - LEAST_DEPTH) & (np.abs(step) < 1 - 1e-9)
        return self.product(moved[is_inside])

    def polish(self, product: Product) -> tuple[Product, float]:
        """Also the last climb's gain, which tells how far off the top may still be."""
        for _ in range(_MOST_CLIMBS):
            better = self.climb(product.zeros, FINELY)
            gain, product = max(better.norm - product.norm, 0.0), highest([product, better])
            if gain < 1e-12:
                break
        return product, gain

    def prune(self, product: Product) -> Product:
        """Without the zeros that add nothing."""
        least = product.norm * (1 - 1e-12)
        for k in reversed(range(len(product.zeros))):
            if (fewer := self.product(np.delete(product.zeros, k))).norm >= least:
                product = fewer
        return product
