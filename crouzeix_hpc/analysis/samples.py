"""A case's finished runs as the analysis sees them: chunk by chunk, or as a sample in memory."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..problems.interface import Rows
from ..store.reader import CaseReader

# Of a case's runs, at most so many find its plateaus and give their medians.
_SAMPLE_RUNS = 200_000


def _seen(rows: Rows, reader: CaseReader, analysis: Any) -> Rows:
    """A run that diverged has found nothing, so it has no `f`, but only a `last_f`."""
    return rows | {
        "f": np.where(analysis.has_diverged(rows), np.nan, rows["f"]),
        "last_f": rows["f"],
        # A refined row starts where a run ended, so it need not move to count.
        "has_moved": (rows["iterations"] > 0) | ("source_f" in reader.columns),
    }


def _names(others: Iterable[str]) -> set[str]:
    return {"f", "iterations", "stop_reason", *others}


def blocks_of(reader: CaseReader, analysis: Any, columns: Iterable[str] = ()) -> Iterator[Rows]:
    return (_seen(block, reader, analysis) for block in reader.blocks(_names(columns)))


def sample_of(reader: CaseReader, analysis: Any) -> Rows:
    """Evenly spread runs; all, in a case of the paper's size. Runs are independent."""
    stride = max(1, -(-reader.count_done() // _SAMPLE_RUNS))
    columns = [*analysis.sampled_columns, *{"source_f"} & reader.columns.keys()]
    parts = [_seen(reader.take([], _names(columns)), reader, analysis) | {"run": np.zeros(0, int)}]
    for block in blocks_of(reader, analysis, columns):
        parts.append({name: values[::stride].copy() for name, values in block.items()})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
