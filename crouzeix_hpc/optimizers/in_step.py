"""Many runs of BFGS with restarts, which are asked and told together."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..arrays import Array
from ..kernel.machine.jit import entry_point, inlined
from ..kernel.machine.loading import load, without_dispatch
from ..kernel.machine.memory import (
    Ints,
    Reals,
    Struct,
    ints,
    offset,
    reals,
    side_by_side,
    struct_at,
)
from ..settings import BfgsSettings
from . import Spacing
from .iterate import EPSILON
from .restarted import UNFINISHED, RestartedBfgs, advance_run, begin_run

IDLE = -1


class Slots(Struct):
    """Slot s makes the runs of the rows s, s + count, s + 2·count and so on, one after another."""

    count: int
    size: int
    first: RestartedBfgs
    addresses: Ints  # of each slot's run
    rows: Ints  # the row that each slot works on, or IDLE
    points: Reals  # a row for each slot, as are the next two
    values: Reals
    gradients: Reals
    table: Reals  # a row has a start, and later the fields of a Result
    width: int
    end: int  # no row from this one on is begun
    grain: float
    least_sizes: Reals  # a row for each of the table's, unless the grain is ε

    def __init__(self, count: int, size: int, settings: BfgsSettings) -> None:
        super().__init__()
        self.count, self.size = count, size
        with side_by_side():
            self.runs = [RestartedBfgs(size, settings) for _ in range(count)]
        self.first, self.addresses, self.rows = self.runs[0], ints(count), ints(count)
        self.addresses[:count] = [run.address for run in self.runs]
        self.points, self.values = reals(count * size), reals(count)
        self.gradients = reals(count * size)


@inlined
def _copy(source: Reals, target: Reals, size: int) -> None:
    """For rows that are not padded."""
    for i in range(0, size - 1, 2):
        target[i], target[i + 1] = source[i], source[i + 1]
    target[size - 1] = source[size - 1]


@inlined
def _begin(slots: Slots, slot: int, run: RestartedBfgs, row: int) -> None:
    iterate, size = run.iterate, slots.size
    slots.rows[slot] = row if 0 <= row < slots.end else IDLE
    if slots.rows[slot] != IDLE:
        _copy(offset(slots.table, row * slots.width), iterate.trial, size)
        iterate.grain = slots.grain
        if slots.grain > EPSILON:
            _copy(offset(slots.least_sizes, row * size), iterate.least_sizes, size)
        begin_run(run)


@inlined
def _record(run: RestartedBfgs, reason: int, row: Reals) -> None:
    _copy(run.iterate.x, row, run.iterate.size)
    row = offset(row, run.iterate.size)
    row[0], row[1], row[2] = run.iterate.f, run.d_norm, run.f_variation
    row[3], row[4], row[5] = run.start_f, run.start_slope, float(reason)
    row[6], row[7], row[8] = float(run.descent.iterations), float(run.evaluations), 0.0


@entry_point
def step(slots: Slots, is_first: bool) -> int:
    """Take the values and gradients at the points, and put the next points there. Returns the
    first row that is not finished, or `end`."""
    size, unfinished = slots.size, slots.end
    for slot in range(slots.count):
        run, row = struct_at(slots.first, slots.addresses[slot]), slots.rows[slot]
        if is_first or row >= slots.end:
            _begin(slots, slot, run, row)
        elif row != IDLE:
            run.iterate.trial_f[0] = slots.values[slot]
            _copy(offset(slots.gradients, slot * size), run.iterate.trial_gradient, size)
            reason = advance_run(run)
            if reason != UNFINISHED:
                _record(run, reason, offset(slots.table, row * slots.width))
                _begin(slots, slot, run, row + slots.count)
        if slots.rows[slot] != IDLE:
            _copy(run.iterate.trial, offset(slots.points, slot * size), size)
            unfinished = min(unfinished, slots.rows[slot])
    return unfinished


@cache
def load_in_step() -> None:
    load({step: (Slots, True)}, "the optimizer for many runs", "a few seconds")


class BfgsInStep:
    """`points` always has `count` rows, and a run keeps one place among them: its number modulo
    `count`. So no bit depends on how runs are shared out, even if the function's own do."""

    def __init__(self, count: int, size: int, settings: BfgsSettings) -> None:
        load_in_step()
        slots = self._slots = Slots(count, size, settings)
        self._step, self.rows = without_dispatch(step), slots.rows[:count]
        self.points = slots.points[: count * size].reshape(count, size)
        self._gradients = slots.gradients[: count * size].reshape(count, size)
        self._values, self._had_spacing = slots.values[:count], False

    def start(self, table: Array, first_run: int, spacing: Spacing | None = None) -> None:
        """Each row of the table has a start, and gets its Result. An idle slot keeps some point."""
        slots, (count, size) = self._slots, self.points.shape
        slots.table, (slots.end, slots.width) = table, table.shape
        slots.least_sizes, slots.grain = spacing or (table, EPSILON)
        self.rows[:], self.points[:] = (np.arange(count) - first_run) % count, table[0, :size]
        for run in slots.runs if self._had_spacing else ():
            run.iterate.least_sizes[:] = 0
        self._had_spacing = spacing is not None
        self._step(slots, True)

    def tell(self, values: Array, gradients: Array) -> int:
        """At all the points. Returns how many of the table's first rows are finished."""
        self._values[:], self._gradients[:] = values, gradients
        return self._step(self._slots, False)

    def end_at(self, row: int) -> None:
        """Give up the rows from this one on."""
        self._slots.end = row
