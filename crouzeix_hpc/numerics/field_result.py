"""What `field_of_values` returns."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, PolynomialLike
from ..display import Displayed
from ..errors import AccuracyWarning, InputError
from ..ratio_settings import MAX_ORDER
from . import extents
from .polygons.geometry import intersection, support_angles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .polygons.polygons import Polygons
    from .polygons.solver import Solver

# For the bound on GMRES, the outer polygon is this near to W(A), and nearer where that is near 0.
_GMRES_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class FieldOfValues(Displayed):
    """The boundary of W(A), as `field_of_values` returns it.

    Attributes
    ----------
    points : ndarray of complex
        Points of the boundary, clockwise from a rightmost one. The curve is not closed: the last
        point does not repeat the first. Above order 200 they lie within the tolerance inside it.
    angles : ndarray of float
        For each point, the θ in [0, 2π) at which it maximizes Re(e^{iθ}z) on W(A). They ascend.
    edges : ndarray of complex, shape (count, 2)
        The two ends of each straight piece of the boundary. Like the next two, they are found only
        up to order 200.
    edge_angles : ndarray of float
        The θ of each edge.
    corners : ndarray of complex
        The eigenvalues at which two edges meet.
    A : ndarray, sparse array or LinearOperator
        The matrix.
    """

    points: Array
    angles: Array
    edges: Array
    edge_angles: Array
    corners: Array
    A: Array = field(default_factory=lambda: np.zeros((0, 0)))
    _normals: Array = field(default_factory=lambda: np.zeros(0, complex))  # of all traced points

    @cached_property
    def _solver(self) -> "Solver":
        from .polygons.operators import Matrix
        from .polygons.solver import Solver

        return Solver(Matrix(self.A))

    @cached_property
    def outer(self) -> Array:
        """The corners of a polygon around W(A), clockwise, within the tolerance of `points`.

        Up to order 200 that holds to rounding. Above it, each side cuts into W(A) with a
        probability below 1e-12; see :doc:`large`.
        """
        from .polygons.polygons import LEAST_ANGLE
        from .polygons.support import support_heights, turn_of

        angles = np.angle(np.append(self._normals.conj(), np.exp(1j * self.edge_angles)))
        angles = np.round(angles / (2 * np.pi) / LEAST_ANGLE) * LEAST_ANGLE % 1
        turns = turn_of(np.unique(np.append(angles, np.arange(4) / 4)))
        matrix = self._solver.matrix
        return matrix.scale * intersection(turns, support_heights(matrix, turns))[0]

    @cached_property
    def radius(self) -> float:
        """The numerical radius, max ``|z|`` on W(A). Its relative error is below 1e-9."""
        return extents.numerical_radius(self.A)

    @cached_property
    def abscissa(self) -> float:
        """The numerical abscissa, max Re z on W(A). Its error is below 1e-14 of the radius."""
        return extents.numerical_abscissa(self.A)

    @cached_property
    def crawford(self) -> float:
        """The Crawford number, min ``|z|`` on W(A), which is 0 if W(A) holds the origin.

        Its error is below 1e-9 of itself, or 1e-14 of the radius if that is more.
        """
        return extents.crawford_number(self.A)

    def maximum(
        self, g: PolynomialLike | Callable[[Array], ArrayLike], tolerance: float = 1e-6
    ) -> float:
        """Bound max ``|g|`` on W(A) from above. Then ‖g(A)‖₂ is at most 1 + √2 times the result.

        Parameters
        ----------
        g : polynomial or callable
            A polynomial in any form that `ratio` takes, or a function such as
            ``lambda z: np.exp(-t * z)`` that is analytic on W(A) and just around it.
        tolerance : float, optional
            By what share the result may be too large. If ``|g|`` is that near to its maximum along
            much of the boundary, the result can be larger, as the number of lines is limited.

        Returns
        -------
        float

        Raises
        ------
        InputError
            If g overflows on W(A), or integrals round the boundary show a singularity inside.

        References
        ----------
        M. Crouzeix and C. Palencia, The numerical range is a (1 + √2)-spectral set, SIAM J. Matrix
        Anal. Appl. 38 (2017).

        Examples
        --------
        >>> import crouzeix_hpc as cz
        >>> round(cz.field_of_values([[3, 2], [0, 3]]).maximum("z^2"), 4)
        16.0
        """
        from .polygons.modulus import as_function, largest_modulus

        if not 1e-10 <= tolerance <= 1:
            raise InputError(f"tolerance must lie in [1e-10, 1], not {tolerance}")
        function = as_function(g)
        with self._solver.working_on("the maximum"), np.errstate(all="ignore"):
            return largest_modulus(self._solver, function, tolerance)

    @cached_property
    def _gmres_exponent(self) -> float:
        from .polygons.gmres import convergence_exponent

        with self._solver.working_on("the bound on GMRES"):
            return convergence_exponent(self._solver, _GMRES_TOLERANCE)

    def gmres_bound(self, k: ArrayLike) -> float | Array:
        """Bound the relative residual of GMRES after k steps, for every right-hand side.

        Parameters
        ----------
        k : int or array_like of int
            The number of steps, without restarts and in exact arithmetic.

        Returns
        -------
        float or ndarray
            At least ‖r_k‖₂/‖r_0‖₂, and at most 1. If W(A) holds 0, it gives no bound; the result is
            then 1, with an `AccuracyWarning`.

        References
        ----------
        B. Beckermann, Image numérique, GMRES et polynômes de Faber, C. R. Math. 340 (2005).

        Examples
        --------
        >>> import crouzeix_hpc as cz
        >>> cz.field_of_values([[3, 2], [0, 3]]).gmres_bound([1, 5]).round(3)
        array([0.75 , 0.008])
        """
        from .polygons.gmres import residual_bound

        steps = np.asarray(k)
        if steps.dtype.kind not in "iuf" or not ((steps >= 0) & (steps == steps.round())).all():
            raise InputError(f"k must be whole numbers from 0 on, not {k!r}")
        if not self._gmres_exponent:
            message = "W(A) holds 0, at least to rounding, so it gives GMRES no bound below 1"
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        bounds = residual_bound(self._gmres_exponent, steps.astype(float))
        return bounds if steps.ndim else float(bounds)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        eigenvalues: bool | ArrayLike = True,
        legend: bool = True,
        **style: Any,
    ) -> "Axes":
        """Draw the boundary and the eigenvalues.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        eigenvalues : bool or array_like, optional
            False leaves them out, and numbers are drawn in their place. By default they are
            computed, and those that rounding may have moved visibly are drawn as faint dots. Above
            order 200 none are computed.
        legend : bool, optional
            Whether to explain the marks below the axes.
        **style
            Matplotlib's keywords for the boundary's line, such as ``color`` and ``label``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from . import plots

        if eigenvalues is True and self.A.shape[0] > MAX_ORDER:
            eigenvalues = False
        return plots.draw(ax, plots.matrix_lines(self.A, self.points, eigenvalues, style), legend)

    def _meanings(self) -> dict[str, str]:
        return {
            "points": "the boundary of W(A), clockwise and not closed",
            "edges": "the ends of its straight pieces",
            "corners": "the eigenvalues at which two edges meet",
        }


class LargeFieldOfValues(FieldOfValues):
    """Above order 200. Each part is computed when it is first asked for."""

    _tolerance: float

    def __init__(self, A: Any, solver: "Solver", tolerance: float) -> None:
        vars(self).update(A=A, _solver=solver, _tolerance=tolerance)

    @cached_property
    def _polygons(self) -> "Polygons":
        from .polygons.polygons import Polygons

        with self._solver.working_on("the boundary"):
            polygons = Polygons(self._solver)
            polygons.close_all(lambda: self._tolerance * polygons.size)
        return polygons

    @property
    def points(self) -> Array:
        return self._solver.matrix.scale * self._polygons.inner

    @property
    def angles(self) -> Array:
        return support_angles(self._polygons.inner)

    @cached_property
    def outer(self) -> Array:
        return self._solver.matrix.scale * self._polygons.outer

    def _not_found(self) -> NoReturn:
        raise AttributeError(f"edges and corners are found only up to order {MAX_ORDER}")

    edges = edge_angles = corners = property(_not_found)

    def _extent(self, extent: Callable[["Solver"], float], what: str) -> float:
        with self._solver.working_on(what):
            return self._solver.matrix.scale * extent(self._solver)

    @cached_property
    def radius(self) -> float:
        from .polygons.extents import numerical_radius

        return self._extent(numerical_radius, "the radius")

    @cached_property
    def abscissa(self) -> float:
        from .polygons.extents import numerical_abscissa

        return self._extent(numerical_abscissa, "the abscissa")

    @cached_property
    def crawford(self) -> float:
        from .polygons.extents import crawford_number

        return self._extent(crawford_number, "the Crawford number")

    def _shown(self, name: str) -> str:
        return super()._shown(name) if "_polygons" in vars(self) else "<not yet computed>"

    def _meanings(self) -> dict[str, str]:
        return {
            "points": "the corners of a polygon within W(A), clockwise and not closed",
            "outer": "those of a polygon around W(A)",
        }
