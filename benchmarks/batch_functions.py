"""The functions of `batched`, each as its user would write it. A library is imported on use."""

from functools import cache
from typing import Any

import numpy as np


def rosenbrock(X: Any) -> tuple[Any, Any]:
    head = X[..., :-1]
    gradients = np.zeros_like(X)
    residuals = X[..., 1:] - head**2
    gradients[..., 1:] = 200 * residuals
    gradients[..., :-1] += 2 * (head - 1) - 400 * head * residuals
    return (100 * residuals**2 + (head - 1) ** 2).sum(axis=-1), gradients


def rosenbrock_at_one_point(x: Any) -> tuple[Any, Any]:
    residuals = x[1:] - x[:-1] ** 2
    gradient = np.zeros_like(x)
    gradient[1:] = 200 * residuals
    gradient[:-1] += 2 * (x[:-1] - 1) - 400 * x[:-1] * residuals
    return 100 * residuals @ residuals + (x[:-1] - 1) @ (x[:-1] - 1), gradient


def rosenbrock_by_jax(x: Any) -> Any:
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2).sum()


def _rosenbrock_in_loops(X: Any) -> tuple[Any, Any]:
    values = np.zeros(len(X))
    gradients = np.zeros(X.shape)
    for row in range(len(X)):
        for i in range(X.shape[1] - 1):
            residual = X[row, i + 1] - X[row, i] ** 2
            miss = X[row, i] - 1
            values[row] += 100 * residual**2 + miss**2
            gradients[row, i] += 2 * miss - 400 * X[row, i] * residual
            gradients[row, i + 1] += 200 * residual
    return values, gradients


@cache
def _compiled() -> Any:
    import numba

    return numba.njit(_rosenbrock_in_loops)


def rosenbrock_by_numba(X: Any) -> tuple[Any, Any]:
    return _compiled()(X)


def nesterov(X: Any) -> tuple[Any, Any]:
    residuals = X[..., 1:] - 2 * np.abs(X[..., :-1]) + 1
    signs = np.copysign(1.0, residuals)
    gradients = np.empty_like(X)
    gradients[..., 0] = np.copysign(0.25, X[..., 0] - 1)
    gradients[..., 1:] = signs
    gradients[..., :-1] -= np.copysign(2.0, X[..., :-1]) * signs
    return np.abs(X[..., 0] - 1) / 4 + np.abs(residuals).sum(axis=-1), gradients


nesterov_at_one_point = nesterov


def nesterov_by_jax(x: Any) -> Any:
    return abs(x[0] - 1) / 4 + abs(x[1:] - 2 * abs(x[:-1]) + 1).sum()


_FIRST, _SECOND = np.triu_indices(13, 1)
# From the 39 coordinates to those of the 78 differences of two atoms.
_APART = np.kron(np.eye(13)[_FIRST] - np.eye(13)[_SECOND], np.eye(3)).T


def lennard_jones(X: Any) -> tuple[Any, Any]:
    apart = (X @ _APART).reshape(*X.shape[:-1], 78, 3)
    inverse = 1 / np.einsum("...k,...k", apart, apart)
    sixth = inverse * inverse * inverse
    pulls = (24 * sixth * (1 - 2 * sixth) * inverse)[..., None] * apart
    return 4 * (sixth * (sixth - 1)).sum(axis=-1), pulls.reshape(*X.shape[:-1], 234) @ _APART.T


lennard_jones_at_one_point = lennard_jones


def lennard_jones_by_jax(x: Any) -> Any:
    sixth = ((x @ _APART).reshape(78, 3) ** 2).sum(axis=1) ** -3
    return 4 * (sixth * (sixth - 1)).sum()
