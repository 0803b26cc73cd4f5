"""The report on a store of the user's objective."""

from collections.abc import Iterator

import numpy as np

from ...analysis.report.blocks import Block, Paragraph
from ...analysis.report.page import Report
from ...analysis.results import CaseSummary
from ...arrays import Array
from .table import ObjectiveTable

_MOST_LISTED = 6


def _between(name: str, lower: float, upper: float) -> str:
    if lower == upper:
        return f"{name} = {lower:.6g}"
    before = f"{lower:.6g} ≤ " if lower > -np.inf else ""
    after = f" ≤ {upper:.6g}" if upper < np.inf else ""
    return before + name + after


def _ranges(name: str, lower: Array, upper: Array) -> list[str]:
    """Describe the limits of a vector of this name, whose entries may have limits of their own."""
    limited = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper)).tolist()
    if limited and (lower == lower[0]).all() and (upper == upper[0]).all():
        return [_between(name, lower[0], upper[0])]
    listed = [_between(f"{name}[{k}]", lower[k], upper[k]) for k in limited[:_MOST_LISTED]]
    if others := len(limited) - len(listed):
        listed.append(f"limits on {others:,} more entries of {name}")
    return listed


def _limits_in_words(table: ObjectiveTable, summary: CaseSummary) -> str | None:
    setup = table.setup(summary.case)
    ranges = _ranges("x", setup.lower, setup.upper)
    for given, limits in zip(table.constraints, setup.constraints, strict=True):
        name = f"{given.function.rpartition(':')[2]}(x)" if given.function else "(matrix·x)"
        ranges += _ranges(name, limits.lower, limits.upper)
    if not ranges:
        return None
    sentence = f"{summary.case.name} is subject to {'; '.join(ranges)}."
    if setup.constraints:
        infeasible = summary.stop_reasons.get("infeasible", 0)
        sentence += f" {infeasible:,} of its {summary.done:,} runs ended infeasible."
    return sentence


class ObjectiveReport(Report):
    credit = (
        "The method is that of A. S. Lewis and M. L. Overton, Nonsmooth Optimization via "
        "Quasi-Newton Methods, Mathematical Programming 141 (2013). With constraints "
        "it follows F. E. Curtis, T. Mitchell and M. L. Overton, Optimization Methods and Software "
        "32 (2017)."
    )

    def introduction(self) -> Iterator[Block]:
        names = ", ".join(dict.fromkeys(table.objective for table in self.analysis.job.cases))
        yield Paragraph(
            f"{sum(case.done for case in self.summary.cases):,} runs of BFGS, each from its own "
            f"start, minimized f = {names}. A case's name gives its number of variables n."
        )
        tables = self.analysis.job.tables()
        for summary in self.summary.cases:
            if sentence := _limits_in_words(tables[summary.case], summary):
                yield Paragraph(sentence)
        for name, source in self.analysis.attributes.get("sources", {}).items():
            yield Paragraph(f"{name} goes on from runs of {source['case']} in {source['store']}.")
