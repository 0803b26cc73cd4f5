"""Proved curves round W(A), for where |p| is nearly constant along its boundary.

Support lines approach a round boundary only to second order, so that a disc would need 40,000 of
them for a width of 1e-8. As in `balls`, floating point only suggests.
"""

from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, acb_poly, arb

from ...arrays import Array
from . import balls

_MOST_TERMS = 24


def _ando_matrix(B: Array) -> Array:
    """Return the largest X with X + B*X⁻¹B/4 = I, for w(B) < 1, by Meini's cyclic reduction."""
    step = B / 2
    pivot = np.eye(len(B))
    X = np.eye(len(B))
    for _ in range(60):
        forward = np.linalg.solve(pivot, step)
        backward = np.linalg.solve(pivot, step.conj().T)
        change = step.conj().T @ forward
        step, pivot, X = step @ forward, pivot - change - step @ backward, X - change
        if not np.abs(change).max() > 1e-17:
            break
    return (X + X.conj().T) / 2


def radius_ceiling(B: acb_mat, guess: float) -> float:
    """Return a bound on the numerical radius of B, close to `guess` if that is a little above it.

    For any Hermitian Y, the top eigenvalue of [[Y, B], [B*, −Y]] bounds the radius: try the vectors
    (v, e^{iθ}v). By Ando's theorem some Y makes that sharp.
    """
    try:
        with np.errstate(all="ignore"):
            Y = guess * (np.eye(B.nrows()) - 2 * _ando_matrix(balls.midpoints(B) / guess))
        if not np.abs(Y).max() <= 2 * guess:
            return np.inf
        blocks = ((balls.to_balls(Y), B), (balls.adjoint(B), balls.to_balls(-Y)))
        rows = [
            a + b
            for left, right in blocks
            for a, b in zip(left.tolist(), right.tolist(), strict=True)
        ]
        return balls.top_eigenvalue_ceiling(acb_mat(rows))
    except (np.linalg.LinAlgError, ArithmeticError):
        return np.inf


def _eigenpair_series(H0: Array, H1: Array, slack: float) -> tuple[Array, Array] | None:
    """Return the Taylor series of the top eigenpair of H0 + s·H1, if it converges fast for |s| ≤
    1."""
    spectrum, basis = np.linalg.eigh(H0)
    gaps = spectrum[-1] - spectrum[:-1]
    others = basis[:, :-1]
    if not gaps[-1] > 1e-9:
        return None
    values = [spectrum[-1]]
    vectors = [basis[:, -1]]
    for k in range(1, _MOST_TERMS):
        pushed = H1 @ vectors[-1]
        values.append(np.vdot(vectors[0], pushed).real)
        pushed = pushed - sum(values[j] * vectors[k - j] for j in range(1, k + 1))
        vectors.append(others @ (others.conj().T @ pushed / gaps))
        size = np.linalg.norm(vectors[-2:]) + abs(values[-1])  # every other term may vanish
        if size < slack / 10:
            return np.array(values), np.column_stack(vectors)
        if not size < 10:
            break
    return None


def _distance_to_spectrum(H0: acb_mat, H1: acb_mat, values: Array, vectors: Array) -> arb:
    """Return a distance from the polynomial `values` within which H0 + s·H1 has an eigenvalue, for
    all |s| ≤ 1."""
    count = len(values)
    padded = np.pad(vectors, ((0, 0), (0, count)))
    products = np.array([np.roll(np.pad(values, (0, count)), k) for k in range(count)])
    residuals = H0 * balls.to_balls(padded) + H1 * balls.to_balls(np.roll(padded, 1, axis=1))
    residuals -= balls.to_balls(vectors) * balls.to_balls(products)
    norms = [
        sum((entry.abs_upper() ** 2 for entry in column), arb(0)).upper().sqrt()
        for column in residuals.transpose().tolist()
    ]
    own, *others = (
        balls.adjoint(balls.to_balls(vectors[:, :1])) * balls.to_balls(vectors)
    ).entries()
    shortest = (own.real - sum((entry.abs_upper() for entry in others), arb(0))) / own.real.sqrt()
    return sum(norms, arb(0)) / shortest if shortest > 0 else arb("inf")


class Curve(NamedTuple):
    """ζ(s) for |s| ≤ 1, which lies beyond the support line of the normal centre·(1 + i·reach·s)."""

    points: acb_poly
    centre: complex
    reach: float

    def beyond(self, normal: acb) -> acb:
        turn = normal * acb(self.centre).conjugate()
        return self.points(acb(turn.imag / turn.real / self.reach))


def outer_curve(A: acb_mat, rounded: Array, left: acb, right: acb, slack: float) -> Curve | None:
    """Find a curve within about `slack` of W(A), for all normals between these two; or None."""
    centre = complex(left + right) / abs(complex(left + right))
    reach = 1.001 * abs((complex(right) / centre).imag / (complex(right) / centre).real)
    parts = (centre.conjugate() * rounded, -1j * reach * centre.conjugate() * rounded)
    H0, H1 = ((part + part.conj().T) / 2 for part in parts)
    if not (series := _eigenpair_series(H0, H1, slack)):
        return None
    values, vectors = series
    # Taking away a matrix of rank one leaves a top eigenvalue above λ₂, and that is convex in s.
    top = vectors[:, :1] * np.sqrt(2 * np.abs(H0).sum(axis=0).max() + 1)
    seconds = [np.linalg.eigvalsh(H0 + s * H1 - top @ top.conj().T)[-1] for s in (-1, 1)]
    if not _stays_above(values.tolist(), *seconds) > 2 * slack:
        return None

    turned = A * acb(centre).conjugate()
    H0 = balls.hermitian_part(turned)
    H1 = balls.hermitian_part(turned * acb(0, -reach))
    deflated = H0 - balls.to_balls(top) * balls.adjoint(balls.to_balls(top))
    ceilings = [arb(balls.top_eigenvalue_ceiling(deflated + H1 * s)) for s in (-1, 1)]
    distance = _distance_to_spectrum(H0, H1, values, vectors)
    turns = [normal * acb(centre).conjugate() for normal in (left, right)]
    if not (
        _stays_above([arb(value) for value in values.tolist()], *ceilings) > distance
        and distance < slack
        and all(abs(turn.imag) < reach * turn.real for turn in turns)
    ):
        return None
    height = acb_poly(values.tolist()) + 2 * balls.float_above(distance)
    points = height + height.derivative() * acb_poly([acb(0, 1) / reach, -1])
    return Curve(points * (1 / acb(centre).conjugate()), centre, reach)


def _stays_above(values: list[arb], start: arb, end: arb) -> arb:
    """Return the least that the polynomial can be above the line between these values at −1 and
    1."""
    linear = abs(values[1] - (end - start) / 2)
    return values[0] - (start + end) / 2 - linear - sum(abs(value) for value in values[2:])


def shortened(series: acb_poly, negligible: float) -> acb_poly:
    """Move the series' last terms into the radius of its constant, while they are negligible for
    |s| ≤ 1."""
    terms = series.coeffs()
    tail = arb(0)
    while terms[1:] and (longer := tail + terms[-1].abs_upper()) < negligible:
        tail = longer.upper()
        terms.pop()
    return acb_poly(terms) + acb(arb(0, tail), arb(0, tail))


def modulus_ceiling(series: acb_poly) -> float:
    """Return a bound on |series(s)| for |s| ≤ 1, which is sharp where that hardly varies."""
    square = series * acb_poly([term.conjugate() for term in series.coeffs()])
    constant, *others = [term.real for term in square.coeffs()] or [arb(0)]
    rises = (abs(term) if k & 1 else max(term.upper(), arb(0)) for k, term in enumerate(others, 1))
    return balls.float_above(sum(rises, constant).upper().sqrt())
