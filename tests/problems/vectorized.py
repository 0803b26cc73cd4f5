"""Objectives for many points at once. Jobs name this file."""

import os
import time

import numpy as np

TRAP = 77.0


def wells(X):
    """Only operators that NumPy, JAX and PyTorch share. Its minima have every |xᵢ| = 1."""
    return ((X**2 - 1) ** 2).sum(-1) + abs(X[..., 0] - 1) / 4


def wells_and_slopes(X):
    gradients = 4 * X * (X**2 - 1)
    gradients[..., 0] += np.copysign(0.25, X[..., 0] - 1)
    return wells(X), gradients


def by_place(X):
    """Its last bits depend on the batch's shape and on the place there, as a BLAS's may."""
    values, gradients = wells_and_slopes(X)
    factors = 1 + 2.0**-52 * ((np.arange(len(X)) + len(X)) % 5)
    return values * factors, gradients * factors[:, None]


def entropy(X):
    if (X <= 0).any():
        raise ValueError("my domain error")
    return (X * np.log(X)).sum(-1), np.log(X) + 1


def silent_entropy(X):
    return (X * np.log(X)).sum(-1), np.log(X) + 1


def faulty(X, fault):
    values, gradients = wells_and_slopes(X)
    is_trapped = X[:, 1] == TRAP
    if not is_trapped.any() or (fault == "needs company" and len(X) == 1):
        return values, gradients
    if fault == "exits":
        os._exit(3)
    if fault == "hangs":
        time.sleep(600)
    if fault == "drops":
        return values[~is_trapped], gradients[~is_trapped]
    if fault == "gives None":
        return None, gradients
    if fault == "is complex":
        return values + 1j * is_trapped, gradients
    raise ZeroDivisionError("my model broke")


def held_up(X, gate):
    """Beyond x₁ = 50 it has a narrow curved valley, in which a run takes thousands of calls. They
    are slow while the file `gate` exists."""
    is_far = X[:, 1] > 50
    if is_far.any() and len(X) > 1 and os.path.exists(gate):
        time.sleep(0.03)
    bend = X[:, 1] - 60 - X[:, 0] ** 2
    values, gradients = (X**2).sum(axis=1) + 1, 2 * X
    sides = 1e3 * np.sign(bend)
    valley = np.column_stack([-2 * X[:, 0] * sides + 2 * (X[:, 0] - 30), sides, 0 * sides])
    values = np.where(is_far, 1e3 * np.abs(bend) + (X[:, 0] - 30) ** 2 - 1e5, values)
    return values, np.where(is_far[:, None], valley, gradients)


def coupled(X):
    return (X**2).sum(axis=1) + X.mean(), 2 * X + 1 / X.size


def transposed(X):
    return (X**2).sum(axis=1), 2 * X.T


def slow(X):
    time.sleep(0.0002 * len(X))
    return (X**2).sum(axis=1) + 1, 2 * X
