"""What `field_of_values` returns."""

import math
import numbers
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, PolynomialLike
from ..display import Displayed
from ..errors import AccuracyWarning, InputError
from ..ratio_settings import MAX_ORDER
from ..settings import TOLERANCE
from .polygons.geometry import intersection, nearest, support_angles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .inner_products import Similar
    from .maximum.maximum import Maximum
    from .polygons.extents import Extent
    from .polygons.polygons import Polygons
    from .polygons.solver import Solver

FunctionLike: TypeAlias = PolynomialLike | Callable[[Array], ArrayLike]
# For the bound on GMRES, the outer polygon is this near to W(A), and nearer where that is near 0.
# A coarser tolerance of the result's own takes its place.
_GMRES_TOLERANCE = 1e-3
_NOTABLE_NOISE = 1e-9
_ANOTHER_INNER_PRODUCT = (
    '. If the eigenvalues lie in a half-plane through 0, try inner_product="lyapunov"'
)
_ONLY_OF_SMALL_MATRICES = "edges", "edge_angles", "corners"


class Support(NamedTuple):
    """A line that touches W(A), as `FieldOfValues.support` returns it."""

    height: float
    point: complex
    vector: Array


class _OnDemand:
    """A field of a dataclass that is computed when it is first read, unless it was given."""

    def __set_name__(self, _owner: type, name: str) -> None:
        self.name = name

    def __get__(self, result: Any, _owner: type) -> Any:
        if result is None:  # the dataclass asks for the default
            return None
        if self.name not in vars(result):
            vars(result)[self.name] = result._compute(self.name)
        return vars(result)[self.name]

    def __set__(self, result: Any, value: Any) -> None:
        if value is not None:
            vars(result)[self.name] = value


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
        A copy of the matrix, or the operator itself.
    tolerance : float
        The one that was asked for, or its default.
    inner_product, mass : ndarray, sparse array or None
        The matrix of the inner product, also where it was found by Lyapunov's equation; or the mass
        matrix M, with which everything here is of M⁻¹A.
    shift : float or None
        That of Lyapunov's equation.
    """

    points: _OnDemand = _OnDemand()
    angles: _OnDemand = _OnDemand()
    edges: _OnDemand = _OnDemand()
    edge_angles: _OnDemand = _OnDemand()
    corners: _OnDemand = _OnDemand()
    A: Any = field(default_factory=lambda: np.zeros((0, 0)))
    _normals: Array = field(default_factory=lambda: np.zeros(0, complex))  # of all traced points
    tolerance: float = 1e-5
    _progress: bool | None = False
    inner_product: Any = None
    mass: Any = None
    shift: float | None = None

    def __post_init__(self) -> None:
        if self._is_large:
            _ = self._solver  # it refuses a wrong operator, and copies a matrix before it changes
            # `asdict` and `replace` read every field that they find here.
            known = (each for each in fields(self) if each.name not in _ONLY_OF_SMALL_MATRICES)
            vars(self)["__dataclass_fields__"] = {each.name: each for each in known}

    def __getstate__(self) -> dict[str, Any]:
        unwanted = ["__dataclass_fields__"]
        if self._has_inner_product:  # sparse factors cannot be pickled
            unwanted += ["_similar", "_solver", "_polygons"]
        return {key: value for key, value in vars(self).items() if key not in unwanted}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def _is_large(self) -> bool:
        return self.A.shape[0] > MAX_ORDER

    @property
    def _has_inner_product(self) -> bool:
        return self.inner_product is not None or self.mass is not None

    @cached_property
    def _similar(self) -> "Similar":
        from .inner_products import similar_matrix

        if self.mass is not None:
            return similar_matrix(self.A, self.mass, "mass")
        return similar_matrix(self.A, self.inner_product, "inner_product")

    @cached_property
    def distortion(self) -> float:
        """An upper bound on √cond(G), for the matrix G of the inner product, and 1 without one.

        A bound in that inner product's norm, times this, is a bound in the 2-norm.
        """
        return self._similar.distortion() if self._has_inner_product else 1.0

    @cached_property
    def _solver(self) -> "Solver":
        from .polygons.operators import Matrix, Operator
        from .polygons.solver import Solver

        if self._has_inner_product:
            return Solver(self._similar.matrix, self._progress)
        matrix = Operator(self.A) if hasattr(self.A, "matvec") else Matrix(self.A)
        return Solver(matrix, self._progress)

    def _warn_of_noise(self, shortfall: str) -> None:
        """Warn of noise, but only for an inexact operator or an ill-conditioned inner product.

        Every promise allows for the rounding of doubles.
        """
        solver = self._solver
        if self._has_inner_product and solver.noise > _NOTABLE_NOISE:
            message = (
                f"{shortfall}, since rounding in this inner product is {solver.noise:.0e} of the "
                "norm"
            )
            warnings.warn(message, AccuracyWarning, stacklevel=5)
        elif not self._has_inner_product and solver.noise > solver.matrix.rounding:
            message = (
                f"{shortfall}, since the operator's products have errors of about "
                f"{solver.noise:.0e} of its norm. For more digits, apply it more accurately, as in "
                "double precision, and check that its `rmatvec` is the adjoint"
            )
            warnings.warn(message, AccuracyWarning, stacklevel=5)

    @cached_property
    def _polygons(self) -> "Polygons":
        from .polygons.polygons import Polygons

        with self._solver.working_on("the boundary"):
            polygons = Polygons(self._solver)
            polygons.close_all(lambda: self.tolerance * polygons.size)
        gap = float(nearest(polygons.inner, polygons.outer).distances.max())
        if gap > self.tolerance * polygons.size:
            self._warn_of_noise(f"the polygons are {self._solver.matrix.scale * gap:.1g} apart")
        return polygons

    def _compute(self, name: str) -> Array:
        if name in _ONLY_OF_SMALL_MATRICES:
            raise AttributeError(
                f"edges and corners are found only up to order {MAX_ORDER}, and A has order "
                f"{self.A.shape[0]:,}. Its boundary lies between `points` and `outer`"
            )
        inner = self._polygons.inner
        return support_angles(inner) if name == "angles" else self._solver.matrix.scale * inner

    @property
    def noise(self) -> float:
        """The error that rounding, or an inexact operator, may give a point of W(A).

        Every outer line allows for it. For an operator it is measured, also on the vectors that
        decide the lines, so it may grow as more is computed.
        """
        return self._solver.matrix.scale * self._solver.noise

    @cached_property
    def outer(self) -> Array:
        """The corners of a polygon around W(A), clockwise, within the tolerance of `points`.

        Up to order 200 that holds to rounding. Above it, each side cuts into W(A) with a
        probability below 1e-12; see :doc:`polygons`.
        """
        from .polygons.polygons import LEAST_ANGLE
        from .polygons.support import support_heights, turn_of

        if self._is_large:
            return self._solver.matrix.scale * self._polygons.outer
        angles = np.angle(np.append(self._normals.conj(), np.exp(1j * self.edge_angles)))
        angles = np.round(angles / (2 * np.pi) / LEAST_ANGLE) * LEAST_ANGLE % 1
        turns = turn_of(np.unique(np.append(angles, np.arange(4) / 4)))
        matrix = self._solver.matrix
        return matrix.scale * intersection(turns, support_heights(matrix, turns))[0]

    def _extent(self, find: Callable[["Solver"], "Extent"], what: str, accuracy: float) -> float:
        """Find an extent of W(A). `accuracy` is the relative one that is promised."""
        with self._solver.working_on(what):
            value, error = (self._solver.matrix.scale * float(each) for each in find(self._solver))
        if error > accuracy * abs(value):
            self._warn_of_noise(f"{what}, {value:.6g}, may be off by {error:.1g}")
        return value

    @cached_property
    def radius(self) -> float:
        """The numerical radius, max ``|z|`` on W(A). Its relative error is below 1e-9."""
        from .polygons.extents import numerical_radius

        return self._extent(numerical_radius, "the radius", TOLERANCE)

    @cached_property
    def abscissa(self) -> float:
        """The numerical abscissa, max Re z on W(A).

        Its error is below 1e-14 of the radius, or above order 200 below 12 times the `noise`.
        """
        from .polygons.extents import numerical_abscissa

        return self._extent(numerical_abscissa, "the abscissa", 0.0)

    @cached_property
    def crawford(self) -> float:
        """The Crawford number, min ``|z|`` on W(A), which is 0 if W(A) holds the origin.

        Its error is below 1e-9 of itself, or that of the `abscissa` if that is more.
        """
        from .polygons.extents import crawford_number

        return self._extent(crawford_number, "the Crawford number", TOLERANCE)

    def _maximum(self, g: FunctionLike, tolerance: float) -> "Maximum":
        from .maximum.functions import as_function
        from .maximum.maximum import largest_modulus

        if not 1e-10 <= tolerance <= 1:
            raise InputError(f"tolerance must lie in [1e-10, 1], not {tolerance}")
        with self._solver.working_on("the maximum"), np.errstate(all="ignore"):
            return largest_modulus(self._solver, as_function(g), tolerance)

    def maximum(self, g: FunctionLike, tolerance: float = 1e-6) -> float:
        """Prove that g is analytic on W(A), and bound max ``|g|`` there from above.

        Both are proved in ball arithmetic, on an outer polygon.

        Parameters
        ----------
        g : polynomial, str or callable
            A polynomial in any form that `ratio` takes; a formula such as ``"(1 - 0.1z)^-9"`` or
            ``"exp(-2z)"``; or a function such as ``lambda z: np.exp(-t * z)``, made of arithmetic
            and NumPy's elementary functions.
        tolerance : float, optional
            By what share the result may be too large. It can be larger if ``|g|`` is that near to
            its maximum along much of the boundary, or is very hard to bound, as the work is
            limited.

        Returns
        -------
        float

        Raises
        ------
        InputError
            If g has a pole or a cut on W(A), or overflows there. The message gives the place.

        Warns
        -----
        AccuracyWarning
            If g cannot take a ball. It is then sampled, and the result is only an estimate.

        Examples
        --------
        >>> import crouzeix_hpc as cz
        >>> round(cz.field_of_values([[3, 2], [0, 3]]).maximum("z^2"), 4)
        16.0
        """
        return self._maximum(g, tolerance).value

    @cached_property
    def _is_normal(self) -> bool:
        from .maximum.constant import is_hermitian_or_skew, is_normal

        if self.mass is not None:
            return is_hermitian_or_skew(self.A)
        return self.inner_product is None and is_normal(self.A)

    def norm_bound(self, g: FunctionLike, tolerance: float = 1e-6, weighted: bool = False) -> float:
        """Bound ‖g(A)‖₂ from above, by a constant times `maximum`.

        The constant is 1 + √2. It is 1 if A is Hermitian or otherwise exactly normal, or if g is a
        multiple of a power of exp(az + b) or of 1/(az + b). The parameters, errors and warnings are
        those of `maximum`. In another inner product the result also includes the `distortion`,
        unless `weighted` asks for the bound in that inner product's own norm.

        Returns
        -------
        float

        References
        ----------
        M. Crouzeix and C. Palencia, The numerical range is a (1 + √2)-spectral set, SIAM J. Matrix
        Anal. Appl. 38 (2017).

        Examples
        --------
        >>> import crouzeix_hpc as cz
        >>> round(cz.field_of_values([[3, 2], [0, 3]]).norm_bound("exp(-z)"), 4)
        0.1353
        """
        from .maximum.constant import GENERAL, is_contractive

        value, operations = self._maximum(g, tolerance)
        is_one = (operations and is_contractive(operations)) or self._is_normal
        factor = (1.0 if is_one else GENERAL) * (1.0 if weighted else self.distortion)
        return value if factor == 1 else factor * value * (1 + 2.0**-50)

    def support(self, angle: float) -> Support:
        """Find the line that bounds Re(e^{iθ}z) on W(A), for θ = `angle` in radians.

        Returns
        -------
        height : float
            No point of W(A) has a larger Re(e^{iθ}z).
        point : complex
            A point of W(A) on that line: to rounding up to order 200, and to the tolerance above
            it.
        vector : ndarray
            The v that gives the point. Its norm is 1 in the inner product.

        Examples
        --------
        >>> import crouzeix_hpc as cz
        >>> round(cz.field_of_values([[3, 2], [0, 3]]).support(0).height, 9)
        4.0
        """
        from .polygons.polygons import Polygons

        if not (isinstance(angle, numbers.Real) and math.isfinite(angle)):
            raise InputError(f"the angle must be a finite real number, not {angle!r}")
        solver = self._solver
        scale = self._solver.matrix.scale
        with solver.working_on("the line"):
            accuracy = self.tolerance * Polygons(solver).size
            line, v = solver.line_and_vector(float(angle) / (2 * math.pi), accuracy)
        if self._has_inner_product:
            v = self._similar.to_given(v)
        return Support(scale * float(line.height), scale * line.point, v)

    @cached_property
    def _gmres_exponent(self) -> float:
        from .polygons.gmres import convergence_exponent

        with self._solver.working_on("the bound on GMRES"):
            return convergence_exponent(self._solver, max(self.tolerance, _GMRES_TOLERANCE))

    def _why_no_gmres_bound(self) -> str:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            distance = self.crawford
        if distance:
            return (
                f"W(A) is only {distance:.3g} from 0, which its noise of {self.noise:.1g} hides, "
                "so it gives GMRES no bound below 1. If some rows of A are far larger than the "
                "others, as penalty rows are, scale them"
            )
        advice = "" if self._has_inner_product else _ANOTHER_INNER_PRODUCT
        return (
            f"W(A) holds 0, to within {self.noise:.0e}, so it gives GMRES no bound below 1" + advice
        )

    def _warn_if_no_gmres_bound(self) -> None:
        if not self._gmres_exponent:
            warnings.warn(self._why_no_gmres_bound(), AccuracyWarning, stacklevel=3)

    @property
    def gmres_rate(self) -> float:
        """The factor γ by which the bound on GMRES falls in each step. It is 1 if there is none."""
        return math.exp(-self._gmres_exponent)

    def gmres_steps(self, rtol: float, weighted: bool = False) -> int | float:
        """Find the fewest steps after which `gmres_bound` is at most `rtol`.

        Without a bound, the result is infinite, with an `AccuracyWarning`.

        Examples
        --------
        >>> import crouzeix_hpc as cz
        >>> cz.field_of_values([[3, 2], [0, 3]]).gmres_steps(1e-8)
        18
        """
        from .polygons.gmres import steps_needed

        if not (isinstance(rtol, numbers.Real) and float(rtol) > 0):
            raise InputError(f"rtol must be a positive number, not {rtol!r}")
        if rtol >= 1:
            return 0
        self._warn_if_no_gmres_bound()
        distortion = 1.0 if weighted else self.distortion
        if not self._gmres_exponent or distortion == math.inf:
            return math.inf
        return steps_needed(self._gmres_exponent, rtol, distortion)

    def gmres_bound(self, k: ArrayLike, weighted: bool = False) -> float | Array:
        """Bound the relative residual of GMRES after k steps, for every right-hand side.

        Parameters
        ----------
        k : int or array_like of int
            The number of steps, without restarts and in exact arithmetic.
        weighted : bool, optional
            Whether GMRES works in the result's inner product, and its residual is measured there.
            By default the bound is for ordinary GMRES, and includes the `distortion`.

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
        self._warn_if_no_gmres_bound()
        distortion = 1.0 if weighted else self.distortion
        bounds = residual_bound(self._gmres_exponent, steps.astype(float), distortion)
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

        if eigenvalues is True and self._is_large:
            eigenvalues = False
        A = self.A
        if self._has_inner_product and not self._is_large:
            A = self._similar.matrix.scale * self._similar.matrix.entries
        return plots.draw(ax, plots.matrix_lines(A, self.points, eigenvalues, style), legend)

    def _shown(self, name: str) -> str:
        is_pending = self._is_large and "_polygons" not in vars(self)
        if name == "noise":
            return f"{self.noise:.1g}"
        return "<not yet computed>" if is_pending else super()._shown(name)

    def _meanings(self) -> dict[str, str]:
        if self._is_large:
            return {
                "points": "the corners of a polygon within W(A), clockwise and not closed",
                "outer": "those of a polygon around W(A)",
                "noise": "the error that the products with A may give a point",
            }
        return {
            "points": "the boundary of W(A), clockwise and not closed",
            "edges": "the ends of its straight pieces",
            "corners": "the eigenvalues at which two edges meet",
        }
