"""Stores of the user's objective. Only `verify` runs it, and only if the user names it."""

import json
import math
import uuid
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.base import SHARE, Analysis
from ...analysis.plateaus import Plateau
from ...analysis.report.blocks import Block, Paragraph
from ...analysis.samples import sample_of
from ...analysis.summary import CaseSummary, PlateauSummary, Summary
from ...arrays import Array
from ...display import readable_json
from ...errors import InputError
from ...settings import VALUELESS, StopReason
from ...store.reader import CaseReader, StoreReader
from ..interface import Rows
from . import plateaus
from .case import ObjectiveCase, check_objective
from .checks import Checks
from .identity import naming_run
from .packing import Packed, pack
from .remote import RemoteObjective

_TIMEOUT = 600.0
# What it means if runs end so. It is said if they are more than this share, or include the best.
_UNSETTLED = {
    "iteration_limit": "ran out of iterations or restarts; raise `bfgs.max_iterations`, or look "
    "for a jump of f where they end",
    "stalled": "could not go on from a point that is not shown to be stationary, as at the edge of "
    "the domain, in noise, or where f only levels off",
}
_NOTABLE_SHARE = 0.05


class ObjectiveAnalysis(Analysis):
    title = "Minimization from many starts"
    credit = (
        "The method is that of A. S. Lewis and M. L. Overton, Nonsmooth Optimization via "
        "Quasi-Newton Methods, Mathematical Programming 141 (2013)."
    )
    sampled_columns = ("d_norm", "f_variation")
    _named: Packed | None = None

    def prepare(self, store: StoreReader) -> None:
        self._doubts = {c: Checks.stored(store.attributes, c.name).doubt() for c in store.cases}

    def has_diverged(self, rows: Rows) -> Array:
        return rows["stop_reason"] == StopReason.NO_BRACKET.code

    def find_plateaus(self, sample: Rows) -> list[Plateau]:
        return plateaus.find_plateaus(sample)

    def highest_hit(self, reader: CaseReader, best: Rows) -> float:
        return plateaus.highest_hit(sample_of(reader, self), best)

    def is_stationary(self, rows: Rows) -> Array:
        return plateaus.has_converged(rows)

    def describe_plateau(
        self, reader: CaseReader, plateau: PlateauSummary, tally: Any, sampled: Rows
    ) -> PlateauSummary:
        if self._doubts[reader.case]:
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
        lines = [doubt] if summary.done and (doubt := self._doubts[summary.case]) else []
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

    def introduction(self, summary: Summary) -> Iterator[Block]:
        names = ", ".join(dict.fromkeys(table.objective for table in self.job.cases))
        yield Paragraph(
            f"{sum(case.done for case in summary.cases):,} runs of BFGS, each from its own start, "
            f"minimized f = {names}. A case's name gives its number of variables n."
        )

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

    def start_verifying(self, readers: list[CaseReader], objective: Any, proofs: int) -> str | None:
        if proofs:
            raise InputError("--certify does not apply to your own objective")
        if objective is None:
            return "No value was recomputed. For that, name the objective: --objective FILE.py:NAME"
        tables = self.job.tables()
        if len(names := {tables[reader.case].objective for reader in readers}) > 1:
            raise InputError(
                f"these cases have several objectives, {sorted(names)}; choose by --case"
            )
        try:
            check_objective(objective)
        except ValueError as error:
            raise InputError(f"--objective {error}") from None
        self._named = pack(objective, Path.cwd(), uuid.uuid4().hex)
        return None

    def is_conclusive(self, store_attributes: dict[str, Any], case: ObjectiveCase) -> bool:
        recorded = store_attributes.get("fingerprints", {}).get(case.name, {})
        is_noisy = Checks.stored(store_attributes, case.name).noise
        return self._named is None or (recorded.get("code") == self._named.files and not is_noisy)

    def wrong_rows(
        self, case: ObjectiveCase, rows: Rows, sampled: Array, proved: Array
    ) -> Iterator[tuple[Array, str]]:
        f, has_value = rows["f"], ~np.isin(rows["stop_reason"], VALUELESS)
        yield has_value & ~(f <= rows["f_start"]), "f is above its value at the start"
        if self._named and (sampled := sampled & has_value).any():
            remote = RemoteObjective(self._named.shipments[0], case, self.job.timeout or _TIMEOUT)
            stored, differs = (rows[name][sampled] for name in ("x", "f", "f_variation")), ~sampled
            with naming_run(case.name, rows["run"][sampled]):
                differs[sampled] = remote.recompute(*stored)[1]
            yield sampled & differs, "f does not follow from the stored x"
