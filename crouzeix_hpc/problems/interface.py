"""All that the campaign, the store and the clusters know of a problem.

A `Job` has the settings of a campaign, and says what they mean: the cases, a start, a run and its
cost. Making one reads no file and runs nothing, since every reader of a store does so.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..arrays import Array
from ..settings import BfgsSettings, Count, Settings

MAX_RUNS = 10**9
MAX_CASES = 500

Rows = dict[str, Array]
_Item = TypeVar("_Item")
# In a table of cases, a bare value stands for a list of one.
Choices = Annotated[
    list[_Item],
    Field(min_length=1),
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
]


class Column(NamedTuple):
    """An array of a store, with a row for each run."""

    dtype: str
    fill: Any  # what an unfinished row holds
    description: str
    axes: tuple[tuple[str, int], ...] = ()
    # In a copy with other chunks, only a value that no finished run can have shows a lost one.
    may_be_blank: bool = False
    may_be_zero: bool = True

    def blank(self, rows: int) -> Any:
        return np.full((rows, *(size for _, size in self.axes)), self.fill, self.dtype)


# Every problem has these, and `f`.
RUN_COLUMNS = {
    "stop_reason": Column("int8", -1, "why the run ended"),
    "iterations": Column("int64", -1, "BFGS iterations"),
    "evaluations": Column("int64", -1, "trial points", may_be_zero=False),
    "seconds": Column("float64", math.nan, "CPU time of the run"),
}


class Case(Protocol):
    """One function to minimize, and one group of the store. It is small, and hashable."""

    @property
    def name(self) -> str: ...

    def __hash__(self) -> int: ...

    def attributes(self) -> dict[str, Any]:
        """What tells it from the job's other cases, as plain data."""

    def columns(self) -> dict[str, Column]: ...


class Minimizer(Protocol):
    def run(self, starts: Array) -> Rows:
        """A row for each start; or for the first few, if the rest would take very long."""

    def position(self) -> object:
        """Changes with every evaluation. Another thread asks for it, to tell slow from stuck."""


class RunFailed(Exception):
    """A run cannot be finished. `rows` are those of the runs before it."""

    def __init__(self, reason: str, rows: Rows) -> None:
        super().__init__(reason)
        self.rows = rows


class Job(Settings):
    seed: Count = Field(ge=0, lt=2**63)
    runs: Count = Field(ge=1, le=MAX_RUNS)
    alpha: float = Field(default=0.0, ge=0)
    bfgs: BfgsSettings = BfgsSettings()

    # Keys whose values keep their case, and keys that may change while a store is extended.
    verbatim_keys: ClassVar[tuple[str, ...]] = ()
    changeable_keys: ClassVar[tuple[str, ...]] = ("runs", "cases")
    # The f to plot, if that is known beforehand; and the f that is too low to stand unchecked.
    plot_range: ClassVar[tuple[float, float] | None] = None
    suspicious_below: ClassVar[float] = -math.inf
    # What 1/f is called, if the dashboard is to show it.
    reciprocal_name: ClassVar[str] = ""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if (count := len(self.all_cases)) > MAX_CASES:
            raise ValueError(f"`cases` makes {count} cases; the limit is {MAX_CASES}")
        return self

    @property
    @abstractmethod
    def all_cases(self) -> list[Any]:
        """In the order in which they are run and shown."""

    @abstractmethod
    def starts(self, case: Any, first_run: int, count: int, source: Rows | None) -> Array:
        """A row of variables for each run. `source` is from `for_task`, or from another store."""

    @abstractmethod
    def minimizer(self, case: Any) -> Minimizer: ...

    @abstractmethod
    def guess_seconds(self, case: Any) -> float:
        """Of one run on one core. A campaign measures it as it goes."""

    @abstractmethod
    def longest_evaluation(self, case: Any) -> float:
        """The seconds after which a minimizer whose position stands still counts as stuck."""

    @abstractmethod
    def load(self) -> None:
        """Load the machine code, or compile it."""

    @abstractmethod
    def analysis(self) -> Any:
        """The problem's `analysis.base.Analysis`."""

    @property
    def format_version(self) -> int:
        """The oldest format that can hold the job's store."""
        return 3

    @classmethod
    def review(cls, values: Mapping[str, Any]) -> None:
        """Warn of what may not be meant in a job from Python, while it still has its own types."""

    def set_folder(self, folder: Path) -> None:
        """The files that the job names lie there."""

    def prepare(self, patience: float) -> None:
        """In the driver, before any store or worker: read and check what the job names."""

    def cleanup(self) -> Callable[[], None] | None:
        """What the driver and each worker must call when the campaign ends, however it does."""
        return None

    def dry_run(self) -> Iterable[str]:
        """Lines on what `prepare` has found."""
        return ()

    def for_task(self, case: Any, first_run: int, count: int) -> tuple[Self, Rows | None]:
        """What a worker needs for these runs: the job, and rows to start from."""
        return self, None

    def store_attributes(self, existing: Any) -> dict[str, Any]:
        """What the store keeps beside the job's keys. `existing` is its reader, if it is there."""
        return {}

    def changes_from(self, stored: dict[str, Any], reader: Any) -> Iterable[str]:
        """How a case differs from the one that a store has begun, by its attributes and rows."""
        return ()

    def recheck(self, readers: Iterable[Any]) -> list[Any]:
        """What a proof makes of the runs of these cases that end below `suspicious_below`."""
        return []

    def format_lowest(self, f: float) -> str:
        return repr(f)
