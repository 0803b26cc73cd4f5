"""The report on a store of domains: the proved bounds first, and then each domain."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

from ...analysis.report.blocks import Block, Heading, Paragraph, Picture, Table
from ...analysis.report.page import Report
from ...analysis.results import CaseSummary, Summary
from . import figures
from .analysis import WIDTHS
from .proof import rounded_down


def _share(summary: CaseSummary) -> float:
    return summary.facts["best_count"] / summary.done


def _partial_cells(summary: Summary) -> set[tuple[int, float]]:
    """Return the orders and angles of which some run of the job is not in the report."""
    whole = {each.case for each in summary.cases if each.done == each.total}
    return {(case.n, case.angle) for case in summary.store.job.all_cases if case not in whole}


def _overview(proved: list[CaseSummary], partial: set[tuple[int, float]]) -> Iterator[Block]:
    """Yield the table and the plot of all bounds.

    Where several counts of signs were tried, the best stands.
    """
    ascending = sorted(proved, key=lambda s: (round(s.facts["proved_bound"], 7), _share(s)))
    best = {(s.case.n, s.case.angle): s for s in ascending}
    headings = {s.case.angle: f"{s.case.degrees}°" if s.case.angle else "strip" for s in proved}
    cells = {}
    plain = []
    curves = defaultdict[int, dict[float, float]](dict)
    for (n, angle), each in sorted(best.items(), key=lambda item: item[0]):
        bound = curves[n][angle] = each.facts["proved_bound"]
        is_partial = (n, angle) in partial
        mark = "†" if is_partial else ""
        cells[n, angle] = f"{rounded_down(bound, 7)}{mark} ({_share(each):.1%})"
        plain.append([n, angle, rounded_down(bound), _share(each), each.case.name, is_partial])
    rows = [[n, *(cells.get((n, angle)) for angle in headings)] for n in curves]
    yield Heading(2, "Proved lower bounds", "bounds")
    caption = "By order and half-angle, each with the share of the starts that found it."
    if partial & best.keys():
        caption += (
            " A bound with † may be weaker than the whole campaign's, as some runs of its order "
            "and angle are unfinished, or belong to a case that was not chosen."
        )
    columns = dict.fromkeys(("n", "angle", "bound", "share", "case", "is partial"), "")
    shown = {"n": "d"} | dict.fromkeys(headings.values(), "s")
    yield Table("bounds", caption, shown, rows, Table("bounds", caption, columns, plain))
    yield Picture("bounds", "The same bounds, over the angle.", figures.bounds_by_angle, curves)


def _domain_section(summary: Summary, cases: list[CaseSummary]) -> Iterator[Block]:
    first = cases[0].case
    label = first.name.partition("_")[0]
    yield Heading(2, f"Sector of {first.degrees}°" if first.angle else "Strip", label)
    columns = {"n": "d", "minus signs": "d", "bound": "f", "share": ".1%", "best run": "d"}
    rows = []
    best = []
    for each in cases:
        case = each.case
        run = each.facts["best_run"]
        bound = each.facts["proved_bound"]
        rows.append([case.n, case.minus_signs, rounded_down(bound), _share(each), run])
        best.append((case, summary.store.cases[case].row(run)))
    caption = (
        "The proved bound of each case. The minus signs count the directions in which W(A) "
        "touches the lower edge; in all the others it touches the upper one."
    )
    yield Table(f"bounds_{label}", caption, columns, rows)
    caption = "The best matrix of each case, moved along the domain. The axes differ in scale."
    yield Picture(f"best_{label}", caption, figures.matrices_in_domain, best)
    caption = "The final values, sorted. A flat stretch is a plateau."
    yield Picture(f"sorted_{label}", caption, figures.sorted_norms, cases)


class DomainReport(Report):
    title = "Constants of the strip and the sectors"
    leads_with_best_runs = False  # the bounds are the answer
    credit = (
        "The question is that of M. Crouzeix, Some Constants Related to Numerical Ranges, "
        "arXiv:1601.06159."
    )

    def introduction(self) -> Iterator[Block]:
        yield Paragraph(
            "The constant C(Ω, n) of a domain Ω is the supremum of ‖g(A)‖₂, over the matrices "
            "A of order n whose field of values W(A) lies in Ω, and the analytic g with |g| ≤ 1 on "
            f"Ω. {sum(case.done for case in self.summary.cases):,} runs of BFGS, each from its own "
            "start, minimized f = 1/‖g(A)‖₂ over A and over the n − 1 zeros of a Blaschke "
            "product g."
        )
        yield Paragraph(
            "Each bound below is proved in ball arithmetic for the best run of its case, and "
            "rounded down. It is a lower bound of C(Ω, n): a better matrix may exist. Its share "
            f"counts the runs whose f is within {WIDTHS.half:g} of the best. The strip is "
            "|Im z| ≤ 1, and the sector of half-angle β is |arg z| ≤ β."
        )

    def sections(self) -> Iterator[Block]:
        if proved := [case for case in self.summary.cases if case.facts["proved_bound"]]:
            yield from _overview(proved, _partial_cells(self.summary))
        for _, cases in groupby(proved, lambda each: each.case.angle):
            yield from _domain_section(self.summary, list(cases))
