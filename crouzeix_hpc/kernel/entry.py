"""The kernel's entry points, and their compilation. Each drops the GIL."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

from .boundary.nodes import POINT, complex_field
from .boundary.outline import Outline, trace_outline
from .machine.jit import entry_point, inlined
from .machine.loading import load
from .machine.memory import Reals, Struct, offset
from .machine.vectors import copy
from .ratio.frame import times_power_of_two
from .ratio.normal_form import normalize
from .ratio.ratio import Ratio, differentiate, evaluate, forget
from .ratio.stationarity import Stationarity, measure_stationarity
from .run import RECORD_FIELDS, RatioRun, execute

VALUE, GRADIENT, STATIONARITY, NORMAL_FORM = range(4)
DETAIL_SIZE = 6
_RECORD_SIZE = len(RECORD_FIELDS)


class Batch(Struct):
    count: int
    pairs: Reals  # one padded row of variables for each; GRADIENT overwrites it with the gradient
    results: Reals
    has_details: int
    details: Reals  # for each pair: f, N, D, the maximizer's two parts, and why f is NaN
    ratio: Ratio
    stationarity: Stationarity


@inlined
def _write_details(ratio: Ratio, f: float, details: Reals) -> None:
    frame = ratio.frame
    nodes = ratio.numerator.nodes
    z = times_power_of_two(complex_field(nodes, nodes.best, POINT), frame.radius_exponent)
    details[0] = f
    details[1] = ratio.numerator_value
    details[2] = ratio.denominator_value
    details[3] = math.nan if ratio.failure else frame.centre_real + z.real
    details[4] = math.nan if ratio.failure else frame.centre_imag + z.imag
    details[5] = float(ratio.failure)


@entry_point
def evaluate_batch(batch: Batch, question: int) -> None:
    """Write one f for each pair, for VALUE or GRADIENT."""
    ratio = batch.ratio
    for index in range(batch.count):
        x = offset(batch.pairs, index * ratio.frame.length)
        forget(ratio)
        f = batch.results[index] = evaluate(ratio, x, math.inf)
        if batch.has_details:
            _write_details(ratio, f, offset(batch.details, index * DETAIL_SIZE))
        if question == GRADIENT and math.isfinite(f):
            differentiate(ratio, x)


@entry_point
def survey_batch(batch: Batch, question: int) -> None:
    """Write one f for each pair, for STATIONARITY; or for NORMAL_FORM 0, or NaN where there is
    none."""
    ratio = batch.ratio
    for index in range(batch.count):
        x = offset(batch.pairs, index * ratio.frame.length)
        forget(ratio)
        if question == NORMAL_FORM:
            batch.results[index] = 0.0 if normalize(ratio, x) else math.nan
        else:
            batch.results[index] = measure_stationarity(batch.stationarity, ratio, x)


@entry_point
def run_batch(batch: Batch, run: RatioRun) -> None:
    """Minimize from each pair, in place, and write one record for each."""
    length = run.ratio.frame.length
    for index in range(batch.count):
        x = offset(batch.pairs, index * length)
        copy(x, run.x, length)
        execute(run, offset(batch.results, index * _RECORD_SIZE))
        copy(run.x, x, length)


@entry_point
def trace(outline: Outline) -> bool:
    return trace_outline(outline)


# Each with arguments like its own, and what it is to a user who waits for it.
_ENTRY_POINTS = {
    trace: ((Outline,), "the field of values"),
    evaluate_batch: ((Batch, VALUE), "the ratio"),
    run_batch: ((Batch, RatioRun), "the minimization of the ratio"),
    survey_batch: ((Batch, VALUE), "the measure of stationarity"),
}


@cache
def loaded(function: Any) -> Any:
    """Return the entry point with its machine code, which is loaded or else compiled.

    No other entry point is waited for.
    """
    arguments, what = _ENTRY_POINTS[function]
    load({function: arguments}, what)
    return function


def examine_batch(batch: Batch, question: int) -> None:
    loaded(evaluate_batch if question in (VALUE, GRADIENT) else survey_batch)(batch, question)


def load_kernel() -> None:
    for function in _ENTRY_POINTS:
        loaded(function)
