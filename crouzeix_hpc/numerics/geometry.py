"""The boundary of the field of values, for looking at. The ratio has its own, faster search."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..inputs.checks import check_matrix

# Relative to the size of W(A): eigenvalues this close are one, as are points this close.
_SAME_EIGENVALUE = 1e-13
_SAME_POINT = 1e-9
# A long chord with a low triangle may be an edge, so it is followed until it is one or is short.
_LONG_CHORD = 0.02
_LEAST_CORNER_ANGLE = 1e-4


@dataclass(frozen=True, eq=False)
class FieldOfValues:
    """`points[k]` is v*Av for a top eigenvector v of Re(e^{iθ}A), θ = `angles[k]` in [0, 2π).

    `edges` has the two ends of each straight piece, and `edge_angles` its θ.
    """

    points: Array
    angles: Array
    edges: Array
    edge_angles: Array
    corners: Array


def centre_and_scale(A: Array) -> tuple[complex, float]:
    """The mean eigenvalue, and a power of two near the largest entry of what remains."""
    diagonal = np.diagonal(A) / len(A)
    centre = A[0, 0] + np.sum(diagonal - diagonal[0])
    largest = np.abs(A / 2 - centre / 2 * np.eye(len(A))).max()
    return centre, 2.0 ** min(max(int(np.frexp(largest)[1]) + 1, -1000), 1023)


def centre_and_norm(A: Array) -> tuple[complex, float]:
    """The shift and the scale of the normal form; the scale is 1 for a multiple of I."""
    centre = centre_and_scale(A)[0]
    return centre, float(np.linalg.norm(A - centre * np.eye(len(A)), 2)) or 1.0


def support_vectors(A: Array, normals: Array) -> tuple[Array, Array]:
    """Eigenvalues (ascending) and eigenvectors of Re(ū·A), for each outward normal u."""
    turned = normals.conj()[..., None, None] * A
    return np.linalg.eigh((turned + turned.conj().swapaxes(-1, -2)) / 2)


def _faces(A: Array, angles: Array) -> Array:
    """Where each support line first and last touches W(A), in the order of growing θ."""
    faces = np.empty((len(angles), 2), complex)
    for first in range(0, len(angles), 64):
        normals = np.exp(-1j * angles[first : first + 64])
        for k, (values, vectors) in enumerate(zip(*support_vectors(A, normals), strict=True)):
            top = vectors[:, values >= values[-1] - _SAME_EIGENVALUE]
            if top.shape[1] > 1:
                top = top @ support_vectors(top.conj().T @ A @ top, np.array(-1j * normals[k]))[1]
            ends = top[:, [0, -1]]
            faces[first + k] = np.sum(ends.conj() * (A @ ends), axis=0)
    return faces


def _refine(A: Array, tolerance: float) -> tuple[Array, Array]:
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    faces = _faces(A, angles)
    for _ in range(60):
        widths = np.diff(angles, append=2 * np.pi)
        chords = np.roll(faces[:, 0], -1) - faces[:, 1]
        turn = np.clip(-np.angle(1j * chords * np.exp(1j * angles)), 0, widths)
        heights = np.abs(chords) * np.sin(turn) * np.sin(widths - turn) / np.sin(widths)
        is_long = (np.abs(chords) > _LONG_CHORD) & (heights > 1e-15)
        split = (heights > tolerance) | is_long
        if not split.any():
            break
        new_angles = (angles + turn)[split]
        angles, order = np.unique(np.concatenate([angles, new_angles]), return_index=True)
        faces = np.concatenate([faces, _faces(A, new_angles)])[order]
    return angles, faces


def _corners(A: Array, points: Array, angles: Array) -> Array:
    """A corner is an eigenvalue that serves a whole range of angles."""
    found: list[complex] = []
    for eigenvalue in np.linalg.eigvals(A):
        serves = angles[np.abs(points - eigenvalue) < _SAME_POINT]
        is_new = all(abs(eigenvalue - corner) > _SAME_POINT for corner in found)
        if (
            is_new
            and len(serves)
            and np.abs(np.sin(serves - serves[0])).max() > _LEAST_CORNER_ANGLE
        ):
            found.append(eigenvalue)
    return np.array(found, complex)


def _edges(angles: Array, faces: Array) -> tuple[Array, Array]:
    ends: list[tuple[complex, complex]] = []
    edge_angles: list[float] = []
    for k, (angle, (start, end)) in enumerate(zip(angles, faces, strict=True)):
        following = faces[(k + 1) % len(faces), 0]
        if abs(following - end) > _LONG_CHORD:  # refinement left it only because it is straight
            start, end = (start if abs(end - start) > _SAME_POINT else end), following
            angle = -np.angle(1j * (end - start)) % (2 * np.pi)
        is_repeat = edge_angles and abs(angle - edge_angles[-1]) < _SAME_POINT
        if abs(end - start) > _SAME_POINT and not is_repeat:
            ends.append((start, end))
            edge_angles.append(angle)
    return np.array(ends, complex).reshape(-1, 2), np.array(edge_angles)


def field_of_values(A: ArrayLike, tolerance: float = 1e-5) -> FieldOfValues:
    """The boundary of W(A) = {v*Av : ‖v‖₂ = 1}, by Johnson's method with adaptive angles.

    The polygon of `points` lies within `tolerance` of the boundary, relative to the size of W(A).

    >>> round(float(field_of_values([[1, 2], [3, 2j]]).points.real.max()), 12)
    3.049509756796
    >>> cone = field_of_values([[0, 1, 0], [0, 0, 0], [0, 0, 1]])
    >>> (cone.edge_angles / np.pi * 3).round(9).tolist(), cone.corners.real.round(9).tolist()
    ([1.0, 5.0], [1.0])
    """
    A = check_matrix(A)
    if not 1e-10 <= tolerance <= 1:
        raise InputError(f"tolerance must lie in [1e-10, 1], not {tolerance}")
    centre, scale = centre_and_scale(A)
    A = (A - centre * np.eye(len(A))) / scale
    size = np.linalg.norm(A, 2) or 1.0
    angles, faces = _refine(A / size, tolerance)
    edges, edge_angles = _edges(angles, faces)
    points, angles = faces.ravel(), np.repeat(angles, 2)
    corners = _corners(A / size, points, angles)
    is_new = np.abs(np.diff(points, prepend=np.inf)) > 1e-14
    points, edges, corners = (centre + scale * (size * z) for z in (points[is_new], edges, corners))
    return FieldOfValues(points, angles[is_new], edges, edge_angles, corners)
