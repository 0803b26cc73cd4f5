"""Eigenvalues, each with an estimate of how far rounding has moved it."""

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, split_exponent

_EPS = float(np.finfo(float).eps)


def _of_irreducible(block: Array) -> tuple[Array, Array]:
    """Return a block's eigenvalues and their errors.

    Those are of first order, but no more than for one Jordan block, since at a defective eigenvalue
    the first order is infinite.
    """
    balanced = scipy.linalg.matrix_balance(block, permute=False)[0]
    values, left, right = scipy.linalg.eig(balanced, left=True)
    cosines = np.abs(np.sum(left.conj() * right, axis=0))
    most = _EPS ** (1 / len(block))
    return values, np.linalg.norm(balanced, 2) * _EPS / np.maximum(cosines, _EPS / most)


def eigenvalues_with_errors(A: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and their errors.

    Zeros that make A block triangular are exact, so each diagonal block is taken by itself.
    """
    values = np.diagonal(A).astype(complex)
    errors = np.zeros(len(A))
    count, labels = connected_components(A != 0, connection="strong") if len(A) else (0, values)
    for places in (np.flatnonzero(labels == k) for k in range(count)):
        if len(places) > 1:
            block, exponent = split_exponent(A[np.ix_(places, places)])
            values[places], errors[places] = (2.0**exponent * x for x in _of_irreducible(block))
    return values, errors
