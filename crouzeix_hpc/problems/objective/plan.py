"""What the driver reads and checks of the user's objective, and the tasks that carry it."""

import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ...arrays import Array
from ...campaign.plan import Plan
from ...campaign.task import Task
from ...errors import InputError, ObjectiveWarning
from ...store.reader import StoreReader
from .bound import BoundObjective
from .case import ObjectiveCase, ObjectiveTable
from .checks import Checks
from .identity import change_of_values, digest_of_starts, first_faithful
from .job import ObjectiveJob
from .packing import Packed, pack
from .process import depth, end_processes, process_for
from .starts import read_starts
from .this_process import ThisProcess

# The time allowed for one call, unless the job gives it, in units of the cluster's patience.
_PATIENCES_FOR_A_CALL = 20
# So many starts of a case are searched for some at which f has a slope.
_EXAMINED_STARTS = 100
# For the gradients' single components, in all cases together.
_CHECKING_SECONDS = 20.0


@dataclass(frozen=True)
class ObjectiveTask(Task):
    bound: BoundObjective
    own_starts: Array | None

    def minimizer(self) -> BoundObjective:
        return self.bound

    def starts(self) -> Array:
        return super().starts() if self.own_starts is None else self.own_starts


class _Found(NamedTuple):
    bound: BoundObjective
    files: dict[str, str]  # the digest of the user's modules, under its key in the store
    checks: Checks
    call_seconds: float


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
        job, campaign, tables = self.job, uuid.uuid4().hex, self.job.tables()
        self._starts = {
            case: read_starts(table.starts, job.folder, case.variables, job.runs)
            for case, table in tables.items()
            if table.starts
        }
        self.cleanup, self._found = partial(end_processes, campaign), dict[ObjectiveCase, _Found]()
        try:
            for table in job.cases:
                self._examine(table, campaign, patience)
            yield [
                f"{case.name}: a call takes {found.call_seconds:.2g} s; "
                + (found.checks.doubt() or "the gradient agrees with differences")
                for case, found in self._found.items()
            ]
        finally:
            self.cleanup()

    def _examine(self, table: ObjectiveTable, campaign: str, patience: float | None) -> None:
        objective, packed = table.objective, Packed([], "")
        is_held = callable(objective) and patience is None  # so it need not be able to travel
        with suppress(*[InputError] * is_held):
            packed = pack(objective, self.job.folder, campaign)
        places: list[Callable[[], Any]] = [partial(process_for, each) for each in packed.shipments]
        if patience is None:
            places = [ThisProcess(objective if is_held else packed.shipments[0]).entered]
        timeout = self.job.timeout or _PATIENCES_FOR_A_CALL * (patience or 0)
        # Earlier releases kept a digest of a callable's objects under "code".
        files = {"modules" if callable(objective) else "code": packed.files} if packed.files else {}
        for case in table.cases():
            bound, found = first_faithful(
                None if is_held else objective,
                [BoundObjective(place, case, timeout, self.job.bfgs) for place in places],
                self._starts_of(case, 0, min(self.job.runs, _EXAMINED_STARTS)),
                _CHECKING_SECONDS / len(self.rows),
            )
            places.insert(0, places.pop(places.index(bound.place)))  # for the next case
            bound = replace(bound, witnesses=None if found.noise else found.witnesses)
            self._found[case] = _Found(bound, files, checks := Checks.of(found), found.call_seconds)
            if warning := checks.warning():
                warnings.warn(f"{case.name}: {warning}", ObjectiveWarning, stacklevel=7)

    def _own_starts(self, case: ObjectiveCase, first_run: int, count: int) -> Array | None:
        return self._starts[case][first_run : first_run + count] if case in self._starts else None

    def _starts_of(self, case: ObjectiveCase, first_run: int, count: int) -> Array:
        own = self._own_starts(case, first_run, count)
        return self.job.starts(case, first_run, count) if own is None else own

    def _digest_of_starts(self, case: ObjectiveCase, rows: int) -> str | None:
        return digest_of_starts(self._starts[case][:rows]) if case in self._starts else None

    def task(self, case: ObjectiveCase, first_run: int, count: int) -> Task:
        """Without the other cases' code and starts."""
        job, own = (
            self.job.model_copy(update={"cases": []}),
            self._own_starts(case, first_run, count),
        )
        return ObjectiveTask(job, case, first_run, count, self._found[case].bound, own)

    def guess_seconds(self, case: ObjectiveCase) -> float:
        calls = min(50 + 50 * case.variables, 1 + 3 * self.job.bfgs.max_iterations)
        return calls * (self._found[case].call_seconds + 3e-6 + 1e-9 * case.variables**2)

    def attributes(
        self, store: Path | None = None, existing: StoreReader | None = None
    ) -> dict[str, Any]:
        fingerprints, checks = {}, {}
        for case, (_, files, found, _) in self._found.items():
            if existing and case in existing.cases and existing.cases[case].written_chunks():
                found = found.after(Checks.stored(existing.attributes, case.name))
            fingerprints[case.name] = files | {
                "starts": self._digest_of_starts(case, self.job.runs)
            }
            checks[case.name] = found._asdict()
        return super().attributes() | {"fingerprints": fingerprints, "checks": checks}

    def changes_from(self, store: StoreReader) -> Iterator[str]:
        """The first only, as one function mostly serves many cases."""
        changes = (self._change(store, reader.case) for reader in store.cases.values())
        yield from islice(filter(None, changes), 1)

    def _change(self, store: StoreReader, case: ObjectiveCase) -> str | None:
        reader, found, stored = store.cases[case], self._found[case], store.attributes
        before = stored.get("fingerprints", {}).get(case.name, {})
        if not reader.written_chunks():
            return None
        if any(before.get(key, digest) != digest for key, digest in found.files.items()):
            name = self.job.tables()[case].model_dump()["objective"]
            return f"the code of `objective` {name} has changed"
        if before.get("starts") != self._digest_of_starts(case, reader.rows):
            return f"the `starts` of {case.name} have changed"
        # An older store does not say whether its function was noisy.
        if (Checks.stored(stored, case.name) if "checks" in stored else found.checks).noise:
            return None
        return change_of_values(found.bound, reader, lambda run: self._starts_of(case, run, 1)[0])
