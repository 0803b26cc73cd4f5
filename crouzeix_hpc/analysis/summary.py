"""What a store shows: each case's plateaus with their verdicts, and what lies off them."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..campaign.recheck import LowValue, recheck_low_values
from ..errors import InputError
from ..numerics.descent import STATIONARY_BELOW, Status, Verdict, judge
from ..settings import SUSPICIOUS_BELOW, StopReason
from ..store.case import Case
from ..store.reader import CaseReader, Rows, StoreReader
from .atlas import CANDIDATES, AtlasEntry, chart
from .plateaus import ABOVE_ONE, CORE_WIDTH, HALF_WIDTH, find_plateaus, is_inner

_COLUMNS = ("f", "z_eps_count", "disc", "d_norm", "d_norm_normalized", "stop_reason", "iterations")
# Of a case's runs, at most so many find its plateaus and give their medians; so many are drawn.
_SAMPLE_RUNS, _DRAWN_RUNS = 200_000, 20_000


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
    atlas: AtlasEntry | None  # for a plateau between 1/2 and 1

    def as_json(self) -> dict[str, Any]:
        hidden = ("c", "A", "verdict", "first_and_last", "atlas")
        facts = {name: value for name, value in vars(self).items() if name not in hidden}
        facts |= {"verdict": self.verdict.status, "slope": self.verdict.slope}
        facts["escapes_to"] = self.verdict.escapes_to
        if descent := self.verdict.descent:
            facts["enclosure"] = [descent.before.lower, descent.before.upper]
            facts["nearby_enclosure"] = [descent.after.lower, descent.after.upper]
        unknown = dict.fromkeys(("multiplicity", "held", "closed_form"))
        return facts | (self.atlas.as_json() if self.atlas else unknown)


@dataclass(frozen=True, eq=False)
class CaseSummary:
    case: Case
    total: int
    done: int
    lowest_f: float
    above_one: int
    between_plateaus: int
    stopped_at_start: int
    stop_reasons: dict[str, int]
    plateaus: list[PlateauSummary]
    f: Array  # of evenly spread runs, for drawing
    source_f: Array | None

    def as_json(self) -> dict[str, Any]:
        names = "done total lowest_f stopped_at_start above_one between_plateaus stop_reasons"
        facts = {name: getattr(self, name) for name in names.split()}
        return self.case.attributes() | facts | {"plateaus": [p.as_json() for p in self.plateaus]}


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


class _Tally:
    """What every run says of one plateau, gathered chunk by chunk."""

    def __init__(self, value: float) -> None:
        self.value = value
        self.count = self.stationary = self.core = self.discs = 0
        self.sizes: Counter[int] = Counter()  # of Z_ε, among the runs that moved
        self.typical = (math.inf, math.inf, math.inf)  # its normalized ‖d‖, f and run
        self.ends = [(math.inf, -1), (-math.inf, -1)]  # f and run

    def add(self, rows: Rows) -> None:
        is_member = np.abs(rows["f"] - self.value) <= HALF_WIDTH
        self.count += int(is_member.sum())
        moved = np.flatnonzero(is_member & rows["has_moved"])
        if not len(moved):
            return
        f, run, d_norm = (rows[name][moved] for name in ("f", "run", "d_norm_normalized"))
        self.stationary += int(np.sum(d_norm <= STATIONARY_BELOW))
        self.sizes += _counts(rows["z_eps_count"][moved])
        first, last = f.argmin(), len(f) - 1 - f[::-1].argmax()
        self.ends = [
            min(self.ends[0], (f[first], run[first])),
            max(self.ends[1], (f[last], run[last])),
        ]
        if (core := np.abs(f - self.value) <= CORE_WIDTH / 2).any():
            self.core += int(core.sum())
            self.discs += int(rows["disc"][moved][core].sum())
            keys = np.nan_to_num(d_norm[core], nan=math.inf), f[core], run[core]
            best = np.lexsort(keys[::-1])[0]
            self.typical = min(self.typical, (keys[0][best], keys[1][best], keys[2][best]))


def _counts(values: Array) -> Counter[int]:
    kinds, counts = np.unique(values, return_counts=True)
    return Counter(dict(zip(kinds.tolist(), counts.tolist(), strict=True)))


def _blocks(reader: CaseReader, names: Iterable[str]) -> Iterator[Rows]:
    for block in reader.blocks(names):
        # A refined row starts where a run ended, so it need not move to count.
        yield block | {"has_moved": (block["iterations"] > 0) | ("source_f" in reader.columns)}


def _sample(reader: CaseReader) -> Rows:
    """Evenly spread runs; all, in a case of the paper's size. Runs are independent."""
    stride = max(1, -(-reader.count_done() // _SAMPLE_RUNS))
    names = [
        "f",
        "d_norm",
        "d_norm_normalized",
        "iterations",
        *{"source_f"} & reader.columns.keys(),
    ]
    parts = [reader.take([], names) | {"has_moved": np.zeros(0, bool), "run": np.zeros(0, int)}]
    for block in _blocks(reader, names):
        parts.append({name: values[::stride].copy() for name, values in block.items()})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _ranks(reader: CaseReader, runs: list[tuple[float, int]]) -> dict[int, int]:
    """From 1, by f and then by run."""
    ranks = {run: 1 for _, run in runs}
    for block in reader.blocks(["f"] if runs else []):
        for f, run in set(runs):
            ranks[run] += int(np.sum((block["f"] < f) | (block["f"] == f) & (block["run"] < run)))
    return ranks


def _summarize_plateau(
    reader: CaseReader, tally: _Tally, sampled: Rows, ranks: dict[int, int], done: int, eps: float
) -> PlateauSummary:
    run, moved = int(tally.typical[2]), tally.sizes.total()
    pair = reader.take([run], ["c", "A"])
    try:
        verdict = judge(pair["c"][0], pair["A"][0], eps, reader.case.hold)
    except InputError:  # a damaged row, which `verify` names, or one without a normal form
        verdict = Verdict(Status.UNDECIDED, math.nan)
    is_disc = tally.discs > tally.core / 2
    return PlateauSummary(
        value=tally.value,
        count=tally.count,
        share=tally.count / done,
        stopped_at_start=tally.count - moved,
        z_eps_count=None if is_disc else tally.sizes.most_common(1)[0][0],
        z_eps_shares={} if is_disc else {k: v / moved for k, v in sorted(tally.sizes.items())},
        d_norm=_median(sampled["d_norm"]),
        d_norm_normalized=_median(sampled["d_norm_normalized"]),
        stationary_share=tally.stationary / moved,
        run=run,
        first_and_last=[(ranks[end], int(end)) for _, end in dict.fromkeys(tally.ends)],
        c=pair["c"][0],
        A=pair["A"][0],
        verdict=verdict,
        atlas=_chart(reader, tally.value, sampled, eps),
    )


def _chart(reader: CaseReader, value: float, sampled: Rows, eps: float) -> AtlasEntry | None:
    if not is_inner(value):
        return None
    runs = sampled["run"][np.argsort(np.abs(sampled["f"] - value), kind="stable")[:CANDIDATES]]
    pairs = reader.take(runs, ["c", "A"])
    return chart(value, zip(pairs["c"], pairs["A"], strict=True), reader.case.hold, eps)


def _median(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else math.nan


def _summarize_case(reader: CaseReader, eps: float) -> CaseSummary:
    sample = _sample(reader)
    plateaus = find_plateaus(sample["f"], sample["has_moved"])
    tallies, reasons = [_Tally(plateau.value) for plateau in plateaus], Counter[int]()
    lowest, above_one, between, unmoved = math.nan, 0, 0, 0
    for block in _blocks(reader, _COLUMNS):
        f = block["f"]
        is_between = f <= ABOVE_ONE
        for tally in tallies:
            tally.add(block)
            is_between &= np.abs(f - tally.value) > HALF_WIDTH
        reasons += _counts(block["stop_reason"])
        lowest = float(np.fmin.reduce(f, initial=lowest))
        above_one += int(np.sum(f > ABOVE_ONE))
        between += int(is_between.sum())
        unmoved += int(np.sum(block["iterations"] == 0))
    ranks, summaries = _ranks(reader, [end for tally in tallies for end in tally.ends]), []
    for plateau, tally in zip(plateaus, tallies, strict=True):
        moved = plateau.members[sample["has_moved"][plateau.members]]
        sampled = {name: values[moved] for name, values in sample.items()}
        summaries.append(_summarize_plateau(reader, tally, sampled, ranks, reasons.total(), eps))
    drawn = slice(None, None, max(1, -(-len(sample["f"]) // _DRAWN_RUNS)))
    return CaseSummary(
        case=reader.case,
        total=reader.rows,
        done=reasons.total(),
        lowest_f=lowest,
        above_one=above_one,
        between_plateaus=between,
        stopped_at_start=unmoved,
        stop_reasons={r.value: reasons[r.code] for r in StopReason if reasons[r.code]},
        plateaus=summaries,
        f=sample["f"][drawn].copy(),
        source_f=sample["source_f"][drawn].copy() if "source_f" in sample else None,
    )


def summarize(store: StoreReader, cases: Iterable[str] = ()) -> Summary:
    readers, eps = store.select(cases), store.attributes["job"]["eps"]
    summaries = [_summarize_case(reader, eps) for reader in readers]
    suspects = [store.cases[s.case] for s in summaries if s.lowest_f < SUSPICIOUS_BELOW]
    return Summary(store, summaries, recheck_low_values(suspects))
