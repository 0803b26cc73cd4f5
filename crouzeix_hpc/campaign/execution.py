"""One execution of a plan on a store: lock it, check it, lay it out, and keep the record."""

import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..display import Displayed, brief
from ..errors import ObjectiveError, StoreError, in_one_line
from ..kernel.machine.cpu import cpu_name
from ..problem import Case
from ..store.lock import StoreLock
from ..store.staging import stage_folders, sweep
from ..store.writer import StoreWriter, lay_out, open_existing
from ..version import __version__
from .costs import Costs
from .plan import Plan
from .progress import Progress

if TYPE_CHECKING:
    from pandas import DataFrame

Listener = Callable[[dict[str, Any]], None]
_LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "zarr")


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
        The f of the best run. One that diverged or is infeasible does not count.
    low_values : list
        For each value that a conjecture forbids, as a ratio below 1/2, what a proof made of it.
    infeasible : int
        The runs that found no point within their constraints.
    """

    store: Path
    total: int
    computed: int
    lowest_f: float
    low_values: list[Any]
    best: "DataFrame | None" = field(default=None, compare=False)
    infeasible: int = 0

    def _shown(self, name: str) -> str:
        if name != "best" or self.best is None:
            return super()._shown(name)
        row = self.best.loc[self.best["f"].idxmin()]
        point = (f"{key} = {brief(row[key])}" for key in self.best.attrs["point"])
        run = f"run {row['run']} of {row['case']}"
        violation = f"violation = {row['violation']:.2g}, " if "violation" in row else ""
        return (
            f"<f = {row['f']:.12g} in {run}, hits = {row['hits']}, {violation}{', '.join(point)}>"
        )

    def _meanings(self) -> dict[str, str]:
        has_best = self.best is not None and len(self.best)
        return ({"best": "each case's best run; this is the lowest"} if has_best else {}) | {
            "store": "where the runs are",
            "total": "runs in the store",
            "computed": "runs made by this call",
            "lowest_f": "the least final value",
            **({"infeasible": "runs that found no feasible point"} if self.infeasible else {}),
            **(
                {"low_values": "values that are too low, and their proofs"}
                if self.low_values
                else {}
            ),
        }


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class Execution:
    def __init__(self, plan: Plan, lock: StoreLock) -> None:
        self.plan = plan
        self.lock = lock
        self.path = lock.store
        self.dashboard: str | None = None
        existing = open_existing(self.path)
        if existing:
            for reader in existing.cases.values():
                reader.check_finished_chunks()
            plan.check_continues(existing)
        self._earlier = existing.attributes.get("executions", []) if existing else []
        record: dict[str, Any] = {"executions": self._earlier, "complete": False}
        if existing and "first_errors" in existing.attributes:
            record["first_errors"] = existing.attributes["first_errors"]
        if existing:
            record["done"] = {
                case.name: reader.count_done() for case, reader in existing.cases.items()
            }
            record["complete"] = sum(record["done"].values()) == sum(plan.rows.values())
        lay_out(self.path, plan.attributes(self.path, existing) | record, plan.rows)
        sweep(stage_folders(self.path))
        self.writer = StoreWriter(self.path, lock.confirm)
        costs = Costs({case: plan.guess_seconds(case) for case in plan.rows})
        self.progress = Progress(self.writer.store, costs)

    @property
    def is_complete(self) -> bool:
        return self.progress.done == self.progress.total

    def tell(self, listener: Listener | None) -> None:
        """Tell the listener and `crouzeix status` how far the campaign has come."""
        snapshot = self.progress.snapshot()
        if listener:
            listener(snapshot | {"dashboard": self.dashboard})
        self.lock.note(progress=snapshot)

    @contextmanager
    def recording(self, cpus: set[str]) -> Iterator[None]:
        """Record this execution in the store. The set fills with the workers' CPUs meanwhile."""
        versions = {"crouzeix-hpc": __version__, "python": platform.python_version()}
        record: dict[str, Any] = {
            "versions": versions | {name: version(name) for name in _LIBRARIES},
            "cpu": cpu_name(),
            "started": _now(),
        }
        self.writer.update_attributes(executions=[*self._earlier, record])
        try:
            yield
        except ObjectiveError as error:
            record["failure"] = in_one_line(error)
            raise
        finally:
            record.update(ended=_now(), worker_cpus=sorted(cpus))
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
        computed = progress.done - progress.done_before
        return CampaignResult(
            self.path, progress.total, computed, progress.lowest, [], None, progress.infeasible
        )


@contextmanager
def execution(plan: Plan, store: Path) -> Iterator[Execution]:
    open_existing(store)  # what is not a store is refused before anything is made beside it
    with StoreLock(store) as lock:
        yield Execution(plan, lock)
