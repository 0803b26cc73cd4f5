"""How much ψ depends on the conformal map near each eigenvalue.

An eigenvalue matters through another whose eigenvector is not orthogonal to its own, and then only
if the two are close in the domain's hyperbolic metric. For a 2×2 matrix at the distance d, ψ is
tanh(d/2) times the condition number of the eigenvectors, so it feels a relative change of the map
in proportion to the smaller of exp(−d) and the cosine between them.
"""

import numpy as np

from ...arrays import Array
from .samples import Samples

_WELL_CONDITIONED = 1e3


class Sensitivity:
    def __init__(self, T: Array) -> None:
        self.eigenvalues = T.diagonal()
        with np.errstate(all="ignore"):
            values, V = np.linalg.eig(T)
        if not np.array_equal(values, self.eigenvalues):  # LAPACK may permute a triangle
            V = V[:, np.abs(self.eigenvalues[:, None] - values).argmin(axis=1)]
        with np.errstate(all="ignore"):
            self.vectors = V
            self.condition = float(np.fmin(np.linalg.cond(V), np.inf))
        self.is_diagonalizable = self.condition < _WELL_CONDITIONED
        self.cosines = np.abs(V.conj().T @ V) * (1 - np.eye(len(T)))
        self._gaps = self.eigenvalues[:, None] - self.eigenvalues
        # For each eigenvalue: the change of ψ as it moves by a hyperbolic unit, and its most depth.
        self.rates = self.cosines.max(axis=1)
        self.depths = np.ones(len(T))
        self.width = 2.0
        self._closeness = np.ones_like(self.cosines)  # a bound on exp(−d)

    def update(self, samples: Samples) -> None:
        """Update the estimates.

        A convex domain lies in a half-plane and in a strip, where distances are shorter.
        """
        self.width = 1.1 * float(np.ptp(samples.points.imag)) + samples.noise
        nearest = np.abs(self.eigenvalues[:, None] - samples.points).min(axis=1)
        self.depths = np.minimum(nearest + 10 * samples.noise, self.width)
        in_half_plane = (
            2 * np.sqrt(np.outer(self.depths, self.depths)) / (np.abs(self._gaps) + 1e-300)
        )
        in_strip = 2 * np.exp(-np.pi / 2 * np.abs(self._gaps.real) / self.width)
        self._closeness = np.minimum(in_half_plane, in_strip)
        self.rates = np.minimum(self.cosines, self._closeness).max(axis=1)

    def rates_in_strip(self, spectrum: Array, shifts: Array) -> Array:
        """Return the rates, given the eigenvalues' images in the strip, each uncertain by its
        shift.

        Near a corner these bound the distances better. And where a crude map brings the images
        closer than they can be, that counts too.
        """
        gaps = (spectrum[:, None] - spectrum.conj()) / 2
        cosh = np.abs(np.cosh(np.clip(gaps.real, -100, 100) + 1j * gaps.imag))
        heights = np.cos(spectrum.imag)
        as_mapped, at_most = (
            np.sqrt(np.outer(h, h)) / cosh for h in (heights, heights + 2 * shifts)
        )
        at_most[np.maximum.outer(shifts, shifts) > 0.1] = 1
        closeness = np.maximum(as_mapped, np.minimum(at_most, self._closeness))
        return np.minimum(self.cosines, closeness).max(axis=1)

    def to_boundary(self, z: Array, lengths: Array) -> Array:
        """Estimate the change in ψ, per unit, if so long a piece of the boundary moves near z."""
        distances = np.minimum(np.abs(z[:, None] - self.eigenvalues), self.width)
        distances = np.maximum(distances, lengths[:, None])
        return lengths * (self.rates / distances**2).max(axis=1)
