"""BFGS with restarts, as an Optimizer."""

from typing import ClassVar

from ..arrays import Array
from ..kernel.machine.loading import without_dispatch
from ..settings import BfgsSettings
from . import Constraints, Result, Spacing
from .iterate import EPSILON
from .restarted import UNFINISHED, RestartedBfgs, advance, begin, load_optimizer


class Bfgs:
    supports: ClassVar = frozenset({"kinks", "domain"})

    def __init__(self, size: int, settings: BfgsSettings) -> None:
        load_optimizer()
        self._begin, self._advance = map(without_dispatch, (begin, advance))
        self._run, self._most = RestartedBfgs(size, settings), settings.max_iterations
        iterate = self._run.iterate
        self._x, self._trial, self._f = iterate.x[:size], iterate.trial[:size], iterate.trial_f.data
        self._gradient = iterate.trial_gradient[:size]

    def start(
        self, x: Array, spacing: Spacing | None = None, iterations: int | None = None
    ) -> None:
        """`iterations` may lower the settings' limit."""
        iterate, self._trial[:] = self._run.iterate, x
        iterate.least_sizes[: len(x)], iterate.grain = spacing or (0.0, EPSILON)
        self._run.descent.bfgs.max_iterations = self._most if iterations is None else iterations
        self._begin(self._run)

    def progress(self) -> tuple[int, Array, float]:
        """A line search under way is not counted, but may have moved x."""
        return max(self._run.descent.iterations - 1, 0), self._x.copy(), self._run.iterate.f

    def ask(self) -> Array:
        return self._trial.copy()

    def tell(
        self, f: float, gradient: Array, constraints: Constraints | None = None
    ) -> Result | None:
        assert constraints is None
        self._f[0], self._gradient[:] = f, gradient
        if (reason := self._advance(run := self._run)) == UNFINISHED:
            return None
        values = run.iterate.f, run.d_norm, run.f_variation, run.start_f, run.start_slope
        return Result(self._x.copy(), *values, reason, run.descent.iterations, run.evaluations)
