"""What a summary of a store finds."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from ..arrays import Array
from ..problem import Rows
from ..store.reader import StoreReader
from .plateaus import Widths


class BestRun(NamedTuple):
    run: int
    f: float
    hits: int  # the runs that reached its f, with itself
    stop_reason: str
    point: dict[str, Array]  # as x, or c and A
    tolerance: float = 0.0  # by how much the f of a hit may be higher
    evidence: dict[str, Array] = {}  # under constraints: the violation, and the multipliers

    def as_row(self) -> dict[str, Any]:
        row = {"run": self.run, "f": self.f, "hits": self.hits, "stop_reason": self.stop_reason}
        return row | self.point | {"hit_tolerance": self.tolerance} | self.evidence

    def point_as_code(self) -> str:
        """Write the point as Python code, with every digit."""
        arrays = (self.point | self.evidence).items()
        return "\n".join(f"{name} = {values.tolist()!r}" for name, values in arrays)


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
    drawn: Rows  # f and the sampled columns of evenly spread runs

    def as_json(self) -> dict[str, Any]:
        names = "done total lowest_f stopped_at_start between_plateaus stop_reasons"
        facts = {name: getattr(self, name) for name in names.split()} | self.facts
        facts = {"best": self.best and self.best.as_row()} | facts
        return self.case.attributes() | facts | {"plateaus": [p.as_json() for p in self.plateaus]}


@dataclass(frozen=True, eq=False)
class Summary:
    store: StoreReader
    cases: list[CaseSummary]
    low_values: list[Any]
    notices: list[str]  # what a reader must not overlook

    def as_json(self) -> dict[str, Any]:
        return {
            "store": str(self.store.path),
            "complete": all(case.done == case.total for case in self.cases),
            "cases": {case.case.name: case.as_json() for case in self.cases},
            "notices": self.notices,
            "low_values": (low_values := [asdict(value) for value in self.low_values]),
            "below_half": low_values,  # its name in the first releases
        }
