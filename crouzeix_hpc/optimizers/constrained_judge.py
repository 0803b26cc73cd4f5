"""The judge's verdict on a feasible point of a problem with constraints.

If all is smooth there, multipliers balance the gradient of f, and values show that the Lagrangian
is flat. Otherwise the judge examines an exact penalty function: a feasible point that is stationary
for that is so for the problem. Both ways begin from the point alone. The tests are ours.
"""

import math

import numpy as np

from ..arrays import Array
from ..settings import BfgsSettings
from . import Finding, Goal, Verdict, bound_multipliers, subproblem
from .bfgs import Bfgs
from .bundle import NEGLIGIBLE
from .evaluator import Evaluator
from .feasibility import sizes_of
from .point import Point

# In units of a value's rounding: a limit within this distance is active.
_ACTIVE = 2.0**12
# In units of the Lagrangian's rounding: by how much each of its terms changes in the probe by
# values; the error that is taken for granted; and the largest that the point may have.
_PROBE = 2.0**32
_LEAST_ERROR = 64.0
_MOST_ERROR = 2.0**14
# The penalty's weights are so many times the multipliers at first, and at most in a verdict.
_FIRST_WEIGHT = 2.0
_STEEPEST = 16.0
# One turn raises them by at most this factor.
_MOST_RAISE = 256.0
_MOST_PENALTIES = 6


class ConstrainedJudge:
    def __init__(self, evaluator: Evaluator, settings: BfgsSettings) -> None:
        self.evaluator = evaluator
        traits = evaluator.traits._replace(has_gradient=evaluator.is_exact)
        self.bfgs = Bfgs(evaluator.size, settings.without_budget(), traits)
        self._signs = np.random.default_rng(0).uniform(-0.5, 0.5, evaluator.size)
        self._signs += np.copysign(0.5, self._signs)

    @property
    def lowest_x(self) -> Array:
        """The point at which the penalty function is lower, after the finding LOWER."""
        return self.bfgs.run.oracle.lowest_x[: self.evaluator.size].copy()

    def _multipliers(self, point: Point, reach: Array) -> Array:
        """Find the multipliers that balance the gradient best, for the limits within this reach."""
        x = point.x
        traits = self.evaluator.traits
        limits = point.limits
        at_lower = np.append(point.values - limits.lower <= reach, x == traits.lower)
        at_upper = np.append(limits.upper - point.values <= reach, x == traits.upper)
        is_active = at_lower | at_upper
        units = np.maximum(np.abs(x), 1e-6 * sizes_of(x).max())
        multipliers = np.zeros(len(is_active))
        if is_active[: len(reach)].any():
            step = subproblem.solve(
                point.gradient * units,
                np.vstack([point.jacobian, np.eye(len(x))])[is_active] * units,
                np.where(at_lower, 0, -np.inf)[is_active],
                np.where(at_upper, 0, np.inf)[is_active],
            )
            multipliers[is_active] = step.multipliers if step else 0
        return multipliers[: len(reach)]

    def _verdict(
        self,
        point: Point,
        multipliers: Array,
        finding: Finding,
        d_norm: float,
        f_variation: float,
        noise: float,
    ) -> Verdict:
        traits = self.evaluator.traits
        slope = point.gradient + multipliers @ point.jacobian
        of_bounds = bound_multipliers(slope, point.x, traits.lower, traits.upper)
        return Verdict(finding, d_norm, f_variation, noise, point.gradient, multipliers, of_bounds)

    def without_verdict(self, point: Point, finding: Finding) -> Verdict:
        """Report this finding, with no evidence for the point."""
        count = len(point.values)
        return Verdict(
            finding,
            d_norm=math.nan,
            f_variation=math.inf if point.is_finite else math.nan,
            noise=point.resolution(np.zeros(count)),
            gradient=point.gradient,
            multipliers=np.full(count, math.nan),
            bound_multipliers=np.full(len(point.x), math.nan),
        )

    def _error_by_values(self, point: Point, multipliers: Array, is_balanced: Array) -> float:
        """Estimate how far f is from settled, by the Lagrangian along a line in the balanced
        variables.

        It is infinite if the values there show a slope.
        """
        x = point.x
        traits = self.evaluator.traits
        slopes = point.slopes(multipliers)
        noise = point.resolution(multipliers)
        room = np.minimum(traits.upper - x, x - traits.lower)
        length = np.minimum(_PROBE * noise / slopes, np.minimum(room, sizes_of(x).max() / 1024))
        step = np.where(is_balanced, self._signs * length, 0.0)

        def change_at(moved: Point) -> float:
            if not moved.is_finite:
                return math.nan
            return moved.f - point.f + float(multipliers @ (moved.values - point.values))

        residual = point.gradient + multipliers @ point.jacobian
        ahead = self.evaluator.at(x + step, is_speculative=True)
        if self.evaluator.is_exact and ahead.is_finite:
            bend = float((ahead.gradient + multipliers @ ahead.jacobian - residual) @ step) / 2
        else:
            bend = (change_at(ahead) + change_at(self.evaluator.at(x - step, True))) / 2
        tilt = abs(change_at(ahead) - bend)
        terms = float(slopes @ np.abs(step))
        is_level = tilt <= 2 * NEGLIGIBLE * terms
        is_smooth = abs(bend) <= terms / 64
        if not (is_level and is_smooth):
            return math.inf
        # The least value of a parabola with this bend, and with the steeper of the two slopes.
        tilt = max(tilt, float(np.abs(residual) @ np.abs(step)))
        return tilt * (tilt / (4 * max(abs(bend), noise)))

    def _examine_others(
        self, point: Point, multipliers: Array, is_balanced: Array
    ) -> Verdict | None:
        """Examine the Lagrangian in the variables that are not balanced, with the others fixed.

        None if there is a kink, whose other side might upset that balance.
        """
        x = point.x
        traits = self.evaluator.traits
        bfgs = self.bfgs
        allowed = 1e3 * NEGLIGIBLE * point.slopes(multipliers)[is_balanced]
        stays_balanced = True

        def lagrangian(y: Array, is_speculative: bool) -> tuple[float, Array]:
            nonlocal stays_balanced
            moved = self.evaluator.at(y, is_speculative) if bfgs.run.oracle.calls else point
            if not moved.is_finite:
                return math.nan, moved.gradient
            slope = moved.gradient + multipliers @ moved.jacobian
            if self.evaluator.is_exact and not is_speculative:
                stays_balanced &= bool((np.abs(slope[is_balanced]) <= allowed).all())
            return moved.f + float(multipliers @ (moved.values - point.values)), slope

        bfgs.set_bounds(
            np.where(is_balanced, x, traits.lower), np.where(is_balanced, x, traits.upper)
        )
        bfgs.start(x, goal=Goal.JUDGE)
        try:
            bfgs.finish(lagrangian)
        finally:  # a budget may end the run here, and the next one uses the same BFGS
            bfgs.set_bounds(traits.lower, traits.upper)
        if not self.evaluator.is_exact and is_balanced.any():
            stays_balanced = not bfgs.run.judge.profile.is_kinked
        return bfgs.verdict() if stays_balanced else None

    def by_multipliers(self, point: Point) -> Verdict | None:
        """Return the verdict STATIONARY if multipliers and a few calls show that, and otherwise
        None."""
        multipliers = self._multipliers(point, _ACTIVE * point.rounding)
        residual = point.gradient + multipliers @ point.jacobian
        slopes = point.slopes(multipliers)
        noise = point.resolution(multipliers)
        traits = self.evaluator.traits
        is_free = (traits.lower < point.x) & (point.x < traits.upper)
        is_balanced = is_free & (np.abs(residual) < NEGLIGIBLE * slopes)
        limit = np.where(multipliers > 0, point.limits.upper, point.limits.lower)
        is_used = multipliers != 0
        error = float(np.abs(multipliers[is_used]) @ np.abs(point.values - limit)[is_used])
        d_norm = float(np.linalg.norm(residual[is_balanced]))
        # A variable that a constraint holds is far from balanced at a kink, or short of the end.
        is_held = np.abs(multipliers) @ np.abs(point.jacobian) * sizes_of(point.x) > _PROBE * noise
        if (is_free & is_held & ~is_balanced).any():
            return None
        if is_balanced.any():
            error += self._error_by_values(point, multipliers, is_balanced)
        if not error <= _MOST_ERROR * noise:
            return None
        error += _LEAST_ERROR * noise
        if not is_balanced.all():
            others = self._examine_others(point, multipliers, is_balanced)
            if not others or others.finding not in (Finding.STATIONARY, Finding.FLAT):
                return None
            error += others.f_variation
            d_norm = math.hypot(d_norm, others.d_norm)
        return self._verdict(point, multipliers, Finding.STATIONARY, d_norm, error, noise)

    def _first_weights(self, point: Point) -> Array:
        """Choose each weight above its multiplier, and above f's slope over its constraint's."""
        rows = np.abs(point.jacobian) * sizes_of(point.x)
        lengths = rows.max(axis=1, initial=0)
        rows /= np.where(lengths > 0, lengths, 1)[:, None]
        slopes_of_f = np.abs(point.gradient) * sizes_of(point.x)
        ratios = rows @ slopes_of_f / (rows**2).sum(axis=1) / lengths
        multipliers = self._multipliers(point, 2.0**30 * point.rounding)
        return _FIRST_WEIGHT * np.maximum(np.abs(multipliers), np.nan_to_num(ratios))

    def _sampled_multipliers(self, point: Point, weights: Array, excesses: list[Array]) -> Array:
        """Combine the sides of the limits that the samples lay on, as d does their gradients."""
        bundle = self.bfgs.run.judge.bundle
        hull = bundle.hull
        count = bundle.hull.corral_size
        calls = bundle.calls[hull.corral[:count]] if count else bundle.calls[:1]
        shares = hull.weights[:count] / hull.weights[:count].sum() if count else np.ones(1)
        return weights * (shares @ np.sign([excesses[max(call - 1, 0)] for call in calls]))

    def _passed_limits(self, excesses: list[Array], count: int) -> Array:
        """Mark the limits that any of the bundle's samples lay beyond."""
        bundle = self.bfgs.run.judge.bundle
        calls = [call for call in bundle.calls[: bundle.hull.added] if 0 < call <= len(excesses)]
        return np.any([np.zeros(count), *(excesses[call - 1] for call in calls)], axis=0)

    def _examine_penalty(self, point: Point, weights: Array) -> tuple[Verdict, Point, Array]:
        """Judge the penalty function. Also returns where it was lowest, and which limits were
        passed."""
        excesses: list[Array] = []
        lowest = point

        def penalty(y: Array, is_speculative: bool) -> tuple[float, Array]:
            nonlocal lowest
            moved = self.evaluator.at(y, is_speculative) if excesses else point
            excesses.append(moved.excess)
            if not moved.is_finite:
                return math.nan, moved.gradient
            value = moved.penalty(weights)
            if value < lowest.penalty(weights):
                lowest = moved
            return value, moved.penalty_gradient(weights)

        self.bfgs.start(point.x, goal=Goal.JUDGE)
        self.bfgs.finish(penalty)
        found = self.bfgs.verdict()
        finding = found.finding
        multipliers = np.full(len(weights), math.nan)
        if finding == Finding.STATIONARY:
            multipliers = self._sampled_multipliers(point, weights, excesses)
        elif finding == Finding.FLAT:  # as when only a feasible point is wanted
            finding = Finding.STATIONARY
            multipliers = np.zeros(len(weights))
        verdict = self._verdict(
            point, multipliers, finding, found.d_norm, found.f_variation, found.noise
        )
        verdict = verdict._replace(gain=found.gain, has_doubts=found.has_doubts)
        return verdict, lowest, self._passed_limits(excesses, len(weights))

    def _raised_weights(self, weights: Array, point: Point, lowest: Point) -> Array | None:
        """Raise the weights if the lowest point is lower only because its violation costs too
        little.

        None if it is not: if it violates no more, or so little more that no fair weight matters.
        """
        added = lowest.violations - point.violations
        is_worse = added > 0
        enough = 2 * (point.f - lowest.f) / added / np.count_nonzero(is_worse)
        if ((enough > _MOST_RAISE * weights) & (weights > 0))[is_worse].all():
            return None
        return np.where(is_worse, np.maximum(4 * weights, enough), weights)

    def by_penalty(self, point: Point) -> Verdict:
        """Judge the exact penalty function, with weights that are neither too low nor too steep.

        Under a weight far above its multiplier, the slope of f would be lost.
        """
        weights = self._first_weights(point)
        harmless = np.zeros(len(weights))  # a multiplier may be 0, and then any weight is far above
        for _ in range(_MOST_PENALTIES):
            verdict, lowest, is_active = self._examine_penalty(point, weights)
            needed = np.abs(verdict.multipliers)
            is_too_steep = is_active & (weights > np.maximum(_STEEPEST * needed, harmless))
            if is_too_steep.any():
                harmless = np.where(is_too_steep & (harmless == 0), weights / _MOST_RAISE, harmless)
                weights = np.where(is_too_steep, _FIRST_WEIGHT * needed, weights)
                verdict = self.without_verdict(point, Finding.UNBALANCED)
                continue
            if verdict.finding != Finding.LOWER:
                break
            if (raised := self._raised_weights(weights, point, lowest)) is None:
                break
            weights = raised
        return verdict

    def examine(self, point: Point) -> Verdict:
        return self.by_multipliers(point) or self.by_penalty(point)
