"""The limits and settings of the Crouzeix ratio, which its inputs and its kernel share."""

from typing import Literal, NamedTuple

from pydantic import Field

from .settings import Count, Settings

MAX_ORDER = 200
MAX_DEGREE = 100
DEFAULT_EPS = 1e-4
# f ≥ 1/2 is Crouzeix's conjecture; the kernel promises not to undercut it by more than this.
SUSPICIOUS_BELOW = 0.5 - 1e-10

Fixed = Literal["p", "A"]
NumberField = Literal["real", "complex"]


class Hold(NamedTuple):
    """What of a pair does not vary: "p" or "A", and a root of p at 0 of this multiplicity."""

    fix: str | None = None
    multiplicity: int = 0

    def __str__(self) -> str:
        parts = [f"{self.fix} fixed"] if self.fix else []
        if self.multiplicity:
            parts.append(f"a root of multiplicity {self.multiplicity} at 0")
        return " and ".join(parts) or "nothing held"


NO_HOLD = Hold()


class RefineSettings(Settings):
    """The budget of `refine`, which runs BFGS in rounds.

    `refine` and `run_refinement` take it as the argument ``budget``, and a job as the table
    ``refine``.

    Attributes
    ----------
    rounds : int
        The most rounds for one pair. The default is 20.
    patience, min_gain : int, float
        Stop after `patience` rounds in a row that lower f by less than `min_gain`: 5 and 1e-6.
    tolerance : float
        Stop when the normalized ‖d‖ is this small. The default is 1e-6.
    nudge : float
        The size of the step that each round first takes in every variable. The default is 1e-5.
    """

    rounds: Count = Field(default=20, ge=1, le=1000)
    patience: Count = Field(default=5, ge=1, le=1000)
    min_gain: float = Field(default=1e-6, ge=0)
    tolerance: float = Field(default=1e-6, ge=0)
    nudge: float = Field(default=1e-5, gt=0, le=1)


def format_lowest(f: float) -> str:
    """Format the lowest f so that a last digit cannot pass for a counterexample."""
    return f"{f!r} (1/2 to within rounding)" if SUSPICIOUS_BELOW <= f < 0.5 else repr(f)


def count_variables(n: int, m: int, is_real: bool) -> int:
    """Count the coefficients, and the free entries of a real Hessenberg or complex triangular
    matrix."""
    triangle = n * (n + 1) // 2
    return m + 1 + triangle + n - 1 if is_real else 2 * (m + 1 + triangle)
