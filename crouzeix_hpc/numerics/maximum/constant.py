"""The least constant that a theorem allows in ‖g(A)‖₂ ≤ constant · max |g| on W(A)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .tracing import Operation

# Crouzeix and Palencia, SIAM J. Matrix Anal. Appl. 38 (2017). It is rounded up.
GENERAL = math.nextafter(1 + math.sqrt(2), math.inf)
# Sums of products of integers below the first are exact in doubles, in rows up to the second long.
_LARGEST_INTEGER = 2.0**20
_LONGEST_ROW = 1000
_MOST_PRODUCTS = 5e7


def _is_zero(M: Any) -> bool:
    return not (M.count_nonzero() if scipy.sparse.issparse(M) else M.any())


def _commutes_exactly(A: Any) -> bool:
    """Whether AA* = A*A, if doubles can show that without rounding, as for a periodic stencil."""
    whole = scipy.sparse.csr_array(A) * math.ldexp(_LARGEST_INTEGER, -math.frexp(abs(A).max())[1])
    lengths = np.append(np.diff(whole.indptr), np.bincount(whole.indices)).astype(float)
    is_cheap = lengths.max() <= _LONGEST_ROW and lengths @ lengths <= _MOST_PRODUCTS
    is_whole = np.array_equal(whole.data, whole.data.round()) and whole.data.all()
    return is_cheap and is_whole and _is_zero(whole @ whole.conj().T - whole.conj().T @ whole)


def is_hermitian_or_skew(A: Any) -> bool:
    return not hasattr(A, "matvec") and (_is_zero(A - A.conj().T) or _is_zero(A + A.conj().T))


def is_normal(A: Any) -> bool:
    """Whether A is certainly normal. Being normal to rounding does not bound the constant."""
    if hasattr(A, "matvec"):
        return False
    diagonal = A.diagonal()
    rest = A - scipy.sparse.diags_array(diagonal)
    is_hermitian = not np.ptp(diagonal.imag) and _is_zero(rest - rest.conj().T)
    is_skew = not np.ptp(diagonal.real) and _is_zero(rest + rest.conj().T)
    with np.errstate(all="ignore"):
        is_of_moderate_size = 1e-290 < abs(A).max() < 1e290
        return (
            is_hermitian
            or is_skew
            or _is_zero(rest)
            or (is_of_moderate_size and _commutes_exactly(A))
        )


def is_contractive(operations: Sequence[Operation]) -> bool:
    """Whether g is a multiple of a power of exp(az + b), or of 1/(az + b).

    Their norms are at most their maxima on W(A), by the theorem of Lumer and Phillips and by
    ‖(A − z)⁻¹‖₂ ≤ 1/dist(z, W(A)).
    """

    def degree(place: int) -> float:
        polynomial = operations[place].polynomial
        return math.inf if polynomial is None else polynomial.degree()

    factors = set[int]()
    waiting = {len(operations) - 1}
    while waiting:
        place = max(waiting)
        waiting.remove(place)
        if operations[place].kind == "multiply":
            waiting.update(operations[place].arguments)
        elif degree(place) > 0:
            factors.add(place)
    if len(factors) != 1:
        return not factors
    kind, arguments, _ = operations[factors.pop()]
    if kind == "divide":
        return degree(arguments[0]) <= 0 and degree(arguments[1]) == 1
    return kind == "exp" and degree(arguments[0]) == 1
