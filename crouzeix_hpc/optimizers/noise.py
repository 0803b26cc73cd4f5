"""The noise σ of a function at a point, and the steps that fit it. Each needs the other, so they
are measured in turns."""

from __future__ import annotations

import math

from ..kernel.machine.generators import Steps, procedure
from ..kernel.machine.jit import compiled, inlined
from ..kernel.machine.memory import Struct
from .difference_table import LAST_NODE, DifferenceTable, Residual, tabulate
from .intervals import Fit, Intervals, fit_steps
from .iterate import EPSILON, Iterate, irregular
from .oracle import Oracle, room, side_with_room

LEAST_NOISE = 2.0**-1000
_MOST_TURNS = 4
_MOST_TABLES = 10
# A solver's error may be smooth but for jumps, far apart. They are sought on lines that begin at
# this share of x and shrink by this ratio, and they count as noise below this share of |f|.
_COARSEST_LINE = 2.0**-9
_LINE_RATIO = 16.0
SMALL_SHARE = 2.0**-10
# Where f is near 0 it gives no measure, and jumps of any size count on lines up to this share of x.
_FINE_LINE = 2.0**-14
# The ratio of the lengths of two lines on which noise is compared.
_STRETCH = 8.0


class Noise(Struct):
    oracle: Oracle
    point: Iterate
    intervals: Intervals
    table: DifferenceTable
    given: float  # relative to f: the user's figure, or 0
    level: float  # σ
    fitted_to: float  # the σ for which the steps were last fitted

    def __init__(self, oracle: Oracle, point: Iterate, given: float) -> None:
        super().__init__()
        self.oracle = oracle
        self.point = point
        self.given = given
        self.intervals = Intervals(oracle, point)
        self.table = DifferenceTable(oracle.size)


@inlined
def least_noise(noise: Noise) -> float:
    """Return what is known of σ without a measurement."""
    return max(max(EPSILON, noise.given) * abs(noise.point.f), LEAST_NOISE)


@compiled
def _aim_line(noise: Noise, pattern: int, multiple: float, share_of_x: float) -> bool:
    """Let each variable move by a multiple of its step, or by a share of itself if that is more.

    Returns whether any moves by the latter.
    """
    oracle = noise.oracle
    x = noise.point.x
    is_coarse = False
    for i in range(oracle.size):
        fine = multiple * noise.intervals.steps[i]
        coarse = share_of_x * abs(x[i])
        is_coarse |= coarse > fine > 0.0
        wanted = irregular(pattern, i) * max(fine, coarse)
        side = side_with_room(oracle, x, i, LAST_NODE * wanted)
        noise.table.line[i] = side * min(abs(wanted), room(oracle, x, i, side) / LAST_NODE)
    return is_coarse


@inlined
def _agree(of_shorter: float, of_longer: float) -> bool:
    """Whether the scatters on two lines are noise. Across kinks, scatter grows with the line."""
    return of_longer / 3.0 <= of_shorter <= 8.0 * of_longer


@procedure
def _measure_at_steps(noise: Noise, stretch: float) -> Steps:
    """Raise σ to the noise that shows on two lines, of which the second is longer by `stretch`."""
    table = noise.table
    multiple = 1.0
    earlier_scatter = 0.0
    for pattern in range(_MOST_TABLES):
        _aim_line(noise, pattern, multiple * (stretch if earlier_scatter else 1.0), 0.0)
        for request in tabulate(table, noise.oracle, noise.point.x, noise.level):
            yield request
        if table.kind == Residual.NOISY and _agree(earlier_scatter, table.scatter):
            noise.level = max(noise.level, 0.5 * (earlier_scatter + table.scatter))
            return
        if table.kind == Residual.NOISY:
            earlier_scatter = 0.0 if earlier_scatter else table.scatter
        elif table.kind == Residual.SPARSE and noise.intervals.has_effect:
            multiple *= 4.0  # if f is a staircase, as in single precision, more stairs will show
        else:
            break
    if table.kind == Residual.QUIET:
        noise.level = max(noise.level, table.rounding)


@procedure
def measure_noise(noise: Noise, is_thorough: bool) -> Steps:
    """Raise σ from its present level to the one that is measured, and fit the steps to it.

    Unless it is thorough, the present level is trusted if the steps fit it without surprise.
    """
    for turn in range(_MOST_TURNS):
        noise.fitted_to = noise.level
        for request in fit_steps(noise.intervals, noise.level, Fit.AGAIN if turn else Fit.AFRESH):
            yield request
        was_quiet = turn > 0 and noise.table.kind == Residual.QUIET
        is_trusted = not (is_thorough or noise.intervals.is_unusual)
        if was_quiet or is_trusted:
            return
        for i in range(noise.oracle.size):  # this matters where f is 0
            change = noise.intervals.steepness[i] * noise.intervals.steps[i]
            noise.level = max(noise.level, EPSILON * change)
        # Steps that were fitted to measured noise are long, and more likely to cross kinks.
        for request in _measure_at_steps(noise, _STRETCH if turn else 1.0):
            yield request
        if noise.level <= 8.0 * noise.fitted_to:
            return


@procedure
def seek_jumps(noise: Noise, of_any_size: bool) -> Steps:
    """Raise σ to the noise that only shows on longer lines, and fit the steps to it again."""
    table = noise.table
    share_of_x = _FINE_LINE if of_any_size else _COARSEST_LINE
    most = math.inf if of_any_size else SMALL_SHARE * abs(noise.point.f)
    earlier_scatter = 0.0
    pattern = _MOST_TABLES
    while most > 8.0 * noise.level and _aim_line(noise, pattern, 1.0, share_of_x):
        for request in tabulate(table, noise.oracle, noise.point.x, noise.level):
            yield request
        if table.kind == Residual.QUIET:
            return
        is_small = table.kind == Residual.NOISY and table.scatter <= most
        if is_small and _agree(table.scatter, earlier_scatter):
            noise.level = max(noise.level, 0.5 * (earlier_scatter + table.scatter))
            noise.fitted_to = noise.level
            for request in fit_steps(noise.intervals, noise.level, Fit.AGAIN):
                yield request
            return
        earlier_scatter = table.scatter if is_small else 0.0
        share_of_x /= _STRETCH if is_small else _LINE_RATIO
        pattern += 1
