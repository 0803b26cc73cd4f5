"""The table of a job that makes cases of the user's objective."""

import itertools
import json
import math
import os
import re
import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, field_serializer, model_serializer, model_validator

from ...arrays import Array
from ...errors import InputError, ObjectiveWarning
from ...functions.constraints import as_pairs, as_tables, box, difference_steps
from ...functions.derivatives import Gradient
from ...functions.model import Setup
from ...problem import MAX_CASES, MAX_RUNS, Choices
from ...settings import MAX_VARIABLES, Count, Settings, plain, validated
from .case import ObjectiveCase
from .constraint_table import ConstraintTable, check_objective, for_json, name_of
from .selection import Selection, from_table_of_runs, is_table_of_runs

_LONGEST_NAME = 80
_LARGEST_BATCH = 4096
_MOST_REDRAWS = 10**6
_MOST_LISTED_NUMBERS = 10_000
# Format 3 knows none of these, so a store names only those that its job has set.
LATER_KEYS = (
    *("gradient", "bounds", "constraints", "start_box", "on_error", "vectorized"),
    *("noise", "difference_step", "batch", "redraw"),
)


def _check_parameters(values: dict[str, Any]) -> dict[str, list[Any]]:
    choices = {key: item if isinstance(item, list) else [item] for key, item in values.items()}
    for key, items in choices.items():
        if not (key.isidentifier() and items):
            raise ValueError(f"`{key}` should be a Python name with at least one value")
        try:
            json.dumps(items, allow_nan=False)
        except (TypeError, ValueError):
            raise ValueError(
                f"`{key}` should be finite real numbers, text or lists of them; bind anything else "
                "with functools.partial"
            ) from None
    if (count := math.prod(map(len, choices.values()))) > MAX_CASES:
        raise ValueError(f"they make {count} cases; the limit is {MAX_CASES}")
    return choices


def _key(table: Any, name: str) -> Any:
    """Find a key of the table as the user has spelt it."""
    keys = table if isinstance(table, Mapping) else ()
    return next((key for key in keys if str(key).lower() == name), None)


def _tables(job: Mapping[str, Any]) -> list[Any]:
    tables = job.get(_key(job, "cases"), [])
    return list(tables) if isinstance(tables, list | tuple) else [tables]


class LargeArray:
    """An array that passes through a job's checks whole. As lists it would take thirty times the
    memory."""

    def __init__(self, values: Array) -> None:
        self.values = values


def _translated_starts(given: Any) -> Any:
    if is_table_of_runs(given):
        return from_table_of_runs(given)
    is_large = math.prod(getattr(given, "shape", ())) > _MOST_LISTED_NUMBERS
    return LargeArray(np.asarray(given)) if is_large else given


def _without_scipy_forms(table: Any) -> Any:
    if key := _key(table, "starts"):
        table = {**table, key: _translated_starts(table[key])}
    if key := _key(table, "constraints"):
        gradient = str(table.get(_key(table, "gradient"))).strip().lower()
        table = {**table, key: as_tables(table[key], gradient)}
    for key in filter(None, (_key(table, "bounds"), _key(table, "start_box"))):
        table = {**table, key: as_pairs(table[key])}
    return table


def without_scipy_forms(job: Mapping[str, Any]) -> Mapping[str, Any]:
    """Translate SciPy's objects, before arrays among a constraint's `args` would become lists."""
    key = _key(job, "cases")
    if not key:
        return job
    tables = list(map(_without_scipy_forms, _tables(job)))
    takes_all_starts = not _key(job, "runs") and all(_key(table, "starts") for table in tables)
    return {**job, key: tables} | ({"runs": MAX_RUNS} if takes_all_starts else {})


def warn_of_arrays(job: Mapping[str, Any]) -> None:
    """Warn of an array among the parameters, which may be meant as a sweep or as one argument."""
    for table in _tables(job):
        parameters = table[name] if (name := _key(table, "parameters")) else {}
        if not isinstance(parameters, Mapping):
            continue
        for key, value in parameters.items():
            if getattr(value, "ndim", 0):
                warnings.warn(
                    f"the array in `parameters` makes a case for each of the {len(value)} items of "
                    f"`{key}`. To pass it whole, write [{key}]; for a sweep, write list({key})",
                    ObjectiveWarning,
                    stacklevel=5,
                )


def _check_starts(value: Any) -> Any:
    if isinstance(value, Mapping):
        return validated(Selection, {str(k).lower(): item for k, item in value.items()}, "`starts`")
    if not isinstance(value, str | os.PathLike | list | LargeArray) or not value:
        raise ValueError("should be a file, a store, or rows of numbers")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _check_box(value: Any) -> Any:
    """Put a box into the job's form. Its shape is checked once the number of variables is known."""
    return for_json(as_pairs(value))


def _default(key: str) -> Any:
    return ObjectiveTable.model_fields[key].default


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,39}", name):
        raise ValueError(
            "names folders, so it should begin with a letter from a to z, and have at most 40 such "
            "letters, digits, - and _"
        )
    return name


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode(errors='replace')):08x}"


def _label(value: Any) -> str:
    """Make a value fit for a folder's name. What is not plainly so is known by a checksum."""
    text = value if isinstance(value, str) else json.dumps(value)
    is_plain = re.fullmatch(r"[A-Za-z0-9+-]([A-Za-z0-9.+-]{0,22}[A-Za-z0-9])?", text)
    return text if is_plain else _checksum(text)


class ObjectiveTable(Settings):
    """A table of `cases` in a job. It stands for the product of its lists."""

    objective: Annotated[Any, AfterValidator(check_objective)]
    variables: Choices[Annotated[Count, Field(ge=1, le=MAX_VARIABLES)]]
    parameters: Annotated[dict[str, Any], AfterValidator(_check_parameters)] = {}
    starts: Annotated[Any, AfterValidator(_check_starts)] | None = None
    name: Annotated[str, AfterValidator(_check_name)] | None = None
    gradient: Gradient = "returned"
    bounds: Annotated[Any, AfterValidator(_check_box)] | None = None
    constraints: list[ConstraintTable] = []
    start_box: Annotated[Any, AfterValidator(_check_box)] | None = None
    on_error: Literal["stop", "backtrack"] = "stop"
    vectorized: bool = False
    noise: Annotated[float, Field(ge=0, lt=1)] | None = None
    difference_step: Any = None
    batch: Annotated[Count, Field(ge=1, le=_LARGEST_BATCH)] | None = None
    redraw: Annotated[Count, Field(ge=0, le=_MOST_REDRAWS)] = 0

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.starts and self.start_box and not isinstance(self.starts, Selection):
            raise ValueError("give either `starts` or `start_box`")
        for size in self.variables:
            lower, upper = self.box("bounds", size)
            low, high = self.box("start_box", size)
            if self.start_box and not np.isfinite([low, high]).all():
                raise ValueError("`start_box` should be finite")
            is_outside = (low < lower) | (high > upper)
            if self.start_box and is_outside.any():
                k = is_outside.argmax()
                raise ValueError(f"`start_box` reaches outside the `bounds` of variable {k}")
            self.setup(ObjectiveCase("", size, "{}")).check()
        return self

    def box(self, key: str, size: int) -> tuple[Array, Array]:
        try:
            return box(getattr(self, key), size)
        except InputError as error:
            raise ValueError(f"`{key}` {error}") from None

    def box_of_starts(self, case: ObjectiveCase) -> tuple[Array, Array]:
        return self.box("start_box" if self.start_box else "bounds", case.variables)

    def posed(self, case: ObjectiveCase) -> dict[str, Any]:
        """Return what its runs depend on beside the functions and the starts, however it is
        spelt."""
        setup = self.setup(case)
        return {
            "gradient": self.gradient,
            "vectorized": self.vectorized,
            "bounds": plain((setup.lower, setup.upper)),
            "constraints": plain(setup.constraints),
            "noise": setup.noise,
            "difference_step": plain(setup.steps),
            "redraw": 0 if self.starts else self.redraw,
            "start_box": plain(self.box_of_starts(case)),
        }

    @property
    def functions(self) -> list[Any]:
        return [self.objective, *(each.function for each in self.constraints if each.function)]

    def setup(self, case: ObjectiveCase) -> Setup:
        limits = tuple(each.limits(self.gradient, self.vectorized) for each in self.constraints)
        bounds = self.box("bounds", case.variables)
        backtracks = self.on_error == "backtrack"
        setup = Setup(*bounds, self.gradient, limits, case.keywords(), backtracks, self.vectorized)
        steps = difference_steps(self.difference_step, case.variables, "difference_step")
        return setup._replace(noise=self.noise or 0.0, steps=steps)

    @model_serializer(mode="wrap")
    def _without_unset_later_keys(self, serialize: Any) -> dict[str, Any]:
        unset = [key for key in LATER_KEYS if getattr(self, key) == _default(key)]
        return {key: value for key, value in serialize(self).items() if key not in unset}

    @property
    def needs_format_4(self) -> bool:
        has_later_key = any(getattr(self, key) != _default(key) for key in LATER_KEYS)
        return has_later_key or "-" in (self.name or "")

    @property
    def needs_format_5(self) -> bool:
        tolerances = (each.tolerance for each in self.constraints)
        keys = self.noise, self.difference_step, self.batch, *tolerances
        is_selected = isinstance(self.starts, Selection)
        return is_selected or self.redraw > 0 or any(key is not None for key in keys)

    @field_serializer("objective")
    def _name_of_callable(self, objective: Any) -> str:
        return name_of(objective)

    @field_serializer("starts")
    def _name_of_rows(self, starts: Any) -> Any:
        if isinstance(starts, Selection):
            return starts.model_dump(mode="json", exclude_none=True)
        return "<python>" if isinstance(starts, list | LargeArray) else starts

    def cases(self) -> Iterator[ObjectiveCase]:
        function = name_of(self.objective).rpartition(":")[2]
        letters = re.sub(r"\W", "_", function, flags=re.A)
        stem = self.name or letters.lstrip("_0123456789").rstrip("_")[:40]
        keys = sorted(self.parameters)
        taken = dict[str, str]()
        for n, *values in itertools.product(self.variables, *(self.parameters[k] for k in keys)):
            chosen = dict(zip(keys, values, strict=True))
            words = (f"_{re.sub(r'[^A-Za-z0-9_]', '_', k)}={_label(v)}" for k, v in chosen.items())
            name = f"{stem or 'objective'}_n{n}"
            parameters = json.dumps(chosen)
            suffix = "".join(words)
            if len(name + suffix) > _LONGEST_NAME:
                suffix = f"_{_label(parameters)}"
            # As for "L1" and "l1", which some file systems take for one name; or for 1 and "1".
            if taken.setdefault((name + suffix).lower(), parameters) != parameters:
                suffix += f"_{_checksum(parameters)}"
            yield ObjectiveCase(name + suffix, n, parameters)
