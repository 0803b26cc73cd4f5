"""BFGS for nonsmooth functions, with the settings of Overton's experiments."""

from __future__ import annotations

import math
from typing import Any

from ...settings import BfgsSettings, StopReason
from ..machine.jit import compiled, inlined
from ..machine.lanes import LANES, fma, lane_sum, splat
from ..machine.memory import Reals, Struct, as_lanes, offset, padded, reals
from ..machine.vectors import add_multiple, copy, dot, fill, scale
from .hull import Hull, clear, comes_within
from .line_search import ACCEPTED, NO_WOLFE_POINT, LineSearch, make_line_search

CONVERGED = StopReason.CONVERGED.code
ITERATION_LIMIT = StopReason.ITERATION_LIMIT.code
NOT_DESCENT = StopReason.NOT_DESCENT.code
LINE_SEARCH_FAILED = StopReason.LINE_SEARCH_FAILED.code
NOT_BRACKETED = StopReason.NO_BRACKET.code
NOT_FINITE = StopReason.NOT_FINITE.code


class BfgsState(Struct):
    dimension: int
    length: int
    max_iterations: int
    gradient_tolerance: float
    gradient_radius: float
    search: LineSearch  # holds x, f and the gradient
    hull: Hull  # of the recent gradients
    inverse_hessian: Reals  # each row only up to the lane group of its diagonal entry
    gradient_change: Reals
    last_step: Reals  # s; with its partner w, s·wᵀ + w·sᵀ is still to be added to H
    partner: Reals
    iterations: int
    history: Reals  # f at the start and after each iteration

    def __init__(self, dimension: int, settings: BfgsSettings) -> None:
        super().__init__()
        self.dimension = dimension
        self.length = padded(dimension)
        self.max_iterations = settings.max_iterations
        self.gradient_tolerance = settings.gradient_tolerance
        self.gradient_radius = settings.gradient_radius
        self.search = LineSearch(dimension, settings.armijo, settings.wolfe)
        self.hull = Hull(dimension, min(100, 2 * dimension, dimension + 10))
        self.inverse_hessian = reals(self.length * (self.length + LANES) // 2)
        self.gradient_change = reals(dimension)
        self.partner = reals(dimension)
        self.last_step = reals(dimension)
        self.history = reals(settings.max_iterations + 1)


@inlined
def reset_hessian(bfgs: BfgsState, diagonal: float) -> None:
    row = bfgs.inverse_hessian
    for i in range(bfgs.length):
        width = (i & -LANES) + LANES
        fill(row, 0.0, width)
        row[i] = diagonal if i < bfgs.dimension else 0.0
        row = offset(row, width)


@inlined
def sweep(bfgs: BfgsState, s: Reals, w: Reals, x: Reals, result: Reals) -> None:
    """Set result = H·x after H += s·wᵀ + w·sᵀ, in one pass that takes two rows at a time."""
    row = as_lanes(bfgs.inverse_hessian)
    xs = as_lanes(x)
    results = as_lanes(result)
    ss = as_lanes(s)
    ws = as_lanes(w)
    for i in range(0, bfgs.dimension, 2):
        last = i // LANES
        j = i + 1
        below = offset(row, last + 1)
        total_i = splat(0.0)
        total_j = splat(0.0)
        x_i = x[i]
        s_i = s[i]
        w_i = w[i]
        x_j = x[j]
        s_j = s[j]
        w_j = w[j]
        for block in range(last):
            s_block = ss[block]
            w_block = ws[block]
            x_block = xs[block]
            upper = row[block] = fma(s_i, w_block, fma(w_i, s_block, row[block]))
            lower = below[block] = fma(s_j, w_block, fma(w_j, s_block, below[block]))
            total_i = fma(upper, x_block, total_i)
            total_j = fma(lower, x_block, total_j)
            results[block] = fma(lower, x_j, fma(upper, x_i, results[block]))
        # Unfused, so that the diagonal block stays exactly symmetric.
        upper = row[last] = row[last] + (s_i * ws[last] + w_i * ss[last])
        lower = below[last] = below[last] + (s_j * ws[last] + w_j * ss[last])
        result[i] = lane_sum(fma(upper, xs[last], total_i))
        result[j] = lane_sum(fma(lower, xs[last], total_j))
        row = offset(below, last + 1)


@compiled
def next_direction(bfgs: BfgsState, rescales: bool) -> None:
    """Set the direction to −H·gradient, for the H that knows of the step just taken.

    That update waits for the next call, so that each iteration passes over H only once.
    If it `rescales`, as after a first step, H is first made a multiple of I that fits that step.
    """
    search = bfgs.search
    length = bfgs.length
    y = bfgs.gradient_change
    s = bfgs.last_step
    w = bfgs.partner
    direction = search.direction
    product = search.trial
    curvature = search.step * dot(direction, y, length)
    diagonal = 1.0
    if rescales and curvature > 0.0:
        diagonal = curvature / dot(y, y, length)
        reset_hessian(bfgs, diagonal)
    sweep(bfgs, s, w, search.gradient, product)
    add_multiple(product, diagonal, direction, w, length)  # H·y, as the direction was −H·gradient
    copy(direction, s, length)
    scale(s, search.step, length)
    if curvature > 0.0:
        add_multiple(w, -0.5 * (dot(y, w, length) / curvature + 1.0), s, w, length)
        scale(w, -1.0 / curvature, length)
    else:
        fill(w, 0.0, length)
    along_s = dot(w, search.gradient, length)
    along_w = dot(s, search.gradient, length)
    for block in range(length // LANES):
        change = fma(along_s, as_lanes(s)[block], along_w * as_lanes(w)[block])
        as_lanes(direction)[block] = -(as_lanes(product)[block] + change)


def make_bfgs(evaluate: Any, differentiate: Any) -> Any:
    """Compile BFGS for an objective, given as for `make_line_search`."""
    search_line = make_line_search(evaluate, differentiate)

    @compiled
    def minimize(bfgs: BfgsState, problem: Any) -> int:
        """Minimize from `bfgs.search.x`, in place. Returns the code of a StopReason."""
        search = bfgs.search
        hull = bfgs.hull
        length = bfgs.length
        y = bfgs.gradient_change
        bfgs.iterations = 0
        search.evaluations = 1
        bfgs.history[0] = search.f = evaluate(problem, search.x, math.inf)
        if not math.isfinite(search.f):
            return NOT_FINITE
        differentiate(problem, search.gradient)
        if not math.isfinite(dot(search.gradient, search.gradient, length)):
            return NOT_FINITE
        clear(hull)
        if comes_within(hull, search.gradient, bfgs.gradient_tolerance):
            return CONVERGED
        reset_hessian(bfgs, 1.0)
        for vector in (bfgs.last_step, bfgs.partner):
            fill(vector, 0.0, length)
        copy(search.gradient, search.direction, length)
        scale(search.direction, -1.0, length)
        while bfgs.iterations < bfgs.max_iterations:
            slope = dot(search.gradient, search.direction, length)
            if not slope < 0.0:
                return NOT_DESCENT
            copy(search.gradient, y, length)
            outcome = search_line(search, problem, slope)
            bfgs.iterations += 1
            bfgs.history[bfgs.iterations] = search.f
            step = search.step * math.sqrt(dot(search.direction, search.direction, length))
            if step > bfgs.gradient_radius:
                clear(hull)
            if comes_within(hull, search.gradient, bfgs.gradient_tolerance):
                return CONVERGED
            if outcome != ACCEPTED:
                return LINE_SEARCH_FAILED if outcome == NO_WOLFE_POINT else NOT_BRACKETED
            add_multiple(search.gradient, -1.0, y, y, length)
            next_direction(bfgs, bfgs.iterations == 1)
        return ITERATION_LIMIT

    return minimize
