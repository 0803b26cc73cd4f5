"""What a plateau between 1/2 and 1 is: a multiple root at 0, and what it does once that is held."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, field_of
from ...errors import InputError
from ...numerics.configuration import near_roots
from ...numerics.minimize import minimize
from ...numerics.ratio import normal_form, ratio, stationarity
from ...numerics.verdicts import STATIONARY_BELOW, PairVerdict, Status, escape, judge, settle
from ...ratio_settings import Hold
from .closed_forms import ClosedForm, closed_form
from .plateaus import CORE_WIDTH

# So many of a plateau's runs are tried, for the best case that it is stationary.
CANDIDATES = 12
_SETTLED = 3
# With ‖A‖₂ = 1. A k-fold root of a polynomial known to δ scatters by δ^(1/k).
_AT_ZERO = 0.05
_POLISH = {"gradient_tolerance": 1e-10, "max_iterations": 300}
# Runs slide down from a saddle, which can so lie a little above its plateau.
_DRIFTS = 1e-5, 3e-4
COLUMNS = "multiplicity", "with that root held", "nudged restarts", "closed form"
_D_NORM = attrgetter("d_norm")


@dataclass(frozen=True, eq=False)
class AtlasEntry:
    """`multiplicity` is 1 without a multiple root; then nothing more is held than in the case.

    (c, A) has that root exactly, and `value` is its f. The verdict and the restarts hold it.
    """

    multiplicity: int
    value: float
    c: Array
    A: Array
    verdict: PairVerdict
    escapes_to: float | None
    closed_form: ClosedForm | None

    @property
    def standing(self) -> str:
        return f"{self.behaviour}; ‖d‖ = {self.verdict.slope:.1e}"

    @property
    def restarts(self) -> str:
        return f"leave for {self.escapes_to:.6f}" if self.escapes_to else "stay"

    @property
    def behaviour(self) -> str:
        """How the held pair behaves, in words that cannot be taken for the verdict on the free
        pair."""
        is_stationary = self.verdict.status == Status.STATIONARY
        if self.escapes_to:
            return f"{'a saddle; ' if is_stationary else ''}falls to {self.escapes_to:.4f}"
        if self.verdict.status == Status.NOT_STATIONARY:
            return "still falls"
        return "like a minimum" if is_stationary else "undecided"

    def cells(self) -> tuple[int, str, str, str]:
        """Return the entry's cells under COLUMNS."""
        return self.multiplicity, self.standing, self.restarts, str(self.closed_form or "")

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
    return int(np.sum(np.abs(near_roots(c)) < _AT_ZERO))


def _measured(c: Array, A: Array, hold: Hold, eps: float) -> _Candidate:
    d_norm = stationarity(c, A, eps, field=field_of(A), **hold._asdict()).d_norm_normalized
    return _Candidate(d_norm, float(ratio(c, A)), c, A)


def _most_stationary(
    value: float, pairs: Iterable[tuple[Array, Array]], hold: Hold, eps: float
) -> _Candidate | None:
    """Find the pair of this value with the shortest d.

    Each pair gets its root put at 0, and a little more BFGS. The best few are then settled.
    """
    found = []
    for c, A in pairs:
        c = np.where(np.arange(len(c)) < hold.multiplicity, 0, c)
        with suppress(InputError):
            end = minimize(c, A, field=field_of(A), eps=eps, bfgs=_POLISH, **hold._asdict())
            tried = (
                _measured(c, A, hold, eps),
                _Candidate(end.d_norm_normalized, end.f, end.c, end.A),
            )
            found += [
                each for each in tried if abs(each.f - value) < CORE_WIDTH and each.d_norm >= 0
            ]
        if any(each.d_norm <= STATIONARY_BELOW for each in found):
            break
    for drift, each in product(_DRIFTS, sorted(found, key=_D_NORM)[:_SETTLED]):
        if min(found, key=_D_NORM).d_norm > STATIONARY_BELOW:
            with suppress(InputError):
                start = normal_form(each.c, each.A, hold=hold)
                settled = _measured(*settle(*start, eps, hold, drift), hold, eps)
                if settled.d_norm <= STATIONARY_BELOW:
                    found.append(settled)
    return min(found, key=_D_NORM, default=None)


def _scaled(pairs: Iterable[tuple[Array, Array]], hold: Hold) -> Iterator[tuple[Array, Array]]:
    """Yield the pairs scaled but not shifted, since it is the origin that a huge A singles out."""
    for c, A in pairs:
        with suppress(InputError):  # a damaged row: `verify` names it
            yield normal_form(c, A, hold=hold if hold.fix else Hold(None, 1))


def chart(
    value: float, pairs: Iterable[tuple[Array, Array]], case_hold: Hold, eps: float
) -> AtlasEntry | None:
    """Make the atlas's entry from some of a plateau's runs, or None if none of them keeps its
    value."""
    counted = [
        (int(np.flatnonzero(c)[0]) if case_hold.fix else _roots_at_zero(c), (c, A))
        for c, A in _scaled(pairs, case_hold)
    ]
    for k, _ in Counter(k for k, _ in counted).most_common():
        hold = case_hold if k < 2 or case_hold.fix else Hold(None, k)
        if best := _most_stationary(value, (pair for j, pair in counted if j == k), hold, eps):
            with suppress(InputError):
                return _entry(value, max(k, 1), best, hold, eps)
    return None


def _entry(value: float, multiplicity: int, best: _Candidate, hold: Hold, eps: float) -> AtlasEntry:
    c, A = normal_form(best.c, best.A, hold=hold)
    verdict = judge(c, A, eps, hold)
    lower = verdict.escapes_to if verdict.status == Status.STATIONARY else escape(c, A, hold)
    form = closed_form(best.f, len(c) - 1) or closed_form(value, len(c) - 1)
    return AtlasEntry(multiplicity, best.f, c, A, verdict, lower, form)
