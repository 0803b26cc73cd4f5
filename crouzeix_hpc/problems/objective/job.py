"""A job on the user's own function f(x, **parameters), which returns its value and gradient."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field, PrivateAttr

from ...arrays import Array
from ...problem import Choices, Job
from .case import ObjectiveCase, ObjectiveTable, warn_of_arrays


class ObjectiveJob(Job[ObjectiveCase]):
    timeout: float | None = Field(default=None, gt=0)
    cases: Choices[ObjectiveTable]

    problem: ClassVar = "objective"
    parts: ClassVar = {
        "Plan": f"{__package__}.plan:ObjectivePlan",
        "Analysis": f"{__package__}.analysis:ObjectiveAnalysis",
        "Report": f"{__package__}.report:ObjectiveReport",
        "Verifier": f"{__package__}.verification:ObjectiveVerifier",
    }
    verbatim_keys: ClassVar = ("objective", "parameters", "starts", "name")

    _folder: Path = PrivateAttr(Path())

    @property
    def folder(self) -> Path:
        return self._folder

    def note_origin(self, folder: Path, given: Mapping[str, Any]) -> None:
        self._folder = folder
        warn_of_arrays(given)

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

    def starts(self, case: ObjectiveCase, first_run: int, count: int) -> Array:
        """The random ones, which cases with as many variables share."""
        from ..seeding import random_starts

        size = case.variables
        return random_starts(self.seed, self.alpha, (size,), size, first_run, count)

    def load(self) -> None:
        from ...optimizers.restarted import load_optimizer

        load_optimizer()
