"""A whole run under constraints.

SQP descends, and the judge examines its last point. If multipliers do not show that to be
stationary, it mostly lies on a kink. BFGS then goes on with the exact penalty function. The run
begins afresh from any lower point that the judge finds. `sqp_descent` names the source of the
steps; this alternation is ours.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..settings import BfgsSettings, StopReason
from . import Finding, Part, Result, Traits, Verdict
from .constrained_judge import ConstrainedJudge
from .descent import DIVERGED_F, DIVERGED_SIZE
from .evaluator import BudgetSpent, Evaluator
from .feasibility import is_feasible, restore
from .point import Point
from .sqp_descent import LEAST_WEIGHT, SqpDescent

_MOST_TURNS = 20
# A run ends after so many turns in a row that gained nothing. Their units differ.
_MOST_IDLE_TURNS = 2
# A fall of the penalty function counts from so many times its rounding.
_LEAST_GAIN = 256.0
# A point that tends to 0 has no size of its own, and keeps this share of the start's. A variable
# that has shrunk to the second share of its start is tried at 0.
_LEAST_SIZE = 1e-6
_NEARLY_ZERO = 2.0**-24
# For BFGS, the penalty's weights are so many times SQP's, and more while it leaves the constraints.
_PENALTY_FACTORS = 2.0, 32.0, 1024.0
# A run that is lost outside the constraints goes back, with these floors of the weight in turn.
_LEAST_WEIGHTS = LEAST_WEIGHT, 10.0, 1e3

OnIteration = Callable[[Array, float], object]


class Sqp:
    def __init__(self, parts: Sequence[Part], traits: Traits, settings: BfgsSettings) -> None:
        self.evaluator = Evaluator(parts, traits, settings)
        self.settings = settings
        self.judge = ConstrainedJudge(self.evaluator, settings)
        self._best_nearly_feasible: Point | None = None
        self._best_strictly_feasible: Point | None = None

    def _with_derivatives(self, point: Point, is_thorough: bool) -> Point:
        self.evaluator.is_central = is_thorough
        self.evaluator.fit_steps(point, is_thorough)
        return self.evaluator.differentiate(point)

    def examine(self, x: Array) -> tuple[float, Verdict]:
        """Judge a point that came from anywhere. Returns its violation, and the verdict."""
        with np.errstate(all="ignore"):
            self.evaluator.begin()
            point = self.evaluator.at(x)
            if point.is_finite:
                point = self._with_derivatives(point, True)
            if not (point.is_finite and is_feasible(self.evaluator, point)):
                return point.violation, self.judge.without_verdict(point, Finding.INFEASIBLE)
            return point.violation, self.judge.examine(point)

    def _end_at_best(self, reason: StopReason) -> tuple[StopReason, Verdict]:
        """End a run whose budget is spent, at the best point that it has seen."""
        assert self.evaluator.best
        self._point = best = self.evaluator.best
        if not best.has_derivatives:
            best = replace(best, gradient=np.full(len(best.x), math.nan))
        if best.is_plainly_feasible:
            return reason, self.judge.without_verdict(best, Finding.LOWER)
        return StopReason.INFEASIBLE, self.judge.without_verdict(best, Finding.INFEASIBLE)

    def minimize(self, x: Array, on_iteration: OnIteration | None = None) -> tuple[Result, Verdict]:
        """Make a run from x. `on_iteration` gets x and f at the start, and after each iteration."""
        with np.errstate(all="ignore"):
            self.evaluator.begin()
            self.evaluator.open_budget()
            first = self.evaluator.at(x.copy())
            self._on_iteration = on_iteration or (lambda _x, _f: None)
            self._on_iteration(first.x.copy(), first.f)
            self._iterations = 0
            if first.is_finite:
                try:
                    first = self._with_derivatives(first, False)
                    reason, verdict = self._run(first)
                except BudgetSpent as spent:
                    reason, verdict = self._end_at_best(spent.reason)
                point = self._point
                violation = self._point.violation
            else:
                reason = StopReason.NOT_FINITE
                verdict = self.judge.without_verdict(first, Finding.DOMAIN_EDGE)
                point = first
                violation = math.nan
        result = Result(
            x=point.x,
            f=point.f,
            d_norm=verdict.d_norm,
            f_variation=verdict.f_variation,
            f_start=first.f,
            d_norm_start=float(np.linalg.norm(first.gradient)),
            stop_reason=reason.code,
            iterations=self._iterations,
            evaluations=self.evaluator.calls,
            violation=violation,
        )
        return result, verdict

    @property
    def _iterations_left(self) -> int:
        return self.settings.max_iterations - self._iterations

    def _count_iteration(self, x: Array, f: float) -> None:
        self._iterations += 1
        self._on_iteration(x.copy(), f)

    def _has_diverged(self) -> bool:
        is_far = np.abs(self._point.x).max() > DIVERGED_SIZE * max(self._start_size, 1.0)
        return bool(is_far or self._point.f < DIVERGED_F)

    def _move_to(self, point: Point) -> None:
        """Make this the present point, and keep it if it is the best that is feasible or nearly
        so."""
        self._point = point
        if (
            self._best_nearly_feasible is None or point.f < self._best_nearly_feasible.f
        ) and point.is_nearly_feasible:
            self._best_nearly_feasible = point
        if (
            self._best_strictly_feasible is None or point.f < self._best_strictly_feasible.f
        ) and not point.violation:
            self._best_strictly_feasible = point

    def _units(self, turn: int) -> Array:
        """Choose the variables' units for SQP: all alike, or in every second turn each its own
        size."""
        x = np.abs(self._point.x)
        common = max(x.max(), _LEAST_SIZE * self._start_size) if turn else self._start_size
        own = np.maximum(x, np.abs(self._start))
        has_size = (self._start != 0) | (own > _LEAST_SIZE * common)
        uses_own_sizes = turn % 2 == 1
        return np.where(has_size, own, common) if uses_own_sizes else np.full(len(x), common)

    def _sharpen_differences(self, is_thorough: bool) -> None:
        self.evaluator.is_central = True
        self.evaluator.fit_steps(self._point, is_thorough)
        self._point = self.evaluator.differentiate(self._point)

    def _descend(self, turn: int) -> SqpDescent:
        """Take steps of SQP until they come to rest, and return that descent."""
        least_sizes = _LEAST_SIZE * np.abs(self._start)
        descent = SqpDescent(
            self.evaluator, self._point, self._units(turn), least_sizes, self.settings
        )
        descent.least_weight = self._least_weight
        goes_on = True
        while goes_on and self._iterations_left > 0 and not self._has_diverged():
            goes_on = descent.iterate()
            if descent.point is not self._point:
                self._move_to(descent.point)
                self._count_iteration(descent.point.x, descent.point.f)
        return descent

    def _try_zeros(self, weights: Array) -> None:
        """Try 0 for the variables that tend to it, since doubles never get there by halving."""
        point = self._point
        traits = self.evaluator.traits
        is_small = np.abs(point.x) <= _NEARLY_ZERO * np.abs(self._start)
        is_small &= (point.x != 0) & (traits.lower <= 0) & (traits.upper >= 0)
        if is_small.any():
            rounded = self.evaluator.at(np.where(is_small, 0.0, point.x), is_speculative=True)
            if rounded.is_finite and rounded.penalty(weights) <= point.penalty(weights):
                self._move_to(self.evaluator.differentiate(rounded))

    def _restore(self) -> bool:
        """Move onto the constraints. Returns False if that fails."""
        restored = restore(self.evaluator, self._point)
        if restored is not None and restored is not self._point:
            is_same = np.allclose(restored.x, self._point.x, rtol=1e-10, atol=0)
            self._move_to(restored if is_same else self.evaluator.differentiate(restored))
        return restored is not None

    def _minimize_penalty(self, weights: Array) -> tuple[Result, Point]:
        """Minimize the penalty function by BFGS, and return its result with the point there."""
        bfgs = self.judge.bfgs
        counted = 0
        last = reached = self._point

        def penalty(x: Array, is_speculative: bool) -> tuple[float, Array]:
            nonlocal counted, last, reached
            count, iterate, _ = bfgs.progress()
            if np.array_equal(iterate, last.x):
                reached = last
            if count > counted:
                counted = count
                self._count_iteration(reached.x, reached.f)
            last = self.evaluator.at(x, is_speculative)
            if not last.is_finite:
                return math.nan, last.gradient
            return last.penalty(weights), last.penalty_gradient(weights)

        bfgs.start(self._point.x, iterations=self._iterations_left)
        result = bfgs.finish(penalty)
        point = self.evaluator.at(result.x)
        for _ in range(result.iterations - counted):
            self._count_iteration(point.x, point.f)
        return result, point

    def _continue_by_bfgs(self, descent: SqpDescent) -> None:
        """Go on by BFGS, with a penalty that is steep enough to keep it on the constraints."""
        for factor in _PENALTY_FACTORS:
            if self._iterations_left <= 0:
                return
            weights = factor * descent.weights
            result, point = self._minimize_penalty(weights)
            if not point.is_finite or result.reason == StopReason.NO_BRACKET:
                continue
            verdict = self.judge.bfgs.verdict()
            error = verdict.gain if verdict.finding == Finding.LOWER else verdict.f_variation
            has_kept_constraints = point.penalty(weights) - point.f <= 16 * error
            if has_kept_constraints:
                self._move_to(self.evaluator.differentiate(point))
                return

    def _gain_since(self, before: Point, weights: Array) -> float:
        return before.penalty(weights) - self._point.penalty(weights)

    def _descend_and_judge(self) -> tuple[StopReason, Verdict | None]:
        """Descend and judge in turns. The verdict is on the last point, if that is feasible."""
        evaluator = self.evaluator
        idle_turns = 0
        verdict = None
        for turn in range(_MOST_TURNS):
            before = self._point
            descent = self._descend(turn)
            if self._has_diverged():
                return StopReason.NO_BRACKET, None
            weights = descent.weights
            self._try_zeros(weights)
            is_feasible_now = self._point.is_nearly_feasible and self._restore()
            if is_feasible_now and (verdict := self.judge.by_multipliers(self._point)):
                return StopReason.CONVERGED, verdict
            least_gain = _LEAST_GAIN * self._point.resolution(weights)
            has_gained = self._gain_since(before, weights) > least_gain
            may_gain_in_other_units = turn == 0 and (has_gained or not evaluator.is_exact)
            if may_gain_in_other_units and self._iterations_left > 0:
                self._sharpen_differences(is_thorough=True)
                continue
            self._continue_by_bfgs(descent)
            verdict = self.judge.by_penalty(self._point) if self._restore() else None
            if verdict and verdict.finding == Finding.STATIONARY:
                return StopReason.CONVERGED, verdict
            if self._iterations_left <= 0:
                return StopReason.ITERATION_LIMIT, verdict
            if verdict:
                least_gain = max(least_gain, 16 * verdict.noise)
            has_gained = self._gain_since(before, weights) > least_gain
            idle_turns = 0 if has_gained else idle_turns + 1
            is_within_tolerance = descent.is_within_tolerance and verdict is not None
            if idle_turns == _MOST_IDLE_TURNS or is_within_tolerance:
                return StopReason.STALLED, verdict
            if verdict and verdict.finding == Finding.LOWER:
                lower = evaluator.at(self.judge.lowest_x)
                if lower.is_finite:
                    self._point = lower
            self._sharpen_differences(is_thorough=True)
        return StopReason.ITERATION_LIMIT, None

    def _run(self, first: Point) -> tuple[StopReason, Verdict]:
        """Descend and judge, and go back with larger weights if the run is lost outside the
        constraints."""
        self._start = first.x
        self._start_size = float(np.abs(first.x).max()) or 1.0
        self._best_nearly_feasible = self._best_strictly_feasible = None
        self._move_to(first)
        for least_weight in _LEAST_WEIGHTS:
            self._point = self._best_nearly_feasible or first
            self._least_weight = least_weight
            reason, verdict = self._descend_and_judge()
            if reason == StopReason.CONVERGED and verdict:
                return reason, verdict
            if reason == StopReason.NO_BRACKET and self._point.is_nearly_feasible:
                verdict = self.judge.without_verdict(self._point, Finding.LOWER)
                slope = float(np.linalg.norm(self._point.gradient))
                return reason, verdict._replace(d_norm=slope)
            may_return = self._iterations_left > 0 and (
                self._best_nearly_feasible or self._has_diverged()
            )
            if verdict or not may_return:
                break
        return self._fall_back(reason, verdict)

    def _fall_back(self, reason: StopReason, verdict: Verdict | None) -> tuple[StopReason, Verdict]:
        """End a run that has not converged in its best feasible point, if it has had one."""
        last = self._point
        restored = (
            restore(self.evaluator, each) for each in (last, self._best_nearly_feasible) if each
        )
        feasible = [each for each in (*restored, self._best_strictly_feasible) if each]
        if not feasible:
            return StopReason.INFEASIBLE, self.judge.without_verdict(last, Finding.INFEASIBLE)
        if reason != StopReason.ITERATION_LIMIT:
            reason = StopReason.STALLED
        self._point = min(feasible, key=lambda each: each.f)
        if verdict is None or self._point is not last:
            verdict = self.judge.without_verdict(self._point, Finding.LOWER)
        return reason, verdict
