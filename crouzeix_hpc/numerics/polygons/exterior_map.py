"""The conformal map Ψ from the outside of the unit disc to that of a convex polygon.

By Schwarz and Christoffel, Ψ′(w) = C·Π (1 − wⱼ/w)^βⱼ, where the boundary turns by πβⱼ at the corner
Ψ(wⱼ). The wⱼ are found by Davis's iteration, which lengthens the arc of a side that is too short.
"""

import numpy as np

from ...arrays import Array
from ...errors import AccuracyError

_PRECISION = 1e-7
_MOST_STEPS = 400
# The result is lowered by this share, which is far more than that precision can move it.
_MARGIN = 1e-4
_SIZES = 2.0 ** np.arange(-50, 6, 0.5)
# The tanh-sinh rule on [0, 1], which is not troubled by singularities at and near the ends.
_STEPS = np.arange(-18, 19) / 6
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi / 6 * np.cosh(_STEPS) * _NODES * _NODES[::-1]


def _side_lengths(arcs: Array, powers: Array) -> Array:
    """Return the lengths of the polygon's sides for |C| = 1. Arc j runs from wⱼ to the next."""
    starts = np.cumsum(arcs) - arcs
    angles = starts[:, None] + arcs[:, None] * _NODES
    chords = np.abs(2 * np.sin((angles[:, :, None] - starts) / 2))
    return arcs * (np.exp(np.log(chords + 1e-300) @ powers) @ _WEIGHTS)


def _arcs_and_capacity(lengths: Array, powers: Array) -> tuple[Array, float]:
    arcs = np.sqrt(lengths)
    for _ in range(_MOST_STEPS):
        arcs *= 2 * np.pi / arcs.sum()
        found = _side_lengths(arcs, powers)
        capacity = lengths.sum() / found.sum()
        if np.abs((ratios := lengths / (capacity * found)) - 1).max() < _PRECISION:
            return arcs, capacity
        arcs *= ratios**0.6  # near a sharp corner, a length goes like the square of its arc
    raise AccuracyError("the conformal map of the outside of W(A) was not found")


def _from_nearest_point(corners: Array, powers: Array) -> tuple[Array, Array]:
    """Reorder the polygon to begin at its point nearest to 0, where the boundary need not turn."""
    sides = np.roll(corners, -1) - corners
    feet = corners + sides * np.clip((-corners / sides).real, 0, 1)
    side = np.abs(feet).argmin()
    foot = min(feet, key=abs)
    first = np.abs(corners - foot).argmin()
    if abs(corners[first] - foot) > 0.1 * abs(foot):
        first = side + 1
        corners = np.insert(corners, first, foot)
        powers = np.insert(powers, first, 0)
    return np.roll(corners, -first), np.roll(powers, -first)


def green_at_origin(corners: Array, turns: Array) -> float:
    """Bound log |Ψ⁻¹(0)|, from below.

    The polygon is as `intersection` gives it, and does not hold 0.
    """
    powers = np.angle(np.roll(turns, -1) / turns) / np.pi
    corners, powers = _from_nearest_point(corners[::-1], powers[::-1])
    sides = np.roll(corners, -1) - corners
    arcs, capacity = _arcs_and_capacity(np.abs(sides), powers)
    angles = np.cumsum(arcs) - arcs

    def slope(s: Array | complex) -> Array:
        """Return the derivative of Ψ(exp s), but for C. Its inverse at 0 has the real part that is
        wanted."""
        factors = -np.expm1(1j * angles - np.asarray(s)[..., None])
        return np.exp(s + np.log(factors + 1e-300) @ powers)

    k = np.abs(sides).argmax()
    factor = capacity * np.sign(sides[k] / (1j * slope(1j * (angles[k] + arcs[k] / 2))))

    def image(s: complex) -> complex:
        return corners[0] + factor * s * (slope(s * _NODES) @ _WEIGHTS)

    # Newton's method begins at the right distance from the first corner, in the best direction.
    reaches = (abs(image(size) - corners[0]) >= abs(corners[0]) for size in _SIZES)
    size = next((size for size, does in zip(_SIZES, reaches, strict=True) if does), _SIZES[-1])
    s = min(size * np.exp(1j * np.linspace(-1.5, 1.5, 21)), key=lambda each: abs(image(each)))
    for _ in range(_MOST_STEPS):
        change = image(s) / (factor * slope(s))
        if abs(change) < _PRECISION * s.real:
            return float(s.real) * (1 - _MARGIN)
        # Damped, so that it stays outside the disc.
        s -= change * min(1, 0.5 * min(s.real, 1) / abs(change))
    raise AccuracyError("the conformal map of the outside of W(A) was not inverted")
