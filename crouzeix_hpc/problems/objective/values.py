"""A function is known by its values. These checks run in the objective's own process."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...functions.gradient_check import Check, Scalar, compare, conclusion_of, directions
from ...functions.model import Model
from .calls import EveryStartFails
from .shared_state import SharedState

_REFERENCE_POINTS = 3
_MOST_FLAT_STARTS = 100
# Two calls at one point that differ by this share of f show noise. A sum by threads stays below.
_NOISE = 1e-12
# Another CPU or library changes a value by up to the first share; in single precision, the second.
_ROUNDING = 1e-11
_SINGLE_ROUNDING = 1e-5
# Where terms cancel, rounding shows as the scatter of f among points that differ by these shares.
_NUDGES = 1e-15, -3e-15, 1e-14, -3e-14, 1e-13, -2e-13
# A value may differ by so many times that scatter, or the variation that its run has measured.
VARIATIONS = 16.0


Points = dict[int, tuple[Array, float, Array]]  # by run: x, with the value and the gradient there


class ReferenceValues(NamedTuple):
    """A function's values at the starts of a few runs, which any copy of it must reproduce."""

    runs: Array
    x: Array
    f: Array


class Examination(NamedTuple):
    references: list[ReferenceValues]  # of each function
    call_seconds: float
    noise: str  # how two calls at one point differed, if they did
    gradient: Check
    nan_gradient: str = ""  # which derivative was NaN at a start where its value was finite
    constraint_values: int = 0


def is_close(first: float, second: float, allowed: float) -> bool:
    with np.errstate(over="ignore"):
        is_single = all(float(np.float32(value)) == value for value in (first, second))
    allowed += (_SINGLE_ROUNDING if is_single else _ROUNDING) * abs(first)
    return abs(first - second) <= allowed or (math.isnan(first) and math.isnan(second))


def recompute(
    model: Model,
    shared: SharedState,
    which: int,
    points: Array,
    expected: Array,
    variation: Array | float,
) -> tuple[Array, Array]:
    """Evaluate function `which` at the points, and say whether each value differs beyond
    rounding."""
    function = Scalar(model, which)
    values = np.empty(len(points))
    differs = np.zeros(len(points), bool)
    allowed = VARIATIONS * np.broadcast_to(np.nan_to_num(variation, posinf=0), len(points))
    for k, x in enumerate(points):
        shared.position = k
        f = values[k] = function(x)[0]
        if not is_close(f, expected[k], allowed[k]):
            nearby = (function.nearby(x * (1 + nudge)) for nudge in _NUDGES)
            scatter = np.median(np.nan_to_num([abs(value - f) for value in nearby]))
            differs[k] = not is_close(f, expected[k], allowed[k] + VARIATIONS * scatter)
    return values, differs


def _findings(
    function: Scalar, shared: SharedState, points: Points, until: float
) -> Iterator[Check]:
    """Check the gradient along the first direction at every point, and along others while time
    lasts."""
    lower = function.model.setup.lower
    upper = function.model.setup.upper
    of = f"in {function.model.names[function.k]}, " if function.k else ""
    sums = {run: function.balanced(x) for run, (x, _, _) in points.items()}
    if function.k:
        points = {run: (x, *sums[run](x)) for run, (x, _, _) in points.items()}
    lines_at = (directions(x, (lower < x) & (x < upper)) for x, _, _ in points.values())
    for turn, lines in enumerate(zip(*lines_at, strict=True)):
        for (run, point), line in zip(points.items(), lines, strict=True):
            if turn and time.monotonic() > until:
                return
            shared.position = run
            verdict, detail = compare(sums[run], point, *line)
            yield Check(verdict, detail and f"{of}at the start of run {run}, {detail}")


def _points_with_slope(function: Scalar, shared: SharedState, starts: dict[int, Array]) -> Points:
    """Choose the first starts at which the function has a slope. A flat tail would tell nothing."""
    points = Points()
    flat = Points()
    failures = 0
    for run, x in starts.items():
        shared.position = run
        f, gradient = function(x)
        failures += function.model.errors > 0
        if function.has_gradient:
            has_slope = abs(gradient) @ np.where(x == 0, 1, abs(x)) > 1e-6 * abs(f)
        else:
            has_slope = math.isfinite(f)
        kept = points if has_slope else flat
        kept[run] = x, f, gradient
        has_seen_enough = len(flat) - failures >= _MOST_FLAT_STARTS
        if len(points) == _REFERENCE_POINTS or has_seen_enough:
            break
    if starts and failures == len(starts):
        shared.counters[:] = 0
        raise EveryStartFails(
            f"{function.model.names[function.k]} raised an exception at each of the {failures:,} "
            f"starts that were tried, so there is nothing to backtrack to. The first:\n"
            f"{function.model.first_error}"
        )
    by_finiteness = sorted(flat.items(), key=lambda item: math.isnan(item[1][1]))
    return points | dict(by_finiteness[: _REFERENCE_POINTS - len(points)])


def _examine_one(
    function: Scalar, shared: SharedState, starts: dict[int, Array], seconds: float
) -> Examination:
    points = _points_with_slope(function, shared, starts)
    times = []
    noise = ""
    for run, (x, f, _) in points.items():
        shared.position = run
        began = time.perf_counter()
        again = function(x)[0]
        times.append(time.perf_counter() - began)
        if abs(again - f) > _NOISE * abs(f) or math.isnan(again) != math.isnan(f):
            of = f" of {function.model.names[function.k]}" if function.k else ""
            noise = f"two calls{of} at the start of run {run} gave {f!r} and {again!r}"
    places, values = (np.array([point[part] for point in points.values()]) for part in (0, 1))
    finite = {run: point for run, point in points.items() if not (noise or math.isnan(point[1]))}
    finding = Check("not needed")
    if function.has_gradient:
        finding = conclusion_of(_findings(function, shared, finite, time.monotonic() + seconds))
    references = ReferenceValues(np.array(list(points), int), places, values)
    return Examination([references], min(times, default=0.0), noise, finding)


def _within_domain(model: Model, shared: SharedState, starts: Array) -> dict[int, Array]:
    """Choose some starts at which a run would call every constraint, or else the first
    constraints."""
    whole = dict[int, Array]()
    partly = dict[int, Array]()
    for run, x in enumerate(starts):
        shared.position = run
        if math.isfinite(model.evaluate(x)[0]):
            kept = whole if model.is_within_domain(x) else partly
            kept[run] = x
        if len(whole) == _REFERENCE_POINTS:
            break
    return whole or partly


def examine(model: Model, shared: SharedState, starts: Array, seconds: float) -> Examination:
    """Time each function, look for noise, and check its gradient. A flat constraint casts no
    doubt."""
    seconds /= len(model.names)
    model.nan_gradient = ""
    found = [_examine_one(Scalar(model, 0), shared, dict(enumerate(starts)), seconds)]
    inside = _within_domain(model, shared, starts) if model.setup.constraints else {}
    for k in range(1, len(model.names)):
        found.append(_examine_one(Scalar(model, k), shared, inside, seconds))
    wrong = (each.gradient for each in found if each.gradient.verdict == "differs")
    return Examination(
        [each.references[0] for each in found],
        sum(each.call_seconds for each in found),
        next((each.noise for each in found if each.noise), ""),
        next(wrong, found[0].gradient),
        model.nan_gradient,
        model.constraint_values,
    )
