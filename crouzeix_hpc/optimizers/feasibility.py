"""Whether a point meets the constraints, by their values; and a way onto them from nearby."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from . import subproblem
from .evaluator import Evaluator
from .iterate import EPSILON
from .point import ROUNDINGS, Point

# An equality may also miss by so many times its noise, since no point can be found that is better.
_NOISES = 8.0
# Relative to x: the move by which values show how much the rounding of x can change them.
_PROBE = 2.0**-20
_MOST_RESTORATIONS = 10


def sizes_of(x: Array) -> Array:
    """Return |x|, with a guess for the variables that are 0."""
    return np.where(x != 0, np.abs(x), np.abs(x).max() or 1.0)


def _rounding_by_values(evaluator: Evaluator, point: Point, row: int) -> Array:
    """Measure each value's rounding by a secant, since a huge gradient may hold for no distance.

    The secant runs into the limits of this row, for which it is the most telling.
    """
    inward = -np.sign(point.excess[row] * point.jacobian[row])
    moved = evaluator.at(point.x + _PROBE * inward * np.abs(point.x), is_speculative=True)
    change = np.abs(moved.values - point.values) if moved.is_finite else 0.0
    return EPSILON * (np.abs(point.values) + change / _PROBE)


def is_feasible(evaluator: Evaluator, point: Point, allows_noise: bool = True) -> bool:
    """Whether each value is within its tolerance, its rounding, or for an equality its noise."""
    limits = point.limits
    excess = point.violations.copy()
    has_tolerance = ~np.isnan(limits.tolerance)
    if (excess > limits.tolerance).any():
        return False
    excess[has_tolerance | (excess <= ROUNDINGS * EPSILON * np.abs(point.values))] = 0
    may_be_rounding = excess <= ROUNDINGS * point.rounding
    may_be_noise = allows_noise & (limits.lower == limits.upper) & ~limits.is_linear
    if not (may_be_rounding | may_be_noise).all():
        return False
    excess[may_be_rounding & limits.is_linear] = 0
    for row in np.flatnonzero(excess).tolist():
        if excess[row] and may_be_rounding[row]:
            shown = _rounding_by_values(evaluator, point, row)
            excess[may_be_rounding & (excess <= ROUNDINGS * shown)] = 0
        if excess[row] and not may_be_noise[row]:
            return False
        if excess[row] and excess[row] > _NOISES * evaluator.noise_of_value(point, row):
            return False
    return True


def _step_inside(evaluator: Evaluator, point: Point, margins: Array) -> Array | None:
    """Find the least relative change of x that puts the linearized values these margins inside."""
    lower = point.limits.lower
    upper = point.limits.upper
    x = point.x
    traits = evaluator.traits
    margins = np.minimum(margins, (upper - lower) / 2)
    least_sizes = np.where(np.abs(x) < EPSILON, 2.0**-20 * sizes_of(x).max(), 0.0)
    sizes = np.maximum(np.abs(x), least_sizes)
    is_bounded = np.isfinite(traits.lower) | np.isfinite(traits.upper)
    step = subproblem.solve(
        np.zeros(len(x)),
        np.vstack([point.jacobian * sizes, np.diag(sizes)[is_bounded]]),
        np.append(lower - point.values + margins, (traits.lower - x)[is_bounded]),
        np.append(upper - point.values - margins, (traits.upper - x)[is_bounded]),
    )
    return None if step is None else sizes * step.u


def restore(evaluator: Evaluator, point: Point) -> Point | None:
    """Return the point if it is feasible, else one that Newton's method finds from there, or None.

    Each step aims further inside the limits than the last, to outlast noise and kinks.
    """
    best = point
    depth = 0.0
    for _ in range(_MOST_RESTORATIONS):
        if is_feasible(evaluator, point, allows_noise=False):
            return point
        margins = 2 * point.rounding + depth * point.violations
        step = _step_inside(evaluator, point, margins)
        if step is None:
            step = _step_inside(evaluator, point, 0 * margins)
        if step is None:
            break
        x = point.x + step
        moved = evaluator.at(np.where(np.abs(x) < 2.0**-40 * np.abs(step), 0, x), True)
        if not moved.is_finite:
            break
        if not moved.has_derivatives:
            moved = replace(moved, gradient=point.gradient, jacobian=point.jacobian)
        point = moved
        depth = max(2 * depth, 1.0)
        best = min(best, point, key=lambda each: each.violation)
    return best if is_feasible(evaluator, best) else None
