"""A case's finished runs as the analysis sees them: chunk by chunk, or as a sample in memory."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..problem import Rows, feasible_f, ranked_f
from ..store.reader import CaseReader
from .base import Analysis

# Of a case's runs, at most so many find its plateaus and give their medians.
_SAMPLE_RUNS = 200_000


def _seen(rows: Rows, analysis: Analysis) -> Rows:
    """Return the rows as the analysis counts them.

    A run that diverged has found nothing, so it has no `f`, but only a `last_f`. One that is
    infeasible has neither.
    """
    return rows | {
        "f": np.where(analysis.has_diverged(rows), np.nan, ranked_f(rows, analysis.job.never_best)),
        "last_f": feasible_f(rows),
        "has_moved": (rows["iterations"] > 0) | analysis.counts_unmoved,
    }


def _names(others: Iterable[str]) -> set[str]:
    return {"f", "iterations", "stop_reason", *others}


def blocks_of(
    reader: CaseReader, analysis: Analysis, columns: Iterable[str] = ()
) -> Iterator[Rows]:
    return (_seen(block, analysis) for block in reader.blocks(_names(columns)))


def sample_of(reader: CaseReader, analysis: Analysis) -> Rows:
    """Sample evenly spread runs; all, in a case of the paper's size. Runs are independent."""
    stride = max(1, -(-reader.count_done() // _SAMPLE_RUNS))
    columns = analysis.sampled_columns
    parts = [_seen(reader.take([], _names(columns)), analysis) | {"run": np.zeros(0, int)}]
    for block in blocks_of(reader, analysis, columns):
        parts.append({name: values[::stride].copy() for name, values in block.items()})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
