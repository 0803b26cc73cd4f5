"""The search over a Blaschke product's zeros, from many starts."""

import math
from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from .blaschke import LEAST_DEPTH, BlaschkeProducts, Product, Start, highest
from .climbing import FINELY, ROUGHLY, best_factor
from .strip_map import HALF_WIDTH
from .upper_bound import UpperBound

# Places to try for one more zero, for each order of the matrix; and the share tried each time.
_PLACES_PER_ORDER = 16
_SHARE_TRIED = 0.15
# So many distinct maxima, if they are within this much of the best, are climbed to the top.
_RIVALS = 4
_RIVAL_GAP = 2e-3
# Starts come in rounds, each of which builds on the best so far. A round has so many zeros in
# all, and these many more for each order of the matrix.
_ZEROS_IN_A_ROUND = 40
_ZEROS_PER_ORDER = 3
# After the last gain there is a round for each maximum near the best, within these limits.
_LEAST_ROUNDS = 2
_MOST_ROUNDS = 24
# So near to the upper bound, the search has nothing left to find.
_CLOSED = 2e-7


def _inside(zeros: Array) -> Array:
    limit = HALF_WIDTH - 10 * LEAST_DEPTH
    return zeros.real + 1j * np.minimum(np.maximum(zeros.imag, -limit), limit)


class _Search:
    """The search for the best Blaschke product.

    Its random numbers are seeded, so that the result repeats.
    """

    def __init__(self, products: BlaschkeProducts, directions: Array) -> None:
        self.directions = directions
        self.products = products
        self.rng = np.random.default_rng(0)
        self.spectrum = np.sort_complex(products.G.diagonal())
        self.top = products.product(np.zeros(0, complex))
        self.found = [self.top]
        self._climbed = set[float]()
        count = _PLACES_PER_ORDER * len(self.spectrum) // 2
        # A zero at the edge between two far eigenvalues turns B's phase between them.
        middles = (self.spectrum[1:] + self.spectrum[:-1]).real[np.diff(self.spectrum.real) > 1] / 2
        edges = np.add.outer(middles, 1j * np.outer([-1, 1], HALF_WIDTH - np.array([2e-3, 0.1])))
        self._places = np.r_[
            self._among_eigenvalues(count), self._near_the_edge(count), edges.ravel()
        ]
        self._factors = products.factors(self._places)

    def _among_eigenvalues(self, count: int) -> Array:
        """Draw points between an eigenvalue and one of its neighbours, and about."""
        rng = self.rng
        spectrum = self.spectrum
        first = rng.choice(spectrum, count)
        by_distance = np.argsort(np.abs(first[:, None] - spectrum), axis=1)
        ranks = np.minimum(rng.geometric(0.4, count), len(spectrum) - 1)
        second = spectrum[by_distance[np.arange(count), ranks]]
        places = first + rng.random(count) * (second - first)
        heights = np.where(rng.random(count) < 0.5, places.imag, rng.uniform(-1.5, 1.5, count))
        return _inside(places.real + 0.3 * rng.normal(size=count) + 1j * heights)

    def _near_the_edge(self, count: int) -> Array:
        """Draw zeros near the edge, at every scale from an eigenvalue's own depth to the strip's
        width."""
        eigenvalues = self.rng.choice(self.spectrum, count)
        rng = self.rng
        radii = 2 * ((HALF_WIDTH - np.abs(eigenvalues.imag)) / 6) ** rng.random(count)
        offsets = radii * np.exp(1j * np.pi * rng.random(count))
        sides = np.where(rng.uniform(-1, 1, count) < eigenvalues.imag, 1, -1)
        return _inside(eigenvalues.real + offsets.real + 1j * sides * (HALF_WIDTH - offsets.imag))

    def _random_vector(self) -> Array:
        """Draw a unit vector; half the time, one that the upper bound suggests."""
        v = self.rng.normal(size=2 * len(self.spectrum)).view(complex)
        if self.rng.random() < 0.5:
            v = self.directions @ v
        return v / np.linalg.norm(v)

    def _extended(self, zeros: Array, v: Array, u: Array, count: int) -> Start:
        """Return a start with so many more zeros, each the best of some places for the image u of
        v."""
        for _ in range(min(count, len(self.spectrum) - 1 - len(zeros))):
            tried = self.rng.integers(len(self._places), size=int(_SHARE_TRIED * len(self._places)))
            best = best_factor(self._factors, tried, u)[0]
            zeros = np.append(zeros, self._places[best])
            u = self._factors[best] @ u
        return Start(zeros, v)

    def obvious_starts(self) -> list[Start]:
        spectrum = self.spectrum
        most = len(self.spectrum) - 1
        for_a_jordan_block = np.full(most, spectrum.mean())
        choices = for_a_jordan_block, (spectrum[1:] + spectrum[:-1]) / 2, for_a_jordan_block[:1]
        return [Start(_inside(zeros), self._random_vector()) for zeros in choices]

    def starts(self) -> Iterator[Start]:
        """Yield starts by turns: zeros among close eigenvalues, zeros anywhere, and the best so far
        changed."""
        rng = self.rng
        spectrum = self.spectrum
        most = len(self.spectrum) - 1
        best = highest(self.found)
        factors = self.products.factors(best.zeros)
        while True:
            usual = min(len(best.zeros) + 2, most)
            degree = int(rng.integers(1, 1 + (usual if rng.random() < 0.8 else most)))
            near = spectrum[np.argsort(np.abs(spectrum - rng.choice(spectrum)))[: degree + 1]]
            yield Start(_inside((near[1:] + near[:-1] + near.mean()) / 3), self._random_vector())
            first = rng.integers(len(self._places) // 2, size=1)
            v = self._random_vector()
            factor = self._factors[first[0]]
            for _ in range(3):
                v = (v @ factor.T) @ factor.conj()
            yield self._extended(self._places[first], v, factor @ v, degree - 1)
            v = self._random_vector()
            yield self._extended(self._places[:0], v, v, min(degree, usual))
            if len(best.zeros):
                for dropped in range(2):
                    kept = rng.permutation(len(best.zeros))[dropped + rng.integers(2) :]
                    u = best.vector
                    for factor in factors[kept]:
                        u = factor @ u
                    yield self._extended(best.zeros[kept], best.vector, u, int(rng.integers(1, 4)))

    def count_rivals(self) -> int:
        """Count the distinct maxima within a tenth of the best one's excess over 1."""
        excesses = np.sort([product.norm - 1 for product in self.found])
        near = excesses[excesses > 0.9 * excesses[-1]]
        return 1 + int(np.sum(np.diff(near) > 1e-4 * excesses[-1]))

    def climb_rivals(self) -> None:
        """Take the best few maxima to their very tops."""
        rivals = [best := highest(self.found)]
        for product in sorted(self.found, key=lambda product: -product.norm):
            is_distinct = rivals[-1].norm - product.norm > 1e-5 * (best.norm - 1)
            if is_distinct and best.norm - product.norm < _RIVAL_GAP:
                rivals.append(product)
        starts = [rival.start for rival in rivals[:_RIVALS] if rival.norm not in self._climbed]
        if starts:
            self.top = highest([self.top, *self.products.climb(starts, FINELY)])
            self._add_zeros_that_gain()
            self.found.append(self.top)
            self._climbed |= {product.norm for product in (*rivals[:_RIVALS], self.top)}

    def _add_zeros_that_gain(self) -> None:
        """Add zeros while that raises the norm.

        A climb cannot bring a zero in from the boundary, though that may be the way up.
        """
        for _ in self.spectrum:
            top = self.top = self.products.prune(self.top)
            u = self.products.matrix(top.zeros) @ top.vector
            best, square = best_factor(self._factors, np.arange(len(self._places)), u)
            if square < top.norm**2 * (1 + 1e-12) or len(top.zeros) > len(self.spectrum):
                return
            start = Start(np.append(top.zeros, self._places[best]), top.vector)
            self.top = highest([top, *self.products.climb([start], FINELY)])
            if self.top.norm < top.norm + 1e-11:
                return


def search(products: BlaschkeProducts, effort: float, upper: UpperBound) -> tuple[Product, float]:
    """Return the best of many climbs, as there are local maxima; and the last gain on the way up
    it.

    It begins at the bound's hints, and ends early at its value. If that seems to be attained, it
    tries longer.
    """
    bound, hints, is_attained, directions = upper
    state = _Search(products, directions)
    n = len(products.G)
    batch = [Start(_inside(zeros), v) for zeros, v in hints]
    last_gain = 0
    best = 1.0
    for turn in range(math.ceil(_MOST_ROUNDS * effort) + 1):
        state.found += products.climb(batch, ROUGHLY)
        if (latest := highest(state.found).norm) > best + 1e-5 * (best - 1):
            last_gain = turn
            best = latest
        if bound - best < _RIVAL_GAP * products.room or turn == last_gain > 1:
            state.climb_rivals()
        rounds = _MOST_ROUNDS if is_attained else max(_LEAST_ROUNDS, state.count_rivals())
        if bound - state.top.norm < _CLOSED * products.room or turn >= effort * rounds + last_gain:
            break
        batch = state.obvious_starts() if turn == 0 else []
        starts = state.starts()
        zeros_left = (_ZEROS_IN_A_ROUND + _ZEROS_PER_ORDER * n) * min(effort, 1)
        while zeros_left > 0:
            batch.append(next(starts))
            zeros_left -= len(batch[-1].zeros)
    state.climb_rivals()
    top = state.top
    while len(top.zeros) >= n:  # more zeros never do better, but they can ease the way up
        fewer = (products.product(np.delete(top.zeros, k)) for k in range(len(top.zeros)))
        top = products.climb([highest(fewer).start], FINELY)[0]
    top, gain = products.polish(top)
    return products.prune(top), gain
