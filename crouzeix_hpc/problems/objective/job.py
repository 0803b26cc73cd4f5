"""A job on the user's own function f(x, **parameters), which returns its value and gradient."""

import math
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import Field, PrivateAttr

from ...arrays import Array
from ...errors import InputError, ObjectiveWarning
from ...settings import BfgsSettings
from ..interface import Choices, Job, Rows
from .case import ObjectiveCase, ObjectiveTable, warn_of_arrays
from .checks import Checks
from .identity import change_of_values, digest_of_starts, first_faithful
from .packing import pack
from .process import depth, end_processes
from .remote import RemoteObjective
from .starts import read_starts

# The time allowed for one call, unless the job gives it, in units of the cluster's patience.
_PATIENCES_FOR_A_CALL = 20
# So many starts of a case are searched for some at which f has a slope.
_EXAMINED_STARTS = 100
# For the gradients' single components, in all cases together.
_CHECKING_SECONDS = 20.0


@dataclass(frozen=True)
class Prepared:
    """What the driver has read and found of a case's objective."""

    remote: RemoteObjective
    files: dict[str, str]  # the digest of the user's modules, under its key in the store
    checks: Checks
    call_seconds: float


@dataclass
class ObjectiveMinimizer:
    remote: RemoteObjective
    settings: BfgsSettings

    def run(self, starts: Array) -> Rows:
        return self.remote.minimize(starts, self.settings)

    def position(self) -> None:
        """None is needed: `run` itself gives up on a call that takes too long."""


class ObjectiveJob(Job):
    timeout: float | None = Field(default=None, gt=0)
    cases: Choices[ObjectiveTable]

    verbatim_keys: ClassVar = ("objective", "parameters", "starts", "name")
    changeable_keys: ClassVar = ("runs", "cases", "timeout")

    _folder: Path = PrivateAttr(Path())
    _campaign: str = PrivateAttr("")
    _starts: dict[ObjectiveCase, Array] = PrivateAttr({})
    _prepared: dict[ObjectiveCase, Prepared] = PrivateAttr({})

    @classmethod
    def review(cls, values: Mapping[str, Any]) -> None:
        warn_of_arrays(values)

    def tables(self) -> dict[ObjectiveCase, ObjectiveTable]:
        tables: dict[ObjectiveCase, ObjectiveTable] = {}
        named: dict[str, tuple[Any, ...]] = {}
        for table in self.cases:
            for case in table.cases():
                meaning = case, table.objective, table.starts
                # Some file systems ignore case.
                if named.setdefault(case.name.lower(), meaning) != meaning:
                    raise ValueError(f"two cases are named {case.name}; give a table a `name`")
                tables[case] = table
        return tables

    @property
    def all_cases(self) -> list[ObjectiveCase]:
        return list(self.tables())

    def set_folder(self, folder: Path) -> None:
        self._folder = folder

    def prepare(self, patience: float) -> None:
        if depth() > 1:
            raise InputError(
                "a campaign was started by the objective of another, again and again. In the "
                'objective\'s file, put run_campaign under `if __name__ == "__main__":`'
            )
        timeout, tables = self.timeout or _PATIENCES_FOR_A_CALL * patience, self.tables()
        self._campaign, self._prepared = uuid.uuid4().hex, {}
        self._starts = {
            case: read_starts(table.starts, self._folder, case.variables, self.runs)
            for case, table in tables.items()
            if table.starts
        }
        packed = {id(t): pack(t.objective, self._folder, self._campaign) for t in self.cases}
        for case, table in tables.items():
            shipments, files = packed[id(table)]
            remote, found = first_faithful(
                table.objective,
                [RemoteObjective(shipment, case, timeout) for shipment in shipments],
                self._starts_of_runs(case, 0, min(self.runs, _EXAMINED_STARTS)),
                _CHECKING_SECONDS / len(tables),
            )
            shipments.sort(key=lambda shipment: shipment is not remote.shipment)  # for later cases
            self._prepared[case] = Prepared(
                replace(remote, witnesses=None if found.noise else found.witnesses),
                # Earlier releases kept a digest of a callable's objects under "code".
                {"modules" if callable(table.objective) else "code": files},
                checks := Checks.of(found),
                found.call_seconds,
            )
            if warning := checks.warning():
                warnings.warn(f"{case.name}: {warning}", ObjectiveWarning, stacklevel=5)

    def cleanup(self) -> Callable[[], None]:
        return partial(end_processes, self._campaign)

    def dry_run(self) -> Iterator[str]:
        for case, prepared in self._prepared.items():
            verdict = prepared.checks.doubt() or "the gradient agrees with differences"
            yield f"{case.name}: a call takes {prepared.call_seconds:.2g} s; {verdict}"

    def _own_starts(self, case: ObjectiveCase, first_run: int, count: int) -> Rows | None:
        own = self._starts.get(case)
        return None if own is None else {"x": own[first_run : first_run + count]}

    def _starts_of_runs(self, case: ObjectiveCase, first_run: int, count: int) -> Array:
        return self.starts(case, first_run, count, self._own_starts(case, first_run, count))

    def for_task(self, case: ObjectiveCase, first_run: int, count: int) -> tuple[Self, Rows | None]:
        """Without the other cases' code and starts."""
        job = self.model_copy(update={"cases": []})
        job._prepared, job._starts = {case: self._prepared[case]}, {}
        return job, self._own_starts(case, first_run, count)

    def starts(self, case: ObjectiveCase, first_run: int, count: int, source: Rows | None) -> Array:
        """Cases with as many variables share their random starts."""
        from ..seeding import random_starts

        if source:
            return source["x"]
        size = case.variables
        return random_starts(self.seed, self.alpha, (size,), size, first_run, count)

    def minimizer(self, case: ObjectiveCase) -> ObjectiveMinimizer:
        return ObjectiveMinimizer(self._prepared[case].remote, self.bfgs)

    def guess_seconds(self, case: ObjectiveCase) -> float:
        calls = min(50 + 50 * case.variables, 1 + 3 * self.bfgs.max_iterations)
        return calls * (self._prepared[case].call_seconds + 3e-6 + 1e-9 * case.variables**2)

    def longest_evaluation(self, case: ObjectiveCase) -> float:
        return math.inf

    def load(self) -> None:
        from ...optimizers.restarted import load_optimizer

        load_optimizer()

    def _digest_of_starts(self, case: ObjectiveCase, rows: int) -> str | None:
        return digest_of_starts(self._starts[case][:rows]) if case in self._starts else None

    def store_attributes(self, existing: Any) -> dict[str, Any]:
        fingerprints, checks = {}, {}
        for case, prepared in self._prepared.items():
            found, starts = prepared.checks, self._digest_of_starts(case, self.runs)
            if existing and case in existing.cases and existing.cases[case].written_chunks():
                found = found.after(Checks.stored(existing.attributes, case.name))
            fingerprints[case.name] = prepared.files | {"starts": starts}
            checks[case.name] = found._asdict()
        return {"fingerprints": fingerprints, "checks": checks}

    def changes_from(self, stored: dict[str, Any], reader: Any) -> Iterator[str]:
        case, prepared = reader.case, self._prepared[reader.case]
        before = stored.get("fingerprints", {}).get(case.name, {})
        is_noisy = Checks.stored(stored, case.name).noise
        is_old_and_noisy = prepared.checks.noise and "checks" not in stored
        if any(before.get(key, digest) != digest for key, digest in prepared.files.items()):
            name = self.tables()[case].model_dump()["objective"]
            yield f"the code of `objective` {name} has changed"
        elif before.get("starts") != self._digest_of_starts(case, reader.rows):
            yield f"the `starts` of {case.name} have changed"
        elif not (is_noisy or is_old_and_noisy) and (
            change := change_of_values(
                prepared.remote, reader, lambda run: self._starts_of_runs(case, run, 1)[0]
            )
        ):
            yield change

    def analysis(self) -> Any:
        from .analysis import ObjectiveAnalysis

        return ObjectiveAnalysis(self)
