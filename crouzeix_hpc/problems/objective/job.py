"""A job on the user's own function f(x, **parameters)."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, PrivateAttr

from ...arrays import Array
from ...problem import MAX_RUNS, Choices, Column, Job
from ...settings import StopReason
from .case import ObjectiveCase
from .table import LATER_KEYS, ObjectiveTable, warn_of_arrays, without_scipy_forms


class ObjectiveJob(Job[ObjectiveCase]):
    timeout: float | None = Field(default=None, gt=0)
    cases: Choices[ObjectiveTable]

    problem: ClassVar = "objective"
    parts: ClassVar = {
        "Plan": f"{__package__}.plan:ObjectivePlan",
        "Analysis": f"{__package__}.analysis:ObjectiveAnalysis",
        "Report": f"{__package__}.report:ObjectiveReport",
        "Verifier": f"{__package__}.verification:ObjectiveVerifier",
        "Inspector": f"{__package__}.inspection:ObjectiveInspector",
    }
    verbatim_keys: ClassVar = ("objective", "parameters", "starts", "name", "function")
    never_best: ClassVar = (StopReason.INFEASIBLE, StopReason.NO_BRACKET)
    takes_budgets: ClassVar = True

    _folder: Path = PrivateAttr(Path())
    # Of a store with multipliers: by the name of each case, how many values its constraints have.
    _constraint_values: dict[str, int] | None = PrivateAttr(None)
    _has_sources: bool = PrivateAttr(False)  # of a store in which some case goes on from another

    @property
    def folder(self) -> Path:
        return self._folder

    @classmethod
    def translated(cls, given: Mapping[str, Any]) -> Mapping[str, Any]:
        return without_scipy_forms(given)

    def note_origin(self, folder: Path, given: Mapping[str, Any]) -> None:
        self._folder = folder
        warn_of_arrays(given)

    def tables(self) -> dict[ObjectiveCase, ObjectiveTable]:
        tables: dict[ObjectiveCase, ObjectiveTable] = {}
        named: dict[str, tuple[Any, ...]] = {}
        for table in self.cases:
            for case in table.cases():
                meaning = case, *(getattr(table, k) for k in ("objective", "starts", *LATER_KEYS))
                # Some file systems ignore case.
                if named.setdefault(case.name.lower(), meaning) != meaning:
                    raise ValueError(f"two cases are named {case.name}; give a table a `name`")
                tables[case] = table
        return tables

    @property
    def all_cases(self) -> list[ObjectiveCase]:
        return list(self.tables())

    @classmethod
    def of_store(cls, attributes: Mapping[str, Any]) -> "ObjectiveJob":
        job = cls.model_validate(attributes["job"])
        job._constraint_values = attributes.get("constraint_values")
        job._has_sources = "sources" in attributes
        return job

    def planned_rows(self, attributes: Mapping[str, Any]) -> dict[ObjectiveCase, int]:
        """Return each case's rows. One that has `starts` may have fewer of them than `runs`, or
        none."""
        rows = attributes.get("rows", {})
        planned = super().planned_rows(attributes)
        if self._has_sources or self.runs == MAX_RUNS:
            return {case: rows[case.name] for case in planned if case.name in rows}
        return planned

    @property
    def has_multipliers(self) -> bool:
        return any(table.bounds or table.constraints for table in self.cases)

    @property
    def format_version(self) -> int:
        has_new_arrays = self._constraint_values or self._has_sources
        has_new_keys = self.bfgs.has_budget or any(table.needs_format_5 for table in self.cases)
        if has_new_arrays or has_new_keys or self.runs == MAX_RUNS:
            return 5
        return 4 if any(table.needs_format_4 for table in self.cases) else 3

    def columns(self, case: ObjectiveCase) -> dict[str, Column]:
        """Give all cases the same arrays, so that their rows make one table."""
        added = {}
        if any(table.constraints for table in self.cases):
            added["violation"] = Column("float64", math.nan, "largest violation of a constraint")
        if any(table.on_error == "backtrack" for table in self.cases):
            added["errors"] = Column("int64", -1, "exceptions from which the run backtracked")
        if self._has_sources:
            meaning = "the run of an earlier store whose final point was the start, or -1"
            added["source_run"] = Column("int64", -1, meaning, may_be_blank=True, when_added=-1)
        if self._constraint_values:
            number = partial(Column, "float64", math.nan, may_be_blank=True, when_added=math.nan)
            variables = (("variable", case.variables),)
            added["bound_multipliers"] = number("multipliers of the bounds", variables)
            if "violation" in added:  # an axis cannot be empty
                values = (("constraint", self._constraint_values[case.name] or 1),)
                added["multipliers"] = number("multipliers of the constraints", values)
        return added

    def starts(self, case: ObjectiveCase, first_run: int, count: int) -> Array:
        return self.starts_in(self.tables()[case].box_of_starts(case), first_run, count)

    def starts_in(
        self, box: tuple[Array, Array], first_run: int, count: int, draw: int = 0
    ) -> Array:
        """Draw random starts, which cases with as many variables and the same box share."""
        from ..seeding import random_starts, uniform_starts

        (low, high) = box
        size = len(box[0])
        stream = (size, draw) if draw else (size,), size, first_run, count
        has_low, has_high = np.isfinite([low, high])
        x = random_starts(self.seed, self.alpha, *stream)
        if not (has_low | has_high).any():
            return x
        share = uniform_starts(self.seed, *stream)
        with np.errstate(invalid="ignore", over="ignore"):
            inside = np.clip((1 - share) * low + share * high, low, high)
            ways = [inside, low + abs(x), high - abs(x)]
        return np.select([has_low & has_high, has_low, has_high], ways, x)
