"""What a store is to hold, and whether an existing one may be extended to that."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import moved
from ..errors import StoreError
from ..problems.interface import Case, Job
from ..store.reader import StoreReader
from ..store.schema import row_bytes
from .task import Task

_METADATA_BYTES = 50_000  # of one case


class Plan:
    """The runs of a job, from its seed."""

    def __init__(self, job: Job, name: str = "a job from Python") -> None:
        self.job, self.name = job, name
        self.rows = dict.fromkeys(job.all_cases, job.runs)

    @contextmanager
    def prepared(self, patience: float) -> Iterator[None]:
        try:
            self.job.prepare(patience)
            yield
        finally:
            if cleanup := self.job.cleanup():
                cleanup()

    def attributes(self, store: Path | None = None) -> dict[str, Any]:
        return {"job": self.job.model_dump()}

    def task(self, case: Case, first_run: int, count: int) -> Task:
        job, source = self.job.for_task(case, first_run, count)
        return Task(job, case, first_run, count, source)

    def estimate(self) -> tuple[float, int]:
        """Core-seconds, and bytes before compression."""
        return (
            sum(rows * self.job.guess_seconds(case) for case, rows in self.rows.items()),
            sum(rows * row_bytes(case) + _METADATA_BYTES for case, rows in self.rows.items()),
        )

    def check_continues(self, store: StoreReader) -> None:
        """Refuse, by name, anything but more runs and more cases."""
        stored = {**store.attributes, "job": store.job.model_dump()}
        if type(store.job) is not type(self.job):
            raise StoreError(f"{store.path} holds another kind of problem; choose another store")
        if store.has_source != ("source" in self.attributes()):
            maker = "refine" if store.has_source else "run"
            raise StoreError(f"{store.path} was made by `crouzeix {maker}`; choose another store")
        old, new = (_fixed_settings(each, self.job) for each in (stored, self.attributes()))
        changes = [
            f"`{key}` is {old.get(key)!r} there and {value!r} here"
            for key, value in new.items()
            if value != old.get(key)
        ]
        if dropped := [case for case in store.cases if case not in self.rows]:
            names, first = ", ".join(case.name for case in dropped), dropped[0].attributes()
            changes.append(f"`cases` leaves out {names} (the first has {json.dumps(first)})")
        for case, reader in store.cases.items():
            if self.rows.get(case, math.inf) < reader.rows:
                changes.append(f"`runs` is {reader.rows} there and only {self.rows[case]} here")
                break
        for reader in store.cases.values():
            # Its rows would differ under another seed too, which says nothing of the function.
            if not changes and reader.written_chunks():
                changes += self.job.changes_from(store.attributes, reader)
        if changes:
            raise StoreError(
                f"{store.path} holds a different campaign: {'; '.join(dict.fromkeys(changes))}. "
                "Only more runs or more cases extend a store"
            )


def _fixed_settings(attributes: dict[str, Any], job: Job) -> dict[str, Any]:
    settings = {**attributes["job"], "source": attributes.get("source", {})}
    flat = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            flat.update({f"{key}.{name}": item for name, item in value.items()})
        else:
            flat[key] = value
    return {
        key: value
        for key, value in flat.items()
        if key not in (*job.changeable_keys, "source.store", "source.relative")
    }


__getattr__ = moved.released_names(__name__)
