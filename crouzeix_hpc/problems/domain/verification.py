"""Whether stored rows of a domain have the f that they claim: all of them, or one."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...analysis.inspector import Inspected, Inspector, aligned
from ...analysis.verify import Verifier, differs
from ...arrays import Array
from ...errors import InputError
from ...problem import Rows
from ...settings import VALUELESS
from ...store.reader import CaseReader
from .analysis import proved_facts
from .case import DomainCase


class DomainVerifier(Verifier):
    proves_lowest = True

    def wrong_rows(
        self, case: DomainCase, rows: Rows, sampled: Array, proved: Array
    ) -> Iterator[tuple[Array, str]]:
        from .runs import clearance, evaluate

        f = rows["f"]
        A = rows["A"]
        zeros = rows["zeros"]
        has_value = ~np.isin(rows["stop_reason"], VALUELESS)
        yield has_value == np.isnan(f), "f does not fit the stop reason"
        yield has_value & np.tril(A, -1).any(axis=(1, 2)), "A is not triangular"
        across = np.abs(np.angle(zeros, deg=True) / case.angle if case.angle else zeros.imag)
        yield has_value & ~(across <= 1).all(axis=1), "a zero is not inside the domain"
        sampled = sampled & has_value
        inside = np.ones(len(f))
        computed = f.copy()
        inside[sampled] = clearance(A[sampled], case.angle)[0]
        computed[sampled] = evaluate(A[sampled], zeros[sampled], case.angle)[0]
        yield ~(inside >= 0), "W(A) is not inside the domain"
        yield sampled & differs(f, computed), "f does not follow from the stored A and zeros"
        fails = proved & has_value
        for index in np.flatnonzero(fails):
            row = {name: rows[name][index] for name in ("f", "A", "zeros")}
            fails[index] = "unproved" in proved_facts(case, row)
        yield fails, "the proof does not confirm f"


class DomainInspector(Inspector):
    options = ("plot", "certify")

    def inspect(self, reader: CaseReader, run: int, options: Mapping[str, Any]) -> Inspected:
        case = reader.case
        row = super().inspect(reader, run, options).facts
        if math.isnan(row["f"]):
            raise InputError(f"run {run} of {case.name} has no f: it is {row['stop_reason']}")
        if options["plot"]:
            from ...analysis.report.figures import save
            from .figures import matrices_in_domain

            save(matrices_in_domain([(case, row)]), options["plot"])
        facts = {"domain": case.described_domain, "f": row["f"], **proved_facts(case, row)}
        facts |= {"eigenvalues": row["A"].diagonal()} | row
        return Inspected(facts, aligned(facts))
