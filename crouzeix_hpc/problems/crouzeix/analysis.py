"""How stores of the ratio are summarized and exported."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...analysis.base import SHARE, Analysis
from ...analysis.plateaus import median
from ...analysis.results import CaseSummary, PlateauSummary
from ...arrays import Array
from ...errors import InputError
from ...kernel.entry import load_kernel
from ...kernel.machine.loading import compile_once
from ...numerics.verdicts import STATIONARY_BELOW, PairVerdict, Status, judge
from ...problem import Rows
from ...store.reader import CaseReader
from . import atlas
from .atlas import AtlasEntry
from .case import Case
from .plateaus import WIDTHS, RatioTally, is_inner
from .recheck import recheck_low_values

_LAST_DIGIT = 1e-6


@dataclass(frozen=True, eq=False)
class RatioPlateau(PlateauSummary):
    """`z_eps_count` is the commonest among the runs that moved, and None on a disc."""

    z_eps_count: int | None
    z_eps_shares: dict[int, float]
    d_norm_normalized: float
    c: Array
    A: Array
    atlas: AtlasEntry | None  # for a plateau between 1/2 and 1

    @property
    def shown_value(self) -> float:
        """A value such as 0.9765625 must not be rounded up in one place and down in another."""
        form = self.atlas and self.atlas.closed_form
        return form.value if form and abs(form.value - self.value) < _LAST_DIGIT / 2 else self.value

    def as_json(self) -> dict[str, Any]:
        facts = {k: v for k, v in super().as_json().items() if k not in ("c", "A", "atlas")}
        facts |= {"verdict": self.verdict.status, "slope": self.verdict.slope}
        facts["escapes_to"] = self.verdict.escapes_to
        if descent := self.verdict.descent:
            facts["enclosure"] = [descent.before.lower, descent.before.upper]
            facts["nearby_enclosure"] = [descent.after.lower, descent.after.upper]
        unknown = dict.fromkeys(("multiplicity", "held", "closed_form"))
        return facts | (self.atlas.as_json() if self.atlas else unknown)


def _sizes_of_z_eps(plateau: RatioPlateau) -> str:
    common = [str(size) for size, share in plateau.z_eps_shares.items() if share >= 0.25]
    return " or ".join(common) or str(plateau.z_eps_count or "disc")


class RatioAnalysis(Analysis):
    sampled_columns: tuple[str, ...] = ("d_norm_normalized", "d_norm")
    widths = WIDTHS
    tally_type = RatioTally
    above_ceiling = ("above 1", "above_one")
    complex_arrays = ("c", "A")
    axis_from_zero = "power"

    def prepare(self) -> None:
        compile_once("kernel", load_kernel)

    def is_stationary(self, rows: Rows) -> Array:
        return rows["d_norm_normalized"] <= STATIONARY_BELOW

    def describe_plateau(
        self, reader: CaseReader, plateau: PlateauSummary, tally: RatioTally, sampled: Rows
    ) -> RatioPlateau:
        pair = reader.take([plateau.run], ["c", "A"])
        c = pair["c"][0]
        A = pair["A"][0]
        try:
            verdict = judge(c, A, self.job.eps, reader.case.hold)
        except InputError:  # a damaged row, which `verify` names, or one without a normal form
            verdict = PairVerdict(Status.UNDECIDED, math.nan)
        sizes = {} if tally.discs_less_others > 0 else tally.sizes
        return RatioPlateau(
            **vars(replace(plateau, verdict=verdict)),
            z_eps_count=tally.sizes.most_common(1)[0][0] if sizes else None,
            z_eps_shares={size: count / tally.moved for size, count in sorted(sizes.items())},
            d_norm_normalized=median(sampled["d_norm_normalized"]),
            c=c,
            A=A,
            atlas=self._chart(reader, plateau.value, sampled) if is_inner(plateau.value) else None,
        )

    def _chart(self, reader: CaseReader, value: float, sampled: Rows) -> AtlasEntry | None:
        nearest = np.argsort(np.abs(sampled["f"] - value), kind="stable")[: atlas.CANDIDATES]
        pairs = reader.take(sampled["run"][nearest], ["c", "A"])
        candidates = zip(pairs["c"], pairs["A"], strict=True)
        return atlas.chart(value, candidates, reader.case.hold, self.job.eps)

    def recheck(self, readers: Iterable[CaseReader]) -> list[Any]:
        return recheck_low_values(readers)

    def describe_case(self, case: Case) -> str:
        return case.held and f", with {case.held}"

    def legend(self) -> dict[str, str]:
        return {
            "f": "the Crouzeix ratio: max |p| on the field of values W(A), over ‖p(A)‖₂, for a "
            "matrix A of order n and a polynomial p of degree m",
            "share": SHARE,
            "|Z_ε|": "the number of peaks of |p| on the boundary of W(A) that reach 1 − ε times "
            f"the highest, for ε = {self.job.eps:g}; on a disc the whole circle does",
            "‖d‖": "the distance from 0 to the convex hull of the gradients of f at those peaks. "
            "It is small at a stationary pair, but also wherever A is huge",
            "normalized": "in the normal form: A shifted to trace 0, and A and p scaled to size 1",
            "verdict": "on the plateau's run with the least normalized ‖d‖. “Not stationary” comes "
            "with a proof that a nearby pair is lower; “stationary” does not prove a minimum",
            "multiplicity": "k, of the root that p has at 0 on a plateau between 0.5 and 1",
            "if held": "how the plateau behaves among the pairs that keep this root",
        }

    plateau_columns = (
        *Analysis.plateau_columns,
        *("d_norm_normalized", "slope", "escapes_to", "z_eps_count", "z_eps_sizes"),
        *("root_multiplicity", "if_held", "closed_form"),
    )

    def plateau_rows(self, summary: CaseSummary) -> list[dict[str, Any]]:
        return [
            row
            | {
                "shown_f": p.shown_value,
                "verdict": p.verdict.status.value,
                "d_norm_normalized": p.d_norm_normalized,
                "slope": p.verdict.slope,
                "escapes_to": p.verdict.escapes_to or math.nan,
                "z_eps_count": p.z_eps_count,
                "z_eps_sizes": _sizes_of_z_eps(p),
                "root_multiplicity": p.atlas and p.atlas.multiplicity,
                "if_held": p.atlas and p.atlas.behaviour,
                "closed_form": p.atlas and p.atlas.closed_form and str(p.atlas.closed_form),
            }
            for row, p in zip(super().plateau_rows(summary), summary.plateaus, strict=True)
        ]

    def printed_columns(self, summary: CaseSummary) -> dict[str, tuple[str, str]]:
        columns = {
            "shown_f": ("f", ".6f"),
            "share": ("share", ".1%"),
            "z_eps_sizes": ("|Z_ε|", "s"),
            "d_norm": ("median ‖d‖", ".1e"),
            "slope": ("normalized ‖d‖", ".1e"),
            "verdict": ("verdict", ""),
        }
        of_atlas = {
            "root_multiplicity": ("multiplicity", "d"),
            "if_held": ("if held", ""),
            "closed_form": ("closed form", ""),
        }
        return columns | (of_atlas if any(p.atlas for p in summary.plateaus) else {})

    def closing_lines(self, summary: CaseSummary) -> list[str]:
        return [
            f"nudged restarts leave {p.shown_value:.6f} for {p.verdict.escapes_to:.6f}"
            for p in summary.plateaus
            if p.verdict.escapes_to
        ]

    def labels(self, case: Any, all_cases: list[Case]) -> dict[str, Any]:
        labels = {"n": case.n, "m": case.m, "field": case.field}
        if any(each.held_coefficients for each in all_cases):
            labels |= {"multiplicity": case.multiplicity, "is_p_fixed": bool(case.polynomial)}
        return labels

    def for_matlab(self, rows: Rows) -> Rows:
        return super().for_matlab(rows) | {"p": rows["c"][:, ::-1]}


class RefinedAnalysis(RatioAnalysis):
    sampled_columns = (*RatioAnalysis.sampled_columns, "source_f")
    counts_unmoved = True  # each starts where a run has ended

    def provenance(self) -> dict[str, Any]:
        return super().provenance() | {"source": self.attributes["source"]}
