"""What the driver reads and checks of the user's objective, and the tasks that carry it."""

import logging
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...campaign.plan import Plan
from ...campaign.task import Deliver, FirstError, Task
from ...errors import InputError, ObjectiveError, ObjectiveWarning, StoreError
from ...problem import Rows, RunFailed
from ...store.reader import StoreReader
from .case import ObjectiveCase
from .checks import Checks, stored_batch
from .identity import (
    change_of_constraints,
    change_of_values,
    digest_of_starts,
    first_matching_copy,
    naming_run,
    record_of,
)
from .job import ObjectiveJob
from .packing import Packed, pack
from .process import depth, end_processes, process_for
from .proxy import ObjectiveProxy
from .selection import line_to_go_on
from .starts import open_starts
from .table import ObjectiveTable
from .this_process import ThisProcess
from .values import Examination

# The time allowed for one call, unless the job gives it, in units of the cluster's patience.
_PATIENCES_FOR_A_CALL = 20
# So many starts of a case are searched for some at which no exception is raised.
_EXAMINED_STARTS = 1000
_EXAMINED_REDRAWN_STARTS = 20
# In a task, each place of a batch makes at least so many runs, or too many would stand idle.
_RUNS_FOR_A_SLOT = 16
# For the gradients' single components, in all cases together.
_CHECKING_SECONDS = 20.0
_SLOW_BATCH_SECONDS = 3.0

logger = logging.getLogger("crouzeix_hpc")


@dataclass(frozen=True)
class ObjectiveTask(Task):
    job: ObjectiveJob
    proxy: ObjectiveProxy
    own_starts: Array | None
    box: tuple[Array, Array]  # of the random ones
    redraw: int = 0
    source_runs: Array | None = None  # if the store has that array

    def minimizer(self) -> ObjectiveProxy:
        return replace(self.proxy, first_run=self.first_run)

    def deliver_early(self, minimizer: Any, deliver: Deliver) -> None:
        minimizer.deliver = lambda runs, rows: deliver(
            runs, self._with_sources(rows, runs - self.first_run)
        )

    def _with_sources(self, rows: Rows, positions: Array) -> Rows:
        if self.source_runs is None:
            return rows
        return rows | {"source_run": self.source_runs[positions]}

    def run(self, minimizer: Any) -> Rows:
        try:
            rows = super().run(minimizer)
        except RunFailed as failure:
            failure.rows = self._with_sources(failure.rows, np.arange(len(failure.rows["f"])))
            raise
        return self._with_sources(rows, np.arange(len(rows["f"])))

    def starts(self) -> Array:
        if self.own_starts is None:
            draw = partial(self.job.starts_in, self.box, self.first_run, self.count)
            return self.proxy.redrawn(draw, self.redraw, self.first_run)
        return self.own_starts

    def first_error(self, minimizer: Any, rows: Rows) -> FirstError | None:
        if not (minimizer.first_error and rows["errors"].any()):
            return None
        return FirstError(
            self.first_run + int((rows["errors"] > 0).argmax()), minimizer.first_error
        )


class _Found(NamedTuple):
    proxy: ObjectiveProxy
    files: dict[str, str]  # the digest of the user's modules, under its key in the store
    checks: Checks
    call_seconds: float
    constraint_values: int


class ObjectivePlan(Plan):
    job: ObjectiveJob
    changeable_keys = (*Plan.changeable_keys, "timeout")

    @contextmanager
    def prepared(self, patience: float | None) -> Iterator[list[str]]:
        if depth() > 1:
            raise InputError(
                "a campaign was started by the objective of another, again and again. In the "
                'objective\'s file, put run_campaign under `if __name__ == "__main__":`'
            )
        job = self.job
        campaign = uuid.uuid4().hex
        tables = self.job.tables()
        self._tables = tables
        self._starts = {
            case: open_starts(table, case, job.folder, job.runs)
            for case, table in tables.items()
            if table.starts
        }
        self._count_rows()
        self.cleanup = partial(end_processes, campaign)
        self._found = dict[ObjectiveCase, _Found]()
        try:
            for table in job.cases:
                self._examine(table, campaign, patience)
            yield [
                f"{case.name}: a call takes {found.call_seconds:.2g} s; {found.checks.outcome()}"
                for case, found in self._found.items()
            ]
        finally:
            self.cleanup()

    def _count_rows(self) -> None:
        """Set each case's rows. A selection may have fewer starts than `runs`; a case with none is
        left out."""
        self.rows = dict.fromkeys(self._tables, self.job.runs)
        for case, starts in self._starts.items():
            self.rows[case] = len(starts.rows)
            if starts.source:
                logger.info(
                    "%s goes on from %s runs of %s.",
                    case.name,
                    f"{len(starts.rows):,}",
                    starts.source["store"],
                )
        self.rows = {case: count for case, count in self.rows.items() if count}
        if not self.rows:
            raise InputError("`starts` selects no run of its store")
        self._sources = {
            case.name: starts.source for case, starts in self._starts.items() if starts.source
        }

    def _first_starts(self, proxy: ObjectiveProxy, case: ObjectiveCase) -> Array:
        """Return the starts at which the functions are examined."""
        most = _EXAMINED_REDRAWN_STARTS if self._tables[case].redraw else _EXAMINED_STARTS
        return self._starts_of(proxy, case, 0, min(self.rows[case], most))

    def _examine(self, table: ObjectiveTable, campaign: str, patience: float | None) -> None:
        """Find a copy of the table's functions that works, and check it for each case."""
        functions = table.functions
        packed = Packed([], "")
        is_held = all(map(callable, functions)) and patience is None  # so they need not travel
        try:
            packed = pack(functions, self.job.folder, campaign)
        except InputError:
            if not is_held:
                raise
        openers: list[Callable[[], Any]] = [partial(process_for, each) for each in packed.shipments]
        if patience is None:
            openers = [ThisProcess(functions if is_held else packed.shipments[0]).entered]
        timeout = self.job.timeout or _PATIENCES_FOR_A_CALL * (patience or 0)
        # Earlier releases kept a digest of a callable's objects under "code".
        key = "modules" if any(map(callable, functions)) else "code"
        files = {key: packed.files} if packed.files else {}
        cases = [case for case in table.cases() if case in self.rows]
        for case in cases:
            setup = table.setup(case)
            copies = [
                ObjectiveProxy(opener, case.name, setup, timeout, self.job.bfgs)
                for opener in openers
            ]
            proxy, found = first_matching_copy(
                [] if is_held else functions,
                copies,
                self._first_starts(copies[0], case),
                _CHECKING_SECONDS / len(self.rows),
            )
            openers.remove(proxy.open_process)
            openers.insert(0, proxy.open_process)  # the next case tries this copy first
            batch = self._choose_batch(case, proxy, found)
            proxy = replace(proxy, references=() if found.noise else found.references, batch=batch)
            if self.job.has_multipliers:
                proxy.multipliers = case.variables + (found.constraint_values or 1)
            checks = Checks.of(found)
            self._found[case] = _Found(
                proxy, files, checks, found.call_seconds, found.constraint_values
            )
            for warning in filter(None, [checks.warning(), checks.on_nan_gradient()]):
                warnings.warn(f"{case.name}: {warning}", ObjectiveWarning, stacklevel=7)

    def _choose_batch(self, case: ObjectiveCase, proxy: ObjectiveProxy, found: Examination) -> int:
        """Return the batch size, or 0 for one run at a time."""
        wanted = self._tables[case].batch
        if not (wanted or proxy.setup.is_vectorized or proxy.setup.gradient == "jax"):
            return 0
        with naming_run(case.name, found.references[0].runs):
            batch, seconds = proxy.choose_batch(found, wanted)
        has_idle_places = not wanted and self.rows[case] < batch
        if has_idle_places and seconds > _SLOW_BATCH_SECONDS:
            logger.warning(
                "%s: a call for a batch of %d took %.0f s. With so few runs, `batch = %d` in "
                "its table would be quicker, in a new store.",
                case.name,
                batch,
                seconds,
                self.rows[case],
            )
        return batch

    def _own_starts(self, case: ObjectiveCase, first_run: int, count: int) -> Array | None:
        if case not in self._starts:
            return None
        return np.array(self._starts[case].rows[first_run : first_run + count])

    def _starts_of(
        self, proxy: ObjectiveProxy, case: ObjectiveCase, first_run: int, count: int
    ) -> Array:
        if (own := self._own_starts(case, first_run, count)) is not None:
            return own
        table = self._tables[case]
        draw = partial(self.job.starts_in, table.box_of_starts(case), first_run, count)
        try:
            return proxy.redrawn(draw, table.redraw, first_run)
        except RunFailed as failure:
            raise ObjectiveError(
                f"{case.name}, {failure.culprit}: {failure}"
            ) from failure.__cause__

    def _source_runs(self, case: ObjectiveCase, first_run: int, count: int) -> Array | None:
        runs = self._starts[case].source_runs if case in self._starts else None
        if runs is not None:
            return runs[first_run : first_run + count]
        return np.full(count, -1) if self._sources else None

    def _digest_of_starts(self, case: ObjectiveCase, rows: int) -> str | None:
        return digest_of_starts(self._starts[case].rows[:rows]) if case in self._starts else None

    def task(self, case: ObjectiveCase, first_run: int, count: int) -> Task:
        """Make a task, which carries neither the code nor the starts of other cases."""
        table = self._tables[case]
        span = (case, first_run, count)
        return ObjectiveTask(
            self.job.model_copy(update={"cases": []}),
            *span,
            proxy=self._found[case].proxy,
            own_starts=self._own_starts(*span),
            box=table.box_of_starts(case),
            redraw=table.redraw,
            source_runs=self._source_runs(*span),
        )

    def least_task_runs(self, case: ObjectiveCase) -> int:
        return _RUNS_FOR_A_SLOT * self._found[case].proxy.batch or 1

    def guess_seconds(self, case: ObjectiveCase) -> float:
        calls = min(50 + 50 * case.variables, 1 + 3 * self.job.bfgs.max_iterations)
        found = self._found[case]
        size = case.variables
        step = 1e-4 + 1e-9 * size**3 if found.proxy.setup.constraints else 3e-6 + 1e-9 * size**2
        if "differences" in found.proxy.setup.gradients:
            calls *= 1 + size
        return calls * (found.call_seconds / max(found.proxy.batch / 4, 1) + step)

    def attributes(
        self, store: Path | None = None, existing: StoreReader | None = None
    ) -> dict[str, Any]:
        fingerprints = dict[str, dict[str, Any]]()
        checks = {}
        constraint_values = existing.attributes.get("constraint_values", {}) if existing else {}
        for case, (proxy, files, found, _, count) in self._found.items():
            if proxy.multipliers:
                count = constraint_values.get(case.name, count)
                constraint_values = constraint_values | {case.name: count}
                proxy.multipliers = case.variables + (count or 1)
            if existing and case in existing.cases and existing.cases[case].written_chunks():
                found = found.after(Checks.stored(existing.attributes, case.name))
                proxy.batch = stored_batch(existing.attributes, case.name)
            fingerprints[case.name] = files | {
                "starts": self._digest_of_starts(case, self.rows[case])
            }
            if constraints := [record_of(each) for each in proxy.references[1:]]:
                fingerprints[case.name]["constraints"] = constraints
            if proxy.batch:
                fingerprints[case.name]["batch"] = proxy.batch
            checks[case.name] = found._asdict()
        attributes = super().attributes() | {"fingerprints": fingerprints, "checks": checks}
        if self._sources:
            attributes["sources"] = self._sources
        return attributes | ({"constraint_values": constraint_values} if constraint_values else {})

    def check_continues(self, store: StoreReader) -> None:
        sources = [Path(each["store"]).resolve() for each in self._sources.values()]
        if store.path.resolve() in sources:
            raise StoreError(f"{store.path} holds the `starts` of this job; choose a new store")
        super().check_continues(store)

    def advice_on_going_on(self, store: StoreReader) -> str:
        return (
            ". To go on from its runs, run the job into a new store, with "
            f"{line_to_go_on(store.path)} in its table"
        )

    def changes_from(self, store: StoreReader) -> Iterator[str]:
        """Name only the first change, since one function mostly serves many cases."""
        changes = (self._change(store, reader.case) for reader in store.cases.values())
        yield from islice(filter(None, changes), 1)

    def _change(self, store: StoreReader, case: ObjectiveCase) -> str | None:
        reader = store.cases[case]
        found = self._found[case]
        stored = store.attributes
        before = stored.get("fingerprints", {}).get(case.name, {})
        old = store.job.tables()[case]  # type: ignore[attr-defined]
        new = self._tables[case]
        if old.on_error == "backtrack" and new.on_error != "backtrack":
            return f'`on_error` of {case.name} is "backtrack" there'
        if not reader.written_chunks():
            return None
        if new.batch and new.batch != (kept := stored_batch(stored, case.name)):
            return f"`batch` of {case.name} is {kept or 'not used'} there, and {new.batch} here"
        for key, value in new.posed(case).items():
            if value != old.posed(case)[key]:
                return f"`{key}` of {case.name} has changed"
        if any(before.get(key, digest) != digest for key, digest in found.files.items()):
            name = new.model_dump()["objective"]
            if len(new.functions) > 1:
                name += ", or of a constraint,"
            return f"the code of `objective` {name} has changed"
        if before.get("starts") != self._digest_of_starts(case, reader.rows):
            return f"the `starts` of {case.name} have changed"
        # An older store does not say whether its function was noisy.
        checks = Checks.stored(stored, case.name) if "checks" in stored else found.checks
        if checks.noise:
            return None

        def start_of(run: int) -> Array:
            return self._starts_of(found.proxy, case, run, 1)[0]

        return change_of_values(found.proxy, reader, start_of) or change_of_constraints(
            found.proxy, before.get("constraints", []), start_of
        )
