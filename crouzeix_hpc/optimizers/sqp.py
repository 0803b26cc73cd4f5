"""A whole run within bounds and constraints.

SQP descends, and begins afresh until that gains nothing. If the gradients at its last point then
balance, that point is stationary. Otherwise it lies on a kink, or nothing is active there. Then
BFGS goes on with the exact penalty function, and its sampled gradients decide: a feasible point
that is stationary for that function is so for the constrained problem.
"""

import math
from collections import deque
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..settings import BfgsSettings, StopReason
from . import Constraints, Result, Spacing
from .bfgs import Bfgs
from .descent import DIVERGED_F, DIVERGED_SIZE
from .iterate import EPSILON
from .point import Point
from .sqp_descent import LEAST_WEIGHT, Asking, SqpDescent
from .stationarity import LEAST_GAIN, NEGLIGIBLE

_MOST_DESCENTS, _RECENT_POINTS = 20, 100
# A point that tends to 0 has no size of its own, and keeps this share of the start's.
_LEAST_SIZE = 1e-6
# For BFGS, the penalty's weights are so many times SQP's, and more while it leaves the constraints.
_PENALTY_FACTORS = 2.0, 32.0, 1024.0
# A run that is lost outside the constraints goes back, with these floors of the weight in turn.
_LEAST_WEIGHTS = LEAST_WEIGHT, 10.0, 1e3
# Beside a steep penalty any d looks short, so it must also be this share of f's own gradients.
_NEGLIGIBLE_FOR_F = 1e-2


class Sqp:
    supports: ClassVar = frozenset({"kinks", "domain", "bounds", "constraints"})

    def __init__(self, lower: Array, upper: Array, settings: BfgsSettings) -> None:
        self.lower, self.upper, self.settings = lower, upper, settings
        self._bfgs = Bfgs(len(lower), settings)
        self._best: Point | None = None  # of the feasible points
        self._least_weight = LEAST_WEIGHT
        none = np.zeros(0)
        self._no_constraints = Constraints(none, np.zeros((0, len(lower))), none, none)

    def start(self, x: Array, spacing: Spacing | None = None) -> None:
        self._spacing, self._start_size = spacing, float(np.abs(x).max()) or 1.0
        self._iterations = self._evaluations = 0
        self._polished: Point | None = None  # where BFGS is, while it runs
        self._asking = self._run(x)
        self._trial = next(self._asking)

    def ask(self) -> Array:
        return self._trial.copy()

    def tell(
        self, f: float, gradient: Array, constraints: Constraints | None = None
    ) -> Result | None:
        try:
            with np.errstate(all="ignore"):
                told = f, np.array(gradient, float), constraints or self._no_constraints
                self._trial = self._asking.send(told)
        except StopIteration as end:
            return end.value
        return None

    def progress(self) -> tuple[int, Array, float]:
        point = self._polished or self._point
        return self._iterations, point.x.copy(), point.f

    def _evaluate(self, x: Array) -> Asking:
        x = np.clip(x, self.lower, self.upper)
        self._evaluations += 1
        f, gradient, constraints = yield x
        size = max(float(np.abs(x).max()), _LEAST_SIZE * self._start_size)
        return Point(x, f, gradient, constraints, size)

    def _has_diverged(self) -> bool:
        point = self._point
        return point.f < DIVERGED_F or point.size > DIVERGED_SIZE * max(self._start_size, 1.0)

    @property
    def _iterations_left(self) -> int:
        return self.settings.max_iterations - self._iterations

    def _descend(self, size: float) -> Asking:
        """Returns the descent, at rest. The best feasible point so far is kept beside it."""
        descent = SqpDescent(self._point._replace(size=size), self.lower, self.upper, self.settings)
        descent.point, descent.least_weight = self._point, self._least_weight
        goes_on, first = True, self._iterations
        while goes_on and self._iterations_left > 0 and not self._has_diverged():
            goes_on = yield from descent.iterate(self._evaluate, self._iterations == first)
            self._iterations += descent.point is not self._point
            self._move_to(descent.point)
        return descent

    def _move_to(self, point: Point) -> None:
        self._point = point
        if point.is_feasible and (self._best is None or point.f < self._best.f):
            self._best = point

    def _balance(self, descent: SqpDescent) -> tuple[float, float] | None:
        """If the point is stationary by its own gradients: ‖d‖, and how far f may be from settled.

        A fresh matrix is used, since at a kink the last one has learnt to take no step.
        """
        point, fresh = self._point, SqpDescent(self._point, self.lower, self.upper, self.settings)
        if not (direction := fresh.find_direction()):
            return None
        d, multipliers, residual, _ = direction
        change = abs(point.gradient @ d) + np.abs(multipliers) @ np.abs(point.excess())
        rest = np.abs(residual * fresh.units).max() / fresh.f_scale
        # The second shows that the constraints which balance are active here, and not just near.
        if rest > NEGLIGIBLE or change > NEGLIGIBLE**2 * 1e3 * fresh.f_scale:
            return None
        noise = LEAST_GAIN * point.resolution(multipliers, descent.precision)
        return float(np.linalg.norm(residual)), noise + float(change)

    def _polish(self, weights: Array) -> Asking:
        """BFGS on the penalty function. Returns its result and its point; None if it ran off.

        Outside the bounds, that function is its value on them plus a multiple of the distance.
        """
        start, bfgs = self._point, self._bfgs
        slopes = np.abs(start.gradient) + weights @ np.abs(start.constraints.jacobian)
        wall, before = 2 * (slopes.max() or abs(start.f) / start.size or 1.0), self._iterations
        bfgs.start(start.x, self._spacing, self._iterations_left)
        recent = deque[tuple[Array, float]](maxlen=_RECENT_POINTS)
        while True:
            point = yield from self._evaluate(x := bfgs.ask())
            value, gradient = math.nan, point.gradient
            if point.is_finite:
                value = point.penalty(weights) + wall * np.abs(x - point.x).sum()
                recent.append((x, float(np.linalg.norm(point.gradient))))
                inside = point.penalty_gradient(weights)
                gradient = np.where(x == point.x, inside, wall * np.sign(x - point.x))
            if result := bfgs.tell(value, gradient):
                break
            count, reached, _ = bfgs.progress()
            self._iterations = before + count
            self._polished = point if np.array_equal(reached, x) else self._polished
        self._iterations, self._polished = before + result.iterations, None
        point = yield from self._evaluate(result.x)
        radius = self.settings.gradient_radius * point.size
        near = [slope for x, slope in recent if np.abs(x - result.x).max() <= radius]
        is_short = result.d_norm <= _NEGLIGIBLE_FOR_F * max(near, default=0.0)
        if result.stop_reason == StopReason.CONVERGED.code and not is_short:
            result = result._replace(stop_reason=StopReason.STALLED.code)
        return result, point

    def _settle(self, descent: SqpDescent) -> Asking:
        """The result of BFGS on a penalty that is steep enough, with the run moved to its point."""
        for factor in _PENALTY_FACTORS:
            result, point = yield from self._polish(factor * descent.weights)
            if point.is_finite and point.is_feasible:
                self._move_to(point)
                return result
        return None

    def _resolution(self, point: Point) -> float:
        """Of f alone, from rounding or from the step of differences."""
        sizes, grain = self._spacing or (0.0, EPSILON)
        steps = grain * np.maximum(np.abs(point.x), sizes)
        return EPSILON * abs(point.f) + float(np.abs(point.gradient) @ steps)

    def _run(self, start: Array) -> Asking:
        self._point = first = yield from self._evaluate(start)
        self._best = None
        if not first.is_finite:
            nan = math.nan
            return Result(first.x, nan, nan, nan, nan, nan, StopReason.NOT_FINITE.code, 0, 1, nan)
        self._move_to(first)
        for least_weight in _LEAST_WEIGHTS:
            self._point, self._least_weight = self._best or first, least_weight
            reason, d_norm, variation = yield from self._minimize()
            may_return = self._iterations_left > 0 and (self._best or self._has_diverged())
            if self._point.is_feasible or not may_return:
                break
        point = self._point
        is_beaten = self._best is not None and self._best.f < point.f and reason != "converged"
        if self._best is not None and (is_beaten or not point.is_feasible):
            point, d_norm, variation = self._best, math.nan, 0.0
            reason = reason if reason == "iteration_limit" else StopReason.STALLED
        elif not point.is_feasible:
            reason = StopReason.INFEASIBLE
        variation = variation or LEAST_GAIN * self._resolution(point)
        start_values = first.f, float(np.linalg.norm(first.gradient))
        counts = reason.code, self._iterations, self._evaluations
        return Result(point.x, point.f, d_norm, variation, *start_values, *counts, point.violation)

    def _minimize(self) -> Asking:
        """Returns the StopReason, ‖d‖ and the variation of f."""
        for turn in range(_MOST_DESCENTS):
            before = self._point
            descent = yield from self._descend(before.size if turn else self._start_size)
            point, weights = self._point, descent.weights
            if self._has_diverged():
                return StopReason.NO_BRACKET, float(np.linalg.norm(point.gradient)), 0.0
            noise = LEAST_GAIN * point.resolution(weights, descent.precision)
            has_gained = before.penalty(weights) - point.penalty(weights) > noise
            balance = self._balance(descent) if point.is_feasible else None
            if balance and not (has_gained and self._iterations_left):
                return StopReason.CONVERGED, *balance
            if self._iterations_left <= 0:
                break
            if balance or (has_gained and not turn):
                continue
            result = yield from self._settle(descent)
            if result is None and (not has_gained or self._iterations_left <= 0):
                return StopReason.STALLED, math.nan, 0.0
            if result is None:
                continue
            reason = StopReason.from_code(result.stop_reason)
            has_gained |= point.penalty(weights) - self._point.penalty(weights) > noise
            if reason != "stalled" or not has_gained:
                slack = _PENALTY_FACTORS[0] * float(weights @ np.abs(self._point.excess()))
                return reason, result.d_norm, result.f_variation + slack
        return StopReason.ITERATION_LIMIT, math.nan, 0.0
