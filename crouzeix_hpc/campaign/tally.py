"""What the display of progress keeps of finished runs."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..arrays import Array

# Bins for the live plot of sorted f. Values beyond the ends count in the end bins.
_BIN_EDGES = np.linspace(0.4995, 1.1005, 602)
_CURVE_POINTS = 200


@dataclass
class Tally:
    done: int = 0
    lowest: float = math.inf
    histogram: Array = field(default_factory=lambda: np.zeros(len(_BIN_EDGES) - 1, int))

    @classmethod
    def of(cls, f: Array) -> Self:
        finite = f[np.isfinite(f)]
        histogram = np.histogram(finite.clip(_BIN_EDGES[0], _BIN_EDGES[-1]), _BIN_EDGES)[0]
        return cls(len(f), float(finite.min(initial=math.inf)), histogram)

    def add(self, other: Self) -> None:
        self.done, self.lowest = self.done + other.done, min(self.lowest, other.lowest)
        self.histogram += other.histogram

    def sorted_curve(self) -> list[float]:
        counts = np.cumsum(self.histogram)
        ranks = (np.arange(_CURVE_POINTS) + 0.5) / _CURVE_POINTS * counts[-1]
        centres = (_BIN_EDGES[1:] + _BIN_EDGES[:-1]) / 2
        return centres[np.searchsorted(counts, ranks)].round(4).tolist() if counts[-1] else []
