"""W(A), or the part of it near one point, known by its farthest point in each direction."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...arrays import Array

EPS = float(np.finfo(float).eps)
FIRST_NORMALS = np.exp(2j * np.pi * np.arange(32) / 32)
# From this order on, LAPACK finds one eigenvector sooner than NumPy finds all.
_ORDER_FOR_ONE_VECTOR = 8
# Eigenvalues this near to the largest, relative to ‖A‖, are solved for again among themselves.
_CLUSTER = 1e-6
# A window's radius, in sizes of its block. What lies beyond changes ψ by about 1/radius².
_WINDOW_RADIUS = 3e4


@dataclass(frozen=True, eq=False)
class Domain:
    """A convex set. `support` gives its points for outward normals, each off by `noise`."""

    support: Callable[[Array], Array]
    noise: float

    def framed(self, centre: complex, scale: complex) -> "Domain":
        """Return the domain in the variable (z − centre)/scale."""
        turn = scale / abs(scale)
        return Domain(
            lambda normals: (self.support(normals * turn) - centre) / scale,
            max(self.noise / abs(scale), EPS),
        )

    def axis(self, normal: complex) -> tuple[complex, complex]:
        """Return the centre and the scale of a frame that has an end of the domain in this
        direction."""
        near, far = self.support(np.array([normal, -normal]))
        return (near + far) / 2, normal * (np.conj(normal) * (near - far)).real / 2

    def long_axis(self) -> tuple[complex, complex]:
        """Return the middle of about the longest chord, and half of that chord."""
        z = self.support(FIRST_NORMALS).reshape(2, -1)
        ends = z[:, np.argmax(np.abs(z[0] - z[1]))]
        for _ in range(3):
            ends = self.support((ends - ends[::-1]) / abs(ends[0] - ends[1]))
        return complex(ends[0] + ends[1]) / 2, complex(ends[0] - ends[1]) / 2

    def normal_near(self, z: complex) -> complex:
        """Return an outward normal where the boundary comes near to z; at a corner, the middle
        one."""
        distances = np.abs(self.support(FIRST_NORMALS) - z)
        normal = FIRST_NORMALS[distances <= 3 * distances.min()].sum()
        return complex(normal / abs(normal)) if abs(normal) > 0.5 else 1.0


def _hermitian_parts(A: Array, normals: Array) -> Array:
    turned = normals.conj()[:, None, None] * A
    return turned + turned.conj().transpose(0, 2, 1)


def _top_vectors(A: Array, normals: Array) -> Array:
    parts = _hermitian_parts(A, normals)
    n = len(A)
    if n < _ORDER_FOR_ONE_VECTOR:
        return np.linalg.eigh(parts)[1][:, :, -1]
    vectors = np.empty((len(parts), n), complex)
    for k, H in enumerate(parts):
        _, v, found, _, failure = scipy.linalg.lapack.zheevx(H, range="I", il=n, iu=n)
        vectors[k] = v[:, 0] if found and not failure else np.linalg.eigh(H)[1][:, -1]
    return vectors


def _graded_top_vectors(A: Array, normals: Array) -> Array:
    """Find top eigenvectors of the Hermitian parts.

    LAPACK's eigenvalues are off by EPS·‖A‖, which can exceed a small block. Those near the top are
    compressed to a matrix of their own, where the large entries of A do not reach.
    """
    parts = _hermitian_parts(A, normals)
    width = _CLUSTER * np.linalg.norm(A)
    values, V = np.linalg.eigh(parts)
    is_near = values > values[:, -1:] - width
    small = V.conj().transpose(0, 2, 1) @ parts @ V * (is_near[:, None] & is_near[:, :, None])
    small += (~is_near * (values[:, -1:] - width))[:, None] * np.eye(len(A))
    return (V @ np.linalg.eigh(small)[1][:, :, -1:])[:, :, 0]


def _points(A: Array, normals: Array, vectors_of: Callable[[Array, Array], Array]) -> Array:
    parts = np.array_split(normals, len(normals) // 256 + 1)
    v = np.concatenate([vectors_of(A, part) for part in parts])
    return np.sum(v.conj() * (v @ A.T), axis=1)


def field_of(A: Array) -> Domain:
    return Domain(lambda normals: _points(A, normals, _top_vectors), EPS * np.linalg.norm(A, 2) / 2)


def _feet(A: Array, offsets: Array) -> tuple[Array, Array, Array]:
    """Return the boundary points that lie so far along their tangent from where it passes 0.

    Also their offsets, and their noise. Each is found between two normals that differ by rounding.
    """

    def along(normals: Array) -> tuple[Array, Array]:
        z = _points(A, normals, _graded_top_vectors)
        return z, (normals.conj() * z).imag

    place = along(FIRST_NORMALS)[1]
    level, cell = np.nonzero((place < offsets[:, None]) & (np.roll(place, -1) >= offsets[:, None]))
    offsets = offsets[level]
    low = FIRST_NORMALS[cell]
    high = np.roll(FIRST_NORMALS, -1)[cell]
    for _ in range(52):
        middle = (low + high) / np.abs(low + high)
        is_before = along(middle)[1] < offsets
        low = np.where(is_before, middle, low)
        high = np.where(is_before, high, middle)
    normals = np.array([low, high])
    z, place = (each.reshape(2, -1) for each in along(normals.ravel()))
    order = np.argsort(np.abs(place - offsets), axis=0)  # step from the nearer, for accuracy
    z, place, normals = (np.take_along_axis(each, order, 0) for each in (z, place, normals))
    share = np.clip((offsets - place[0]) / (place[1] - place[0] + 1e-300), 0, 1)
    v = np.abs(_graded_top_vectors(A, normals[0]))
    return z[0] + share * (z[1] - z[0]), offsets, EPS * np.sum(v * (v @ np.abs(A).T), axis=1)


def window_of(A: Array) -> tuple[Domain, float, float]:
    """Return the part of W(A) that bears on a block of size 1 about 0, which may be tiny beside A.
    Also returns the distance from 0 to the boundary, and the effect on ψ of leaving out the
    rest."""
    norm = float(np.linalg.norm(A))
    feet, _, noises = _feet(A, np.zeros(1))
    depth = float(np.abs(feet).min())
    if norm < 10 * _WINDOW_RADIUS:
        return field_of(A), depth, 0.0
    # Where the boundary is noisy, a smaller window costs nothing.
    noise = max(noises[np.argmin(np.abs(feet))], EPS * _CLUSTER * norm)
    radius = float(np.clip(10 / np.sqrt(noise), 100, _WINDOW_RADIUS))
    cuts, _, noises = _feet(A, np.array([-radius, radius]))
    is_near = np.abs(cuts) < 1.5 * radius
    inward = -feet[np.argmin(np.abs(feet))] if depth else 1.0
    beyond = np.append(
        cuts[~is_near], _points(A, np.array([inward / abs(inward)]), _graded_top_vectors)
    )
    beyond = beyond[np.abs(beyond) > radius]
    corners = np.append(cuts[is_near], 0.9 * radius * beyond / np.abs(beyond))

    def support(normals: Array) -> Array:
        z = _points(A, normals, _graded_top_vectors)
        turned = normals.conj() * z
        reaches = (normals.conj()[:, None] * corners).real
        is_seen = (np.abs(turned.imag) <= radius) & (turned.real < 1.1 * radius)
        is_seen &= turned.real >= reaches.max(axis=1)
        return np.where(is_seen, z, corners[np.argmax(reaches, axis=1)])

    return Domain(support, max(noise, *noises[is_near], EPS * radius)), depth, 10 / radius**2
