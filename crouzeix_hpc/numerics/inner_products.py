"""A matrix in another inner product, as a similar one in the usual inner product.

With G = R*R, the field of values of A in G's inner product is W(RAR⁻¹), and ‖g(A)‖₂ is at most
cond(R) times the norm of g(RAR⁻¹). For a mass matrix G, A stands for G⁻¹ times the given matrix.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from ..arrays import Array
from ..errors import InputError
from ..inputs.checks import check_large_matrix
from ..ratio_settings import MAX_ORDER
from .polygons.operators import Matrix
from .polygons.pencil import (
    SAFETY,
    WORST_ERROR,
    Pencil,
    SparseFactor,
    not_definite,
    too_ill_conditioned,
)

_EPSILON = np.finfo(float).eps
# An assembled matrix may miss being Hermitian by this share of its diagonal.
_ASYMMETRY = 1e-12


class Similar(NamedTuple):
    matrix: Matrix
    distortion: Callable[[], float]  # at least cond(R)
    to_given: Callable[[Array], Array]  # R⁻¹, for a vector


def check_gram_matrix(given: Any, name: str, order: int) -> Any:
    """Return a copy, in which rounding has been taken out of the symmetry."""
    try:
        G = check_large_matrix(given)
    except InputError as error:
        raise InputError(f"`{name}`: {error}") from None
    if hasattr(G, "matvec"):
        raise InputError(f"`{name}` must be a matrix, since it is factorized, and not an operator")
    if G.shape[0] != order:
        raise InputError(f"`{name}` has order {G.shape[0]:,}, and A has order {order:,}")
    diagonal = G.diagonal().real
    weights = scipy.sparse.diags_array(1 / np.sqrt(np.where(diagonal > 0, diagonal, 1)))
    if abs(weights @ (G - G.conj().T) @ weights).max() > _ASYMMETRY:
        raise InputError(f"`{name}` is not Hermitian")
    if not (diagonal > 0).all():
        raise not_definite(name)
    return G / 2 + G.conj().T / 2


def _transformed(A: Array, G: Array, name: str) -> tuple[Array, Array]:
    """Return the similar matrix, and R."""
    try:
        R = scipy.linalg.cholesky(G)
    except np.linalg.LinAlgError:
        raise not_definite(name) from None
    left = scipy.linalg.solve_triangular(R, A, "C") if name == "mass" else R @ A
    return scipy.linalg.solve_triangular(R, left.T, "T").T, R


def _condition(R: Array) -> float:
    """Bound the condition of R from above.

    The inverse gives the least singular value also where the rows differ in size.
    """
    inverse = scipy.linalg.solve_triangular(R, np.eye(len(R)))
    miss = np.linalg.norm(inverse @ R - np.eye(len(R))) + len(R) * _EPSILON
    condition = np.linalg.norm(R, 2) * np.linalg.norm(inverse, 2)
    return float(condition * (1 + SAFETY * miss) if miss < 0.1 else np.inf)


def _of_dense(A: Array, G: Array, name: str) -> Similar:
    B, R = _transformed(A, G, name)
    # A factor of 3 changes every rounding, and nothing else.
    again = _transformed(3 * A if name == "mass" else A, 3 * G, name)[0]
    size = np.abs(B).max() or 1.0
    difference = (again - B) / size
    if not np.isfinite(difference).all():
        raise InputError(f"A in the inner product of `{name}` is beyond the range of doubles")
    error = min(
        np.linalg.norm(difference),
        np.sqrt(np.linalg.norm(difference, 1) * np.linalg.norm(difference, np.inf)),
    )
    if error > WORST_ERROR:
        raise too_ill_conditioned(name, float(error))
    matrix = Matrix(np.ascontiguousarray(B), SAFETY * error * size)
    return Similar(matrix, partial(_condition, R), partial(scipy.linalg.solve_triangular, R))


def similar_matrix(A: Any, G: Any, name: str) -> Similar:
    """Return the matrix whose plain field of values is A's under G. `name` is "mass" or
    "inner_product"."""
    is_any_dense = isinstance(A, np.ndarray) or isinstance(G, np.ndarray)
    if A.shape[0] <= MAX_ORDER or (is_any_dense and not hasattr(A, "matvec")):
        A, G = (each.toarray() if scipy.sparse.issparse(each) else each for each in (A, G))
        with np.errstate(all="ignore"):
            return _of_dense(A, G, name)
    factor = SparseFactor(scipy.sparse.csr_array(G), name)
    return Similar(Pencil(A, factor, name == "mass"), factor.condition, factor.solve)
