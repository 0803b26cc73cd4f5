"""The paper's figures and tables, in the order of the report."""

from collections.abc import Iterator
from itertools import groupby

from ...analysis.report.blocks import Block, Details, Heading, Paragraph, Picture
from ...analysis.report.page import Report
from ...analysis.results import CaseSummary, Summary
from ...errors import InputError
from ...numerics.configuration import FAR_ROOT, Configuration, describe
from ...ratio_settings import format_lowest
from . import figures, tables
from .analysis import RatioPlateau
from .atlas import AtlasEntry
from .job import RefinedJob

_PICTURES_A_SHEET = 20
_SAME_VALUE = 2e-5


def _introduction(summary: Summary) -> Iterator[Block]:
    store = summary.store
    done = sum(case.done for case in summary.cases)
    method = "paper's" if store.attributes["job"]["method"] == "paper" else "normalized"
    start = (
        "a run of another store" if isinstance(store.job, RefinedJob) else "its own random start"
    )
    text = (
        "The Crouzeix ratio f of a polynomial p and a matrix A was minimized over both. Crouzeix's "
        f"conjecture is that f ≥ 1/2. There were {done:,} runs of the {method} method, each from "
        f"{start}."
    )
    values = [case.lowest_f for case in summary.cases if case.lowest_f > 0]
    if values and not summary.low_values:
        text += f" The lowest f is {format_lowest(min(values))}."
    yield Paragraph(text)


def _describe(plateau: RatioPlateau | AtlasEntry, eps: float) -> Configuration | None:
    try:
        return describe(plateau.c, plateau.A, eps)
    except InputError:  # a damaged row: `verify` names it
        return None


def _proof_of_descent(field: str, plateau: RatioPlateau) -> Details:
    descent = plateau.verdict.descent
    before = descent.before
    after = descent.after
    return Details(
        f"Proof of descent from {plateau.shown_value:.6f} ({field}): "
        f"f ≤ {after.upper + 5e-8:.7f} at distance {descent.distance:.2g}",
        f"# Run {plateau.run} has f in [{before.lower}, {before.upper}].\n"
        f"# This pair, near its normal form, has f in [{after.lower}, {after.upper}].\n"
        f"c = {descent.c.tolist()!r}\nA = {descent.A.tolist()!r}",
    )


def _degree_section(summary: Summary, cases: list[CaseSummary], eps: float) -> Iterator[Block]:
    case = cases[0].case
    label = f"n{case.n}_m{case.m}{case.suffix}"
    yield Heading(3, f"n = {case.n}, m = {case.m}" + (case.held and f", with {case.held}"))
    plateaus = [(s.case.field, p, _describe(p, eps)) for s in cases for p in s.plateaus]
    if not plateaus:
        yield Paragraph("No plateau stands out among the finished runs.")
        return
    yield tables.verdict_table(f"verdicts_{label}", plateaus)
    pictures = [
        (f"{field}, f = {p.shown_value:.4f}", shape.geometry)
        for field, p, shape in plateaus
        if shape
    ]
    if pictures:
        caption = (
            "The configuration of each plateau, in the normal form. Roots beyond "
            f"|z| = {FAR_ROOT:g} are left out."
        )
        yield Picture(f"configurations_{label}", caption, figures.plateau_pictures, pictures)
    yield tables.plateau_table(
        f"plateaus_{label}", [(s, summary.store.cases[s.case]) for s in cases]
    )
    yield from (_proof_of_descent(field, p) for field, p, _ in plateaus if p.verdict.descent)


def _distinct_entries(cases: list[CaseSummary]) -> list[AtlasEntry]:
    """Return the smallest case's entry for each value and multiplicity, sorted by value."""
    distinct: list[AtlasEntry] = []
    for entry in (p.atlas for summary in cases for p in summary.plateaus if p.atlas):
        alike = (other for other in distinct if other.multiplicity == entry.multiplicity)
        if all(abs(entry.value - other.value) > _SAME_VALUE for other in alike):
            distinct.append(entry)
    return sorted(distinct, key=lambda entry: entry.value)


def _atlas_section(cases: list[CaseSummary], eps: float) -> Iterator[Block]:
    if not (table := tables.atlas_table(cases)).rows:
        return
    yield Heading(2, "Atlas of the values between 0.5 and 1", "atlas")
    pictures = [
        (f"f = {(entry.closed_form or entry).value:.6f}, k = {entry.multiplicity}", shape.geometry)
        for entry in _distinct_entries(cases)
        if (shape := _describe(entry, eps))
    ]
    caption = (
        "One pair for each value, from the smallest case that has it, with its root of "
        "multiplicity k held."
    )
    for number, first in enumerate(range(0, len(pictures), _PICTURES_A_SHEET), 1):
        sheet = pictures[first : first + _PICTURES_A_SHEET]
        yield Picture(f"atlas_{number}", caption, figures.plateau_pictures, sheet)
    yield table


def _sections(summary: Summary, eps: float) -> Iterator[Block]:
    for n, same_order in groupby(summary.cases, lambda each: each.case.n):
        cases = list(same_order)
        yield Heading(2, f"n = {n}", f"n{n}")
        caption = "Sorted final values of f. Runs that ended above 1.1 lie beyond the frame."
        yield Picture(f"sorted_n{n}", caption, figures.sorted_values, cases)
        if isinstance(summary.store.job, RefinedJob):
            caption = (
                "f before and after refinement. A local minimum would stay on the diagonal. "
                "Values above 1.1 are drawn at the edge."
            )
            yield Picture(f"refinement_n{n}", caption, figures.before_and_after, cases)
        for _, same in groupby(cases, lambda each: each.case.problem()):
            yield from _degree_section(summary, list(same), eps)
    yield from _atlas_section(summary.cases, eps)
    yield Heading(2, "Values shared by the real and complex cases", "shared")
    yield tables.shared_values_table(summary.cases)


class RatioReport(Report):
    title = "Crouzeix ratio"
    credit = (
        "The experiment is that of M. L. Overton, Local Minimizers of the Crouzeix Ratio: A "
        "Nonsmooth Optimization Case Study, arXiv:2105.14176."
    )

    def introduction(self) -> Iterator[Block]:
        return _introduction(self.summary)

    def sections(self) -> Iterator[Block]:
        return _sections(self.summary, self.analysis.job.eps)
