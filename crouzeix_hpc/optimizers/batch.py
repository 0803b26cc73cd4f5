"""A batch of runs of BFGS with restarts, for a function that takes many points at once."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import cache

import numpy as np

from ..arrays import Array
from ..kernel.machine.jit import compiled, entry_point, inlined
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
from . import StopCode, Traits
from .restarted import Run, advance_run, begin_run

IDLE = -1


class Slots(Struct):
    """Slot s makes the runs of the rows s, s + count, s + 2·count and so on, one after another."""

    count: int
    size: int
    first: Run
    addresses: Ints  # of each slot's run
    rows: Ints  # the row that each slot works on, or IDLE
    points: Reals  # a row for each slot, as are the next two
    values: Reals
    gradients: Reals
    has_table: int  # if not, there is one run, and Python reaches into it
    table: Reals  # a row has a start, and later the fields of a Result
    width: int
    last_gradients: Reals  # a row for each of the table's, if there are bounds
    end: int  # no row from this one on is begun
    now: float  # in seconds, if runs have a limit on their time

    def __init__(self, count: int, traits: Traits, settings: BfgsSettings) -> None:
        super().__init__()
        self.count = count
        self.size = len(traits.lower)
        with side_by_side():
            self.runs = [Run(traits, settings) for _ in range(count)]
        self.first = self.runs[0]
        self.addresses = ints(count)
        self.rows = ints(count)
        self.addresses[:count] = [run.address for run in self.runs]
        self.points = reals(count * self.size)
        self.values = reals(count)
        self.gradients = reals(count * self.size)


@inlined
def _copy(source: Reals, target: Reals, size: int) -> None:
    """Copy a row that is not padded."""
    for i in range(0, size - 1, 2):
        target[i], target[i + 1] = source[i], source[i + 1]
    target[size - 1] = source[size - 1]


@inlined
def _begin(slots: Slots, slot: int, run: Run, row: int) -> None:
    slots.rows[slot] = row if 0 <= row < slots.end else IDLE
    if slots.rows[slot] != IDLE:
        _copy(offset(slots.table, row * slots.width), run.oracle.trial, slots.size)
        begin_run(run, slots.now)


@inlined
def _record(slots: Slots, run: Run, row: int) -> None:
    """Write the run's Result into its row of the table."""
    size = slots.size
    _copy(run.iterate.x, offset(slots.table, row * slots.width), size)
    fields = offset(slots.table, row * slots.width + size)
    fields[0] = run.iterate.f
    fields[1] = run.judge.d_norm
    fields[2] = run.judge.f_variation
    fields[3] = run.start_f
    fields[4] = run.start_slope
    fields[5] = float(run.stop_reason.value)
    fields[6] = float(run.descent.iterations)
    fields[7] = float(run.oracle.calls)
    fields[8] = 0.0  # the violation
    if run.oracle.is_bounded:
        _copy(run.iterate.gradient, offset(slots.last_gradients, row * size), size)


@compiled
def _step_all(slots: Slots, is_first: bool) -> int:
    """Take the values and gradients at the points, and put the next points there. Returns the
    first row that is not finished, or `end`."""
    size = slots.size
    unfinished = slots.end
    for slot in range(slots.count):
        run = struct_at(slots.first, slots.addresses[slot])
        row = slots.rows[slot]
        oracle = run.oracle
        if is_first or row >= slots.end:
            _begin(slots, slot, run, row)
        elif row != IDLE:
            oracle.answer[0] = slots.values[slot]
            if oracle.has_gradient:
                _copy(offset(slots.gradients, slot * size), oracle.gradient, size)
            if advance_run(run, slots.now) != StopCode.UNFINISHED:
                _record(slots, run, row)
                _begin(slots, slot, run, row + slots.count)
        if slots.rows[slot] != IDLE:
            _copy(oracle.trial, offset(slots.points, slot * size), size)
            unfinished = min(unfinished, slots.rows[slot])
    return unfinished


@entry_point
def _step(slots: Slots, is_first: bool) -> int:
    """Advance a batch or a single run. One entry point serves both, so that it is compiled once."""
    if slots.has_table:
        return _step_all(slots, is_first)
    if is_first:
        begin_run(slots.first, slots.now)
        return StopCode.UNFINISHED.value
    return advance_run(slots.first, slots.now).value


@cache
def load_optimizer() -> Callable[[Slots, bool], int]:
    load({_step: (Slots, True)}, "the optimizer", "about half a minute")
    return without_dispatch(_step)


class BatchBfgs:
    """The runs of a table, of which `count` are under way at a time.

    `points` always has `count` rows, and a run keeps one place among them: its number modulo
    `count`. So no bit depends on how runs are shared out, even if the function's own do.
    """

    def __init__(self, count: int, traits: Traits, settings: BfgsSettings) -> None:
        slots = self._slots = Slots(count, traits, settings)
        self._step = load_optimizer()
        self.rows = slots.rows[:count]
        slots.has_table = True
        self.points = slots.points[: count * slots.size].reshape(count, slots.size)
        self._gradients = slots.gradients[: count * slots.size].reshape(count, slots.size)
        self._values = slots.values[:count]

    def start(self, table: Array, first_run: int) -> None:
        """Begin the runs whose starts are the table's rows. Each row later gets its Result."""
        slots = self._slots
        (count, size) = self.points.shape
        slots.table = table
        (slots.end, slots.width) = table.shape
        slots.last_gradients = self.last_gradients = np.zeros((len(table), size))
        self.rows[:] = (np.arange(count) - first_run) % count
        self.points[:] = table[0, :size]
        slots.now = time.monotonic()
        self._step(slots, True)

    def is_speculating(self, slot: int) -> bool:
        return bool(self._slots.runs[slot].oracle.is_speculative)

    def tell(self, values: Array, gradients: Array | None) -> int:
        """Take the answers at all the points. Returns how many of the table's first rows are
        finished."""
        self._values[:] = values
        if gradients is not None:
            self._gradients[:] = gradients
        self._slots.now = time.monotonic()
        return self._step(self._slots, False)

    def end_at(self, row: int) -> None:
        """Give up the rows from this one on."""
        self._slots.end = row
