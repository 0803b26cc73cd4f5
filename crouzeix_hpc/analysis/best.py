"""The best run of a case."""

import math

import numpy as np

from ..settings import StopReason
from ..store.reader import CaseReader
from .base import Analysis
from .results import BestRun
from .samples import blocks_of, sample_of

_EVIDENCE = "violation", "multipliers", "bound_multipliers"


def point_columns(reader: CaseReader) -> list[str]:
    return [
        name for name, column in reader.columns.items() if column.axes and name not in _EVIDENCE
    ]


def evidence_columns(reader: CaseReader) -> list[str]:
    return [name for name in _EVIDENCE if name in reader.columns]


def best_run(reader: CaseReader, analysis: Analysis) -> BestRun | None:
    """Return the first run with the least f, among those that have one and did not diverge."""
    f = math.inf
    run = -1
    for block in blocks_of(reader, analysis):
        if (block["f"] < f).any():
            f = float(np.nanmin(block["f"]))
            run = int(block["run"][np.nanargmin(block["f"])])
    if run < 0:
        return None
    row = reader.row(run)
    limit = analysis.highest_hit(row | {"run": np.array(run)}, lambda: sample_of(reader, analysis))
    hits = sum(int(np.sum(block["f"] <= limit)) for block in blocks_of(reader, analysis))
    point = {name: row[name] for name in point_columns(reader)}
    evidence = {name: row[name] for name in evidence_columns(reader)}
    reason = StopReason.from_code(row["stop_reason"]).value
    return BestRun(run, f, hits, reason, point, limit - f, evidence)
