"""What a report is made of. A problem gives these in order, and the page shows them."""

import csv
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..base import Analysis
from ..results import CaseSummary
from .latex import Wrapped, latex_table


class Heading(NamedTuple):
    level: int
    text: str
    anchor: str = ""


class Paragraph(NamedTuple):
    text: str
    is_notice: bool = False


class Legend(NamedTuple):
    meanings: dict[str, str]


class Details(NamedTuple):
    """Code that shows when its line is opened."""

    line: str
    code: str
    is_open: bool = False


class Picture(NamedTuple):
    """`draw(subject)` gives a Matplotlib figure, perhaps in another process."""

    name: str
    caption: str
    draw: Callable[[Any], Any]
    subject: Any


@dataclass(frozen=True)
class Table:
    """`columns` maps each heading to the format of its numbers. CSV keeps every digit.

    A table with several numbers in a cell has a `plain` form for CSV.
    """

    name: str
    caption: str
    columns: dict[str, str]
    rows: list[list[Any]]
    plain: "Table | None" = None
    csv_names: Mapping[str, str] = field(default_factory=dict)
    wrapped: Wrapped = field(default_factory=dict)

    def formatted(self) -> list[list[str]]:
        return [
            [
                "" if x is None else format(x, spec)
                for x, spec in zip(row, self.columns.values(), strict=True)
            ]
            for row in self.rows
        ]

    def csv(self) -> str:
        """Write the table as CSV. Headings are plain ASCII, which every spreadsheet reads alike."""
        if self.plain:
            return self.plain.csv()
        text = io.StringIO()
        spelling = str.maketrans({" ": "_", "°": "_degrees"})
        names = (self.csv_names.get(heading, heading) for heading in self.columns)
        headings = [name.replace("‖d‖", "d_norm").translate(spelling) for name in names]
        csv.writer(text).writerows([headings, *self.rows])
        return text.getvalue()

    def latex(self) -> str:
        return latex_table(self.columns, self.formatted(), self.wrapped)


def plateau_table(analysis: Analysis, summary: CaseSummary) -> Table:
    columns = analysis.printed_columns(summary)
    rows = [[row[key] for key in columns] for row in analysis.plateau_rows(summary)]
    caption = "Each plateau, with its most nearly stationary run and the verdict on that run."
    return Table(f"plateaus_{summary.case.name}", caption, dict(columns.values()), rows)


Block = Heading | Paragraph | Legend | Details | Picture | Table
