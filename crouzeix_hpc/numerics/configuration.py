"""What a pair looks like, in the paper's terms. Computed pairs only approach these shapes, so the
tolerances are loose; lengths are in the normal form, where ‖A‖₂ = 1."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial

from ..arrays import Array, field_of, is_real
from ..inputs.checks import given_pair
from ..ratio_settings import DEFAULT_EPS
from .field_of_values import centre_and_norm, field_of_values
from .ratio import (
    RatioResult,
    StationarityResult,
    normal_form,
    ratio,
    ratio_and_stationarity,
)

FAR_ROOT = 3.0
# A k-fold root of a polynomial known to δ scatters by δ^(1/k).
_SAME_ROOT = 0.15
_SAME_VALUE = 2e-3
_ROUNDNESS = 0.05
_WEAK_COUPLING = 0.1


@dataclass(frozen=True, eq=False)
class Geometry:
    """The things in a picture of a pair. `roots` leaves out the far ones."""

    boundary: Array
    eigenvalues: Array
    roots: Array
    z_eps: Array
    is_disc: bool

    def moved_to(self, A: Array) -> "Geometry":
        """Move the geometry from the normal form of A back to its own coordinates."""
        (centre, size) = centre_and_norm(A)
        names = ("boundary", "eigenvalues", "roots", "z_eps")
        return replace(self, **{name: centre + size * getattr(self, name) for name in names})


@dataclass(frozen=True, eq=False)
class Configuration:
    kind: str  # "Crabb disc", "ice-cream cone", "block diagonal", "other" or "unknown"
    order: int | None  # of the Crabb matrix, or of the active block
    multiplicities: list[int]  # of the roots near W(A)
    far_roots: int
    geometry: Geometry  # in the normal form

    def __str__(self) -> str:
        if self.kind == "unknown":
            return "unknown, since doubles cannot hold the normal form"
        shape = {
            "Crabb disc": f"Crabb disc of order {self.order}",
            "block diagonal": f"block diagonal with an inactive block (active order {self.order})",
        }.get(self.kind, self.kind)
        names = {1: "simple", 2: "double", 3: "triple"}
        roots = [
            f"{count} {names.get(k, f'{k}-fold')}"
            for k, count in Counter(self.multiplicities).items()
        ]
        if self.far_roots:
            roots.append(f"{self.far_roots} far")
        return f"{shape}; roots: {', '.join(roots) or 'none'}"


def near_roots(c: Array) -> Array:
    weights = np.abs(c) * FAR_ROOT ** np.arange(len(c))
    degree = np.flatnonzero(weights > 1e-13 * weights.max())[-1]  # tiny leading terms: far roots
    roots = polynomial.polyroots(c[: degree + 1]).astype(complex)
    return roots[np.abs(roots) <= FAR_ROOT]


def _multiplicities(roots: Array) -> list[int]:
    if len(roots) < 2:
        return [1] * len(roots)
    is_linked = np.abs(roots[:, None] - roots) <= _SAME_ROOT
    clusters = np.linalg.matrix_power(is_linked, len(roots)).argmax(axis=1)  # by their first roots
    return sorted(Counter(clusters.tolist()).values(), reverse=True)


def _crabb_order(geometry: Geometry) -> int | None:
    """Return one more than the number of roots inside W(A), if that is a disc."""
    z = geometry.boundary
    centre = complex(z.real.max() + z.real.min(), z.imag.max() + z.imag.min()) / 2
    radii = np.abs(z - centre)
    if np.ptp(radii) > _ROUNDNESS * radii.max():
        return None
    return 1 + int(np.sum(np.abs(geometry.roots - centre) < radii.min()))


def _active_order(c: Array, A: Array, f: float) -> int | None:
    """Return the order of a nearly decoupled block that gives both N and D, if there is one."""
    value = sum(coefficient * np.linalg.matrix_power(A, j) for j, coefficient in enumerate(c))
    left, singular_values, right = np.linalg.svd(value)
    pair = np.column_stack([left[:, 0], right[0].conj()])
    basis = np.linalg.svd(np.hstack([pair, A @ pair, A.conj().T @ pair]))[0]
    turned = basis.conj().T @ A @ basis
    for order in range(1, min(len(A), 7)):
        block = turned[:order, :order]
        coupling = np.linalg.norm(turned[:order, order:]) + np.linalg.norm(turned[order:, :order])
        if coupling < _WEAK_COUPLING and np.abs(polynomial.polyval(block.diagonal(), c)).any():
            alone = ratio(c, block)
            norm = singular_values[0]
            changes = alone.numerator / (f * norm) - 1, alone.denominator / norm - 1
            if np.abs(changes).max() < _SAME_VALUE:
                return order
    return None


def describe(c: Array, A: Array, eps: float = DEFAULT_EPS) -> Configuration:
    return classify(c, A, *ratio_and_stationarity(given_pair(c, A, field_of(c, A)), eps))


def classify(
    c: Array, A: Array, result: RatioResult, peaks: StationarityResult, is_held: bool = False
) -> Configuration:
    """Classify a pair that has been evaluated.

    Whatever is held, the shape is that of the free pair.
    """
    f = float(result)
    normal = None if np.isnan(peaks.d_norm_normalized) else normal_form(c, A)
    # With something held, it was another normal form that `peaks` found to keep f.
    if normal and is_held and not abs(float(ratio(*normal)) / f - 1) < _SAME_VALUE:
        normal = None
    centre, size = centre_and_norm(A)
    maximizer = (result.maximizer - centre) / size
    z_eps = (peaks.z_eps - centre) / size
    if is_real(c, A):
        z_eps = np.append(z_eps, z_eps.conj())
    if normal is None:  # then nothing can be said of the roots
        A = (A - centre * np.eye(len(A))) / size
        shapes = field_of_values(A, 2e-4).points, np.linalg.eigvals(A), np.zeros(0), z_eps
        return Configuration("unknown", None, [], 0, Geometry(*shapes, peaks.is_disc))
    c, A = normal
    boundary = field_of_values(A, 2e-4).points
    eigenvalues = np.linalg.eigvals(A).astype(complex)
    geometry = Geometry(boundary, eigenvalues, near_roots(c), z_eps, peaks.is_disc)
    is_at_eigenvalue = np.abs(eigenvalues - maximizer).min() < _SAME_VALUE
    if abs(f - 0.5) < _SAME_VALUE and (order := _crabb_order(geometry)):
        kind = "Crabb disc"
    elif abs(f - 1) < _SAME_VALUE and is_at_eigenvalue:
        kind = "ice-cream cone"
        order = None
    else:
        order = _active_order(c, A, f)
        kind = "block diagonal" if order else "other"
    far_roots = int(np.flatnonzero(c)[-1]) - len(geometry.roots)
    return Configuration(kind, order, _multiplicities(geometry.roots), far_roots, geometry)
