"""A function is known by its values. These checks run in the objective's own process."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .board import Board
from .calls import Objective, call, value_nearby
from .differences import Finding, compare, directions

_WITNESSES = 3
# Two calls at one point that differ by this share of f show noise. A sum by threads stays below.
_NOISE = 1e-12
# Another CPU or library changes a value by up to the first share; in single precision, the second.
_ROUNDING, _SINGLE_ROUNDING = 1e-11, 1e-5
# Where terms cancel, rounding shows as the scatter of f among points that differ by these shares.
_NUDGES = 1e-15, -3e-15, 1e-14, -3e-14, 1e-13, -2e-13
# A value may differ by so many times that scatter, or the variation that its run has measured.
VARIATIONS = 16.0


class Witnesses(NamedTuple):
    """Values by which the function shows itself to be the same."""

    runs: Array
    x: Array
    f: Array


class Examination(NamedTuple):
    witnesses: Witnesses
    call_seconds: float
    noise: str  # how two calls at one point differed, if they did
    gradient: Finding


def _is_close(first: float, second: float, allowed: float) -> bool:
    with np.errstate(over="ignore"):
        is_single = all(float(np.float32(value)) == value for value in (first, second))
    allowed += (_SINGLE_ROUNDING if is_single else _ROUNDING) * abs(first)
    return abs(first - second) <= allowed or (math.isnan(first) and math.isnan(second))


def recompute(
    objective: Objective, board: Board, points: Array, expected: Array, variation: Array | float
) -> tuple[Array, Array]:
    """f at the points, and whether each differs from the expected value by more than rounding."""
    values, differs = np.empty(len(points)), np.zeros(len(points), bool)
    allowed = VARIATIONS * np.broadcast_to(np.nan_to_num(variation), len(points))
    for k, x in enumerate(points):
        board.counts[1] = k
        f = values[k] = call(objective, board, x)[0]
        if not _is_close(f, expected[k], allowed[k]):
            nearby = (value_nearby(objective, board, x * (1 + nudge)) for nudge in _NUDGES)
            scatter = np.median(np.nan_to_num([abs(value - f) for value in nearby]))
            differs[k] = not _is_close(f, expected[k], allowed[k] + VARIATIONS * scatter)
    return values, differs


def _findings(
    objective: Objective, board: Board, points: dict[int, tuple[Array, float, Array]], until: float
) -> Iterator[Finding]:
    """The first direction at every point; and the others, as far as the time goes."""
    for turn, lines in enumerate(zip(*(directions(p[0]) for p in points.values()), strict=True)):
        for (run, point), line in zip(points.items(), lines, strict=True):
            if turn and time.monotonic() > until:
                return
            board.counts[1] = run
            verdict, detail = compare(objective, board, point, *line)
            yield Finding(verdict, detail and f"at the start of run {run}, {detail}")


def _conclusion(findings: Iterator[Finding]) -> Finding:
    """One that names a component says most."""
    conclusion = Finding("unchecked")
    for finding in findings:
        if "component" in finding.detail:
            return finding
        if conclusion.verdict != "differs" and finding.verdict != "unchecked":
            conclusion = finding
    return conclusion


def examine(objective: Objective, board: Board, starts: Array, seconds: float) -> Examination:
    """At the first starts where f has a slope: a penalty or a flat tail tells nothing."""
    points, flat, call_seconds, noise = {}, {}, math.inf, ""
    for run, x in enumerate(starts):
        board.counts[1] = run
        f, gradient = call(objective, board, x)
        if not abs(gradient) @ np.where(x == 0, 1, abs(x)) > 1e-6 * abs(f):
            flat[run] = x, f, gradient
        else:
            points[run] = x, f, gradient
        if len(points) == _WITNESSES:
            break
    by_finiteness = sorted(flat.items(), key=lambda item: math.isnan(item[1][1]))
    points |= by_finiteness[: _WITNESSES - len(points)]
    for run, (x, f, _) in points.items():
        board.counts[1], began = run, time.perf_counter()
        again = call(objective, board, x)[0]
        call_seconds = min(call_seconds, time.perf_counter() - began)
        if abs(again - f) > _NOISE * abs(f) or math.isnan(again) != math.isnan(f):
            noise = f"two calls at the start of run {run} gave {f!r} and {again!r}"
    runs = np.array(list(points))
    witnesses = Witnesses(runs, starts[runs], np.array([f for _, f, _ in points.values()]))
    finite = {run: point for run, point in points.items() if not (noise or math.isnan(point[1]))}
    findings = _findings(objective, board, finite, time.monotonic() + seconds)
    return Examination(witnesses, call_seconds, noise, _conclusion(findings))
