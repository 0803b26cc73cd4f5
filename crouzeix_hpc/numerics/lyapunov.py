"""An inner product in which W(A) keeps away from 0, if the spectrum lies in a half-plane.

Let the spectrum lie to the right of s. The solution G of (A − sI)*G + G(A − sI) = I is positive
definite, and in its inner product W(A) lies to the right of s too. A larger s gives a better rate
and a larger distortion. Compare M. Embree, Extending Elman's Bound for GMRES (arXiv:2312.15022).
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ..arrays import Array, split_exponent
from ..errors import InputError
from .polygons.geometry import convex_hull, holds_origin, nearest
from .polygons.gmres import exponent_of_segment
from .polygons.operators import estimated_norm

LARGEST_ORDER = 3000
# Of the spectrum's distance from 0: the shifts that are tried, until one is worse than the last.
_SHARES = 0.95, 0.85, 0.7, 0.5, 0.25, 0.1, 0.01, 0.0
# They are compared by the steps that their bounds on GMRES need for this residual.
_RESIDUAL = 1e-10
# Beyond it, rounding in G would move the field of values visibly.
_WORST_CONDITION = 1e11
_BLOCK = 64


def _solve_sylvester(S: Array, T: Array, C: Array) -> Array:
    """Solve S*X + XT = C, for upper triangular S and T. LAPACK's own solver has no blocks."""
    if max(C.shape) <= _BLOCK:
        X, scale, _ = lapack.ztrsyl(S, T, C, "C")
        return X / scale
    if len(S) >= len(T):
        k = len(S) // 2
        top = _solve_sylvester(S[:k, :k], T, C[:k])
        return np.vstack([top, _solve_sylvester(S[k:, k:], T, C[k:] - S[:k, k:].conj().T @ top)])
    k = len(T) // 2
    left = _solve_sylvester(S, T[:k, :k], C[:, :k])
    return np.hstack([left, _solve_sylvester(S, T[k:, k:], C[:, k:] - left @ T[:k, k:])])


class _Candidate(NamedTuple):
    shift: float
    G: Array  # in the Schur basis
    steps: float  # about those that its bound needs; infinite if doubles cannot hold G


def _candidate(T: Array, shift: float) -> _Candidate:
    """Solve Lyapunov's equation for this shift, and estimate how good its bound on GMRES is."""
    shifted = T - shift * np.eye(len(T))
    G = _solve_sylvester(shifted, shifted, np.eye(len(T), dtype=complex))
    G = (G + G.conj().T) / 2
    if not np.isfinite(G).all():
        return _Candidate(shift, G, math.inf)
    least, largest = np.linalg.eigvalsh(G)[[0, -1]]
    if not least * _WORST_CONDITION > largest > 0:
        return _Candidate(shift, G, math.inf)
    R = scipy.linalg.cholesky(G)
    norm = estimated_norm(
        lambda x: R @ (T @ scipy.linalg.solve_triangular(R, x)),
        lambda x: scipy.linalg.solve_triangular(R, T.conj().T @ (R.conj().T @ x), "C"),
        len(T),
    )
    exponent = exponent_of_segment(shift + 0.5 / largest, norm)
    steps = math.log(math.sqrt(largest / least) / _RESIDUAL) / exponent
    return _Candidate(shift, G, steps)


@np.errstate(all="ignore")
def _best_candidate(T: Array, shifts: list[float]) -> _Candidate:
    """Try the shifts in turn, until one is worse than the last."""
    best = _candidate(T, shifts[0])
    for shift in shifts[1:]:
        candidate = _candidate(T, shift)
        if candidate.steps > best.steps:
            break
        best = candidate
    return best


def _direction(eigenvalues: Array, is_real: bool) -> complex:
    """Return the direction from 0 to the nearest point of the spectrum's hull."""
    hull = convex_hull(eigenvalues)
    [distance], [towards_origin], _ = nearest(hull, np.zeros(1))
    if holds_origin(hull) or distance <= 1e-14 * np.abs(eigenvalues).max():
        raise InputError(
            'inner_product="lyapunov" needs the eigenvalues of A in an open half-plane through 0, '
            "but their convex hull holds 0"
        )
    return -np.sign(towards_origin.real) if is_real else -towards_origin


def lyapunov_inner_product(A: Any, shift: float | None) -> tuple[Array, float]:
    """Return G and the shift, which is the distance from 0 beyond which W(A) is to lie."""
    if not isinstance(A, np.ndarray) or len(A) > LARGEST_ORDER:
        raise InputError(
            f'inner_product="lyapunov" needs a dense matrix of order at most {LARGEST_ORDER:,}, '
            "since G is dense. Pass a sparse one of that size as A.toarray()"
        )
    is_real = A.dtype == float
    unit, exponent = split_exponent(A) if A.any() else (A, 0)
    T, Q = scipy.linalg.rsf2csf(*scipy.linalg.schur(unit)) if is_real else scipy.linalg.schur(unit)
    T = T / _direction(np.diagonal(T), is_real)
    distance = float(np.diagonal(T).real.min())
    shifts = [share * distance for share in _SHARES]
    if shift is not None:
        shifts = [math.ldexp(abs(shift), -int(exponent))]
        if not shifts[0] < distance:
            limit = math.ldexp(distance, int(exponent))
            raise InputError(f"`shift` must be below {limit:.6g}, the spectrum's distance from 0")
    best = _best_candidate(T, shifts)
    if best.steps == math.inf:
        raise InputError(
            "the solution of Lyapunov's equation has a condition above "
            f"{_WORST_CONDITION:.0e}, which doubles cannot hold"
            + ("; try a smaller `shift`" if shift else "")
        )
    G = Q @ best.G @ Q.conj().T
    G = (G + G.conj().T) / 2
    return G.real.copy() if is_real else G, math.ldexp(best.shift, int(exponent))
