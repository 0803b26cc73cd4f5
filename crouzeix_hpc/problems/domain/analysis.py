"""How stores of a domain's constant are summarized, verified and inspected."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.base import SHARE, Analysis
from ...analysis.best import BestRun
from ...analysis.plateaus import Widths
from ...analysis.report.blocks import Block
from ...analysis.summary import CaseSummary, Summary
from ...analysis.verify import differs
from ...arrays import Array
from ...errors import InputError
from ...settings import VALUELESS
from ...store.reader import CaseReader
from ..interface import Rows
from .case import DomainCase
from .proof import Unproved, prove, rounded_down

# Runs that converge to one minimum agree to about 1e-10; two minima can be 1e-6 apart.
WIDTHS = Widths(2e-8)
_STATIONARY_BELOW = 1e-6


def _proved_facts(case: DomainCase, row: dict[str, Any]) -> dict[str, Any]:
    """A bound is given only if the proof also confirms the row's f."""
    try:
        proof = prove(row["A"], row["zeros"], case.angle)
    except Unproved as reason:
        return {"proved_bound": None, "unproved": str(reason)}
    if not proof.confirms(row["f"]):
        return {"proved_bound": None, "unproved": f"f is {1 / proof.lower!r}, not as stored"}
    return {"proved_bound": proof.lower}


class DomainAnalysis(Analysis):
    title = "Constants of the strip and the sectors"
    credit = (
        "The question is that of M. Crouzeix, Some Constants Related to Numerical Ranges, "
        "arXiv:1601.06159."
    )
    complex_arrays = ("A", "zeros")
    proves_lowest = True
    inspect_options = ("plot", "certify")
    widths = WIDTHS

    def is_stationary(self, rows: Rows) -> Array:
        return rows["d_norm"] <= _STATIONARY_BELOW

    def case_facts(self, case: DomainCase, best: BestRun | None) -> dict[str, Any]:
        if best is None:
            return {"best_run": None, "best_count": 0, "proved_bound": None}
        return {"best_run": best.run, "best_count": best.hits} | _proved_facts(case, best.as_row())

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

    def introduction(self, summary: Summary) -> Iterator[Block]:
        from .report import introduction  # Matplotlib is slow to import

        return introduction(summary)

    def sections(self, summary: Summary) -> Iterator[Block]:
        from .report import sections

        return sections(summary)

    def wrong_rows(
        self, case: DomainCase, rows: Rows, sampled: Array, proved: Array
    ) -> Iterator[tuple[Array, str]]:
        from .runs import clearance, evaluate

        f, A, zeros = rows["f"], rows["A"], rows["zeros"]
        has_value = ~np.isin(rows["stop_reason"], VALUELESS)
        yield has_value == np.isnan(f), "f does not fit the stop reason"
        yield has_value & np.tril(A, -1).any(axis=(1, 2)), "A is not triangular"
        across = np.abs(np.angle(zeros, deg=True) / case.angle if case.angle else zeros.imag)
        yield has_value & ~(across <= 1).all(axis=1), "a zero is not inside the domain"
        sampled, inside, computed = sampled & has_value, np.ones(len(f)), f.copy()
        inside[sampled] = clearance(A[sampled], case.angle)[0]
        computed[sampled] = evaluate(A[sampled], zeros[sampled], case.angle)[0]
        yield ~(inside >= 0), "W(A) is not inside the domain"
        yield sampled & differs(f, computed), "f does not follow from the stored A and zeros"
        fails = proved & has_value
        for index in np.flatnonzero(fails):
            row = {name: rows[name][index] for name in ("f", "A", "zeros")}
            fails[index] = "unproved" in _proved_facts(case, row)
        yield fails, "the proof does not confirm f"

    def inspect(self, reader: CaseReader, run: int, plot: Path | None) -> dict[str, Any]:
        case, row = reader.case, super().inspect(reader, run, plot)
        if math.isnan(row["f"]):
            raise InputError(f"run {run} of {case.name} has no f: it is {row['stop_reason']}")
        if plot:
            from ...analysis.report.figures import save
            from .figures import matrices_in_domain

            save(matrices_in_domain([(case, row)]), plot)
        facts = {"domain": case.described_domain, "f": row["f"], **_proved_facts(case, row)}
        return facts | {"eigenvalues": row["A"].diagonal()} | row
