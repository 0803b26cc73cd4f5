"""All that the campaign, the store and the clusters know of a problem.

A `Job` has the settings of a campaign, and says what they mean: the cases, a start, a run and its
cost. Making one reads no file and runs nothing, since every reader of a store does so.
"""

import math
import pkgutil
from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from .arrays import Array
from .settings import BfgsSettings, Count, Settings, StopReason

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
    when_added: Any = 0  # what the finished rows get, if a store gains this array

    def blank(self, rows: int) -> Array:
        return np.full((rows, *(size for _, size in self.axes)), self.fill, self.dtype)


# Every problem has these, and `f`.
RUN_COLUMNS = {
    "stop_reason": Column("int8", -1, "why the run ended"),
    "iterations": Column("int64", -1, "BFGS iterations"),
    "evaluations": Column("int64", -1, "trial points", may_be_zero=False),
    "seconds": Column("float64", math.nan, "CPU time of the run"),
}


def ranked_f(rows: Rows, never_best: tuple[StopReason, ...]) -> Array:
    """Return f, but NaN for the runs that ended for one of these reasons."""
    is_excluded = np.isin(rows["stop_reason"], [reason.code for reason in never_best])
    return np.where(is_excluded, math.nan, rows["f"])


def feasible_f(rows: Rows) -> Array:
    """Return f, but NaN for a run that ended outside its constraints, where a low f means
    nothing."""
    return ranked_f(rows, (StopReason.INFEASIBLE,))


class Case(Protocol):
    """One function to minimize, and one group of the store. It is small, and hashable."""

    @property
    def name(self) -> str: ...

    def __hash__(self) -> int: ...

    def attributes(self) -> dict[str, Any]:
        """Return what tells it from the job's other cases, as plain data."""

    def columns(self) -> dict[str, Column]: ...


CaseT = TypeVar("CaseT", bound=Case)


class Minimizer(Protocol):
    def run(self, starts: Array) -> Rows:
        """Return a row for each start; or for the first few, if the rest would take very long."""

    def position(self) -> object:
        """Return something that changes with every evaluation.

        Another thread asks, to tell slow from stuck.
        """


class RunFailed(Exception):
    """A run cannot be finished. `rows` are those of the runs before it.

    If a later run is at fault, as in a batch, `culprit` names it in words.
    """

    def __init__(self, reason: str, rows: Rows, culprit: str = "") -> None:
        super().__init__(reason)
        self.rows = rows
        self.culprit = culprit


class Job(Settings, Generic[CaseT]):
    """The keys of a job file, and what they mean. A subclass is a problem."""

    seed: Count = Field(ge=0, lt=2**63)
    runs: Count = Field(ge=1, le=MAX_RUNS)
    alpha: float = Field(default=0.0, ge=0)
    bfgs: BfgsSettings = BfgsSettings()

    problem: ClassVar[str]  # its name, in a job and in a store
    # The classes that stand in for the engine's own Plan, Analysis, Report, Verifier or Inspector,
    # by those names. One that is given as "module:Class" is imported only when it is needed.
    parts: ClassVar[Mapping[str, str | type]] = {}
    verbatim_keys: ClassVar[tuple[str, ...]] = ()  # whose values keep their case
    suspicious_below: ClassVar[float] = -math.inf  # a lower f needs `Analysis.recheck`
    # The stop reasons of runs whose f means nothing. No view takes such a run for the best.
    never_best: ClassVar[tuple[StopReason, ...]] = (StopReason.INFEASIBLE,)
    takes_budgets: ClassVar[bool] = False  # whether it honours `max_evaluations` and `max_seconds`

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if (count := len(self.all_cases)) > MAX_CASES:
            raise ValueError(f"`cases` makes {count} cases; the limit is {MAX_CASES}")
        if not self.takes_budgets:
            self.bfgs.refuse_budget()
        return self

    def part(self, default: type[_Item]) -> type[_Item]:
        found: Any = self.parts.get(default.__name__, default)
        return pkgutil.resolve_name(found) if isinstance(found, str) else found

    @classmethod
    def translated(cls, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return a job from Python, with other libraries' objects put into the job's own keys."""
        return given

    def note_origin(self, folder: Path, given: Mapping[str, Any]) -> None:
        """Note the folder in which the job's files lie, and its values as they were given."""

    def format_lowest(self, f: float) -> str:
        return repr(f)

    # For the store

    @property
    @abstractmethod
    def all_cases(self) -> list[CaseT]:
        """The cases, in the order in which they are run and shown."""

    @classmethod
    def of_store(cls, attributes: Mapping[str, Any]) -> "Job[CaseT]":
        return cls.model_validate(attributes["job"])

    @property
    def format_version(self) -> int:
        """The oldest format that can hold the job's store."""
        return 3

    def columns(self, case: CaseT) -> dict[str, Column]:
        """Return arrays beside the case's own. A store may gain one when it is extended."""
        return {}

    def planned_rows(self, attributes: Mapping[str, Any]) -> dict[CaseT, int]:
        return dict.fromkeys(self.all_cases, self.runs)

    # For the driver and the workers

    def guess_seconds(self, case: CaseT) -> float:
        """Guess the seconds of one run on one core. A campaign measures it as it goes."""
        return 0.1

    def load(self) -> None:
        """Load the machine code, or compile it."""

    @abstractmethod
    def starts(self, case: CaseT, first_run: int, count: int) -> Array:
        """Return a row of variables for each run."""

    def minimizer(self, case: CaseT) -> Minimizer:
        """Return the case's minimizer.

        Only a problem whose Plan makes tasks of its own can do without.
        """
        raise NotImplementedError

    def longest_evaluation(self, case: CaseT) -> float:
        """Return the seconds after which a minimizer whose position stands still counts as
        stuck."""
        return math.inf
