"""What a store shows: each case's plateaus with their verdicts, and what lies off them."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..campaign.recheck import LowValue, recheck_low_values
from ..errors import InputError
from ..numerics.descent import STATIONARY_BELOW, Status, Verdict, judge
from ..settings import StopReason
from ..store.reader import CaseReader, Rows, StoreReader
from ..store.schema import Case
from .plateaus import ABOVE_ONE, CORE_WIDTH, HALF_WIDTH, Plateau, find_plateaus

_COLUMNS = ("f", "z_eps_count", "disc", "d_norm", "d_norm_normalized", "stop_reason", "iterations")


@dataclass(frozen=True, eq=False)
class PlateauSummary:
    """Medians and `z_eps_count` (the commonest; None on a disc) are over the runs that moved.

    The verdict is on `run`, the run near the plateau's value with the least normalized ‖d‖:
    the one that makes the best case for a minimum.
    """

    value: float
    count: int
    share: float
    stopped_at_start: int
    z_eps_count: int | None
    z_eps_shares: dict[int, float]
    d_norm: float
    d_norm_normalized: float
    stationary_share: float
    run: int
    first_and_last: list[tuple[int, int]]  # rank from 1, and run
    c: Array
    A: Array
    verdict: Verdict

    def as_json(self) -> dict[str, Any]:
        hidden = ("c", "A", "verdict", "first_and_last")
        facts = {name: value for name, value in vars(self).items() if name not in hidden}
        facts |= {"verdict": self.verdict.status, "slope": self.verdict.slope}
        facts["escapes_to"] = self.verdict.escapes_to
        if descent := self.verdict.descent:
            facts["enclosure"] = [descent.before.lower, descent.before.upper]
            facts["nearby_enclosure"] = [descent.after.lower, descent.after.upper]
        return facts


@dataclass(frozen=True, eq=False)
class CaseSummary:
    case: Case
    total: int
    f: Array  # of the finished runs, in the store's order
    source_f: Array | None
    stopped_at_start: int
    stop_reasons: dict[str, int]
    plateaus: list[PlateauSummary]

    @property
    def done(self) -> int:
        return len(self.f)

    @property
    def lowest_f(self) -> float:
        return float(np.fmin.reduce(self.f, initial=math.nan))

    @property
    def above_one(self) -> int:
        return int(np.sum(self.f > ABOVE_ONE))

    @property
    def between_plateaus(self) -> int:
        return int(np.sum(self.f <= ABOVE_ONE)) - sum(
            int(np.sum(np.abs(self.f[self.f <= ABOVE_ONE] - plateau.value) <= HALF_WIDTH))
            for plateau in self.plateaus
        )

    def as_json(self) -> dict[str, Any]:
        names = "done total lowest_f stopped_at_start above_one between_plateaus stop_reasons"
        facts = {name: getattr(self, name) for name in names.split()}
        return self.case._asdict() | facts | {"plateaus": [p.as_json() for p in self.plateaus]}


@dataclass(frozen=True, eq=False)
class Summary:
    store: StoreReader
    cases: list[CaseSummary]
    low_values: list[LowValue]

    def as_json(self) -> dict[str, Any]:
        return {
            "store": str(self.store.path),
            "complete": all(case.done == case.total for case in self.cases),
            "cases": {case.case.name: case.as_json() for case in self.cases},
            "below_half": [asdict(value) for value in self.low_values],
        }


def _summarize_plateau(
    reader: CaseReader, rows: Rows, has_moved: Array, plateau: Plateau, eps: float
) -> PlateauSummary:
    moved = plateau.members[has_moved[plateau.members]]
    core = moved[np.abs(rows["f"][moved] - plateau.value) <= CORE_WIDTH / 2]
    typical = core[np.argsort(rows["d_norm_normalized"][core], kind="stable")[0]]
    run = int(rows["run"][typical])
    pair = reader.take([run], ["c", "A"])
    try:
        verdict = judge(pair["c"][0], pair["A"][0], eps)
    except InputError:  # a damaged row: `verify` names it
        verdict = Verdict(Status.UNDECIDED, math.nan)
    is_disc = rows["disc"][core].mean() > 0.5
    ranks = (
        np.sum(rows["f"] < rows["f"][plateau.members[0]])
        + 1
        + np.flatnonzero(has_moved[plateau.members])
    )
    sizes = Counter(rows["z_eps_count"][moved].tolist())
    ends = [0, -1] if len(moved) > 1 else [0]
    return PlateauSummary(
        value=plateau.value,
        count=len(plateau.members),
        share=len(plateau.members) / len(has_moved),
        stopped_at_start=len(plateau.members) - len(moved),
        z_eps_count=None if is_disc else sizes.most_common(1)[0][0],
        z_eps_shares={} if is_disc else {k: v / len(moved) for k, v in sorted(sizes.items())},
        d_norm=float(np.median(rows["d_norm"][moved])),
        d_norm_normalized=float(np.median(rows["d_norm_normalized"][moved])),
        stationary_share=float(np.mean(rows["d_norm_normalized"][moved] <= STATIONARY_BELOW)),
        run=run,
        first_and_last=[(int(ranks[end]), int(rows["run"][moved[end]])) for end in ends],
        c=pair["c"][0],
        A=pair["A"][0],
        verdict=verdict,
    )


def _summarize_case(reader: CaseReader, has_source: bool, eps: float) -> CaseSummary:
    rows = reader.finished([*_COLUMNS, *(["source_f"] if has_source else [])])
    # A refined row starts where a run ended, so it need not move to count.
    has_moved = (rows["iterations"] > 0) | has_source
    reasons = Counter(rows["stop_reason"].tolist())
    return CaseSummary(
        reader.case,
        reader.rows,
        rows["f"],
        rows.get("source_f"),
        int(np.sum(rows["iterations"] == 0)),
        {reason.value: reasons[reason.code] for reason in StopReason if reasons[reason.code]},
        [
            _summarize_plateau(reader, rows, has_moved, plateau, eps)
            for plateau in find_plateaus(rows["f"], has_moved)
        ],
    )


def summarize(store: StoreReader, cases: Iterable[str] = ()) -> Summary:
    readers, eps = store.select(cases), store.attributes["job"]["eps"]
    summaries = [_summarize_case(reader, store.has_source, eps) for reader in readers]
    return Summary(store, summaries, recheck_low_values(readers))
