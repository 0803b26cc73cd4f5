"""Random starting points: a function of (seed, alpha, case, run) alone, to the bit."""

from functools import cache

import numpy as np
from flint import arb

from ..arrays import Array
from ..kernel.machine.elementary import exp
from ..numerics.certify.balls import precision

_WORDS_PER_COUNT = 4
# Each binade of probabilities is cut into so many pieces; so many terms then reach rounding.
_PIECES = 16
_TERMS = 14
_BINADES = 52


def _product_term(first: list[Array], second: list[Array], power: int) -> Array:
    return sum((first[j] * second[power - j] for j in range(power + 1)), np.zeros(1))


@cache
def _quantile_series() -> Array:
    """Tabulate the Taylor series of the normal quantile x(u) at each piece's upper end, by power
    and piece.

    Arb's integer arithmetic gives x and x′, and x″ = x·x′² gives the rest.
    """
    binades, pieces = np.divmod(np.arange(_BINADES * _PIECES), _PIECES)
    widths = np.ldexp(0.25 / _PIECES, -binades)
    with precision(80):
        roots = [arb(2 * u).erfcinv() for u in (widths * (2 * _PIECES - pieces)).tolist()]
        x = [np.array([float(-arb(2).sqrt() * root) for root in roots])]
        slopes = [float((2 * arb.pi()).sqrt() * (root * root).exp()) for root in roots]
    slope = [widths * slopes]
    squares: list[Array] = []
    for k in range(_TERMS - 1):
        x.append(slope[k] / (k + 1))
        squares.append(_product_term(slope, slope, k))
        slope.append(_product_term(x, squares, k) / (k + 1))
    return np.array(x)


def normal_quantile(u: Array) -> Array:
    """Return the normal quantile for u in [2⁻⁵³, 1 − 2⁻⁵³] but not 1/2.

    SciPy's differs from CPU to CPU in its last bits.
    """
    fraction, exponent = np.frexp(np.minimum(u, 1 - u))
    position = (1 - fraction) * (2 * _PIECES)
    piece = np.ceil(position) - 1
    index = (-1 - exponent) * _PIECES + piece.astype(int)
    step = piece - position
    x = np.zeros_like(step)
    for coefficients in _quantile_series()[::-1]:
        x = x * step + coefficients[index]
    return np.where(u < 0.5, x, -x)


def uniform_starts(seed: int, key: tuple[int, ...], size: int, first_run: int, count: int) -> Array:
    """Return a row of `size` variables for each run, each uniform between 0 and 1.

    `key` tells the case's stream from the others of its seed. Philox can jump to any run, and NumPy
    keeps its raw stream the same from release to release, which it does not promise for
    `standard_normal`.
    """
    counts_per_run = -(-size // _WORDS_PER_COUNT)
    stream = np.random.Philox(
        np.random.SeedSequence(seed, spawn_key=key),
        counter=first_run * counts_per_run,
    )
    words = stream.random_raw((count, counts_per_run * _WORDS_PER_COUNT))[:, :size]
    return ((words >> 12) + 0.5) * 2.0**-52


def random_starts(
    seed: int, alpha: float, key: tuple[int, ...], size: int, first_run: int, count: int
) -> Array:
    """Return a row of variables for each run, each x·exp(αx²) for a standard normal x."""
    normal = normal_quantile(uniform_starts(seed, key, size, first_run, count))
    with np.errstate(over="ignore"):  # such a run is stored as not finite
        return normal * exp(alpha * normal * normal)
