"""How stores of a domain's constant are summarized."""

import math
from typing import Any

from ...analysis.base import SHARE, Analysis
from ...analysis.plateaus import Widths
from ...analysis.results import BestRun, CaseSummary
from ...arrays import Array
from ...problem import Rows
from ...store.reader import CaseReader
from .case import DomainCase
from .proof import Unproved, prove, rounded_down

# Runs that converge to one minimum agree to about 1e-10; two minima can be 1e-6 apart.
WIDTHS = Widths(2e-8)
_STATIONARY_BELOW = 1e-6


def proved_facts(case: DomainCase, row: dict[str, Any]) -> dict[str, Any]:
    """Return what is proved of a run.

    A bound is given only if the proof also confirms the row's f.
    """
    try:
        proof = prove(row["A"], row["zeros"], case.angle)
    except Unproved as reason:
        return {"proved_bound": None, "unproved": str(reason)}
    if not proof.confirms(row["f"]):
        return {"proved_bound": None, "unproved": f"f is {1 / proof.lower!r}, not as stored"}
    return {"proved_bound": proof.lower}


class DomainAnalysis(Analysis):
    complex_arrays = ("A", "zeros")
    widths = WIDTHS

    def is_stationary(self, rows: Rows) -> Array:
        return rows["d_norm"] <= _STATIONARY_BELOW

    def case_facts(self, reader: CaseReader, best: BestRun | None) -> dict[str, Any]:
        case = reader.case
        if best is None:
            return {"best_run": None, "best_count": 0, "proved_bound": None}
        return {"best_run": best.run, "best_count": best.hits} | proved_facts(case, best.as_row())

    def describe_case(self, case: DomainCase) -> str:
        return f", for {case.described_domain}"

    def legend(self) -> dict[str, str]:
        return {
            "f": "1/‖g(A)‖₂, where A is a matrix of order n whose field of values W(A) lies in the "
            "domain, and g is analytic with |g| ≤ 1 there",
            "constant": "the supremum of ‖g(A)‖₂ for the domain and the order, so at least 1/f",
            "share": SHARE,
            "‖d‖": "the norm of the gradient of f",
            "verdict": f"“stationary” if ‖d‖ is below {_STATIONARY_BELOW:g} on the run shown, "
            "which does not prove a minimum; else “undecided”",
        }

    plateau_columns = (*Analysis.plateau_columns, "norm", "proved_bound")

    def plateau_rows(self, summary: CaseSummary) -> list[dict[str, Any]]:
        bound = {"proved_bound": summary.facts["proved_bound"] or math.nan}
        return [row | {"norm": 1 / row["f"]} | bound for row in super().plateau_rows(summary)]

    def printed_columns(self, summary: CaseSummary) -> dict[str, tuple[str, str]]:
        usual = super().printed_columns(summary)
        return {"f": usual["f"], "norm": ("1/f", ".7f")} | usual

    def notices(self, summary: CaseSummary) -> list[str]:
        if "unproved" not in (facts := summary.facts):
            return []
        return [
            f"NOT PROVED: run {facts['best_run']} has the lowest f, but "
            f"{facts['unproved']}. `crouzeix verify --mark` has it redone."
        ]

    def closing_lines(self, summary: CaseSummary) -> list[str]:
        if (facts := summary.facts)["proved_bound"] is None:
            return []
        return [
            f"proved by run {facts['best_run']}: the constant is at least "
            f"{rounded_down(facts['proved_bound'])}; {facts['best_count']:,} of {summary.done:,} "
            "runs reached that"
        ]
