"""One run on a model, or the judge's verdict on one point, with or without constraints."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..optimizers import Finding, Goal, Result, Verdict
from ..settings import BfgsSettings
from .model import Model

OnIteration = Callable[[Array, float], object]
Evaluate = Callable[[Array], tuple[float, Array | float]]


class LocalSolver(Protocol):
    def minimize(self, x: Array, on_iteration: OnIteration | None = None) -> tuple[Result, Verdict]:
        """Make a run from x. `on_iteration` gets x and f at the start, and after each iteration."""

    def examine(self, x: Array) -> tuple[float, Verdict]:
        """Judge a point that came from anywhere. Returns its violation, and the verdict."""


class WithoutConstraints:
    """BFGS within the bounds, if there are any."""

    def __init__(
        self, model: Model, settings: BfgsSettings, evaluate: Evaluate | None = None
    ) -> None:
        from ..optimizers.bfgs import Bfgs  # the checks can do without Numba

        self.bfgs = Bfgs(model.size, settings, model.setup.traits)
        self._evaluate = evaluate or model.evaluate

    def _answer(self, x: Array, is_speculative: bool) -> tuple[float, Array | float]:
        try:
            with np.errstate(all="ignore"):
                return self._evaluate(x)
        except Exception as error:
            if isinstance(error, InputError) or not is_speculative:
                raise
            return math.nan, 0.0

    def minimize(self, x: Array, on_iteration: OnIteration | None = None) -> tuple[Result, Verdict]:
        bfgs = self.bfgs
        reported = 0
        bfgs.start(x)
        if on_iteration is None:
            return bfgs.finish(self._answer), bfgs.verdict()
        while True:
            result = bfgs.tell(*self._answer(bfgs.ask(), bfgs.is_speculating))
            count, x, f = (result.iterations, result.x, result.f) if result else bfgs.progress()
            while reported <= count:
                reported += 1
                on_iteration(x.copy(), f)
            if result:
                return result, bfgs.verdict()

    def examine(self, x: Array) -> tuple[float, Verdict]:
        self.bfgs.start(x, goal=Goal.JUDGE)
        is_inside = math.isfinite(self.bfgs.finish(self._answer).f)
        verdict = self.bfgs.verdict()
        return 0.0, verdict if is_inside else verdict._replace(finding=Finding.DOMAIN_EDGE)


def minimizer_of(model: Model, settings: BfgsSettings) -> LocalSolver:
    if not model.setup.constraints:
        return WithoutConstraints(model, settings)
    from ..optimizers.sqp import Sqp

    return Sqp(model.parts(), model.setup.traits, settings)


def run_once(
    minimizer: LocalSolver, start: Array, on_iteration: OnIteration = lambda _x, _f: None
) -> tuple[Result, Verdict, Array]:
    """Make a run. Also returns f at the start and after each iteration, and last of all the final
    f.

    `on_iteration` is not called for the start.
    """
    history: list[float] = []

    def note(x: Array, f: float) -> None:
        history.append(f)
        if len(history) > 1:
            on_iteration(x, f)

    result, verdict = minimizer.minimize(start, note)
    return result, verdict, np.array(history if history[-1] == result.f else [*history, result.f])
