"""BFGS with restarts and the judge, for one run at a time."""

import time
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..settings import BfgsSettings
from . import Goal, Result, StopCode, Traits, Verdict, bound_multipliers, with_infinities
from .batch import Slots, load_optimizer

_UNFINISHED = StopCode.UNFINISHED.value  # looking up a member at every call would be slow


class Bfgs:
    """BFGS for one run at a time.

    Give it a start, and then `ask` for a point and `tell` it f there, until it answers with a
    Result.

    So it calls nothing, and knows no problem. By default there are no bounds, and each answer has
    a gradient.
    """

    def __init__(self, size: int, settings: BfgsSettings, traits: Traits | None = None) -> None:
        self._advance = load_optimizer()
        self._traits = traits or Traits.unbounded(size)
        self._slots = Slots(1, self._traits, settings)
        self.run = self._slots.first
        self._most_iterations = settings.max_iterations
        self._is_timed = settings.max_seconds is not None
        oracle = self.run.oracle
        self._x = self.run.iterate.x[:size]
        self._trial = oracle.trial[:size]
        self._f = oracle.answer.data
        self._gradient = oracle.gradient[:size]

    def start(
        self,
        x: Array,
        spacing: object = None,
        iterations: int | None = None,
        goal: Goal = Goal.MINIMIZE,
    ) -> None:
        """Begin a run at x. `iterations` may lower the settings' limit, and `spacing` is
        ignored."""
        self._trial[:] = x
        self.run.goal = goal
        limit = self._most_iterations if iterations is None else iterations
        self.run.descent.bfgs.max_iterations = limit
        self._slots.now = time.monotonic()
        self._advance(self._slots, True)

    def set_bounds(self, lower: Array, upper: Array) -> None:
        """Replace the bounds for the runs from now on."""
        self._traits = self._traits._replace(lower=lower, upper=upper)
        oracle = self.run.oracle
        oracle.lower[: len(lower)] = lower
        oracle.upper[: len(upper)] = upper
        oracle.is_bounded = self._traits.is_bounded

    def finish(self, function: Callable[[Array, bool], tuple[float, Array | float]]) -> Result:
        """Answer until the run ends. The function is also told whether its point is speculative."""
        oracle = self.run.oracle
        while True:
            f, gradient = function(self.ask(), bool(oracle.is_speculative))
            if result := self.tell(f, gradient):
                return result

    def progress(self) -> tuple[int, Array, float]:
        """Return the iterations so far, and the point that they have reached with its f.

        A line search under way is not counted, but may have moved x.
        """
        return max(self.run.descent.iterations - 1, 0), self._x.copy(), self.run.iterate.f

    def ask(self) -> Array:
        """Return a copy of the point at which f is needed next."""
        return self._trial.copy()

    @property
    def is_speculating(self) -> bool:
        """Whether that point is only a probe, so that an exception there may count as NaN."""
        return bool(self.run.oracle.is_speculative)

    def tell(
        self, f: float, gradient: Array | float = 0.0, constraints: None = None
    ) -> Result | None:
        """Take f and its gradient at the point that was asked for. Returns None while the run goes
        on.

        An f that is not finite marks a point outside the domain.
        """
        assert constraints is None
        self._f[0] = f
        self._gradient[:] = gradient
        if self._is_timed:
            self._slots.now = time.monotonic()
        code = self._advance(self._slots, False)
        if code == _UNFINISHED:
            return None
        run = self.run
        return Result(
            x=self._x.copy(),
            f=run.iterate.f,
            d_norm=run.judge.d_norm,
            f_variation=run.judge.f_variation,
            f_start=run.start_f,
            d_norm_start=run.start_slope,
            stop_reason=code,
            iterations=run.descent.iterations,
            evaluations=run.oracle.calls,
        )

    def verdict(self) -> Verdict:
        """Return what the judge found at the end of the last run."""
        run = self.run
        traits = self._traits
        gradient = with_infinities(run.iterate.gradient[: len(self._x)])
        return Verdict(
            run.judge.evidence.finding,
            run.judge.d_norm,
            run.judge.f_variation,
            run.noise.level,
            gradient,
            np.zeros(0),
            bound_multipliers(gradient, self._x, traits.lower, traits.upper),
            run.iterate.f - run.oracle.lowest_f,
            bool(run.judge.evidence.is_in_doubt),
        )
