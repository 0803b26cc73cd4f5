"""What a store is to hold, and whether an existing one may be extended to that."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

from ..errors import StoreError
from ..problem import Job
from ..store.reader import StoreReader
from ..store.schema import row_bytes
from .task import Task

_METADATA_BYTES = 50_000  # of one case


class Plan:
    """What the driver knows of a problem. As it stands, it suits runs that follow from a seed."""

    changeable_keys: ClassVar[tuple[str, ...]] = ("runs", "cases")  # while a store is extended
    # For the dashboard: the f to plot, if that is known beforehand; and a name for 1/f, to show it.
    plot_range: ClassVar[tuple[float, float] | None] = None
    reciprocal_name: ClassVar[str] = ""

    def __init__(self, job: Job[Any], name: str = "a job from Python") -> None:
        self.job = job
        self.name = name
        self.rows: dict[Any, int] = dict.fromkeys(job.all_cases, job.runs)
        self.sends_rows = False  # whether its tasks carry about as much as they bring back
        self.cleanup: Callable[[], None] | None = None  # for each worker, however a campaign ends

    @contextmanager
    def prepared(self, patience: float | None) -> Iterator[list[str]]:
        """Read and check what the job names, before any store or worker; and yield lines on that.

        `patience` is the cluster's, in seconds; None if the runs stay in this process.
        """
        yield []

    def attributes(
        self, store: Path | None = None, existing: StoreReader | None = None
    ) -> dict[str, Any]:
        return {"problem": self.job.problem, "job": self.job.model_dump()}

    def task(self, case: Any, first_run: int, count: int) -> Task:
        return Task(self.job, case, first_run, count)

    def least_task_runs(self, case: Any) -> int:
        """Return the fewest runs for a task, where fewer would take hardly less time."""
        return 1

    def guess_seconds(self, case: Any) -> float:
        return self.job.guess_seconds(case)

    def estimate(self) -> tuple[float, int]:
        """Estimate the core-seconds, and bytes before compression."""
        return (
            sum(rows * self.guess_seconds(case) for case, rows in self.rows.items()),
            sum(rows * row_bytes(case) + _METADATA_BYTES for case, rows in self.rows.items()),
        )

    def changes_from(self, store: StoreReader) -> Iterator[str]:
        """Yield what differs beyond the job's keys. It is asked only if those agree."""
        yield from ()

    def check_continues(self, store: StoreReader) -> None:
        """Refuse, by name, anything but more runs and more cases."""
        if type(store.job).__name__ != type(self.job).__name__:
            raise StoreError(f"{store.path} holds another kind of problem; choose another store")
        if changes := list(self._changed_keys(store)) or list(self.changes_from(store)):
            raise StoreError(
                f"{store.path} holds a different campaign: {'; '.join(dict.fromkeys(changes))}. "
                f"Only more runs or more cases extend a store{self.advice_on_going_on(store)}"
            )

    def advice_on_going_on(self, store: StoreReader) -> str:
        """Return a further sentence for that refusal."""
        return ""

    def _changed_keys(self, store: StoreReader) -> Iterator[str]:
        old, new = (dict(_flat(job.model_dump())) for job in (store.job, self.job))
        for key in new | old:
            if key not in self.changeable_keys and new.get(key) != old.get(key):
                yield f"`{key}` is {old.get(key)!r} there and {new.get(key)!r} here"
        if dropped := [case for case in store.cases if case not in self.rows]:
            names = ", ".join(case.name for case in dropped)
            first = dropped[0].attributes()
            yield f"`cases` leaves out {names} (the first has {json.dumps(first)})"
        for case, reader in store.cases.items():
            if self.rows.get(case, math.inf) < reader.rows:
                yield f"`runs` is {reader.rows} there and only {self.rows[case]} here"
                break


def _flat(settings: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        inner = value.items() if isinstance(value, dict) else [("", value)]
        yield from ((f"{key}.{name}".rstrip("."), item) for name, item in inner)


def plan_of(job: Job[Any], *name: str) -> Plan:
    return job.part(Plan)(job, *name)
