"""The best run of a case."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..settings import StopReason
from ..store.reader import CaseReader
from .samples import blocks_of


class BestRun(NamedTuple):
    run: int
    f: float
    hits: int  # the runs that reached its f, with itself
    stop_reason: str
    point: dict[str, Array]  # as x, or c and A

    def as_row(self) -> dict[str, Any]:
        return {
            name: value for name, value in self._asdict().items() if name != "point"
        } | self.point

    def point_as_code(self) -> str:
        """With every digit."""
        return "\n".join(f"{name} = {values.tolist()!r}" for name, values in self.point.items())


def point_columns(reader: CaseReader) -> list[str]:
    return [name for name, column in reader.columns.items() if column.axes]


def best_run(reader: CaseReader, analysis: Any) -> BestRun | None:
    """The first with the least f, among those that have one and did not diverge."""
    f, run = math.inf, -1
    for block in blocks_of(reader, analysis):
        if (block["f"] < f).any():
            f, run = float(np.nanmin(block["f"])), int(block["run"][np.nanargmin(block["f"])])
    if run < 0:
        return None
    row = reader.row(run)
    limit = analysis.highest_hit(reader, row | {"run": run})
    hits = sum(int(np.sum(block["f"] <= limit)) for block in blocks_of(reader, analysis))
    point = {name: row[name] for name in point_columns(reader)}
    return BestRun(run, f, hits, StopReason.from_code(row["stop_reason"]).value, point)
