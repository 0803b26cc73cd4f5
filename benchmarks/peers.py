"""The ratio by a plain NumPy grid: the yardstick of the benchmarks."""

from typing import Any

import numpy as np
from numpy.polynomial import polynomial

GRID = np.linspace(0, 2 * np.pi, 256, endpoint=False)


def boundary(A: Any, angles: Any) -> Any:
    turned = np.exp(1j * angles)[:, None, None] * A
    v = np.linalg.eigh(turned + turned.conj().transpose(0, 2, 1))[1][:, :, -1]
    return np.sum(v.conj() * (v @ A.T), axis=1)


def denominator(c: Any, A: Any) -> float:
    value = np.zeros_like(A)
    for coefficient in c[::-1]:
        value = value @ A + coefficient * np.eye(len(A))
    return np.linalg.norm(value, 2)


def numpy_ratio(c: Any, A: Any) -> float:
    return np.abs(polynomial.polyval(boundary(A, GRID), c)).max() / denominator(c, A)
