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
    if (X[:, 1] == TRAP).any():
        if fault == "exits":
            os._exit(3)
        raise ZeroDivisionError("my model broke")
    return wells_and_slopes(X)


def coupled(X):
    return (X**2).sum(axis=1) + X.mean(), 2 * X + 1 / X.size


def transposed(X):
    return (X**2).sum(axis=1), 2 * X.T


def slow(X):
    time.sleep(0.005 * len(X))
    return (X**2).sum(axis=1) + 1, 2 * X
