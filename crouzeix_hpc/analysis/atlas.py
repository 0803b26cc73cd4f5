"""What a plateau between 1/2 and 1 is: a multiple root at 0, and what it does once that is held."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ..arrays import Array, field_of
from ..errors import InputError
from ..numerics.descent import STATIONARY_BELOW, Status, Verdict, escape, judge
from ..numerics.evaluation import normal_form, ratio, stationarity
from ..numerics.optimization import minimize
from ..settings import Hold
from .closed_forms import ClosedForm, closed_form
from .plateaus import CORE_WIDTH

# So many of a plateau's runs are tried, for the best case that it is stationary.
CANDIDATES = 20
# With ‖A‖₂ = 1. A k-fold root of a polynomial known to δ scatters by δ^(1/k).
_AT_ZERO = 0.05
_POLISH = {"gradient_tolerance": 1e-10, "max_iterations": 300}


@dataclass(frozen=True, eq=False)
class AtlasEntry:
    """`multiplicity` is 1 without a multiple root; then nothing more is held than in the case.

    (c, A) has that root exactly, and `value` is its f. The verdict and the restarts hold it.
    """

    multiplicity: int
    value: float
    c: Array
    A: Array
    verdict: Verdict
    escapes_to: float | None
    closed_form: ClosedForm | None

    @property
    def standing(self) -> str:
        return f"{self.verdict.status}: ‖d‖ = {self.verdict.slope:.1e}"

    @property
    def restarts(self) -> str:
        return f"leave for {self.escapes_to:.6f}" if self.escapes_to else "stay"

    def as_json(self) -> dict[str, Any]:
        held = {"f": self.value, "verdict": self.verdict.status, "slope": self.verdict.slope}
        return {
            "multiplicity": self.multiplicity,
            "held": held | {"escapes_to": self.escapes_to},
            "closed_form": self.closed_form and self.closed_form._asdict(),
        }


class _Candidate(NamedTuple):
    d_norm: float
    f: float
    c: Array
    A: Array


def _roots_at_zero(c: Array) -> int:
    kept = np.flatnonzero(np.abs(c) > 1e-14 * np.abs(c).max())[-1]  # the rest are far roots
    return int(np.sum(np.abs(polynomial.polyroots(c[: kept + 1])) < _AT_ZERO))


def _candidates(
    pairs: Iterable[tuple[Array, Array]], hold: Hold, eps: float
) -> Iterator[_Candidate]:
    """Each pair with the root put at 0, and where a little more BFGS takes it."""
    for c, A in pairs:
        c = np.where(np.arange(len(c)) < hold.multiplicity, 0, c)
        options: dict[str, Any] = {"field": field_of(A), "eps": eps, **hold._asdict()}
        with suppress(InputError):
            yield _Candidate(
                stationarity(c, A, **options).d_norm_normalized, ratio(c, A).value, c, A
            )
            end = minimize(c, A, bfgs=_POLISH, **options)
            yield _Candidate(end.d_norm_normalized, end.f, end.c, end.A)


def _scaled(pairs: Iterable[tuple[Array, Array]], hold: Hold) -> Iterator[tuple[Array, Array]]:
    """Not shifted, since it is the origin that a huge A singles out."""
    for c, A in pairs:
        with suppress(InputError):  # a damaged row: `verify` names it
            yield normal_form(c, A, hold=hold if hold.fix else Hold(None, 1))


def chart(
    value: float, pairs: Iterable[tuple[Array, Array]], case_hold: Hold, eps: float
) -> AtlasEntry | None:
    """From some of the plateau's runs. None if none of them keeps its value."""
    counted = [
        (int(np.flatnonzero(c)[0]) if case_hold.fix else _roots_at_zero(c), (c, A))
        for c, A in _scaled(pairs, case_hold)
    ]
    for k, _ in Counter(k for k, _ in counted).most_common():
        hold = case_hold if k < 2 or case_hold.fix else Hold(None, k)
        best = None
        for candidate in _candidates((pair for j, pair in counted if j == k), hold, eps):
            if abs(candidate.f - value) < CORE_WIDTH and candidate.d_norm < (
                best.d_norm if best else np.inf
            ):
                best = candidate
            if best and best.d_norm <= STATIONARY_BELOW:
                break
        if best:
            with suppress(InputError):
                return _entry(max(k, 1), best, hold, eps)
    return None


def _entry(multiplicity: int, best: _Candidate, hold: Hold, eps: float) -> AtlasEntry:
    c, A = normal_form(best.c, best.A, hold=hold)
    verdict = judge(c, A, eps, hold)
    lower = verdict.escapes_to if verdict.status == Status.STATIONARY else escape(c, A, hold)
    return AtlasEntry(multiplicity, best.f, c, A, verdict, lower, closed_form(best.f, len(c) - 1))
