"""Constrained problems as users write them. Jobs name this file."""

import math
import sys

import numpy as np


def slope(x, tilt=1.0):
    assert (np.abs(x) <= 2).all(), "called outside the bounds"
    return tilt * x[0] + x[1], np.array([tilt, 1.0])


def disc(x, radius=1.0):
    return x @ x - radius**2, 2 * x


def two_islands(x):
    """At most 0 only on the unit disc around (1, 1); it has a local minimum of 0.1 at (−1, −1)."""
    lift, centre = min((-1, 1), (0.1, -1), key=lambda well: well[0] + math.hypot(*x - well[1]))
    return lift + math.hypot(*x - centre), (x - centre) / math.hypot(*x - centre)


def smooth_islands(x):
    lift, centre = min((-1, 1), (0.5, -1), key=lambda well: well[0] + disc(x - well[1], 0)[0])
    return lift + (x - centre) @ (x - centre), 2 * (x - centre)


def wrong_shape(x):
    return x, np.eye(3)


def wrong_small_row(x):
    return [1e6 * x[0] ** 2, 1e-6 * x[1] ** 2], [[2e6 * x[0], 0], [0, 1e-6 * x[1]]]


def entropy(x):
    """Σ x log x has its minimum at x = 1/e."""
    return sum(v * math.log(v) for v in x), [math.log(v) + 1 for v in x]


def kinked(x):
    """With the operators that NumPy, JAX and PyTorch share. Singles cannot hold the 1e-10."""
    return abs(x[0] - 2 - 1e-10) + (x[1] - 2) ** 2 - 1


def squares(x):
    return x**2


def branching(x):
    return kinked(x) if x[1] < 10 else x[1] ** 2 + abs(x[0])


def slopes(X):
    return X.sum(axis=1), np.ones(X.shape)


def discs(X):
    return (X**2).sum(axis=1) - 1, 2 * X


def valley(x, lift=0.0):
    """Rosenbrock's."""
    bend = x[1] - x[0] ** 2
    slopes = [2 * x[0] - 2 - 400 * x[0] * bend, 200 * bend]
    return lift + 100 * bend**2 + (1 - x[0]) ** 2, np.array(slopes)


def corner(x):
    """Its domain holds a quarter of the normal starts."""
    return entropy(x) if min(x) > 0 else math.inf


def quits(x):
    return valley(x) if x[0] < 50 else sys.exit()
