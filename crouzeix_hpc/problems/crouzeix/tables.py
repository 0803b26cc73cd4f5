"""The tables of the ratio's report."""

from itertools import groupby
from typing import Any

from ...analysis.report.blocks import Table
from ...analysis.results import CaseSummary
from ...numerics.configuration import Configuration
from ...store.reader import CaseReader
from . import atlas
from .analysis import RatioPlateau
from .plateaus import CORE_WIDTH


def plateau_table(name: str, cases: list[tuple[CaseSummary, CaseReader]]) -> Table:
    """Tabulate the first and last run of each plateau for one n and m, as the paper does."""
    arrays = ("numerator", "denominator", "f", "z_eps_count", "disc", "d_norm", "d_norm_normalized")
    rows = []
    for summary, reader in cases:
        ends = [(p, rank, run) for p in summary.plateaus for rank, run in p.first_and_last]
        stored = reader.take([run for _, _, run in ends], arrays)
        for index, (plateau, rank, run) in enumerate(ends):
            N, D, f, count, is_disc, d, normalized = (stored[name][index].item() for name in arrays)
            if is_disc:
                count = None
            rows.append(
                [summary.case.field, rank, N, D, f, count, d, plateau.share, normalized, run]
            )
    columns = {"field": "", "rank": "d", "numerator": ".3e", "denominator": ".3e", "f": ".10f"}
    columns |= {"|Z_ε|": "d", "‖d‖": ".3e", "share": ".1%", "normalized ‖d‖": ".3e", "run": "d"}
    caption = (
        "The first and last run of each plateau. |Z_ε| is blank on a disc, where Z is a circle."
    )
    names = {"|Z_ε|": "z_eps_count", "normalized ‖d‖": "d_norm_normalized"}
    return Table(name, caption, columns, rows, csv_names=names)


def verdict_table(
    name: str, plateaus: list[tuple[str, RatioPlateau, Configuration | None]]
) -> Table:
    columns = {
        "field": "",
        "f": ".6f",
        "share": ".1%",
        "run": "d",
        "configuration": "",
        "verdict": "",
    }
    rows = [
        [
            field,
            p.shown_value,
            p.share,
            p.run,
            str(shape or "unreadable"),
            str(p.verdict),
            p.stationary_share,
        ]
        for field, p, shape in plateaus
    ]
    caption = "Each plateau, by the run that makes the best case for a minimum."
    wrapped = {"configuration": 0.25, "verdict": 0.25}
    return Table(name, caption, columns | {"stationary runs": ".1%"}, rows, wrapped=wrapped)


def shared_values_table(cases: list[CaseSummary]) -> Table:
    """Tabulate which cases have each plateau's value, and where it first appears."""
    found = sorted((p.shown_value, summary.case) for summary in cases for p in summary.plateaus)
    groups: list[list[Any]] = []
    for value, case in found:
        if not groups or value - groups[-1][0][0] > CORE_WIDTH:
            groups.append([])
        groups[-1].append((value, case))
    rows = []
    for group in groups:
        problems = sorted(case.problem() for _, case in group)
        sizes = [problem[:2] for problem in problems]
        shared = {str(problem[:2]): 0 for problem, same in groupby(problems) if len(list(same)) > 1}
        counts = [sum(case.field == field for _, case in group) for field in ("real", "complex")]
        rows.append([group[len(group) // 2][0], *sizes[0], *counts, " ".join(shared) or "none"])
    columns = {"f": ".5f", "first n": "d", "first m": "d", "real cases": "d", "complex cases": "d"}
    caption = (
        "Each plateau value, the least n and m that have it, and the (n, m) where both fields do."
    )
    return Table(
        "shared_values", caption, columns | {"shared at": ""}, rows, wrapped={"shared at": 0.45}
    )


def atlas_table(cases: list[CaseSummary]) -> Table:
    rows = [
        [summary.case.name, p.shown_value, p.share, *p.atlas.cells()]
        for summary in cases
        for p in summary.plateaus
        if p.atlas
    ]
    columns = {"case": "", "f": ".6f", "share": ".1%"} | dict.fromkeys(atlas.COLUMNS, "")
    columns["multiplicity"] = "d"
    caption = (
        "Each plateau between 0.5 and 1, with the multiplicity of its root at 0. The other "
        "columns say how it behaves among the pairs that keep this root."
    )
    wrapped = dict(zip(atlas.COLUMNS[1:], (0.19, 0.12, 0.19), strict=True))
    rows.sort(key=lambda row: round(row[1], 5))
    return Table("atlas", caption, columns, rows, wrapped=wrapped)
