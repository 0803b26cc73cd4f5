"""A slow evaluator of the Crouzeix ratio that shares no code, and no shortcut, with the kernel.

The shift of p is exact, p(A) is formed in extended precision, eigenvectors come from LAPACK, arcs
are halved by angle, and only a Taylor bound on their enclosing triangles can drop them.
"""

from fractions import Fraction

import numpy as np
from numpy.polynomial import polynomial

TOLERANCE = 1e-12
# On a disc no arc can be dropped, so beyond this many only those with the highest bounds go on.
BEAM = 1024


def reference_ratio(c, A):
    c, A = _recentred(np.asarray(c, complex), np.asarray(A, complex))
    value = np.zeros(A.shape, np.clongdouble)
    for coefficient in c[::-1]:
        value = value @ A + coefficient * np.eye(len(A))
    return _largest_modulus(c, A) / np.linalg.norm(value.astype(complex), 2)


def _recentred(c, A):
    centre = np.trace(A) / len(A)
    A = A - centre * np.eye(len(A))
    scale = 2.0 ** np.frexp(np.abs(A).max())[1]
    x, y = Fraction(centre.real), Fraction(centre.imag)
    rest, shifted = [(Fraction(v.real), Fraction(v.imag)) for v in c[::-1]], []
    while rest:
        for k in range(1, len(rest)):
            (a, b), (u, v) = rest[k - 1], rest[k]
            rest[k] = (u + a * x - b * y, v + a * y + b * x)
        stretch = Fraction(scale) ** len(shifted)
        shifted.append([part * stretch for part in rest.pop()])
    size = max(abs(part) for pair in shifted for part in pair)
    return np.array([complex(a / size, b / size) for a, b in shifted]), A / scale


def _boundary(A, angles):
    turned = np.exp(-1j * angles)[:, None, None] * A
    v = np.linalg.eigh(turned + turned.conj().transpose(0, 2, 1))[1][:, :, -1]
    return np.sum(v.conj() * (v @ A.T), axis=1) / np.sum(np.abs(v) ** 2, axis=1)


def _triangle_bound(taylor, corners):
    """The Taylor bound about a point is convex, so it is largest at a corner."""
    centre = (corners[0] + corners[1]) / 2
    terms = np.vander(centre, len(taylor), increasing=True) @ taylor
    steps = corners - centre
    tail = polynomial.polyval(np.abs(steps), np.abs(terms[:, 2:]).T, tensor=False)
    return (np.abs(terms[:, 0] + terms[:, 1] * steps) + np.abs(steps) ** 2 * tail).max(axis=0)


def _largest_modulus(c, A):
    derivative = np.append(c, [0, 0])
    taylor = np.zeros((len(derivative), len(derivative)), complex)
    for order in range(len(taylor)):
        taylor[: len(derivative), order] = derivative
        derivative = polynomial.polyder(derivative) / (order + 1)
    width = 2 * np.pi / 64
    angles = 0.01 + width * np.arange(64)
    left = _boundary(A, angles)
    right, best = np.roll(left, -1), 0.0
    for _ in range(120):
        best = max(best, np.abs(polynomial.polyval(left, c)).max())
        chord = right - left
        along = (chord * np.exp(-1j * (angles + width))).real / np.sin(width)
        apex = left + 1j * np.exp(1j * angles) * np.clip(along, 0, np.abs(chord))
        is_straight = np.abs(chord) * width < 1e-14
        bounds = _triangle_bound(taylor, np.array([left, right, np.where(is_straight, left, apex)]))
        keep = np.argsort(-bounds)[: min(BEAM, np.sum(bounds > best * (1 + TOLERANCE)))]
        if len(keep) == 0:
            return best
        angles, left, right, width = angles[keep], left[keep], right[keep], width / 2
        middle = np.where(is_straight[keep], (left + right) / 2, _boundary(A, angles + width))
        angles = np.concatenate([angles, angles + width])
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
    raise AssertionError("the reference evaluator did not converge")
