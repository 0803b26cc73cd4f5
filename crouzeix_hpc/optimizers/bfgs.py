"""BFGS with restarts and the judge, for one run at a time."""

import time
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..settings import BfgsSettings
from . import Finding, Result, Traits, Verdict, bound_multipliers, with_infinities
from .in_step import Slots, load_optimizer
from .restarted import MINIMIZE, UNFINISHED


class Bfgs:
    """It is given a start, asked for a point and told f there, until it answers with a Result.

    So it calls nothing, and knows no problem. By default there are no bounds, and each answer has
    a gradient.
    """

    def __init__(self, size: int, settings: BfgsSettings, traits: Traits | None = None) -> None:
        self._advance, self._traits = load_optimizer(), traits or Traits.unbounded(size)
        self._slots = Slots(1, self._traits, settings)
        self.run, self._most_iterations = self._slots.first, settings.max_iterations
        self._is_timed = settings.max_seconds is not None
        oracle = self.run.oracle
        self._x, self._trial = self.run.iterate.x[:size], oracle.trial[:size]
        self._f, self._gradient = oracle.answer.data, oracle.gradient[:size]

    def start(
        self, x: Array, spacing: object = None, iterations: int | None = None, task: int = MINIMIZE
    ) -> None:
        """`iterations` may lower the settings' limit. `spacing` is not used, as it is measured."""
        self._trial[:], self.run.task = x, task
        limit = self._most_iterations if iterations is None else iterations
        self.run.descent.bfgs.max_iterations = limit
        self._slots.now = time.monotonic()
        self._advance(self._slots, True)

    def set_bounds(self, lower: Array, upper: Array) -> None:
        """Replace the bounds for the runs from now on."""
        self._traits = self._traits._replace(lower=lower, upper=upper)
        oracle = self.run.oracle
        oracle.lower[: len(lower)], oracle.upper[: len(upper)] = lower, upper
        oracle.is_bounded = self._traits.is_bounded

    def finish(self, function: Callable[[Array, bool], tuple[float, Array | float]]) -> Result:
        """Answer until the run ends. The function is also told whether its point is speculative."""
        oracle = self.run.oracle
        while not (result := self.tell(*function(self.ask(), bool(oracle.is_speculative)))):
            pass
        return result

    def progress(self) -> tuple[int, Array, float]:
        """The iterations so far, and the point that they have reached with its f.

        A line search under way is not counted, but may have moved x.
        """
        return max(self.run.descent.iterations - 1, 0), self._x.copy(), self.run.iterate.f

    def ask(self) -> Array:
        """The point at which f is needed next. The array is the caller's own."""
        return self._trial.copy()

    @property
    def is_speculating(self) -> bool:
        """Whether that point is only a probe, so that an exception there may count as NaN."""
        return bool(self.run.oracle.is_speculative)

    def tell(
        self, f: float, gradient: Array | float = 0.0, constraints: None = None
    ) -> Result | None:
        """An f that is not finite marks a point outside the domain. None while the run goes on."""
        assert constraints is None
        self._f[0], self._gradient[:] = f, gradient
        if self._is_timed:
            self._slots.now = time.monotonic()
        if (reason := self._advance(self._slots, False)) == UNFINISHED:
            return None
        run = self.run
        measures = run.judge.d_norm, run.judge.f_variation, run.start_f, run.start_slope
        counts = run.descent.iterations, run.oracle.calls
        return Result(self._x.copy(), run.iterate.f, *measures, reason, *counts)

    def verdict(self) -> Verdict:
        """What the judge found at the end of the last run."""
        run, traits = self.run, self._traits
        gradient = with_infinities(run.iterate.gradient[: len(self._x)])
        return Verdict(
            Finding(run.judge.evidence.finding),
            run.judge.d_norm,
            run.judge.f_variation,
            run.noise.level,
            gradient,
            np.zeros(0),
            bound_multipliers(gradient, self._x, traits.lower, traits.upper),
            run.iterate.f - run.oracle.lowest_f,
            bool(run.judge.evidence.is_in_doubt),
        )
