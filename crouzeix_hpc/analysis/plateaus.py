"""Plateaus of the sorted final values, found from the data alone."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# Runs this close to a plateau's value belong to it; the paper's tables span up to 3e-4.
HALF_WIDTH = 5e-4
ABOVE_ONE = 1 + HALF_WIDTH
# A plateau is a window of this width that is much denser than the values beside it.
CORE_WIDTH = 1e-4
_FLANK_WIDTH = 2e-3
_CONTRAST = 10
_LEAST_RUNS = 5
_LEAST_SHARE = 0.001


@dataclass(frozen=True, eq=False)
class Plateau:
    """`members` are positions in the values given, by ascending f."""

    value: float
    members: Array


def is_inner(value: float) -> bool:
    return 0.5 + HALF_WIDTH < value < 1 - HALF_WIDTH


def _densest_half(values: Array) -> float:
    """The half-sample mode, which a one-sided tail does not drag."""
    while len(values) > 2:
        half = (len(values) + 1) // 2
        start = int(np.argmin(values[half - 1 :] - values[: len(values) - half + 1]))
        values = values[start : start + half]
    return float(values[0])


def find_plateaus(f: Array, has_moved: Array | None = None) -> list[Plateau]:
    """By ascending value. Only runs that moved, and ended no higher than 1, can found a plateau."""
    values = np.sort(f[(f <= ABOVE_ONE) & (True if has_moved is None else has_moved)])

    def count(low: Array, high: Array) -> Array:
        return np.searchsorted(values, high, "right") - np.searchsorted(values, low)

    cores, middles = count(values, values + CORE_WIDTH), values + CORE_WIDTH / 2
    flanks = np.maximum(
        count(middles - HALF_WIDTH - _FLANK_WIDTH, middles - HALF_WIDTH),
        count(middles + HALF_WIDTH, middles + HALF_WIDTH + _FLANK_WIDTH),
    )
    background = flanks * CORE_WIDTH / _FLANK_WIDTH
    stands_out = cores >= np.maximum(_LEAST_RUNS + _CONTRAST * background, _LEAST_SHARE * len(f))
    centres = []
    while stands_out.any():
        start = int(np.argmax(np.where(stands_out, cores, 0)))
        centres.append(_densest_half(values[start : start + cores[start]]))
        stands_out &= np.abs(values - centres[-1]) > 2 * HALF_WIDTH + CORE_WIDTH
    order = np.argsort(f, kind="stable")
    return [
        Plateau(centre, order[np.abs(f[order] - centre) <= HALF_WIDTH])
        for centre in sorted(centres)
    ]
