"""How stores of the user's objective are summarized. Nothing here runs it."""

import json
import math
import shlex
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...analysis.base import SHARE, Analysis
from ...analysis.plateaus import Plateau, Widths
from ...analysis.results import BestRun, CaseSummary, PlateauSummary
from ...arrays import Array
from ...display import readable_json
from ...functions.model import Setup
from ...problem import Rows
from ...settings import StopReason
from ...store.reader import CaseReader
from . import plateaus
from .case import ObjectiveCase
from .checks import Checks
from .selection import line_to_go_on

# The key of `bfgs` that ends a run for each of these reasons.
_LIMITS = {
    "iteration_limit": "max_iterations",
    "evaluation_limit": "max_evaluations",
    "time_limit": "max_seconds",
}
# Runs that did not settle are mentioned if they are more than this share, or include the best.
_NOTABLE_SHARE = 0.05


def _on_feasibility(summary: CaseSummary) -> list[str]:
    if not (count := summary.stop_reasons.get("infeasible", 0)):
        return []
    if count + summary.stop_reasons.get("not_finite", 0) == summary.done:
        return [
            f"NO run is feasible; the least violation is {summary.facts['least_violation']:.6g}. "
            "The constraints may contradict each other"
        ]
    return [
        f"{count:,} of {summary.done:,} runs ended infeasible. They count for no plateau, and not "
        "as the best"
    ]


def _on_errors(facts: dict[str, Any]) -> list[str]:
    if not facts.get("errors"):
        return []
    line = (
        f"{facts['runs_with_errors']:,} runs met {facts['errors']:,} exceptions, which count as NaN"
    )
    if first := facts["first_error"]:
        last_line = first["traceback"].rpartition("\nx = ")[0].rpartition("\n")[2]
        line += (
            f". Run {first['run']} had “{last_line[:200]}”; the store's attribute `first_errors` "
            "has its traceback"
        )
    return [line]


class ObjectiveAnalysis(Analysis):
    sampled_columns = ("d_norm", "f_variation")
    widths = Widths(0.0)  # each plateau has its own

    def _doubt(self, case: ObjectiveCase) -> str | None:
        checks = Checks.stored(self.attributes, case.name)
        setup = self._setup(case)
        was_at_risk = setup.is_constrained or "differences" in setup.gradients
        if checks.has_unjudged_rows and was_at_risk:
            return (
                "an earlier release made some or all of these runs, by differences or within "
                "bounds or constraints. Its verdicts on them were not checked against values, and "
                f"may be false, so nothing is called stationary. {self._how_to_verify(case)} "
                "judges them afresh"
            )
        return checks.doubt()

    def _setup(self, case: ObjectiveCase) -> Setup:
        return self.job.tables()[case].setup(case)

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
        has_differences = "differences" in self._setup(case).gradients
        parts = case.described_parameters(), "gradients by differences" if has_differences else ""
        return f", with {' and '.join(filter(None, parts))}" if any(parts) else ""

    def _count_cut_short(self, rows: Rows) -> int:
        """Count the infeasible runs that had reached a limit."""
        limits = self.job.bfgs
        is_cut_short = rows["iterations"] >= limits.max_iterations
        is_cut_short |= rows["evaluations"] >= (limits.max_evaluations or math.inf)
        is_cut_short |= rows["seconds"] >= (limits.max_seconds or math.inf)
        return int((is_cut_short & (rows["stop_reason"] == StopReason.INFEASIBLE.code)).sum())

    def case_facts(self, reader: CaseReader, best: BestRun | None) -> dict[str, Any]:
        facts: dict[str, Any] = {}
        if "violation" in reader.columns:
            least = [np.fmin.reduce(rows["violation"]) for rows in reader.blocks(["violation"])]
            facts["least_violation"] = float(np.fmin.reduce(least, initial=math.nan))
            names = ["stop_reason", "iterations", "evaluations", "seconds"]
            facts["infeasible_at_limit"] = sum(map(self._count_cut_short, reader.blocks(names)))
        if "errors" in reader.columns:
            counts = [
                (e.sum(), (e > 0).sum())
                for rows in reader.blocks(["errors"])
                for e in [rows["errors"]]
            ]
            facts["errors"], facts["runs_with_errors"] = np.sum([(0, 0), *counts], axis=0).tolist()
            facts["first_error"] = self.attributes.get("first_errors", {}).get(reader.case.name)
        return facts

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

    def _how_to_go_on(self, reason: str) -> str:
        line = line_to_go_on(self.store_path, {"stop_reason": reason})
        return f"To go on from there, run the job into a new store with {line} in its table"

    def _how_to_verify(self, case: ObjectiveCase) -> str:
        objective, *constraints = self.job.tables()[case].functions
        if any(name.startswith("<python>") for name in (objective, *constraints)):
            return "`cz.verify` with your functions"
        words = ["crouzeix", "verify", str(self.store_path), "--case", case.name]
        words += ["--objective", objective]
        words += [word for name in constraints for word in ("--constraint", name)]
        return f"In the job's folder, `{shlex.join(words)}`"

    def _unsettled(self, case: ObjectiveCase) -> dict[str, str]:
        """Say what it means if runs end for these reasons, and what to do."""
        meanings = {
            reason: f"used all of `bfgs.{key}`. {self._how_to_go_on(reason)}"
            for reason, key in _LIMITS.items()
        }
        meanings["iteration_limit"] = (
            f"ran out of iterations or restarts. {self._how_to_go_on('iteration_limit')}"
        )
        meanings["stalled"] = (
            "could not go on from a point that is not shown to be stationary, as at the edge of "
            "the domain, at a jump, where f only levels off, or after a large "
            f"`bfgs.gradient_tolerance`. {self._how_to_verify(case)} names each cause"
        )
        if not self.job.tables()[case].starts:
            meanings["not_finite"] = (
                "began outside the domain. To draw such starts again, run the job into a new store "
                f"with `redraw = {max(100, 10 * self.job.tables()[case].redraw)}` in its table"
            )
        return meanings

    def notices(self, summary: CaseSummary) -> list[str]:
        lines = [doubt] if summary.done and (doubt := self._doubt(summary.case)) else []
        if nan_gradient := Checks.stored(self.attributes, summary.case.name).on_nan_gradient():
            lines.append(nan_gradient)
        lines += _on_feasibility(summary) + _on_errors(summary.facts)
        if count := summary.facts.get("infeasible_at_limit"):
            lines.append(
                f"{count:,} of the infeasible runs had used all of `bfgs.max_iterations` or their "
                f"budget. {self._how_to_go_on('infeasible')}"
            )
        if summary.diverged:
            lines.append(
                f"f was still falling in {summary.diverged:,} runs; it may be unbounded below, or "
                "have a pole. They count for no plateau, and not as the best"
            )
        for reason, meaning in self._unsettled(summary.case).items():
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
            "last point, with the multiples of active constraints that balance them",
            "run": "the index of the plateau's most nearly stationary run",
            "verdict": "“stationary” if that run's ‖d‖ is negligible beside those gradients, and "
            "no value nearby was lower, which does not prove a minimum; else “undecided”",
        }

    def labels(self, case: Any, all_cases: list[ObjectiveCase]) -> dict[str, Any]:
        """Return the parameters as columns. Text stays inside JSON, where no spreadsheet runs
        it."""
        every = [json.loads(each.parameters) for each in all_cases]
        numeric = [k for k in every[0] if all(type(each.get(k)) in (int, float) for each in every)]
        own = json.loads(case.parameters)
        labels = case.attributes() | {"parameters": readable_json(own)}
        return labels | {f"parameter_{key}": float(own[key]) for key in numeric}
