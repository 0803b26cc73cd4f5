"""Plateaus: values of f at which many runs end, found from the data alone."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..problem import Rows

# A plateau's core must hold so many runs, plus so many times what the density beside it would
# put there; and this share of all runs.
LEAST_RUNS = 5
CONTRAST = 10
LEAST_SHARE = 0.001


class Widths(NamedTuple):
    core: float  # of the window that must stand out
    ceiling: float = math.inf  # no plateau is looked for above it

    @property
    def half(self) -> float:
        """Runs this close to a plateau's value belong to it."""
        return 5 * self.core


@dataclass(frozen=True, eq=False)
class Plateau:
    """`members` are positions in the values given, by ascending f."""

    value: float
    members: Array
    low: float  # every run from here to `high` belongs to it
    high: float
    core: float = math.inf  # the width, around its value, within which its typical run lies

    def holds(self, f: Array) -> Array:
        return (self.low <= f) & (f <= self.high)


def _densest_half(values: Array) -> float:
    """Return the half-sample mode, which a one-sided tail does not drag."""
    while len(values) > 2:
        half = (len(values) + 1) // 2
        start = int(np.argmin(values[half - 1 :] - values[: len(values) - half + 1]))
        values = values[start : start + half]
    return float(values[0])


def locate_plateaus(f: Array, widths: Widths, has_moved: Array | None = None) -> list[Plateau]:
    """Find the plateaus, by ascending value.

    Only runs that have moved from their start can found a plateau.
    """
    values = np.sort(f[(f <= widths.ceiling) & (True if has_moved is None else has_moved)])
    core = widths.core
    half = widths.half
    flank = 20 * widths.core

    def count(low: Array, high: Array) -> Array:
        return np.searchsorted(values, high, "right") - np.searchsorted(values, low)

    cores = count(values, values + core)
    middles = values + core / 2
    flanks = np.maximum(
        count(middles - half - flank, middles - half), count(middles + half, middles + half + flank)
    )
    background = flanks * core / flank
    stands_out = cores >= np.maximum(LEAST_RUNS + CONTRAST * background, LEAST_SHARE * len(f))
    centres = []
    while stands_out.any():
        start = int(np.argmax(np.where(stands_out, cores, 0)))
        centres.append(_densest_half(values[start : start + cores[start]]))
        stands_out &= np.abs(values - centres[-1]) > 2 * half + core
    order = np.argsort(f, kind="stable")
    return [
        Plateau(
            centre, order[np.abs(f[order] - centre) <= half], centre - half, centre + half, core
        )
        for centre in sorted(centres)
    ]


class PlateauTally:
    """What every run says of one plateau, gathered chunk by chunk.

    Its typical run is a stationary one if there is any, and has the least in the column `measure`.
    """

    columns: tuple[str, ...] = ()  # that it reads besides

    def __init__(self, plateau: Plateau, measure: str) -> None:
        self.plateau = plateau
        self.measure = measure
        self.count = self.moved = self.stationary = 0
        # Whether it is not stationary; its measure, its f and its run.
        self.typical: tuple[float, ...] = (True, math.inf, math.inf, math.inf)
        self.ends = [(math.inf, -1), (-math.inf, -1)]  # f and run, among those that moved
        self.f_min = math.inf
        self.f_max = -math.inf

    def add(self, rows: Rows) -> None:
        is_member = self.plateau.holds(rows["f"])
        self.count += int(is_member.sum())
        self.f_min = float(rows["f"].min(initial=self.f_min, where=is_member))
        self.f_max = float(rows["f"].max(initial=self.f_max, where=is_member))
        if len(moved := np.flatnonzero(is_member & rows["has_moved"])):
            members = {name: values[moved] for name, values in rows.items()}
            is_core = np.abs(members["f"] - self.plateau.value) <= self.plateau.core / 2
            self.add_moved(members, is_core)

    def add_moved(self, rows: Rows, is_core: Array) -> None:
        f = rows["f"]
        run = rows["run"]
        measure = np.nan_to_num(rows[self.measure], nan=math.inf)
        self.moved += len(f)
        self.stationary += int(rows["is_stationary"].sum())
        first = f.argmin()
        last = len(f) - 1 - f[::-1].argmax()
        self.ends = [
            min(self.ends[0], (f[first], run[first])),
            max(self.ends[1], (f[last], run[last])),
        ]
        if is_core.any():
            keys = [key[is_core] for key in (~rows["is_stationary"], measure, f, run)]
            best = np.lexsort(keys[::-1])[0]
            self.typical = min(self.typical, tuple(key[best] for key in keys))


def count_values(values: Array) -> Counter[int]:
    kinds, counts = np.unique(values, return_counts=True)
    return Counter(dict(zip(kinds.tolist(), counts.tolist(), strict=True)))


def median(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else math.nan
