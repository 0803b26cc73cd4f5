"""What a summary and the tables ask of a problem. The defaults suit any function."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..arrays import Array
from ..problem import Rows
from ..settings import StopReason
from ..store.reader import CaseReader, StoreReader
from .plateaus import Plateau, PlateauTally, Widths, locate_plateaus
from .results import BestRun, CaseSummary, PlateauSummary

MOST_SHOWN_LOW_VALUES = 20
SHARE = "the part of the runs that end on a plateau, which is a value of f that many runs reach"


class Analysis:
    # A plateau's typical run is the one with the least value in the first of these columns.
    sampled_columns: tuple[str, ...] = ("d_norm",)
    widths = Widths(1e-6)  # of every plateau
    tally_type: type[PlateauTally] = PlateauTally
    # In words and as a key of JSON: the runs that end too high to be on a plateau, if any can.
    above_ceiling: tuple[str, str] | None = None
    counts_unmoved = False  # whether a run that stays at its start is evidence of a minimum
    # The arrays that an export splits into real and imaginary parts, and an axis counted from 0.
    complex_arrays: tuple[str, ...] = ()
    axis_from_zero = ""

    def __init__(self, store: StoreReader) -> None:
        """Keep no reader of the store, since the analysis is sent to other processes."""
        self.job: Any = store.job
        self.attributes = store.attributes
        self.store_path = store.path

    # Summary

    def prepare(self) -> None:
        """Compile what every case's verdicts need, before the cases are shared out."""

    def has_diverged(self, rows: Rows) -> Array:
        """Mark the runs that have diverged. They count for no plateau, and not as the best."""
        return np.zeros(len(rows["f"]), bool)

    def find_plateaus(self, sample: Rows) -> list[Plateau]:
        return locate_plateaus(sample["f"], self.widths, sample["has_moved"])

    def highest_hit(self, best: Rows, sample: Callable[[], Rows]) -> float:
        """Return the largest f that counts as that of the best run, whose row is given."""
        return float(best["f"] + self.widths.half)

    def is_stationary(self, rows: Rows) -> Array:
        """Mark the stationary runs, by their `stop_reason`, or the first of `sampled_columns`."""
        return rows["stop_reason"] == StopReason.CONVERGED.code

    def describe_plateau(
        self, reader: CaseReader, plateau: PlateauSummary, tally: Any, sampled: Rows
    ) -> PlateauSummary:
        """Add to the plateau whatever more the problem can say. `sampled` has some of its runs."""
        return plateau

    def case_facts(self, reader: CaseReader, best: BestRun | None) -> dict[str, Any]:
        """Return further keys for the case's JSON."""
        return {}

    def recheck(self, readers: Iterable[CaseReader]) -> list[Any]:
        """Return what a proof makes of the runs of these cases below the job's
        `suspicious_below`."""
        return []

    def describe_case(self, case: Any) -> str:
        """Return words to follow its name and its count of runs."""
        return ""

    def heading(self, summary: CaseSummary) -> str:
        return f"{summary.done:,} of {summary.total:,} runs{self.describe_case(summary.case)}"

    def legend_for(self, shown: str) -> dict[str, str]:
        """Return the entries of the legend whose symbols occur in this text."""
        return {symbol: text for symbol, text in self.legend().items() if symbol in shown}

    def legend(self) -> dict[str, str]:
        """Return each symbol of the summary and the report, with what it means; f comes first."""
        return {"f": "the value at a run's last point", "share": SHARE}

    plateau_columns: tuple[str, ...] = ("f_min", "f_max", "d_norm")  # beside those of every table

    def plateau_rows(self, summary: CaseSummary) -> list[dict[str, Any]]:
        """Return a row for each plateau.

        Python gives the `plateau_columns`, and `summary` prints their `printed_columns`.
        """
        names = ("share", "count", "run", "verdict", "d_norm", "f_min", "f_max")
        return [
            {"f": p.value} | {name: getattr(p, name) for name in names} for p in summary.plateaus
        ]

    def printed_columns(self, summary: CaseSummary) -> dict[str, tuple[str, str]]:
        """Return keys of `plateau_rows`, each with its heading and the format of its numbers."""
        digits = -math.floor(math.log10(self.widths.core))  # more would be noise
        return {
            "f": ("f", f".{digits}f"),
            "share": ("share", ".1%"),
            "run": ("run", "d"),
            "d_norm": ("median ‖d‖", ".1e"),
            "verdict": ("verdict", ""),
        }

    def notices(self, summary: CaseSummary) -> list[str]:
        """Return warnings, which follow the case's name in the summary, the report and Python."""
        return []

    def closing_lines(self, summary: CaseSummary) -> list[str]:
        return []

    # Export

    def labels(self, case: Any, all_cases: list[Any]) -> dict[str, Any]:
        """Return columns that repeat in each of a case's rows.

        All cases give the same keys and types.
        """
        return case.attributes()

    def provenance(self) -> dict[str, Any]:
        """Return what an export keeps of the store's attributes."""
        return {"job": self.attributes["job"], "seed": self.job.seed}

    def for_matlab(self, rows: Rows) -> Rows:
        """Return the rows for export to MATLAB.

        MATLAB keeps a stack of matrices along the last axis.
        """
        return {name: np.moveaxis(v, 0, -1) if v.ndim == 3 else v for name, v in rows.items()}


def analysis_of(store: StoreReader) -> Analysis:
    return store.job.part(Analysis)(store)
