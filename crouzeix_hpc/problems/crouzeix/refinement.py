"""The ratio's campaigns: from random starts, or going on from the runs of another store."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...campaign.plan import Plan
from ...campaign.task import Task
from ...errors import CrouzeixError, InputError, StoreError
from ...problem import Job, Minimizer, Rows
from ...ratio_settings import RefineSettings
from ...settings import plain, validated
from ...store.reader import CaseReader, StoreReader, is_in_range
from .case import Case
from .job import RatioJob, RefinedJob


class RatioPlan(Plan):
    plot_range = 0.47, 1.09

    def check_continues(self, store: StoreReader) -> None:
        if isinstance(store.job, RatioJob) and type(store.job) is not type(self.job):
            maker = "refine" if isinstance(store.job, RefinedJob) else "run"
            raise StoreError(f"{store.path} was made by `crouzeix {maker}`; choose another store")
        super().check_continues(store)


@dataclass(frozen=True)
class RefinementTask(Task):
    case: Case
    source: Rows

    def starts(self) -> Array:
        from ...numerics.kernel_calls import Structure, to_variables  # the driver needs no kernel

        structure = Structure.of_run(self.case.n, self.case.m, self.case.is_real, self.case.hold)
        return to_variables(structure, self.source["c"], self.source["A"])

    def run(self, minimizer: Minimizer) -> Rows:
        origin = {"source_run": self.source["run"], "source_f": self.source["f"]}
        return super().run(minimizer) | origin


class RefinementPlan(RatioPlan):
    """Refinement of a store's runs with f in a range: the first `limit` of each case."""

    def __init__(
        self,
        source: str | os.PathLike[str],
        budget: RefineSettings,
        cases: Iterable[str] = (),
        f_min: float | None = None,
        f_max: float | None = None,
        limit: int | None = None,
        max_iterations: int | None = None,
    ) -> None:
        f_min, f_max, limit = plain([f_min, f_max, limit])
        if limit is not None and limit < 1:
            raise InputError(f"limit must be at least 1, not {limit}")
        self.source = StoreReader(source)
        self.f_min = f_min
        self.f_max = f_max
        if not isinstance(self.source.job, RatioJob):
            raise InputError(
                f"refinement applies only to the Crouzeix ratio, and {self.source.path} holds "
                "another problem"
            )
        self.source_job = self.source.job
        bfgs = self.source_job.bfgs.model_dump()
        bfgs |= {} if max_iterations is None else {"max_iterations": max_iterations}
        changes = {"method": "normalized", "refine": budget.model_dump(), "bfgs": bfgs}
        job = validated(RefinedJob, self.source_job.model_dump() | changes, "job")
        super().__init__(job, f"the refinement of {self.source.path}")
        chosen = {reader.case: self._choose(reader)[:limit] for reader in self.source.select(cases)}
        self.source_runs = {case: runs for case, runs in chosen.items() if len(runs)}
        self.rows = {case: len(runs) for case, runs in self.source_runs.items()}
        self.sends_rows = True
        self._read_ahead: RefinementTask | None = None
        if not self.rows:
            raise InputError(f"{self.source.path} has no finished run in that range to refine")

    def _choose(self, reader: CaseReader) -> Array:
        """Choose among the runs before the first unfinished one, so that a longer source only
        appends rows."""
        rows = reader.finished(["f"])
        is_unbroken = rows["run"] == np.arange(len(rows["run"]))
        return rows["run"][is_unbroken & is_in_range(rows["f"], self.f_min, self.f_max)]

    def attributes(
        self, store: Path | None = None, existing: StoreReader | None = None
    ) -> dict[str, Any]:
        path = self.source.path
        source = {"store": str(path), "method": self.source_job.method}
        if store:
            with suppress(ValueError):  # on another drive
                source["relative"] = Path(os.path.relpath(path, store.resolve().parent)).as_posix()
        return {
            **super().attributes(),
            "source": {**source, "f_min": self.f_min, "f_max": self.f_max},
        }

    def task(self, case: Case, first_run: int, count: int) -> Task:
        """Make a task. It reads ahead, or every small task would decompress a whole chunk."""
        ahead = self._read_ahead
        start = first_run - ahead.first_run if ahead else -1
        if not ahead or ahead.case != case or not 0 <= start <= ahead.count - count:
            reader = self.source.cases[case]
            runs = self.source_runs[case][first_run : first_run + max(count, reader.chunk_rows)]
            ahead = self._read_ahead = refinement_task(self.job, reader, first_run, runs)
            start = 0
        rows = {name: values[start : start + count] for name, values in ahead.source.items()}
        return RefinementTask(self.job, case, first_run, count, rows)

    def check_continues(self, store: StoreReader) -> None:
        if store.path.samefile(self.source.path):
            raise StoreError("refinement leaves its source untouched; choose another --store")
        super().check_continues(store)

    def changes_from(self, store: StoreReader) -> Iterator[str]:
        old = store.attributes["source"]
        new = self.attributes()["source"]
        if changed := [key for key in ("method", "f_min", "f_max") if old.get(key) != new[key]]:
            yield from (
                f"`source.{k}` is {old.get(k)!r} there and {new[k]!r} here" for k in changed
            )
            return
        for case, reader in store.cases.items():
            for block in reader.blocks(["source_run", "source_f"]):
                runs = self.source_runs[case][block["run"]]
                f = self.source.cases[case].take(runs, ["f"])["f"]
                if not np.array_equal(runs, block["source_run"]) or not np.array_equal(
                    f, block["source_f"], equal_nan=True
                ):
                    raise StoreError(f"{store.path} refines other runs than {self.source.path} has")


def refinement_task(
    job: Job[Any], source: CaseReader, first_run: int, runs: Array
) -> RefinementTask:
    rows = {"run": runs, **source.take(runs, ["c", "A", "f"])}
    return RefinementTask(job, source.case, first_run, len(runs), rows)


def _source_candidates(path: Path, source: dict[str, Any]) -> list[Path]:
    """List where the source of a refined store may be, if the two were moved or zipped together."""
    here = path.resolve()
    name = source["store"].replace("\\", "/").rpartition("/")[2]
    places = [here.parent / source.get("relative", name), Path(source["store"]), here.parent / name]
    places += [zipped for p in places for zipped in (Path(f"{p}.zip"), p.with_suffix(".zip"))]
    return [place for place in dict.fromkeys(places) if place.exists()]


def task_of_stored_run(store: StoreReader, case: Case, run: int) -> Task:
    """Return the task that makes exactly this row again."""
    job = store.job
    if not isinstance(job, RefinedJob):
        return Task(job, case, run, 1)
    origin = store.cases[case].take([run], ["source_run", "source_f"])
    for path in _source_candidates(store.path, store.attributes["source"]):
        with suppress(CrouzeixError):  # another store may stand in its old place
            source = StoreReader(path).select([case.name])[0]
            if source.row(int(origin["source_run"][0]))["f"] == origin["source_f"][0]:
                return refinement_task(job, source, run, origin["source_run"])
    source_path = store.attributes["source"]["store"]
    raise StoreError(f"the source of {store.path} is not beside it, nor any more at {source_path}")
