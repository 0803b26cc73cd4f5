"""Minimizing the ratio from one pair."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from ..arrays import Array, MatrixLike, PolynomialLike
from ..display import Displayed
from ..errors import AccuracyError, InputError
from ..inputs.checks import GivenPair, check_eps, check_hold, given_pair
from ..inputs.objects import is_polynomial
from ..ratio_settings import DEFAULT_EPS, Fixed, Hold, NumberField, RefineSettings
from ..settings import MAX_VARIABLES, BfgsSettings, StopReason, validated
from .configuration import describe
from .kernel_calls import Minimizer, free_variables
from .ratio import as_run_variables, evaluate_in_kernel, normal_form

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class MinimizeResult(Displayed):
    """What `minimize` and `refine` return.

    Attributes
    ----------
    c, A : ndarray
        The final pair. Unless it was fixed, A is upper Hessenberg if real, and triangular if not.
    f : float
        Its Crouzeix ratio.
    stop_reason : StopReason
        Why the run ended.
    iterations, evaluations : int
        The steps of BFGS, and the points at which f was asked for.
    d_norm, d_norm_normalized : float
        ‖d‖ at the final pair, as `stationarity` defines it.
    history : ndarray
        f at the start and after each iteration.
    """

    c: Array
    A: Array
    f: float
    stop_reason: StopReason
    iterations: int
    evaluations: int
    d_norm: float
    d_norm_normalized: float
    history: Array

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        eigenvalues: bool | ArrayLike = True,
        legend: bool = True,
        **style: Any,
    ) -> "Axes":
        """Draw the final W(A), with the eigenvalues, the roots of p near it, and Z_ε.

        The parameters and the result are those of `FieldOfValues.plot`.
        """
        from . import plots

        geometry = describe(self.c, self.A).geometry.moved_to(self.A)
        of_p = plots.pair_lines(geometry)[0][2:]
        lines = plots.matrix_lines(self.A, geometry.boundary, eigenvalues, style, of_p)
        axes = plots.draw(ax, lines, legend)
        axes.set_title(f"$f$ = {self.f:.8g}")
        return axes

    def _meanings(self) -> dict[str, str]:
        return {
            "f": "the final Crouzeix ratio",
            "stop_reason": "why the run ended",
            "iterations": "steps of BFGS",
            "d_norm_normalized": "‖d‖ in the normal form, which is small at a stationary pair",
            "c": "the final coefficients of p, constant term first",
            "A": "the final matrix",
        }

    @classmethod
    def of_run(cls, minimizer: Minimizer, start: Array) -> Self:
        record = {name: values[0] for name, values in minimizer.run(start[None]).items()}
        return cls(
            record["c"],
            record["A"],
            float(record["f"]),
            StopReason.from_code(int(record["stop_reason"])),
            int(record["iterations"]),
            int(record["evaluations"]),
            float(record["d_norm"]),
            float(record["d_norm_normalized"]),
            minimizer.last_history(),
        )


def _run(
    pair: GivenPair, hold: Hold, eps: float, bfgs: Any, refinement: RefineSettings | None
) -> MinimizeResult:
    settings = validated(BfgsSettings, bfgs or {}, "bfgs")
    settings.refuse_budget()
    f, _ = evaluate_in_kernel(pair)
    if refinement:
        normal_form(pair.c, pair.A, f, hold)  # or it would start from another pair
    structure, start = as_run_variables(pair.c, pair.A, hold)
    if (count := len(free_variables(structure))) > MAX_VARIABLES:
        raise InputError(f"the pair has {count:,} free variables; the limit is {MAX_VARIABLES:,}")
    minimizer = Minimizer(structure, check_eps(eps), settings, refinement)
    minimizer.workspace.ratio.allows_overflow = True
    result = MinimizeResult.of_run(minimizer, start)
    if not math.isfinite(result.f):
        raise AccuracyError(
            f"reduced to the form of a run, the pair has no f: {result.stop_reason}"
        )
    return result


def _refuse_function(c: object) -> None:
    if not is_polynomial(c):
        raise InputError(
            "this minimizes the Crouzeix ratio, from a polynomial c and a matrix A. For your own "
            "function, call scipy.optimize.minimize(function, x0, method=cz.nonsmooth_bfgs), or "
            "give it to cz.run_campaign as a case's `objective`"
        )


def minimize(
    c: PolynomialLike,
    A: MatrixLike,
    *,
    field: NumberField | None = None,
    fix: Fixed | None = None,
    multiplicity: int = 0,
    eps: float = DEFAULT_EPS,
    bfgs: BfgsSettings | dict[str, Any] | None = None,
) -> MinimizeResult:
    """Minimize the Crouzeix ratio from one pair, as each run of a campaign does.

    Parameters
    ----------
    c, A
        The polynomial and the matrix to start from, as for `ratio`. A is first reduced by a
        unitary similarity, which keeps f. At most 10,500 real variables may be left.
    field : {"real", "complex"}, optional
        Whether the variables are real or complex. By default a real pair stays real.
    fix : {"p", "A"}, optional
        Keep that half of the pair as it is given.
    multiplicity : int, optional
        Keep a root of p at 0 of this order. So many first coefficients must be 0 already.
    eps : float, optional
        The ε of the final ‖d‖; see `stationarity`.
    bfgs : BfgsSettings or dict, optional
        Changes to the settings, as ``{"max_iterations": 200}``. Here ``gradient_tolerance`` is
        absolute, and not relative as for your own objective.

    Returns
    -------
    MinimizeResult
        The final pair, its f and why the run ended.

    See Also
    --------
    refine : Goes on where this stops only because A is large.
    extremal : The better way to find the worst polynomial for a fixed A.
    nonsmooth_bfgs : Minimizes a function of your own.

    Notes
    -----
    The method is BFGS with a weak Wolfe line search. It cannot be interrupted.

    References
    ----------
    Lewis and Overton, Nonsmooth Optimization via Quasi-Newton Methods, Mathematical
    Programming 141 (2013).

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> round(cz.minimize([0.1, 1], [[0.1, 2], [0.05, 0]]).f, 6)
    0.5
    >>> result = cz.minimize("z^3", [[0, 1], [-0.4, 0]], fix="p")
    >>> round(result.f, 6)
    0.84375
    >>> ax = result.plot()
    """
    _refuse_function(c)
    pair = given_pair(c, A, field)
    return _run(pair, check_hold(pair.c, fix, multiplicity), eps, bfgs, None)


def refine(
    c: PolynomialLike,
    A: MatrixLike,
    *,
    field: NumberField | None = None,
    fix: Fixed | None = None,
    multiplicity: int = 0,
    eps: float = DEFAULT_EPS,
    bfgs: BfgsSettings | dict[str, Any] | None = None,
    budget: RefineSettings | dict[str, Any] | None = None,
) -> MinimizeResult:
    """Minimize the Crouzeix ratio in rounds, each of which starts from the normal form.

    Parameters
    ----------
    c, A, field, fix, multiplicity, eps, bfgs
        As for `minimize`. `bfgs` applies to each round.
    budget : RefineSettings or dict, optional
        When to stop, as ``{"rounds": 5}``. A job has the same settings under the key ``refine``.

    Returns
    -------
    MinimizeResult
        The final pair is in the normal form, as far as `fix` and `multiplicity` allow.

    Notes
    -----
    Each round goes to the normal form, takes a small step in every variable, runs BFGS, and keeps
    the result if it is lower. The steps are the same for every call.

    Examples
    --------
    `minimize` stops at once on this pair, because a large A makes the gradient tiny:

    >>> import crouzeix_hpc as cz
    >>> pair = "z^3", [[0, 1e4], [-5e3, 0]]
    >>> round(cz.minimize(*pair).f, 6), round(cz.refine(*pair).f, 6)
    (0.84375, 0.5)
    """
    _refuse_function(c)
    refinement = validated(RefineSettings, budget or {}, "budget")
    pair = given_pair(c, A, field)
    return _run(pair, check_hold(pair.c, fix, multiplicity), eps, bfgs, refinement)
