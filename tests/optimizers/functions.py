"""Functions with known minima, and runs on them in this process."""

import numpy as np

from crouzeix_hpc import BfgsSettings
from crouzeix_hpc.functions.model import Model, Setup
from crouzeix_hpc.problems.objective.runs import minimize_all
from crouzeix_hpc.problems.objective.shared_state import SharedState

# Lukšan and Vlček (2000) give 1.9522245; this is the root of its optimality conditions, by mpmath.
CB2_MINIMUM = 1.9522244938706589
# Hoare and Pal (1971), as listed by Wales and Doye (1997).
LENNARD_JONES_13 = -44.326801


def model_of(objective, size):
    return Model([objective], Setup.unconstrained(size))


def minimize(objective, starts, **settings):
    starts = np.asarray(starts, float)
    shared = SharedState(-1, starts.shape[1], len(starts))
    shared.table[:, : shared.size] = starts
    with np.errstate(all="ignore"):
        minimize_all(model_of(objective, shared.size), shared, BfgsSettings(**settings))
    rows = shared.finished()
    assert len(rows["f"]) == len(starts)
    return rows


def scaled(objective, x_scale=1.0, f_scale=1.0, offset=0.0):
    def function(x):
        value, gradient = objective(x / x_scale)
        return f_scale * (value + offset), f_scale / x_scale * np.asarray(gradient)

    return function


def lennard_jones(x):
    apart = x.reshape(-1, 1, 3) - x.reshape(-1, 3)
    squares = (apart**2).sum(axis=2) + np.diag(np.full(len(apart), np.inf))
    sixth = squares**-3
    pulls = 24 * (sixth - 2 * sixth**2) / squares
    return 2 * (sixth**2 - sixth).sum(), (pulls[..., None] * apart).sum(axis=1).ravel()


def cb2(x):
    a, b = x
    third = 2 * np.exp(b - a)
    pieces = [
        (a**2 + b**4, (2 * a, 4 * b**3)),
        ((2 - a) ** 2 + (2 - b) ** 2, (2 * a - 4, 2 * b - 4)),
        (third, (-third, third)),
    ]
    return max(pieces)


def cosh(x):
    return (np.cosh(x - 1) - 1).sum(), np.sinh(x - 1)


def taxicab(x):
    return np.abs(x - 1).sum(), np.sign(x - 1)


def largest_square(x):
    k = np.argmax((x - 1) ** 2)
    return (x[k] - 1) ** 2, 2 * (x[k] - 1) * np.eye(len(x))[k]


def quartic(x):
    return ((x - 1) ** 4).sum(), 4 * (x - 1) ** 3


def cancelling(x):
    """(x − 1)², multiplied out, so that its least values are all rounding."""
    return x @ x - 2 * x.sum() + len(x), 2 * x - 2


def rosenbrock(x):
    bend = x[1] - x[0] ** 2
    return 100 * bend**2 + (1 - x[0]) ** 2, (2 * x[0] - 2 - 400 * x[0] * bend, 200 * bend)


def leaking_wells(x):
    """Two wells in x₀, whose depths differ by 0.6. Runs that pass x₁ = −1 fall without bound."""
    value = (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + x[1] ** 3 / 3 - x[1]
    return value, (4 * x[0] * (x[0] ** 2 - 1) + 0.3, x[1] ** 2 - 1)


_OUTER_ROOTS = np.sort(np.roots([4, 0, -4, 0.3]))[::2]
WELL_DEPTHS = [leaking_wells([root, 1.0])[0] for root in _OUTER_ROOTS]
# Each with its one minimum value.
SINGLE_MINIMA = [(cb2, CB2_MINIMUM)]
SINGLE_MINIMA += [(f, 0) for f in (cosh, taxicab, largest_square, quartic, cancelling, rosenbrock)]
