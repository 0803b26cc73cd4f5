"""One descent by SQP with a BFGS matrix, after Curtis, Mitchell and Overton, A BFGS-SQP Method for
Nonsmooth, Nonconvex, Constrained Optimization (2017).

Unlike theirs, the matrix follows the Lagrangian's gradient, with Powell's damping. It is kept as a
factor L of its inverse, which stays definite however near a kink makes it to singular.
"""

import math
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..settings import BfgsSettings
from . import subproblem
from .point import EPSILON, Point

Asking = Generator[Array, Any, Any]
# The penalty's weight, where f and each constraint have a gradient of size 1. A multiplier beyond
# the largest shows constraints that contradict each other.
LEAST_WEIGHT, _LARGEST_WEIGHT = 1e-8, 1e8
_DAMPING = 0.2
_MOST_TRIALS = 110


class Direction(NamedTuple):
    d: Array
    multipliers: Array  # of the constraints, in the units of f and of each constraint
    residual: Array  # the Lagrangian's gradient, with the part of the bounds
    u: Array


def _size(vectors: Array) -> Array:
    return np.abs(vectors).max(axis=-1, initial=0)


class SqpDescent:
    def __init__(self, point: Point, lower: Array, upper: Array, settings: BfgsSettings) -> None:
        """Every scale is taken afresh from this point."""
        self.point, self.lower, self.upper, self.settings = point, lower, upper, settings
        self.precision = max(settings.gradient_tolerance**2, EPSILON)
        self.units = np.minimum(point.size, np.where(upper > lower, upper - lower, np.inf))
        self.factor = np.diag(self.units)
        self.f_scale = float(_size(point.gradient * self.units)) or abs(point.f) or 1.0
        slopes, excess = _size(point.constraints.jacobian * self.units), np.abs(point.excess())
        self.scales = np.where(slopes > 0, slopes, np.where(excess > 0, excess, 1.0))
        self.weight, self.is_bounded = 1.0, np.isfinite(lower) | np.isfinite(upper)
        self.least_weight = LEAST_WEIGHT

    @property
    def weights(self) -> Array:
        return self.weight * self.f_scale / self.scales

    def find_direction(self) -> Direction | None:
        """Also sets the penalty's weight above the multipliers."""
        x, _, gradient, (values, jacobian, lowest, highest), _ = self.point
        count, bounded = len(values), self.is_bounded
        program = (
            gradient / self.f_scale @ self.factor,
            np.vstack([jacobian / self.scales[:, None] @ self.factor, self.factor[bounded]]),
            np.append((lowest - values) / self.scales, (self.lower - x)[bounded]),
            np.append((highest - values) / self.scales, (self.upper - x)[bounded]),
        )
        step = subproblem.solve(*program)
        if step and (most := float(_size(step.multipliers[:count]))) < _LARGEST_WEIGHT:
            self.weight = max(1.5 * most, self.weight / 2, self.least_weight)
        elif count and self.point.violation:
            self.weight = min(max(4 * self.weight, 10.0, self.least_weight), _LARGEST_WEIGHT)
            step = subproblem.solve_elastic(*program, count, self.weight)
        if step is None:
            return None
        multipliers = step.multipliers[:count] * self.f_scale / self.scales
        residual = gradient + multipliers @ jacobian
        residual[bounded] += step.multipliers[count:] * self.f_scale
        return Direction(self.factor @ step.u, multipliers, residual, step.u)

    def _longest(self, d: Array) -> float:
        """The multiple of d at which a bound is reached. The step itself is within them."""
        room = np.where(d > 0, self.upper, self.lower) - self.point.x
        is_moving = np.abs(d) > 1e-12 * _size(d)
        return max(1.0, float((room[is_moving] / d[is_moving]).min(initial=math.inf)))

    def _search(self, direction: Direction, evaluate: Callable[[Array], Asking]) -> Asking:
        """As Lewis and Overton's. Returns the last point of sufficient decrease, if any; and its
        multiple of d, if it may update the matrix."""
        (d, multipliers, _, u), start, weights = direction, self.point, self.weights
        linear = np.abs(start.excess()) - np.abs(start.excess(start.constraints.jacobian @ d))
        promised = float(weights @ linear - start.gradient @ d)
        least = start.resolution(multipliers, self.precision)
        t, too_short, too_far, longest, best = 1.0, 0.0, math.inf, self._longest(d), None
        for _ in range(_MOST_TRIALS if least < promised < math.inf else 0):
            trial = yield from evaluate(start.x + t * d)
            gain = start.penalty(weights) - trial.penalty(weights) if trial.is_finite else math.nan
            # Beyond the step itself, f must not be bought with a violation that grows.
            if gain > self.settings.armijo * t * promised and (
                t <= 1 or trial.is_feasible or trial.violation <= start.violation
            ):
                best, too_short = trial, t
                rise = _lagrangian_change(start, trial, multipliers) @ d / self.f_scale
                has_flattened = (
                    trial.penalty_gradient(weights) @ d >= -self.settings.wolfe * promised
                )
                if has_flattened or rise >= (1 - self.settings.wolfe) * u @ u or t >= longest:
                    break
            else:
                too_far = t
            if too_short >= 1 and too_far < math.inf:  # a constraint or a kink stops the doubling
                break
            if (too_far - too_short) * promised <= least:
                return best, 0.0
            t = min(2 * t, longest) if too_far == math.inf else (too_short + too_far) / 2
        return best, too_short

    def _update(self, s: Array, change: Array, is_first: bool) -> None:
        """`s` is the step in the variables u, in which the matrix is the identity."""
        y, square = change / self.f_scale @ self.factor, s @ s
        if is_first and s @ y > 0 and (shrink := math.sqrt(square / (s @ y))) < math.inf:
            self.factor *= shrink
            s, y, square = s / shrink, y * shrink, square / shrink**2
        if s @ y < _DAMPING * square:
            share = (1 - _DAMPING) * square / (square - s @ y)
            y = share * y + (1 - share) * s
        partner = s / np.sqrt((s @ y) * square) - y / (s @ y)
        if np.isfinite(partner).all():
            self.factor += np.outer(self.factor @ s, partner)

    def iterate(self, evaluate: Callable[[Array], Asking], is_first: bool) -> Asking:
        """One step. Returns whether the descent can go on."""
        direction = self.find_direction()
        if direction is None:
            return False
        start, (point, t) = self.point, (yield from self._search(direction, evaluate))
        if point is not None:
            self.point = point
        if t:
            change = _lagrangian_change(start, point, direction.multipliers)
            self._update(t * direction.u, change, is_first)
        return bool(t)


def _lagrangian_change(start: Point, end: Point, multipliers: Array) -> Array:
    jacobians = end.constraints.jacobian - start.constraints.jacobian
    return end.gradient - start.gradient + multipliers @ jacobians
