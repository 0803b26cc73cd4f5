"""One descent by SQP with a BFGS matrix, after Curtis, Mitchell and Overton, A BFGS-SQP Method for
Nonsmooth, Nonconvex, Constrained Optimization (2017).

Unlike theirs, the matrix follows the Lagrangian's gradient, with Powell's damping. It is kept as a
factor L of its inverse, which stays definite however near a kink makes it to singular.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, all_finite
from ..settings import BfgsSettings
from . import subproblem
from .descent import SMALL_STEPS
from .evaluator import Evaluator
from .iterate import EPSILON
from .point import Point

# The penalty's weight, where f and each constraint have a gradient of size 1. A multiplier beyond
# the largest shows constraints that contradict each other.
LEAST_WEIGHT = 1e-8
_LARGEST_WEIGHT = 1e8
_DAMPING = 0.2
_MOST_TRIALS = 110


class Direction(NamedTuple):
    d: Array
    multipliers: Array  # of the constraints, in the units of f and of each constraint
    u: Array  # the same step in the variables in which the matrix is the identity


def _size(vectors: Array) -> Array:
    return np.abs(vectors).max(axis=-1, initial=0)


class SqpDescent:
    def __init__(
        self,
        evaluator: Evaluator,
        point: Point,
        units: Array,
        least_sizes: Array,
        settings: BfgsSettings,
    ) -> None:
        """Take every scale afresh from this point. A variable that tends to 0 keeps its least size
        for its rounding."""
        self.evaluator = evaluator
        self.point = point
        self.settings = settings
        self.lower = lower = evaluator.traits.lower
        self.upper = upper = evaluator.traits.upper
        self.least_steps = EPSILON * least_sizes
        self.is_first = True
        self.small_steps = 0
        self.units = np.minimum(units, np.where(upper > lower, upper - lower, np.inf))
        self.factor = np.diag(self.units)
        self.f_scale = float(_size(point.gradient * self.units)) or abs(point.f) or 1.0
        slopes = _size(point.jacobian * self.units)
        excess = point.violations
        self.scales = np.where(slopes > 0, slopes, np.where(excess > 0, excess, 1.0))
        self.weight = 1.0
        self.is_bounded = np.isfinite(lower) | np.isfinite(upper)
        self.has_bounds = bool(self.is_bounded.any())
        self.least_weight = LEAST_WEIGHT

    @property
    def weights(self) -> Array:
        return self.weight * self.f_scale / self.scales

    @property
    def is_within_tolerance(self) -> bool:
        return self.small_steps > SMALL_STEPS

    def find_direction(self) -> Direction | None:
        """Solve the quadratic program, and raise the penalty's weight above its multipliers."""
        point = self.point
        bounded = self.is_bounded
        x = point.x
        count = len(point.values)
        rows = point.jacobian / self.scales[:, None] @ self.factor
        lowest = (point.limits.lower - point.values) / self.scales
        highest = (point.limits.upper - point.values) / self.scales
        if self.has_bounds:
            rows = np.concatenate([rows, self.factor[bounded]])
            lowest = np.concatenate([lowest, (self.lower - x)[bounded]])
            highest = np.concatenate([highest, (self.upper - x)[bounded]])
        program = point.gradient / self.f_scale @ self.factor, rows, lowest, highest
        step = subproblem.solve(*program)
        if step and (most := float(_size(step.multipliers[:count]))) < _LARGEST_WEIGHT:
            self.weight = max(1.5 * most, self.weight / 2, self.least_weight)
        elif count and self.point.violation:
            self.weight = min(max(4 * self.weight, 10.0, self.least_weight), _LARGEST_WEIGHT)
            step = subproblem.solve_elastic(*program, count, self.weight)
        if step is None:
            return None
        multipliers = step.multipliers[:count] * self.f_scale / self.scales
        d = self.factor @ step.u
        if self.has_bounds:
            pushes = np.zeros(len(x))
            pushes[bounded] = step.multipliers[count:]
            d = np.where(pushes > 0, self.upper - x, np.where(pushes < 0, self.lower - x, d))
        return Direction(d, multipliers, step.u)

    def _longest(self, d: Array) -> float:
        """Return the multiple of d at which a bound is reached. The step itself is within them."""
        if not self.has_bounds:
            return math.inf
        room = np.where(d > 0, self.upper, self.lower) - self.point.x
        is_moving = np.abs(d) > 1e-12 * _size(d)
        return max(1.0, float((room[is_moving] / d[is_moving]).min(initial=math.inf)))

    def _point_at(self, t: float, d: Array) -> Array:
        """Return x + t·d. A step that is meant to end on a bound does so exactly."""
        x = self.point.x
        step = t * d
        if not self.has_bounds:
            return x + step
        moved = np.where(step == self.lower - x, self.lower, x + step)
        return np.where(step == self.upper - x, self.upper, moved)

    def _search(self, direction: Direction) -> tuple[Point | None, float]:
        """Make a weak Wolfe search on the penalty function, as Lewis and Overton do.

        Returns the last point of sufficient decrease, if there is one; and its multiple of d, or 0
        if it may not update the matrix.
        """
        d, multipliers, u = direction
        start = self.point
        weights = self.weights
        linear = start.violations - np.abs(start.excess_after(start.jacobian @ d))
        promised = float(weights @ linear - start.gradient @ d)
        least_steps = np.maximum(self.least_steps, self.evaluator.least_steps(start.x))
        least = start.resolution(multipliers, least_steps)
        # Where a smooth f has a gradient of relative size τ, it is within τ² of its minimum.
        is_small = promised <= self.settings.gradient_tolerance**2 * abs(start.f)
        self.small_steps = self.small_steps + 1 if is_small and least < promised else 0
        if self.is_within_tolerance:
            return None, 0.0
        if self.is_first:  # the step is only a guess, and may be far too short
            least = min(least, start.resolution(multipliers, self.least_steps))
        t = 1.0
        too_short = 0.0
        too_far = math.inf
        longest = self._longest(d)
        best = None
        if not least < promised < math.inf:
            return None, 0.0
        at_start = start.penalty(weights)
        wolfe = self.settings.wolfe
        for _ in range(_MOST_TRIALS):
            trial = self.evaluator.at(self._point_at(t, d))
            gain = at_start - trial.penalty(weights) if trial.is_finite else math.nan
            satisfies_armijo = gain > self.settings.armijo * t * promised
            # Beyond the step itself, f must not be bought with a violation that grows.
            is_allowed = t <= 1 or trial.violation <= start.violation or trial.is_nearly_feasible
            if satisfies_armijo and is_allowed:
                trial = self.evaluator.differentiate(trial)
                best = trial
                too_short = t
                rise = _lagrangian_change(start, trial, multipliers) @ d / self.f_scale
                satisfies_wolfe = trial.penalty_gradient(weights) @ d >= -wolfe * promised
                has_curvature = rise >= (1 - wolfe) * u @ u
                if satisfies_wolfe or has_curvature or t >= longest:
                    break
            else:
                too_far = t
            if too_short >= 1 and too_far < math.inf:  # a constraint or a kink stops the doubling
                break
            if (too_far - too_short) * promised <= least:
                return best, 0.0
            t = min(2 * t, longest) if too_far == math.inf else (too_short + too_far) / 2
        return best, too_short

    def _update(self, s: Array, change: Array) -> None:
        """Update the factor by BFGS, for a step s in the variables in which the matrix is the
        identity."""
        y = change / self.f_scale @ self.factor
        square = s @ s
        if self.is_first and s @ y > 0 and (shrink := math.sqrt(square / (s @ y))) < math.inf:
            self.factor *= shrink
            s = s / shrink
            y = y * shrink
            square = square / shrink**2
        if s @ y < _DAMPING * square:
            share = (1 - _DAMPING) * square / (square - s @ y)
            y = share * y + (1 - share) * s
        partner = s / np.sqrt((s @ y) * square) - y / (s @ y)
        if all_finite(partner):
            self.factor += (self.factor @ s)[:, None] * partner

    def iterate(self) -> bool:
        """Take one step, and return whether the descent can go on."""
        direction = self.find_direction()
        if direction is None:
            return False
        start = self.point
        (point, t) = self._search(direction)
        if point is not None:
            self.point = point
        if point is not None and t:
            change = _lagrangian_change(start, point, direction.multipliers)
            self._update(t * direction.u, change)
        self.is_first = False
        return bool(t)


def _lagrangian_change(start: Point, end: Point, multipliers: Array) -> Array:
    jacobians = end.jacobian - start.jacobian
    return end.gradient - start.gradient + multipliers @ jacobians
