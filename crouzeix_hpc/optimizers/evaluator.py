"""An objective and its constraints as one source of points, with differences where needed.

Each function has steps of its own, since one may be far noisier than another.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, all_finite
from ..errors import InputError
from ..settings import BfgsSettings, StopReason
from . import Goal, Limits, Part, Traits
from .bfgs import Bfgs
from .iterate import EPSILON
from .point import Point

# A forward step is this share of the fitted one, as for BFGS.
_FORWARD_SHARE = 0.125
# A step that changes no value by so many roundings gives way to this share of the largest |xᵢ|.
_VISIBLE = 4.0
_USUAL_STEP = 2.0**-23
# Stands for an infinite slope into a bound, in units of the function's other slopes.
_STEEP = 1e8


class BudgetSpent(Exception):
    def __init__(self, reason: StopReason) -> None:
        self.reason = reason


class Evaluator:
    def __init__(self, parts: Sequence[Part], traits: Traits, settings: BfgsSettings) -> None:
        """Take the parts, of which the objective comes first."""
        self.parts = parts
        self.traits = traits
        self.size = len(traits.lower)
        self.is_exact = all(part.has_jacobian for part in parts)
        self._settings = settings
        self._has_bounds = traits.is_bounded
        self._limits: Limits | None = None
        self._rows: list[slice] = []  # of each part, among f and the constraints' values
        self.begin()

    @cached_property
    def _by_values(self) -> Bfgs:
        traits = self.traits._replace(has_gradient=False)
        return Bfgs(self.size, self._settings.without_budget(), traits)

    def begin(self) -> None:
        """Forget the last run."""
        self.calls = 0  # of the objective
        self.is_central = False
        self._began: float | None = None  # while a budget is in force
        # Under a budget: the lowest feasible point, or else the one of least violation.
        self.best: Point | None = None
        self._steps = dict[int, Array]()

    def open_budget(self) -> None:
        """Start the run's budget. Once there is a best point, a call may raise BudgetSpent."""
        self._began = time.monotonic() if self._settings.has_budget else None

    def _check_budget(self, began: float) -> None:
        if self.calls >= (self._settings.max_evaluations or math.inf):
            raise BudgetSpent(StopReason.EVALUATION_LIMIT)
        if time.monotonic() - began >= (self._settings.max_seconds or math.inf):
            raise BudgetSpent(StopReason.TIME_LIMIT)

    def _note_if_best(self, point: Point) -> None:
        def rank(each: Point) -> tuple[float, float]:
            return 0.0 if each.is_plainly_feasible else each.violation, each.f

        self.best = min(self.best or point, point, key=rank)

    def _call(self, k: int, x: Array, is_speculative: bool) -> tuple[Array, Array | None]:
        is_objective = k == 0
        if is_objective:
            if self._began is not None and self.best is not None:
                self._check_budget(self._began)
            self.calls += 1
        try:
            return self.parts[k].call(x)
        except Exception as error:
            if isinstance(error, InputError) or not is_speculative:
                raise
            return np.array([math.nan]), None

    def _lay_out(self, counts: list[int]) -> Limits:
        """Note the rows of each part from their counts, and return the limits of all the values."""
        ends = np.cumsum([0, *counts]).tolist()
        self._rows = [slice(*pair) for pair in zip(ends, ends[1:], strict=False)]
        each = [
            [np.broadcast_to(field, count) for field in part.limits]
            for part, count in zip(self.parts, counts, strict=True)
            if part.limits
        ]
        return Limits(*map(np.concatenate, zip(*each, strict=True)))

    def _outside(self, x: Array) -> Point:
        """Return x as a point outside the domain."""
        none = np.zeros(0)
        limits = Limits(none, none, none, none)
        return Point(
            x, math.nan, np.full(self.size, math.nan), none, np.zeros((0, self.size)), limits
        )

    def _with_finite_slopes(self, x: Array, derivatives: Array) -> Array | None:
        """Make an infinite slope on a bound, as that of √x at 0, steep. Returns None for any
        other."""
        is_infinite = ~np.isfinite(derivatives)
        is_on_bound = (x == self.traits.lower) | (x == self.traits.upper)
        if np.isnan(derivatives).any() or (is_infinite & ~is_on_bound).any():
            return None
        others = np.where(is_infinite, 0, np.abs(derivatives)).max(axis=1, keepdims=True)
        steep = _STEEP * np.where(others > 0, others, 1.0)
        return np.where(is_infinite, np.sign(derivatives) * steep, derivatives)

    def at(self, x: Array, is_speculative: bool = False) -> Point:
        """Evaluate the nearest point within the bounds, with the derivatives that need no
        differences."""
        if self._has_bounds:
            x = np.minimum(np.maximum(x, self.traits.lower), self.traits.upper)
        all_values = []
        jacobians = []
        for k in range(len(self.parts)):
            values, jacobian = self._call(k, x, is_speculative)
            if not all_finite(values):
                return self._outside(x)
            all_values.append(values)
            jacobians.append(np.zeros((len(values), self.size)) if jacobian is None else jacobian)
        self._limits = self._limits or self._lay_out([len(values) for values in all_values])
        values = np.concatenate(all_values)
        derivatives = np.concatenate(jacobians)
        if not all_finite(derivatives):
            if (finite := self._with_finite_slopes(x, derivatives)) is None:
                return self._outside(x)
            derivatives = finite
        f = float(values[0])
        point = Point(
            x, f, derivatives[0], values[1:], derivatives[1:], self._limits, self.is_exact
        )
        if self._began is not None:
            self._note_if_best(point)
        return point

    def _measure(self, k: int, x: Array, weights: Array, goal: Goal) -> None:
        """Measure the noise and fit the steps of a weighted sum of the values of part k."""

        def weighted_sum(y: Array, is_speculative: bool) -> tuple[float, float]:
            values = self._call(k, y, is_speculative)[0]
            return float(weights @ values) if len(values) == len(weights) else math.nan, 0.0

        self._by_values.run.noise.given = 0.0 if k else self.traits.noise
        self._by_values.start(x, goal=goal)
        self._by_values.finish(weighted_sum)

    def noise_of_value(self, point: Point, row: int) -> float:
        """Measure the noise in one value of the constraints."""
        k, rows = next((k, rows) for k, rows in enumerate(self._rows) if row + 1 < rows.stop)
        weights = np.arange(rows.start, rows.stop) == row + 1
        self._measure(k, point.x, weights.astype(float), Goal.MEASURE)
        return self._by_values.run.noise.level

    def fit_steps(self, point: Point, is_thorough: bool) -> None:
        """Fit the steps of each function that needs differences, unless the user has set them."""
        values = np.append(point.f, point.values)
        sizes = np.abs(values) + np.abs(np.vstack([point.gradient, point.jacobian])) @ abs(point.x)
        weights = np.sqrt(np.arange(1, len(values) + 1)) / np.where(sizes > 0, sizes, 1.0)
        for k, part in enumerate(self.parts):
            if not part.has_jacobian and self._given_steps(point.x) is None:
                own = weights[self._rows[k]]
                self._measure(
                    k, point.x, own / own.max(), Goal.MEASURE if is_thorough else Goal.FIT
                )
                self._steps[k] = self._by_values.run.noise.intervals.steps[: self.size].copy()

    def _given_steps(self, x: Array) -> Array | None:
        if self.traits.steps is None and self.traits.relative_steps is not None:
            return self.traits.relative_steps * np.maximum(np.abs(x), 1.0)
        return self.traits.steps

    def _steps_of(self, k: int, x: Array) -> Array:
        steps = self._given_steps(x)
        if steps is None:
            steps = self._steps[k] * (1.0 if self.is_central else _FORWARD_SHARE)
        return np.maximum(steps, 4 * np.spacing(np.abs(x)))

    def least_steps(self, x: Array) -> Array | float:
        """Return the steps in x below which forward differences tell nothing."""
        if self.is_exact or self.is_central:
            return 0.0
        differenced = (k for k, part in enumerate(self.parts) if not part.has_jacobian)
        return np.min([self._steps_of(k, x) for k in differenced], axis=0)

    def _slope(self, k: int, x: Array, values: Array, i: int, step: float) -> Array | float:
        """Difference part k along variable i, by the first moves that keep within the bounds and
        the domain."""
        lower = self.traits.lower[i]
        upper = self.traits.upper[i]
        step = min(step, max(upper - x[i], x[i] - lower) / 2)
        offsets = []
        slopes = []
        for multiple in (1, -1, 2, -2):
            moved = x.copy()
            moved[i] += multiple * step
            if moved[i] == x[i] or not lower <= moved[i] <= upper:
                continue
            changed = self._call(k, moved, False)[0]
            if all_finite(changed):
                offsets.append(moved[i] - x[i])
                slopes.append((changed - values) / offsets[-1])
            if len(slopes) == 2:  # the slope at x of the parabola through the three points
                ratio = offsets[0] / (offsets[1] - offsets[0])
                return slopes[0] + (slopes[0] - slopes[1]) * ratio
            if slopes and not self.is_central:
                break
        return slopes[0] if slopes else 0.0

    def _visible_slope(self, k: int, x: Array, values: Array, i: int, step: float) -> Array | float:
        """Do as `_slope`, but lengthen a step that was fitted near 0 and is now lost in
        rounding."""
        slope = self._slope(k, x, values, i, step)
        usual = _USUAL_STEP * np.abs(x).max()
        is_visible = (np.abs(slope) * step > _VISIBLE * EPSILON * np.abs(values)).any()
        is_given = k not in self._steps
        is_long = step >= _FORWARD_SHARE * usual / 2
        if is_visible or is_given or is_long:
            return slope
        self._steps[k][i] = usual
        return self._slope(k, x, values, i, self._steps_of(k, x)[i])

    def differentiate(self, point: Point) -> Point:
        """Return the point with all its derivatives. Those by differences are found anew."""
        if self.is_exact:
            return point
        values = np.append(point.f, point.values)
        derivatives = np.vstack([point.gradient, point.jacobian])
        for k, (part, rows) in enumerate(zip(self.parts, self._rows, strict=True)):
            if not part.has_jacobian:
                for i, step in enumerate(self._steps_of(k, point.x).tolist()):
                    derivatives[rows, i] = self._visible_slope(k, point.x, values[rows], i, step)
        return replace(
            point, gradient=derivatives[0], jacobian=derivatives[1:], has_derivatives=True
        )
