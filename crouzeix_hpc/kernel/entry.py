"""The kernel's two doors, and their compilation. Each takes a batch of pairs and drops the GIL."""

from __future__ import annotations

import logging
import math
from functools import cache

import locket
from numba.core import event, types

from .machine.jit import cache_folder, entry_point
from .machine.memory import Reals, Struct, offset
from .machine.vectors import copy
from .objective.normal_form import normalize
from .objective.ratio import Ratio, differentiate, evaluate, forget
from .objective.stationarity import Stationarity, measure_stationarity
from .run import RECORD_FIELDS, Run, execute

VALUE, GRADIENT, STATIONARITY, NORMAL_FORM = range(4)
_RECORD_SIZE = len(RECORD_FIELDS)


class Batch(Struct):
    count: int
    pairs: Reals  # one padded row of variables for each; GRADIENT overwrites it with the gradient
    results: Reals
    ratio: Ratio
    stationarity: Stationarity


@entry_point
def examine_batch(batch: Batch, question: int) -> None:
    """Write one f for each pair; NORMAL_FORM writes 0, or NaN where there is none."""
    ratio = batch.ratio
    for index in range(batch.count):
        x = offset(batch.pairs, index * ratio.frame.length)
        forget(ratio)
        if question == NORMAL_FORM:
            batch.results[index] = 0.0 if normalize(ratio, x) else math.nan
        elif question == STATIONARITY:
            batch.results[index] = measure_stationarity(batch.stationarity, ratio, x)
        else:
            f = batch.results[index] = evaluate(ratio, x, math.inf)
            if question == GRADIENT and math.isfinite(f):
                differentiate(ratio, x)


@entry_point
def run_batch(batch: Batch, run: Run) -> None:
    """Minimize from each pair, in place, and write one record for each."""
    length = run.bfgs.length
    for index in range(batch.count):
        x = offset(batch.pairs, index * length)
        copy(x, run.x, length)
        execute(run, offset(batch.results, index * _RECORD_SIZE))
        copy(run.x, x, length)


class _Announcer(event.Listener):
    has_spoken = False

    def on_start(self, _event: object) -> None:
        if not self.has_spoken:
            self.has_spoken = True
            # The one level that Python shows to a user who has not set up logging.
            logging.getLogger("crouzeix_hpc").warning(
                "Compiling the kernel for this CPU. It takes up to a minute, once."
            )

    def on_end(self, _event: object) -> None:
        pass


@cache
def load_kernel() -> None:
    """Load the machine code. Where there is none, one process compiles it and the rest wait."""
    cache_folder().mkdir(parents=True, exist_ok=True)
    lock = locket.lock_file(cache_folder() / "compile.lock")
    try:
        lock.acquire()
    except OSError:  # a file system without locks: compiling twice is only slow
        lock = None
    try:
        with event.install_listener("numba:compile", _Announcer()):
            examine_batch.compile((Batch._numba_type_, types.int64))
            run_batch.compile((Batch._numba_type_, Run._numba_type_))
    finally:
        if lock:
            lock.release()
