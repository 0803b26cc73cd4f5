"""The paper's method, one BFGS run in the free variables; and the workspace of a run."""

from __future__ import annotations

import math

from ...ratio_settings import RefineSettings
from ...settings import BfgsSettings
from ..machine.clock import Clock
from ..machine.jit import compiled
from ..machine.memory import Reals, Struct, reals
from ..machine.vectors import copy, fill
from ..optimizer.bfgs import BfgsState, make_bfgs
from ..ratio.holding import put_free, take_free
from ..ratio.ratio import (
    TRUSTED_ERROR,
    Ratio,
    differentiate_free,
    evaluate_free,
    forget,
)
from ..ratio.stationarity import Stationarity

minimize = make_bfgs(evaluate_free, differentiate_free)


class RatioRun(Struct):
    ratio: Ratio
    bfgs: BfgsState
    stationarity: Stationarity
    is_normalized: int
    max_rounds: int
    patience: int
    min_gain: float
    tolerance: float
    nudge: float
    x: Reals
    spare: Reals
    clock: Clock
    random_state: int
    iterations: int
    evaluations: int
    history: Reals  # the lowest f so far, at the start and after each iteration

    def __init__(
        self, ratio: Ratio, eps: float, bfgs: BfgsSettings, refine: RefineSettings | None
    ) -> None:
        super().__init__()
        self.ratio = ratio
        self.bfgs = BfgsState(ratio.holding.count, bfgs)
        self.stationarity = Stationarity(ratio, eps)
        self.x = reals(ratio.frame.length)
        self.spare = reals(ratio.frame.length)
        self.clock = Clock()
        if refine:
            self.is_normalized = True
            self.max_rounds = refine.rounds
            self.patience = refine.patience
            self.min_gain = refine.min_gain
            self.tolerance = refine.tolerance
            self.nudge = refine.nudge
        self.history = reals(max(1, self.max_rounds) * bfgs.max_iterations + 1)


@compiled
def descend(run: RatioRun, x: Reals, lowest: float) -> int:
    """Make one BFGS run from x, in place, and add it to the run's counts."""
    bfgs = run.bfgs
    ratio = run.ratio
    holding = run.ratio.holding
    copy(x, holding.pair, ratio.frame.length)
    take_free(holding, x, bfgs.search.x)
    fill(bfgs.search.gradient, 0.0, bfgs.length)  # terms that are cut get no slope
    fill(holding.gradient, 0.0, ratio.frame.length)
    forget(ratio)
    ratio.tolerance = 0.5 * TRUSTED_ERROR  # so that a cold look at the last point passes
    reason = minimize(bfgs, ratio)
    ratio.tolerance = TRUSTED_ERROR
    put_free(holding, bfgs.search.x, x)
    if run.iterations == 0:
        run.history[0] = bfgs.history[0] if lowest == math.inf else lowest
    for iteration in range(1, bfgs.iterations + 1):
        run.history[run.iterations + iteration] = min(lowest, bfgs.history[iteration])
    run.iterations += bfgs.iterations
    run.evaluations += bfgs.search.evaluations
    return reason
