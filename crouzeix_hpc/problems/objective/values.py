"""A function is known by its values. These checks run in the objective's own process."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...functions.gradient_check import Check, Scalar, compare, conclusion_of, directions
from ...functions.model import Model
from .board import Board
from .calls import EveryStartFails

_WITNESSES, _MOST_FLAT_STARTS = 3, 100
# Two calls at one point that differ by this share of f show noise. A sum by threads stays below.
_NOISE = 1e-12
# Another CPU or library changes a value by up to the first share; in single precision, the second.
_ROUNDING, _SINGLE_ROUNDING = 1e-11, 1e-5
# Where terms cancel, rounding shows as the scatter of f among points that differ by these shares.
_NUDGES = 1e-15, -3e-15, 1e-14, -3e-14, 1e-13, -2e-13
# A value may differ by so many times that scatter, or the variation that its run has measured.
VARIATIONS = 16.0


Points = dict[int, tuple[Array, float, Array]]  # by run: x, with the value and the gradient there


class Witnesses(NamedTuple):
    """Values by which the function shows itself to be the same."""

    runs: Array
    x: Array
    f: Array


class Examination(NamedTuple):
    witnesses: list[Witnesses]  # of each function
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
    model: Model, board: Board, which: int, points: Array, expected: Array, variation: Array | float
) -> tuple[Array, Array]:
    """That function at the points, and whether each value differs by more than rounding."""
    function = Scalar(model, which)
    values, differs = np.empty(len(points)), np.zeros(len(points), bool)
    allowed = VARIATIONS * np.broadcast_to(np.nan_to_num(variation, posinf=0), len(points))
    for k, x in enumerate(points):
        board.counts[1] = k
        f = values[k] = function(x)[0]
        if not is_close(f, expected[k], allowed[k]):
            nearby = (function.nearby(x * (1 + nudge)) for nudge in _NUDGES)
            scatter = np.median(np.nan_to_num([abs(value - f) for value in nearby]))
            differs[k] = not is_close(f, expected[k], allowed[k] + VARIATIONS * scatter)
    return values, differs


def _findings(function: Scalar, board: Board, points: Points, until: float) -> Iterator[Check]:
    """The first direction at every point; and the others, as far as the time goes."""
    lower, upper = function.model.setup[:2]
    of = f"in {function.model.names[function.k]}, " if function.k else ""
    sums = {run: function.balanced(x) for run, (x, _, _) in points.items()}
    if function.k:
        points = {run: (x, *sums[run](x)) for run, (x, _, _) in points.items()}
    lines_at = (directions(x, (lower < x) & (x < upper)) for x, _, _ in points.values())
    for turn, lines in enumerate(zip(*lines_at, strict=True)):
        for (run, point), line in zip(points.items(), lines, strict=True):
            if turn and time.monotonic() > until:
                return
            board.counts[1] = run
            verdict, detail = compare(sums[run], point, *line)
            yield Check(verdict, detail and f"{of}at the start of run {run}, {detail}")


def _telling_points(function: Scalar, board: Board, starts: dict[int, Array]) -> Points:
    """The first starts where it has a slope: a penalty or a flat tail tells nothing."""
    points, flat, failures = Points(), Points(), 0
    for run, x in starts.items():
        board.counts[1] = run
        f, gradient = function(x)
        failures += function.model.errors > 0
        has_slope = abs(gradient) @ np.where(x == 0, 1, abs(x)) > 1e-6 * abs(f)
        has_slope = has_slope if function.has_gradient else math.isfinite(f)
        (points if has_slope else flat)[run] = x, f, gradient
        has_seen_enough = len(flat) - failures >= _MOST_FLAT_STARTS
        if len(points) == _WITNESSES or has_seen_enough:
            break
    if starts and failures == len(starts):
        board.counts[:] = 0
        raise EveryStartFails(
            f"{function.model.names[function.k]} raised an exception at each of the {failures:,} "
            f"starts that were tried, so there is nothing to backtrack to. The first:\n"
            f"{function.model.first_error}"
        )
    by_finiteness = sorted(flat.items(), key=lambda item: math.isnan(item[1][1]))
    return points | dict(by_finiteness[: _WITNESSES - len(points)])


def _examine_one(
    function: Scalar, board: Board, starts: dict[int, Array], seconds: float
) -> Examination:
    points, times, noise = _telling_points(function, board, starts), [], ""
    for run, (x, f, _) in points.items():
        board.counts[1], began = run, time.perf_counter()
        again = function(x)[0]
        times.append(time.perf_counter() - began)
        if abs(again - f) > _NOISE * abs(f) or math.isnan(again) != math.isnan(f):
            of = f" of {function.model.names[function.k]}" if function.k else ""
            noise = f"two calls{of} at the start of run {run} gave {f!r} and {again!r}"
    places, values = (np.array([point[part] for point in points.values()]) for part in (0, 1))
    finite = {run: point for run, point in points.items() if not (noise or math.isnan(point[1]))}
    finding = Check("not needed")
    if function.has_gradient:
        finding = conclusion_of(_findings(function, board, finite, time.monotonic() + seconds))
    witnesses = Witnesses(np.array(list(points), int), places, values)
    return Examination([witnesses], min(times, default=0.0), noise, finding)


def _within_domain(model: Model, board: Board, starts: Array) -> dict[int, Array]:
    """Some starts at which a run would call every constraint, or else the first constraints."""
    whole, partly = dict[int, Array](), dict[int, Array]()
    for run, x in enumerate(starts):
        board.counts[1] = run
        if math.isfinite(model.evaluate(x)[0]):
            (whole if model.is_within_domain(x) else partly)[run] = x
        if len(whole) == _WITNESSES:
            break
    return whole or partly


def examine(model: Model, board: Board, starts: Array, seconds: float) -> Examination:
    """The objective and each constraint. One of those that is flat there casts no doubt."""
    seconds /= len(model.names)
    model.nan_gradient = ""
    found = [_examine_one(Scalar(model, 0), board, dict(enumerate(starts)), seconds)]
    inside = _within_domain(model, board, starts) if model.setup.constraints else {}
    for k in range(1, len(model.names)):
        found.append(_examine_one(Scalar(model, k), board, inside, seconds))
    wrong = (each.gradient for each in found if each.gradient.verdict == "differs")
    return Examination(
        [each.witnesses[0] for each in found],
        sum(each.call_seconds for each in found),
        next((each.noise for each in found if each.noise), ""),
        next(wrong, found[0].gradient),
        model.nan_gradient,
        model.constraint_values,
    )
