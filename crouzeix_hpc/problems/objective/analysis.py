"""How stores of the user's objective are summarized. Nothing here runs it."""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...analysis.base import SHARE, Analysis
from ...analysis.plateaus import Plateau, Widths
from ...analysis.results import CaseSummary, PlateauSummary
from ...arrays import Array
from ...display import readable_json
from ...problem import Rows
from ...settings import StopReason
from ...store.reader import CaseReader
from . import plateaus
from .case import ObjectiveCase
from .checks import Checks

# What it means if runs end so. It is said if they are more than this share, or include the best.
_UNSETTLED = {
    "iteration_limit": "ran out of iterations or restarts; raise `bfgs.max_iterations`, or look "
    "for a jump of f where they end",
    "stalled": "could not go on from a point that is not shown to be stationary, as at the edge of "
    "the domain, in noise, or where f only levels off",
}
_NOTABLE_SHARE = 0.05


class ObjectiveAnalysis(Analysis):
    sampled_columns = ("d_norm", "f_variation")
    widths = Widths(0.0)  # each plateau has its own

    def _doubt(self, case: ObjectiveCase) -> str | None:
        return Checks.stored(self.attributes, case.name).doubt()

    def has_diverged(self, rows: Rows) -> Array:
        return rows["stop_reason"] == StopReason.NO_BRACKET.code

    def find_plateaus(self, sample: Rows) -> list[Plateau]:
        return plateaus.find_plateaus(sample)

    def highest_hit(self, best: Rows, sample: Callable[[], Rows]) -> float:
        return plateaus.highest_hit(sample(), best)

    def describe_plateau(
        self, reader: CaseReader, plateau: PlateauSummary, tally: Any, sampled: Rows
    ) -> PlateauSummary:
        if self._doubt(reader.case):
            return replace(plateau, verdict="undecided", stationary_share=math.nan)
        return plateau

    def describe_case(self, case: ObjectiveCase) -> str:
        return f", with {text}" if (text := case.described_parameters()) else ""

    def printed_columns(self, summary: CaseSummary) -> dict[str, tuple[str, str]]:
        return {
            "shown_f": ("f", "s"),
            "share": ("share", ".1%"),
            "f_min": ("lowest", ".15g"),
            "f_max": ("highest", ".15g"),
            "run": ("run", "d"),
            "d_norm": ("median ‖d‖", ".1e"),
            "verdict": ("verdict", ""),
        }

    def plateau_rows(self, summary: CaseSummary) -> list[dict[str, Any]]:
        return [
            row | {"shown_f": plateaus.shared_digits(row["f_min"], row["f_max"])}
            for row in super().plateau_rows(summary)
        ]

    def notices(self, summary: CaseSummary) -> list[str]:
        lines = [doubt] if summary.done and (doubt := self._doubt(summary.case)) else []
        if summary.diverged:
            lines.append(
                f"f was still falling in {summary.diverged:,} runs; it may be unbounded below, or "
                "have a pole. They count for no plateau, and not as the best"
            )
        for reason, meaning in _UNSETTLED.items():
            count = summary.stop_reasons.get(reason, 0)
            has_best = summary.best is not None and summary.best.stop_reason == reason
            if count > _NOTABLE_SHARE * summary.done or has_best:
                among = ", the best among them," if has_best else ""
                lines.append(f"{count:,} of {summary.done:,} runs{among} {meaning}")
        return [f"{line}." for line in lines]

    def legend(self) -> dict[str, str]:
        return {
            "f": "the value of your objective at a run's last point. For a plateau, the digits "
            "that its runs share, from the lowest to the highest",
            "share": SHARE,
            "‖d‖": "the distance from 0 to the convex hull of gradients sampled around a run's "
            "last point",
            "run": "the index of the plateau's most nearly stationary run",
            "verdict": "“stationary” if that run's ‖d‖ is negligible beside those gradients, which "
            "does not prove a minimum; else “undecided”",
        }

    def labels(self, case: Any, all_cases: list[ObjectiveCase]) -> dict[str, Any]:
        """Text stays inside JSON, where no spreadsheet takes it for a formula."""
        every = [json.loads(each.parameters) for each in all_cases]
        numeric = [k for k in every[0] if all(type(each.get(k)) in (int, float) for each in every)]
        own = json.loads(case.parameters)
        labels = case.attributes() | {"parameters": readable_json(own)}
        return labels | {f"parameter_{key}": float(own[key]) for key in numeric}
