"""A's Schur form, parted into blocks that can each be solved at its own scale.

ψ of a block diagonal matrix, on the W of the whole, is the largest of its blocks'. A cluster of
eigenvalues is split off where its coupling to the rest is too weak to matter.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from ...arrays import Array
from ...errors import AccuracyError
from .domains import EPS, FIRST_NORMALS, Domain, field_of, window_of

# Eigenvalues so near to each other, relative to their matrix, may form a block.
_GAPS = (3e-2, 1e-3, 1e-6)
# A block with the first coupling is always split off. One that is too small to be solved with the
# rest may have the second.
WEAK_COUPLING = 1e-6
MOST_COUPLING = 3e-2
_SMALLEST_BLOCK = 1e-20
_MARGIN = 1e-4


class Block(NamedTuple):
    """A triangular T and its domain, in the variable (z − centre)/scale."""

    T: Array
    noise: float  # of T's entries
    domain: Domain
    centre: complex
    scale: float
    error: float  # in ψ, from what was left out of T and of the domain
    coupling: float = 0.0  # to the other blocks: the norm of the X that makes T block diagonal
    is_whole: bool = True  # whether the domain is all of W(A)
    is_hidden: bool = False  # it was lost in rounding, at a place where it could decide ψ


def _coupled_part(T: Array, noise: float) -> tuple[Array, float]:
    """Return T without the eigenvalues that split off, as all on the boundary do; and the error of
    that.

    Each of those gives ‖B‖ at most 1, so they matter only through W(A).
    """
    sizes = np.abs(np.triu(T, 1))
    sizes += sizes.T
    is_coupled = np.linalg.norm(sizes, axis=0) > 20 * len(T) * noise
    gaps = np.maximum(np.abs(T.diagonal()[:, None] - T.diagonal()), _GAPS[-1])
    error = np.linalg.norm((sizes / gaps)[~is_coupled])
    return T[np.ix_(is_coupled, is_coupled)], float(error)


def _clusters(eigenvalues: Array, gap: float) -> Iterator[Array]:
    labels = connected_components(np.abs(eigenvalues[:, None] - eigenvalues) < gap)[1]
    return (eigenvalues[labels == k] for k in np.flatnonzero(np.bincount(labels) > 1))


def _to_front(T: Array, Q: Array, cluster: Array, gap: float) -> tuple[Array, Array, int, float]:
    """Return the reordered Schur form and vectors, the cluster's size, and its coupling."""
    is_chosen = np.abs(T.diagonal()[:, None] - cluster).min(axis=1) < gap / 2
    T, U = scipy.linalg.lapack.ztrsen(is_chosen, T, np.eye(len(T), dtype=complex), job="N")[:2]
    k = int(is_chosen.sum())
    if k == len(T):
        return T, Q @ U, k, 0.0
    X, shrink, _ = scipy.linalg.lapack.ztrsyl(T[:k, :k], T[k:, k:], T[:k, k:], isgn=-1)
    return T, Q @ U, k, float(np.linalg.norm(X)) / shrink if shrink else np.inf


def _compress(A: Array, Q: Array) -> tuple[Array, complex, Array, float]:
    """Return A shifted to the mean of Q*AQ, that shift, Q*AQ, and its noise entry by entry.

    Only the diagonal is rounded by the shift, and only relative to what remains of it.
    """
    centre = 0j
    for _ in range(3):
        shift = np.sum(Q.conj() * (A @ Q)) / Q.shape[1]
        A = A - shift * np.eye(len(A))
        centre = centre + shift
    M = Q.conj().T @ A @ Q
    leaks = np.linalg.norm(A @ Q - Q @ M) + np.linalg.norm(Q.conj().T @ A - M @ Q.conj().T)
    return A, centre, M, EPS * float(np.linalg.norm(np.abs(Q.T) @ np.abs(A) @ np.abs(Q), 2) + leaks)


def _size(M: Array) -> float:
    """Return a power of two near ‖M‖₂, found without squaring."""
    return float(np.ldexp(1.0, np.frexp(np.abs(M).sum(axis=0).max())[1]))


def _surrounds_origin(domain: Domain) -> bool:
    """Whether 0 lies in the domain, by a margin that is far above rounding."""
    z = domain.support(FIRST_NORMALS)
    angles = np.sort(np.angle(z[np.abs(z) > _MARGIN * np.abs(z).max()]))
    return bool(np.diff(angles, append=angles[0] + 2 * np.pi).max() < np.pi - _MARGIN)


def _split(given: Array, Q: Array, most_coupling: float) -> list[Block] | None:
    """Return the blocks of a compression to Q. None for a part that lies too deep to give ψ above
    1."""
    A, centre, M, noise = _compress(given, Q)
    if not np.any(M - np.diag(M.diagonal())):
        return []
    size = _size(M)
    if size < _SMALLEST_BLOCK * np.abs(A).max():
        raise AccuracyError(
            f"A has a block below {_SMALLEST_BLOCK:g} of its size, which doubles cannot place "
            "within W(A), and which may decide ψ"
        )
    A, noise, is_part = A / size, noise / size, len(M) < len(A)
    T, U = scipy.linalg.schur(M / size, output="complex")
    # Rounding a similarity fills a matrix in, and parts its multiple eigenvalues.
    is_filled = np.array_equal(A != 0, A.T != 0) and np.count_nonzero(A) > 0.7 * A.size
    rounding = 20 * len(A) * noise + is_filled * 4 * EPS * abs(centre) / size
    if np.abs(np.triu(T, 1)).max() <= rounding > 1e-3:
        empty = Block(T[:0, :0], noise, field_of(A), centre, size, 0.0, is_hidden=True)
        return None if is_part and _surrounds_origin(empty.domain) else [empty]
    domain, depth, error = window_of(A) if is_part else (field_of(A), 0.0, 0.0)
    if depth > np.linalg.norm(T, 2) + 10 * domain.noise:  # by von Neumann's inequality
        return None
    Q = Q @ U
    blocks = []
    for gap in _GAPS:
        for cluster in _clusters(T.diagonal(), gap):
            ordered, vectors, k, coupling = _to_front(T, Q, cluster, gap)
            extent = np.abs(ordered[:k, :k] - cluster.mean() * np.eye(k)).max()
            limit = most_coupling if gap == _GAPS[-1] else WEAK_COUPLING
            if extent > min(len(A) * gap, 0.1) or coupling > limit or k == Q.shape[1] == len(U):
                continue
            inner = _split(given, vectors[:, :k], most_coupling)
            if not all(block.is_hidden for block in inner or ()) or coupling <= WEAK_COUPLING:
                nothing = Block(T[:0, :0], noise, domain, centre, size, 0.0)
                blocks += [b._replace(coupling=b.coupling + coupling) for b in inner or [nothing]]
                T = ordered[k:, k:]
                Q = vectors[:, k:]
    T, dropped = _coupled_part(T, noise)
    return [Block(T, noise, domain, centre, size, error + dropped, is_whole=not error), *blocks]


def blocks_of(A: Array, most_coupling: float) -> list[Block]:
    """Split A, whose entries are of moderate size, into blocks.

    `most_coupling` is for the tightest clusters.
    """
    return _split(A.astype(complex), np.eye(len(A)), most_coupling) or []
