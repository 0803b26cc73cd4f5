"""Convex polygons, as complex corners in clockwise order. They may be flat, or a single point."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array

_PAIRS_AT_ONCE = 1 << 20


def convex_hull(points: Array) -> Array:
    """Return the hull's corners from a rightmost point, by Andrew's monotone chain.

    Qhull refuses a flat set.
    """
    ordered = np.unique(points)[::-1].tolist()

    def half(sequence: list[complex]) -> list[complex]:
        chain: list[complex] = []
        for z in sequence:
            while chain[1:] and ((chain[-1] - chain[-2]).conjugate() * (z - chain[-1])).imag >= 0:
                chain.pop()
            chain.append(z)
        return chain[:-1]

    return np.array(half(ordered) + half(ordered[::-1]) or ordered, complex)


def intersection(turns: Array, heights: Array, shortest: float = 0.0) -> tuple[Array, Array]:
    """Return the corners of {z : Re(turn·z) ≤ height}, and for each the turn of the side that ends
    there.

    The turns go round once, anticlockwise. A line whose side would be shorter than `shortest` is
    left out, which can only enlarge the polygon.
    """
    while True:
        between = np.roll(turns, -1) / turns
        ends = (heights * between.real - np.roll(heights, -1)) / between.imag
        begins = (np.roll(heights, 1) - heights * np.roll(between.real, 1)) / np.roll(
            between.imag, 1
        )
        lengths = begins - ends
        may_go = (lengths < shortest) & ((between * np.roll(between, 1)).imag > 1e-15)
        ranks = np.argsort(np.argsort(np.where(may_go, lengths, np.inf), kind="stable"))
        # Never two neighbours at once, as each was judged with the other in place.
        goes = may_go & (ranks < np.roll(ranks, 1)) & (ranks < np.roll(ranks, -1))
        if not goes.any():
            return (heights + 1j * ends) / turns, turns
        turns = turns[~goes]
        heights = heights[~goes]


class Nearest(NamedTuple):
    distances: Array
    directions: Array  # from the polygon to each point
    lengths: Array  # of the nearest sides


def nearest(corners: Array, points: Array) -> Nearest:
    """Find the nearest points on the boundary.

    Beside a side the direction is its normal, which rounding spares.
    """
    sides = np.roll(corners, -1) - corners
    lengths = np.abs(sides)
    along = np.divide(sides, lengths, out=np.ones(len(sides), complex), where=lengths > 0)
    parts = []
    for some in np.array_split(points, 1 + len(points) * len(corners) // _PAIRS_AT_ONCE):
        offsets = (some[:, None] - corners) * along.conj()
        offsets -= np.clip(offsets.real, 0, lengths)
        side = np.abs(offsets).argmin(axis=1)
        offsets = offsets[np.arange(len(some)), side]
        parts.append((np.abs(offsets), np.sign(offsets) * along[side], lengths[side]))
    return Nearest(*map(np.concatenate, zip(*parts, strict=True)))


def distances_outside(corners: Array, points: Array) -> Array:
    """Return the points' distances from the polygon with its inside."""
    is_inside = [holds_origin(corners - z) for z in points.tolist()]
    return np.where(is_inside, 0.0, nearest(corners, points).distances)


def holds_origin(corners: Array) -> bool:
    return len(corners) > 2 and bool(((corners.conj() * np.roll(corners, -1)).imag < 0).all())


def support_angles(corners: Array) -> Array:
    """Return for each corner of a hull an angle θ at which it maximizes Re(e^{iθ}z).

    The first is 0.
    """
    normals = -np.angle(1j * (np.roll(corners, -1) - corners)) % (2 * np.pi)
    normals[-1] = normals[-1] or 2 * np.pi
    return np.append(0.0, (normals[:-1] + normals[1:]) / 2)
