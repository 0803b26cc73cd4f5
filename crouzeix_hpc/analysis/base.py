"""What `summary`, `report`, `export`, `verify` and `inspect` ask of a problem.

The defaults suit any function. A problem overrides those where it knows more.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problems.interface import Case, Job, Rows
from ..settings import StopReason
from ..store.reader import CaseReader, StoreReader
from .best import BestRun
from .plateaus import Plateau, PlateauTally, Widths, locate_plateaus
from .report.blocks import Block, Heading, Paragraph, Picture, Table
from .summary import CaseSummary, PlateauSummary, Summary

SHARE = "the part of the runs that end on a plateau, which is a value of f that many runs reach"


class Analysis:
    title = ""  # of the report
    # A plateau's typical run is the one with the least value in the first of these columns.
    sampled_columns: tuple[str, ...] = ("d_norm",)
    widths = Widths(0.0)  # of every plateau, if they are known beforehand
    tally_type: type[PlateauTally] = PlateauTally
    # In words and as a key of JSON: the runs that end too high to be on a plateau, if any can.
    above_ceiling: tuple[str, str] | None = None
    # The arrays that an export splits into real and imaginary parts, and an axis counted from 0.
    complex_arrays: tuple[str, ...] = ()
    axis_from_zero = ""

    def __init__(self, job: Job) -> None:
        self.job: Any = job

    # Summary

    def prepare(self, store: StoreReader) -> None:
        """Load what every case's verdicts need, before the cases are shared out."""

    def has_diverged(self, rows: Rows) -> Array:
        """By their `stop_reason`. Such runs count for no plateau, and not as the best."""
        return np.zeros(len(rows["f"]), bool)

    def find_plateaus(self, sample: Rows) -> list[Plateau]:
        return locate_plateaus(sample["f"], self.widths, sample["has_moved"])

    def highest_hit(self, reader: CaseReader, best: Rows) -> float:
        """The largest f that counts as that of the best run, whose row is given."""
        return float(best["f"] + self.widths.half)

    def is_stationary(self, rows: Rows) -> Array:
        """By their `stop_reason`, or the first of `sampled_columns`."""
        raise NotImplementedError

    def describe_plateau(
        self, reader: CaseReader, plateau: PlateauSummary, tally: Any, sampled: Rows
    ) -> PlateauSummary:
        """With whatever more the problem can say. `sampled` has some of the plateau's runs."""
        return plateau

    def case_facts(self, case: Any, best: BestRun | None) -> dict[str, Any]:
        """Further keys for the case's JSON."""
        return {}

    def describe_case(self, case: Any) -> str:
        """Words to follow its name and its count of runs."""
        return ""

    def heading(self, summary: CaseSummary) -> str:
        return f"{summary.done:,} of {summary.total:,} runs{self.describe_case(summary.case)}"

    def legend_for(self, shown: str) -> dict[str, str]:
        """The entries of the legend whose symbols occur in this text."""
        return {symbol: text for symbol, text in self.legend().items() if symbol in shown}

    def legend(self) -> dict[str, str]:
        """Each symbol of the summary and the report, with what it means; f comes first."""
        raise NotImplementedError

    plateau_columns: tuple[str, ...] = ("f_min", "f_max", "d_norm")  # beside those of every table

    def plateau_rows(self, summary: CaseSummary) -> list[dict[str, Any]]:
        """Python gives the `plateau_columns`, and `summary` prints their `printed_columns`."""
        names = ("share", "count", "run", "verdict", "d_norm", "f_min", "f_max")
        return [
            {"f": p.value} | {name: getattr(p, name) for name in names} for p in summary.plateaus
        ]

    def printed_columns(self, summary: CaseSummary) -> dict[str, tuple[str, str]]:
        """Keys of `plateau_rows`, each with its heading and the format of its numbers."""
        digits = -math.floor(math.log10(self.widths.core))  # more would be noise
        return {
            "f": ("f", f".{digits}f"),
            "share": ("share", ".1%"),
            "run": ("run", "d"),
            "d_norm": ("median ‖d‖", ".1e"),
            "verdict": ("verdict", ""),
        }

    def plateau_table(self, summary: CaseSummary) -> Table:
        columns = self.printed_columns(summary)
        rows = [[row[key] for key in columns] for row in self.plateau_rows(summary)]
        caption = "Each plateau, with its most nearly stationary run and the verdict on that run."
        return Table(f"plateaus_{summary.case.name}", caption, dict(columns.values()), rows)

    def notices(self, summary: CaseSummary) -> list[str]:
        """Warnings, which follow the case's name in the summary, the report and Python."""
        return []

    def closing_lines(self, summary: CaseSummary) -> list[str]:
        return []

    # Report

    def introduction(self, summary: Summary) -> Iterator[Block]:
        yield from ()

    def sections(self, summary: Summary) -> Iterator[Block]:
        from .report import figures

        for case in summary.cases:
            yield Heading(2, case.case.name)
            yield Paragraph(f"{self.heading(case)}.")
            if case.done:
                caption = "The final values of f, sorted. A flat stretch is a plateau."
                yield Picture(f"sorted_{case.case.name}", caption, figures.sorted_runs, case)
            if case.plateaus:
                yield self.plateau_table(case)

    credit = ""  # the report's last sentence

    # Export

    def labels(self, case: Case, all_cases: list[Any]) -> dict[str, Any]:
        """Columns that repeat in each of a case's rows. All cases give the same keys and types."""
        return case.attributes()

    def for_matlab(self, rows: Rows) -> Rows:
        """MATLAB keeps a stack of matrices along the last axis."""
        return {name: np.moveaxis(v, 0, -1) if v.ndim == 3 else v for name, v in rows.items()}

    # Verify

    proves_lowest = False  # whether the lowest f of each chunk is always proved

    def start_verifying(self, readers: list[CaseReader], objective: Any, proofs: int) -> str | None:
        """Returns why no value can be recomputed, if that is so."""
        if objective is not None:
            raise InputError("--objective applies only to the store of your own objective")
        return None

    def wrong_rows(
        self, case: Any, rows: Rows, sampled: Array, proved: Array
    ) -> Iterator[tuple[Array, str]]:
        """Which of these finished rows have each fault. Those marked are recomputed, or proved."""
        raise NotImplementedError

    def is_conclusive(self, store_attributes: dict[str, Any], case: Any) -> bool:
        """Whether a row that recomputes to another value is thereby proved wrong."""
        return True

    # Inspect

    inspect_options: tuple[str, ...] = ()

    def inspect(self, reader: CaseReader, run: int, plot: Path | None) -> dict[str, Any]:
        row = reader.row(run)
        del row["done"]
        return row | {"stop_reason": StopReason.from_code(row["stop_reason"])}
