"""The quadratic program that gives a step of SQP, solved by DAQP (Arnström, Bemporad and Axehill,
IEEE Trans. Automat. Control 67, 2022)."""

import math
from typing import NamedTuple

import daqp
import numpy as np

from ..arrays import Array

# DAQP's tolerances are absolute, so the program is scaled to size 1, and these are near rounding.
_TOLERANCES = 1e-14, 1e-11, 1e-8
_NO_LIMIT = 1e30
# A violation s costs ρs, and this share of ρs² besides, since DAQP needs a definite Hessian.
_SLACK_CURVATURE = 1e-4


class Step(NamedTuple):
    u: Array
    multipliers: Array  # positive at an upper limit, and negative at a lower one


def solve(slope: Array, rows: Array, lower: Array, upper: Array) -> Step | None:
    """Minimize slope·u + ‖u‖²/2 subject to lower ≤ rows·u ≤ upper. Returns None if no u fits."""
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    if np.count_nonzero(norms) < len(norms):
        is_flat = norms == 0
        if (is_flat & ((lower > 0) | (upper < 0))).any():
            return None
        norms[is_flat] = 1
    lower = lower / norms
    upper = upper / norms
    size = max(math.sqrt(slope.dot(slope)), *lower.tolist(), *(-upper).tolist(), 0.0)
    if not 0 < size < np.inf:
        return Step(np.zeros(len(slope)), np.zeros(len(rows))) if size == 0 else None
    lower = np.maximum(lower / size, -_NO_LIMIT)
    upper = np.minimum(upper / size, _NO_LIMIT)
    problem = np.eye(len(slope)), slope / size, rows / norms[:, None], upper, lower
    for tolerance in _TOLERANCES:
        senses = np.zeros(len(rows), np.intc)
        steps = 1000 + 20 * len(rows)
        u, _, flag, facts = daqp.solve(*problem, senses, primal_tol=tolerance, iter_limit=steps)
        if flag > 0:
            return Step(size * u, size * facts["lam"] / norms)
    return None


def solve_elastic(
    slope: Array, rows: Array, lower: Array, upper: Array, count: int, weight: float
) -> Step | None:
    """Do as `solve`, but let the first `count` rows be violated at `weight` times their
    violation."""
    violations = np.maximum(lower[:count], -upper[:count])
    unit = np.sqrt(max(violations.max(), 1e-300) / (_SLACK_CURVATURE * weight))  # of a slack
    slacks = unit * np.eye(len(rows), count)
    none = np.full(len(rows), np.inf)
    step = solve(
        np.append(slope, np.full(count, weight * unit)),
        np.block(
            [
                [rows, -slacks],
                [rows[:count], slacks[:count]],
                [np.zeros((count, len(slope))), np.eye(count)],
            ]
        ),
        np.concatenate([-none[:count], lower[count:], lower[:count], np.zeros(count)]),
        np.concatenate([upper, none[:count], none[:count]]),
    )
    if step is None:
        return None
    multipliers = step.multipliers[: len(rows)]
    multipliers[:count] += step.multipliers[len(rows) : len(rows) + count]
    return Step(step.u[: len(slope)], multipliers)
