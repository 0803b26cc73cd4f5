"""What a store shows: each case's plateaus with their verdicts, and what lies off them."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..problems.interface import Rows
from ..settings import StopReason
from ..store.reader import CaseReader, StoreReader
from .best import BestRun, best_run
from .plateaus import PlateauTally, Widths
from .processes import pool_for
from .samples import blocks_of, sample_of

_DRAWN_RUNS = 20_000
_MOST_LOW_VALUES = 20


@dataclass(frozen=True, eq=False)
class PlateauSummary:
    """`d_norm` is the median, and `stationary_share` the share, among the runs that moved.

    The verdict is on `run`, the most nearly stationary run at the plateau's value, which makes the
    best case for a minimum.
    """

    value: float
    f_min: float
    f_max: float
    count: int
    share: float
    stopped_at_start: int
    d_norm: float
    stationary_share: float
    run: int
    first_and_last: list[tuple[int, int]]  # rank from 1, and run
    verdict: Any

    def as_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "first_and_last"}


@dataclass(frozen=True, eq=False)
class CaseSummary:
    case: Any
    total: int
    done: int
    best: BestRun | None
    lowest_f: float  # also of the runs that diverged
    above_ceiling: int
    between_plateaus: int
    stopped_at_start: int
    diverged: int
    stop_reasons: dict[str, int]
    widths: Widths
    plateaus: list[Any]
    facts: dict[str, Any]  # the problem's own
    f: Array  # of evenly spread runs, for drawing
    source_f: Array | None

    def as_json(self) -> dict[str, Any]:
        names = "done total lowest_f stopped_at_start between_plateaus stop_reasons"
        facts = {name: getattr(self, name) for name in names.split()} | self.facts
        facts = {"best": self.best and self.best.as_row()} | facts
        return self.case.attributes() | facts | {"plateaus": [p.as_json() for p in self.plateaus]}


@dataclass(frozen=True, eq=False)
class Summary:
    store: StoreReader
    analysis: Any
    cases: list[CaseSummary]
    low_values: list[Any]

    def notices(self) -> list[str]:
        """What a reader must not overlook: values that are too low, and checks that failed."""
        concerned = defaultdict[str, list[str]](list)
        for case in self.cases:
            for notice in self.analysis.notices(case):
                concerned[notice].append(case.case.name)
        failures = [f"{', '.join(names)}: {notice}" for notice, names in concerned.items()]
        return [*map(str, self.low_values[:_MOST_LOW_VALUES]), *failures]

    def as_json(self) -> dict[str, Any]:
        return {
            "store": str(self.store.path),
            "complete": all(case.done == case.total for case in self.cases),
            "cases": {case.case.name: case.as_json() for case in self.cases},
            "notices": self.notices(),
            "below_half": [asdict(value) for value in self.low_values],
        }


def count_values(values: Array) -> Counter[int]:
    kinds, counts = np.unique(values, return_counts=True)
    return Counter(dict(zip(kinds.tolist(), counts.tolist(), strict=True)))


def median(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else math.nan


def _ranks(reader: CaseReader, runs: list[tuple[float, int]]) -> dict[int, int]:
    """From 1, by f and then by run."""
    ranks = {run: 1 for _, run in runs}
    for block in reader.blocks(["f"] if runs else []):
        for f, run in set(runs):
            ranks[run] += int(np.sum((block["f"] < f) | (block["f"] == f) & (block["run"] < run)))
    return ranks


def _summarize_plateau(
    tally: PlateauTally, sampled: Rows, ranks: dict[int, int], done: int
) -> PlateauSummary:
    is_undecided, _, _, run = tally.typical
    return PlateauSummary(
        value=tally.plateau.value,
        f_min=tally.f_min,
        f_max=tally.f_max,
        count=tally.count,
        share=tally.count / done,
        stopped_at_start=tally.count - tally.moved,
        d_norm=median(sampled["d_norm"]),
        stationary_share=tally.stationary / tally.moved,
        run=int(run),
        first_and_last=[(ranks[end], int(end)) for _, end in dict.fromkeys(tally.ends)],
        verdict="undecided" if is_undecided else "stationary",
    )


def _summarize_case(reader: CaseReader, analysis: Any) -> CaseSummary:
    sample, widths = sample_of(reader, analysis), analysis.widths
    plateaus, measure = analysis.find_plateaus(sample), analysis.sampled_columns[0]
    tallies = [analysis.tally_type(plateau, measure) for plateau in plateaus]
    reasons, counts, lowest = Counter[int](), Counter[str](), math.nan
    for block in blocks_of(reader, analysis, [measure, *analysis.tally_type.columns]):
        f, block["is_stationary"] = block["f"], analysis.is_stationary(block)
        is_between = f <= widths.ceiling
        for tally in tallies:
            tally.add(block)
            is_between &= ~tally.plateau.holds(f)
        reasons += count_values(block["stop_reason"])
        lowest = float(np.fmin.reduce(block["last_f"], initial=lowest))
        counts.update(
            above=int(np.sum(f > widths.ceiling)),
            between=int(is_between.sum()),
            unmoved=int(np.sum(block["iterations"] == 0)),
            diverged=int(analysis.has_diverged(block).sum()),
        )
    ranks, summaries = _ranks(reader, [end for tally in tallies for end in tally.ends]), []
    for plateau, tally in zip(plateaus, tallies, strict=True):
        moved = plateau.members[sample["has_moved"][plateau.members]]
        sampled = {name: values[moved] for name, values in sample.items()}
        common = _summarize_plateau(tally, sampled, ranks, reasons.total())
        summaries.append(analysis.describe_plateau(reader, common, tally, sampled))
    drawn = slice(None, None, max(1, -(-len(sample["f"]) // _DRAWN_RUNS)))
    best = best_run(reader, analysis)
    above = {analysis.above_ceiling[1]: counts["above"]} if analysis.above_ceiling else {}
    return CaseSummary(
        case=reader.case,
        total=reader.rows,
        done=reasons.total(),
        best=best,
        lowest_f=lowest,
        above_ceiling=counts["above"],
        between_plateaus=counts["between"],
        stopped_at_start=counts["unmoved"],
        diverged=counts["diverged"],
        stop_reasons={r.value: reasons[r.code] for r in StopReason if reasons[r.code]},
        widths=widths,
        plateaus=summaries,
        facts=analysis.case_facts(reader.case, best) | above,
        f=sample["f"][drawn].copy(),
        source_f=sample["source_f"][drawn].copy() if "source_f" in sample else None,
    )


def summarize(store: StoreReader, cases: Iterable[str] = ()) -> Summary:
    analysis = store.job.analysis()
    readers = store.select(cases)
    analysis.prepare(store)
    with pool_for(len(readers)) as pool:
        summaries = list(pool.map(partial(_summarize_case, analysis=analysis), readers))
    suspects = [store.cases[s.case] for s in summaries if s.lowest_f < store.job.suspicious_below]
    return Summary(store, analysis, summaries, store.job.recheck(suspects))
