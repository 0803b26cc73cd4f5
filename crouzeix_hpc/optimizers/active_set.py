"""Bounds in BFGS: which variables are held on them, and what that does to the inverse Hessian H.

A held variable has no entries in H but its diagonal one, and counts with the slope 0, so no step
moves it. The update of H for a new one is Goldfarb's (SIAM J. Appl. Math. 17, 1969).
"""

from __future__ import annotations

from ..kernel.machine.jit import compiled, inlined
from ..kernel.machine.lanes import LANES
from ..kernel.machine.memory import Reals, Struct, offset, reals
from ..kernel.machine.vectors import add_multiple, copy, dot, fill, scale
from ..kernel.optimizer.bfgs import BfgsState, sweep
from .iterate import Iterate
from .oracle import Oracle, is_blocked, room

# A held variable is released once it promises this share of the gain of the free ones. Each release
# raises its share by the factor, since at a kink it would come and go at every step.
_FIRST_SHARE = 2.0**-4
_SHARE_FACTOR = 16.0


class ActiveSet(Struct):
    oracle: Oracle
    iterate: Iterate
    bfgs: BfgsState
    is_free: Reals  # 1 or 0 for each variable
    shares: Reals
    column: Reals

    def __init__(self, oracle: Oracle, iterate: Iterate, bfgs: BfgsState) -> None:
        super().__init__()
        self.oracle = oracle
        self.iterate = iterate
        self.bfgs = bfgs
        self.is_free = reals(oracle.size)
        self.shares = reals(oracle.size)
        self.column = reals(oracle.size)
        self.is_free[: oracle.size] = 1


@inlined
def _row(bfgs: BfgsState, i: int) -> Reals:
    """Return row i of H, which reaches to the end of the lane group of its diagonal entry."""
    group = i // LANES
    place = i % LANES
    return offset(bfgs.inverse_hessian, (group + 1) * LANES * (group * LANES // 2 + place))


@compiled
def multiply(bfgs: BfgsState, vector: Reals, result: Reals) -> None:
    """Set the result to H·vector. An update of H that is still pending is made on the way."""
    sweep(bfgs, bfgs.last_step, bfgs.partner, vector, result)
    fill(bfgs.partner, 0.0, bfgs.length)


@compiled
def update_matrix(active: ActiveSet, s: Reals, y: Reals) -> None:
    """Make the BFGS update for a step s that a bound has bent, and the change y of the gradient."""
    bfgs = active.bfgs
    product = active.column
    length = active.bfgs.length
    curvature = dot(s, y, length)
    if curvature > 0.0:
        multiply(bfgs, y, product)
        copy(s, bfgs.last_step, length)
        share = -0.5 * (dot(y, product, length) / curvature + 1.0)
        add_multiple(product, share, s, bfgs.partner, length)
        scale(bfgs.partner, -1.0 / curvature, length)


@compiled
def hold_blocked(active: ActiveSet) -> None:
    """Begin with those variables held whose slope pushes them into a bound. H must be diagonal."""
    x = active.iterate.x
    gradient = active.iterate.gradient
    for i in range(active.oracle.size):
        active.is_free[i] = not is_blocked(active.oracle, x, i, gradient[i])
        active.shares[i] = _FIRST_SHARE


@compiled
def _decouple(active: ActiveSet, i: int) -> None:
    """Make H the inverse of the Hessian of the other variables."""
    bfgs = active.bfgs
    column = active.column
    unit = active.bfgs.search.trial
    fill(unit, 0.0, bfgs.length)
    unit[i] = 1.0
    multiply(bfgs, unit, column)
    diagonal = column[i]
    column[i] = 0.0
    if diagonal > 0.0:
        copy(column, bfgs.last_step, bfgs.length)
        copy(column, bfgs.partner, bfgs.length)
        scale(bfgs.partner, -0.5 / diagonal, bfgs.length)
    fill(_row(bfgs, i), 0.0, (i & -LANES) + LANES)
    for k in range(i & -LANES, bfgs.dimension):
        _row(bfgs, k)[i] = 0.0
    _row(bfgs, i)[i] = abs(diagonal)


@compiled
def hold_arrivals(active: ActiveSet, is_diagonal: bool) -> bool:
    """Hold the free variables that are on a bound now. False if there is none."""
    oracle = active.oracle
    x = active.iterate.x
    is_any = False
    for i in range(oracle.size):
        if active.is_free[i] and min(room(oracle, x, i, 1.0), room(oracle, x, i, -1.0)) == 0.0:
            active.is_free[i] = 0.0
            is_any = True
            if not is_diagonal:
                _decouple(active, i)
    return is_any


@compiled
def release(active: ActiveSet, units: Reals, factor: float) -> None:
    """Free the held variables that pull away from their bounds, and let the direction move them.

    BFGS sees a slope times its variable's unit and the factor.
    """
    bfgs = active.bfgs
    search = active.bfgs.search
    iterate = active.iterate
    gain_of_others = -dot(search.gradient, search.direction, bfgs.length)
    for i in range(iterate.size):
        if active.is_free[i] or is_blocked(active.oracle, iterate.x, i, iterate.gradient[i]):
            continue
        slope = iterate.gradient[i] * units[i] * factor
        step = -_row(bfgs, i)[i] * slope
        if -slope * step > active.shares[i] * gain_of_others:
            active.is_free[i] = 1.0
            active.shares[i] *= _SHARE_FACTOR
            search.gradient[i] = slope
            search.direction[i] = step
