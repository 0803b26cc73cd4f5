"""What a store shows: each case's plateaus with their verdicts, and what lies off them."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial

import numpy as np

from ..problem import Rows
from ..settings import StopReason
from ..store.reader import CaseReader, StoreReader
from .base import MOST_SHOWN_LOW_VALUES, Analysis, analysis_of
from .best import best_run
from .plateaus import PlateauTally, count_values, median
from .processes import pool_for
from .results import CaseSummary, PlateauSummary, Summary
from .samples import blocks_of, sample_of

_DRAWN_RUNS = 20_000


def _ranks(reader: CaseReader, runs: list[tuple[float, int]]) -> dict[int, int]:
    """Rank these runs from 1, by f and then by run."""
    if not runs:
        return {}
    ranks = {run: 1 for _, run in runs}
    for block in reader.blocks(["f"]):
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


def _summarize_case(reader: CaseReader, analysis: Analysis) -> CaseSummary:
    sample = sample_of(reader, analysis)
    widths = analysis.widths
    plateaus = analysis.find_plateaus(sample)
    measure = analysis.sampled_columns[0]
    tallies = [analysis.tally_type(plateau, measure) for plateau in plateaus]
    reasons = Counter[int]()
    counts = Counter[str]()
    lowest = math.nan
    for block in blocks_of(reader, analysis, [measure, *analysis.tally_type.columns]):
        f = block["f"]
        block["is_stationary"] = analysis.is_stationary(block)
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
    ranks = _ranks(reader, [end for tally in tallies for end in tally.ends])
    summaries = []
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
        facts=analysis.case_facts(reader, best) | above,
        drawn={name: sample[name][drawn].copy() for name in ("f", *analysis.sampled_columns)},
    )


def summarize(store: StoreReader, cases: Iterable[str] = (), may_spawn: bool = False) -> Summary:
    readers = store.select(cases)
    with pool_for(len(readers), may_spawn) as pool:
        return summarize_in_pool(store, readers, pool)


def summarize_in_pool(store: StoreReader, readers: list[CaseReader], pool: Executor) -> Summary:
    analysis = analysis_of(store)
    analysis.prepare()
    summaries = list(pool.map(partial(_summarize_case, analysis=analysis), readers))
    suspects = [store.cases[s.case] for s in summaries if s.lowest_f < store.job.suspicious_below]
    low_values = analysis.recheck(suspects)
    concerned = defaultdict[str, list[str]](list)
    for summary in summaries:
        for notice in analysis.notices(summary):
            concerned[notice].append(summary.case.name)
    notices = [f"{', '.join(names)}: {notice}" for notice, names in concerned.items()]
    return Summary(
        store, summaries, low_values, [*map(str, low_values[:MOST_SHOWN_LOW_VALUES]), *notices]
    )
