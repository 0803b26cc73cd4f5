"""One execution of a plan on a store: lock it, check it, lay it out, and keep the record."""

import logging
import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distributed import Client

from ..display import Displayed, brief
from ..errors import StoreError
from ..kernel.machine.cpu import cpu_name
from ..problems.interface import Case
from ..store.lock import StoreLock
from ..store.staging import stage_folders, sweep
from ..store.writer import StoreWriter, lay_out, open_existing
from ..version import __version__
from .costs import Costs
from .driver import Driver
from .plan import Plan
from .progress import Progress

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_WARNINGS = 20
_LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "zarr")
logger = logging.getLogger("crouzeix_hpc")


@dataclass(frozen=True, repr=False)
class CampaignResult(Displayed):
    """What `run_campaign` and `run_refinement` return.

    Attributes
    ----------
    best : pandas.DataFrame
        Each case's best run, with its f, its point and how many runs reached it; see `best`.
    store : pathlib.Path
        The store's absolute path.
    total : int
        The runs in the store.
    computed : int
        How many of them this call made.
    lowest_f : float
        The least final value of any run.
    low_values : list
        For each Crouzeix ratio below 1/2 by more than rounding, what a proof made of it.
    """

    store: Path
    total: int
    computed: int
    lowest_f: float
    low_values: list[Any]
    best: "DataFrame | None" = field(default=None, compare=False)

    def _shown(self, name: str) -> str:
        if name != "best" or self.best is None:
            return super()._shown(name)
        row = self.best.loc[self.best["f"].idxmin()]
        point = (f"{key} = {brief(row[key])}" for key in self.best.attrs["point"])
        run = f"run {row['run']} of {row['case']}"
        return f"<f = {row['f']:.12g} in {run}, hits = {row['hits']}, {', '.join(point)}>"

    def _meanings(self) -> dict[str, str]:
        has_best = self.best is not None and len(self.best)
        return ({"best": "each case's best run; this is the lowest"} if has_best else {}) | {
            "store": "where the runs are",
            "total": "runs in the store",
            "computed": "runs made by this call",
            "lowest_f": "the least final value",
            **({"low_values": "values below 1/2, and their proofs"} if self.low_values else {}),
        }


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class Execution:
    def __init__(self, plan: Plan, lock: StoreLock) -> None:
        self.plan, self.lock, self.path = plan, lock, lock.store
        self.dashboard: str | None = None
        existing = open_existing(self.path)
        if existing:
            for reader in existing.cases.values():
                reader.check_finished_chunks()
            plan.check_continues(existing)
        self._earlier = existing.attributes.get("executions", []) if existing else []
        record: dict[str, Any] = {"executions": self._earlier, "complete": False}
        if existing:
            record["done"] = {
                case.name: reader.count_done() for case, reader in existing.cases.items()
            }
            record["complete"] = sum(record["done"].values()) == sum(plan.rows.values())
        attributes = plan.attributes(self.path) | plan.job.store_attributes(existing)
        lay_out(self.path, attributes | record, plan.rows)
        sweep(stage_folders(self.path))
        self.writer = StoreWriter(self.path, lock.confirm)
        self.progress = Progress(self.writer.store, Costs(plan.job, list(plan.rows)))

    @property
    def is_complete(self) -> bool:
        return self.progress.done == self.progress.total

    def drive(self, client: Client, tick: Callable[[Driver], None], **driver_options: Any) -> None:
        versions = {"crouzeix-hpc": __version__, "python": platform.python_version()}
        record: dict[str, Any] = {
            "versions": versions | {name: version(name) for name in _LIBRARIES},
            "cpu": cpu_name(),
            "started": _now(),
        }
        self.writer.update_attributes(executions=[*self._earlier, record])
        driver = Driver(self.plan, self.writer, self.progress, client, **driver_options)
        try:
            driver.run(tick)
        finally:
            record.update(ended=_now(), worker_cpus=sorted(driver.router.cpus))
            record["runs"] = self.progress.done - self.progress.done_before
            with suppress(StoreError):  # a full disk has been reported by the commit
                done = {case.name: count for case, count in self._committed().items()}
                self.writer.update_attributes(executions=[*self._earlier, record], done=done)

    def _committed(self) -> dict[Case, int]:
        if self.is_complete and not self.writer.has_uncommitted_rows:
            return self.plan.rows
        return {case: reader.count_done() for case, reader in self.writer.store.cases.items()}

    def conclude(self) -> CampaignResult:
        progress = self.progress
        if not self.writer.store.attributes["complete"]:
            self.writer.update_attributes(complete=True)
        job = self.plan.job
        low_values = job.recheck(
            self.writer.store.cases[case]
            for case, sample in progress.cases.items()
            if sample.lowest < job.suspicious_below
        )
        for low_value in low_values[:_MOST_WARNINGS]:
            logger.warning("%s", low_value)
        computed = progress.done - progress.done_before
        return CampaignResult(self.path, progress.total, computed, progress.lowest, low_values)


@contextmanager
def execution(plan: Plan, store: Path) -> Iterator[Execution]:
    open_existing(store)  # what is not a store is refused before anything is made beside it
    with StoreLock(store) as lock:
        yield Execution(plan, lock)
