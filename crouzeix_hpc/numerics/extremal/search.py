"""The search over a Blaschke product's zeros, from many starts."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from .blaschke import FINELY, LEAST_DEPTH, ROUGHLY, BlaschkeProducts, Product, highest
from .strip_map import HALF_WIDTH

_TRIES = 8
# So many distinct maxima, if they are within this much of the best, are climbed to the top.
_RIVALS, _RIVAL_GAP = 3, 2e-3


def _inside(zeros: Array) -> Array:
    limit = HALF_WIDTH - 10 * LEAST_DEPTH
    return zeros.real + 1j * np.clip(zeros.imag, -limit, limit)


class _Search:
    """Climbs from many starts. The budget counts evaluations, so that the result repeats."""

    def __init__(self, products: BlaschkeProducts) -> None:
        self.products, self.rng = products, np.random.default_rng(0)
        self.spectrum = np.sort_complex(products.G.diagonal())
        self.found = [products.product(np.zeros(0, complex))]

    @property
    def best(self) -> Product:
        return highest(self.found)

    def scattered(self, count: int) -> Array:
        """Points between an eigenvalue and one of its neighbours, and about."""
        rng, spectrum = self.rng, self.spectrum
        first = rng.choice(spectrum, count)
        by_distance = np.argsort(np.abs(first[:, None] - spectrum), axis=1)
        ranks = np.minimum(rng.geometric(0.4, count), len(spectrum) - 1)
        second = spectrum[by_distance[np.arange(count), ranks]]
        places = first + rng.random(count) * (second - first)
        heights = np.where(rng.random(count) < 0.5, places.imag, rng.uniform(-1.5, 1.5, count))
        return _inside(places.real + 0.3 * rng.normal(size=count) + 1j * heights)

    def extended(self, zeros: Array, count: int) -> Array:
        """With so many more zeros, each the best of some tries."""
        B = self.products.matrix(zeros)
        for _ in range(min(count, len(self.spectrum) - 1 - len(zeros))):
            tries = self.scattered(_TRIES)
            products = B @ self.products.factors(tries)
            best = np.argmax(np.linalg.norm(products, 2, axis=(1, 2)))
            zeros, B = np.append(zeros, tries[best]), products[best]
            self.products.evaluations += 2
        return zeros

    def starts(self) -> Iterator[Array]:
        """By turns: zeros among close eigenvalues, zeros anywhere, and the best so far changed."""
        rng, spectrum, most = self.rng, self.spectrum, len(self.spectrum) - 1
        yield _inside(np.full(most, spectrum.mean()))  # as for a Jordan block
        yield _inside((spectrum[1:] + spectrum[:-1]) / 2)
        yield _inside(spectrum.mean(keepdims=True))
        while True:
            for eigenvalue in rng.permutation(spectrum):
                usual = min(len(self.best.zeros) + 2, most)
                degree = int(rng.integers(1, 1 + (usual if rng.random() < 0.8 else most)))
                near = spectrum[np.argsort(np.abs(spectrum - eigenvalue))[: degree + 1]]
                yield _inside((near[1:] + near[:-1] + near.mean()) / 3)
                yield self.extended(self.scattered(1), degree - 1)
                for dropped in range(2):
                    kept = rng.permutation(self.best.zeros)[dropped + rng.integers(2) :]
                    yield self.extended(kept, int(rng.integers(1, 4)))


def search(products: BlaschkeProducts, effort: float) -> tuple[Product, float]:
    """The best of many climbs, as there are local maxima; and the last gain on the way up it."""
    state, n = _Search(products), len(products.G)
    for start in state.starts():
        state.found += [products.product(start), products.climb(start, ROUGHLY)]
        products.evaluations += 5  # what a start costs beside them
        if products.evaluations >= effort * min(200 * n, 1500 + 50 * n):
            break
    rivals = [best := state.best]
    for product in sorted(state.found, key=lambda product: -product.norm):
        is_distinct = rivals[-1].norm - product.norm > 1e-5 * (best.norm - 1)
        if is_distinct and best.norm - product.norm < _RIVAL_GAP:
            rivals.append(product)
    climbed = [products.climb(rival.zeros, FINELY) for rival in rivals[:_RIVALS]]
    top, gain = products.polish(highest([best, *climbed]))
    return products.prune(top), gain
