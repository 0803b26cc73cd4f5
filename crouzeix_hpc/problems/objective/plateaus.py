"""Plateaus of any function. Each run has measured how far its f may be from settled, and that
alone says which runs agree: nothing is taken from the starts, or from the spread of all runs."""

import math
from collections.abc import Iterator

import numpy as np

from ...analysis.plateaus import CONTRAST, LEAST_RUNS, LEAST_SHARE, Plateau
from ...arrays import Array
from ...problem import Rows
from ...settings import StopReason
from .values import VARIATIONS

# A run that does not reach a group counts against it like so many that do count for it. So one run
# with a wild variation joins no two groups, and one with a tiny variation splits none.
_WEIGHT_OF_MISS = 3
# A plateau of runs that did not converge must stand out from so many of its widths on each side.
_FLANK = 20
# Earlier releases measured f's variation within this radius, and stored 0 if no point lay there.
_OLDER_RADIUS = 1e-4
_COLUMNS = "f", "f_variation", "d_norm"
_FIRST_WINDOW = 16
_MOST_DIGITS = 12


def _ascending(rows: Rows, is_chosen: Array) -> tuple[Array, Array, Array]:
    """Sort the chosen runs by f. Returns their positions, their f, and how far below it each may
    settle."""
    order = np.flatnonzero(is_chosen & np.isfinite(rows["f"]))
    order = order[np.argsort(rows["f"][order], kind="stable")]
    f, variation, d_norm = (rows[name][order] for name in _COLUMNS)
    variation = np.where(variation > 0, variation, _OLDER_RADIUS * np.nan_to_num(d_norm))
    variation[np.isinf(variation)] = 0  # f was still falling, and belongs to no group but by chance
    return order, f, VARIATIONS * np.maximum(variation, np.spacing(abs(f)))


def _end_of_group(f: Array, reach: Array, first: int) -> int:
    """Find the end of the runs from `first` on that mostly reach down to it."""
    window = _FIRST_WINDOW
    while True:
        span = slice(first, first + window)
        reaches = f[span] - f[first] <= reach[span] + reach[first]
        length = int(np.cumsum(np.where(reaches, 1, -_WEIGHT_OF_MISS)).argmax()) + 1
        if 2 * length < window or first + window >= len(f):
            return first + length
        window *= 4


def _groups(f: Array, reach: Array) -> Iterator[tuple[int, int]]:
    """Find the groups of more than one run."""
    end = 0
    for first in np.flatnonzero(np.diff(f) <= reach[1:] + reach[:-1]).tolist():
        if first >= end:
            yield first, (end := _end_of_group(f, reach, first))


def _joined_groups(f: Array, reach: Array) -> list[tuple[int, int]]:
    """Join adjacent groups whose typical runs agree.

    A group is measured from its lowest run, so one low run can end it among runs of one value.
    """
    groups: list[tuple[int, int]] = []
    for first, end in _groups(f, reach):
        if groups and groups[-1][1] == first:
            lower = slice(*groups[-1])
            gap = np.median(f[first:end]) - np.median(f[lower])
            if gap <= np.median(reach[first:end]) + np.median(reach[lower]):
                groups[-1] = lower.start, end
                continue
        groups.append((first, end))
    return groups


def _limits(f: Array, reach: Array, first: int, end: int) -> tuple[float, float]:
    """Return a group's range, with a margin for unsampled runs of up to halfway to the next run."""
    margin = float(np.median(reach[first:end]))
    below = min(margin, (f[first] - f[first - 1]) / 4) if first else margin
    above = min(margin, (f[end] - f[end - 1]) / 4) if end < len(f) else margin
    return float(f[first] - below), float(f[end - 1] + above)


def _stands_out(f: Array, first: int, end: int, width: float) -> bool:
    below = first - np.searchsorted(f, f[first] - _FLANK * width)
    above = np.searchsorted(f, f[end - 1] + _FLANK * width) - end
    return bool(end - first >= LEAST_RUNS + CONTRAST * max(below, above, 0) / _FLANK)


def find_plateaus(sample: Rows) -> list[Plateau]:
    order, f, reach = _ascending(sample, sample["has_moved"])
    is_converged = sample["stop_reason"][order] == StopReason.CONVERGED.code
    plateaus = []
    for first, end in _joined_groups(f, reach):
        if end - first < max(LEAST_RUNS, LEAST_SHARE * len(sample["f"])):
            continue
        low, high = _limits(f, reach, first, end)
        if is_converged[first:end].sum() >= LEAST_RUNS or _stands_out(f, first, end, high - low):
            plateaus.append(Plateau(float(f[(first + end) // 2]), order[first:end], low, high))
    return plateaus


def highest_hit(sample: Rows, best: Rows) -> float:
    """Return the largest f that counts as the best run's."""
    rows = {name: np.append(best[name], sample[name]) for name in _COLUMNS}
    _, f, reach = _ascending(rows, np.append(True, sample["run"] != best["run"]))
    groups = _joined_groups(f, reach)
    has_best_a_group = bool(groups) and groups[0][0] == 0
    end = groups[0][1] if has_best_a_group else 1
    return _limits(f, reach, 0, end)[1]


def shared_digits(low: float, high: float) -> str:
    """Return the longest rounding, to at most twelve digits, on which the two numbers agree."""
    size = max(abs(low), abs(high))
    exponent = math.floor(math.log10(size)) if size else 0
    for digits in range(_MOST_DIGITS, 0, -1):
        if (text := f"{low:#.{digits}g}") == f"{high:#.{digits}g}":
            return text.replace(".e", "e").rstrip(".") if size else "0"
    # Numbers with no digit in common are either 0 to their own precision, or just far apart.
    return "0" if high - low >= size / 2 else f"{round((low + high) / 2, -exponent):.1g}"
