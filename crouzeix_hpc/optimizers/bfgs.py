"""BFGS with restarts, as an Optimizer."""

from typing import ClassVar

from ..arrays import Array
from ..kernel.machine.loading import without_dispatch
from ..settings import BfgsSettings
from . import Result
from .restarted import UNFINISHED, RestartedBfgs, advance, begin, load_optimizer


class Bfgs:
    supports: ClassVar = frozenset({"kinks", "domain"})

    def __init__(self, size: int, settings: BfgsSettings) -> None:
        load_optimizer()
        self._begin, self._advance = map(without_dispatch, (begin, advance))
        self._run = RestartedBfgs(size, settings)
        iterate = self._run.iterate
        self._x, self._trial, self._f = iterate.x[:size], iterate.trial[:size], iterate.trial_f.data
        self._gradient = iterate.trial_gradient[:size]

    def start(self, x: Array) -> None:
        self._trial[:] = x
        self._begin(self._run)

    def ask(self) -> Array:
        return self._trial.copy()

    def tell(self, f: float, gradient: Array) -> Result | None:
        self._f[0], self._gradient[:] = f, gradient
        if (reason := self._advance(run := self._run)) == UNFINISHED:
            return None
        values = run.iterate.f, run.d_norm, run.f_variation, run.start_f, run.start_slope
        return Result(self._x.copy(), *values, reason, run.descent.iterations, run.evaluations)
