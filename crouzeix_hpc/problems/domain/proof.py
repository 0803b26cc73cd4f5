"""Bounds on ‖g(A)‖₂ in ball arithmetic, for exactly the doubles of a row."""

from decimal import ROUND_FLOOR, Decimal
from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, arb

from ...arrays import Array
from ...numerics.certify import balls
from ...settings import TOLERANCE

_PRECISIONS = (192, 768, 3072)


class Unproved(Exception):
    """The row gives no bound; the message says why."""


class Proof(NamedTuple):
    """W(A) and the zeros lie in the domain, and lower ≤ ‖g(A)‖₂ ≤ upper."""

    lower: float
    upper: float

    def confirms(self, f: float) -> bool:
        return self.upper * (1 - TOLERANCE) <= 1 / f <= self.lower * (1 + TOLERANCE)


def rounded_down(bound: float, digits: int = 9) -> Decimal:
    """Return a lower bound that is still one when printed."""
    return Decimal(bound).quantize(Decimal(10) ** -digits, ROUND_FLOOR)


def _is_positive_definite(matrix: acb_mat) -> bool:
    """Whether the pivots of Gaussian elimination prove a Hermitian matrix positive definite."""
    rows = matrix.tolist()
    for k, row in enumerate(rows):
        if not (pivot := row[k].real) > 0:
            return False
        for i in range(k + 1, len(rows)):
            factor = row[i].conjugate() / pivot
            rows[i][i:] = [x - factor * y for x, y in zip(rows[i][i:], row[i:], strict=True)]
    return True


def _is_inside(A: acb_mat, angle: float) -> bool:
    """Whether W(A) is strictly on the inner side of both edges of the domain."""
    if angle:
        turn = acb((arb(90) - angle) / 180).exp_pi_i()
        return all(_is_positive_definite(balls.hermitian_part(A * t)) for t in (turn, 1 / turn))
    identity = balls.to_balls(np.eye(A.nrows()))
    imag = balls.hermitian_part(A * acb(0, -1))
    return _is_positive_definite(identity + imag) and _is_positive_definite(identity - imag)


def _apply_g(A: acb_mat, zeros: list[acb], angle: float) -> acb_mat:
    """Compute g(A) by Parlett's recurrence."""

    def image(z: acb) -> acb:
        return (z.log() * 90 / angle if angle else z * arb.pi() / 2).exp()

    n, T, images = A.nrows(), A.tolist(), [image(zero) for zero in zeros]
    G = [[acb(i == j) for j in range(n)] for i in range(n)]
    for j in range(n):
        w = image(T[j][j])
        for omega in images:
            G[j][j] *= (w - omega) / (w + omega.conjugate())
        for i in reversed(range(j)):
            terms = (G[i][k] * T[k][j] - T[i][k + 1] * G[k + 1][j] for k in range(i, j))
            G[i][j] = sum(terms, acb(0)) / (T[i][i] - T[j][j])
    return acb_mat(G)


def prove(A: Array, zeros: Array, angle: float) -> Proof:
    """Prove a bound. `angle` is the sector's half-angle in degrees, or 0 for the strip."""
    if not (np.isfinite(A).all() and np.isfinite(zeros).all()):
        raise Unproved("A or the zeros are not finite")
    if np.tril(A, -1).any() or len(set(A.diagonal())) < len(A):
        raise Unproved("A is not triangular with distinct eigenvalues")
    for bits in _PRECISIONS:
        with balls.precision(bits):
            matrix = balls.to_balls(A)
            points = [balls.to_ball(zero) for zero in zeros]
            if not all(_is_inside(acb_mat([[point]]), angle) for point in points):
                raise Unproved("a zero is not inside the domain")
            if not _is_inside(matrix, angle):
                reason = "W(A) is not inside the domain"
                continue
            entries = (G := _apply_g(matrix, points, angle)).entries()
            if max(e.rad() for e in entries) * 2**70 < max(e.abs_lower() for e in entries):
                lower, upper = balls.spectral_norm(G)
                return Proof(balls.float_below(lower), balls.float_above(upper))
            reason = f"{bits} bits do not tell g(A) from 0"
    raise Unproved(reason)
