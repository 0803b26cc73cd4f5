"""A case of the user's objective, and the table of a job that makes some."""

import itertools
import json
import math
import os
import re
import warnings
import zlib
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field, field_serializer

from ...display import readable_json
from ...errors import ObjectiveWarning
from ...problem import MAX_CASES, Choices, Column
from ...settings import MAX_VARIABLES, Count, Settings

_LONGEST_NAME = 80


class ObjectiveCase(NamedTuple):
    name: str
    variables: int
    parameters: str  # as JSON

    def attributes(self) -> dict[str, Any]:
        return {"variables": self.variables, "parameters": self.parameters}

    def columns(self) -> dict[str, Column]:
        number = partial(Column, "float64", math.nan)
        return {
            "x": number("the final point", (("variable", self.variables),)),
            "f": number("the objective at x"),
            "d_norm": number(
                "distance from 0 to the hull of the gradients near x", may_be_blank=True
            ),
            "f_variation": number("how far f may be from the value at which it would settle"),
            "f_start": number("the objective at the start"),
            "d_norm_start": number("norm of the gradient at the start"),
            "seconds": number("wall-clock time of the run"),
        }

    def described_parameters(self) -> str:
        """As `α = 0.5, norm = "L1"`."""
        values = json.loads(self.parameters).items()
        return ", ".join(f"{key} = {readable_json(value)}" for key, value in values)

    def keywords(self) -> dict[str, Any]:
        """For the objective. A list of numbers becomes an array."""
        return {key: _as_argument(value) for key, value in json.loads(self.parameters).items()}


def _as_argument(value: Any) -> Any:
    try:
        is_numeric = isinstance(value, list) and np.array(value).dtype.kind in "iuf"
    except ValueError:  # its rows differ in length
        return value
    return np.array(value) if is_numeric else value


def check_objective(value: Any) -> Any:
    is_named = isinstance(value, str) and re.fullmatch(r".+:[\w.<>]+", value.strip())
    if not (is_named or callable(value)):
        raise ValueError('should be "FILE.py:NAME", "package.module:NAME" or a function')
    return value.strip() if is_named else value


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


def warn_of_arrays(job: Mapping[str, Any]) -> None:
    """An array may be meant as a sweep or as one argument, and both would run."""

    def entry(table: Any, name: str) -> Any:
        return next((item for key, item in table.items() if str(key).lower() == name), {})

    tables = entry(job, "cases")
    for table in tables if isinstance(tables, list | tuple) else [tables]:
        parameters = entry(table, "parameters") if isinstance(table, Mapping) else {}
        for key, value in parameters.items() if isinstance(parameters, Mapping) else ():
            if getattr(value, "ndim", 0):
                warnings.warn(
                    f"the array in `parameters` makes a case for each of the {len(value)} items of "
                    f"`{key}`. To pass it whole, write [{key}]; for a sweep, write list({key})",
                    ObjectiveWarning,
                    stacklevel=5,
                )


def _check_starts(value: Any) -> Any:
    if not isinstance(value, str | os.PathLike | list) or not value:
        raise ValueError("should be a file, or rows of numbers")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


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
    """Fit for a folder's name. What is not plainly so is known by a checksum."""
    text = value if isinstance(value, str) else json.dumps(value)
    is_plain = re.fullmatch(r"[A-Za-z0-9+-]([A-Za-z0-9.+-]{0,22}[A-Za-z0-9])?", text)
    return text if is_plain else _checksum(text)


class ObjectiveTable(Settings):
    """Stands for the product of its lists."""

    objective: Annotated[Any, AfterValidator(check_objective)]
    variables: Choices[Annotated[Count, Field(ge=1, le=MAX_VARIABLES)]]
    parameters: Annotated[dict[str, Any], AfterValidator(_check_parameters)] = {}
    starts: Annotated[Any, AfterValidator(_check_starts)] | None = None
    name: Annotated[str, AfterValidator(_check_name)] | None = None

    @field_serializer("objective")
    def _name_of_callable(self, objective: Any) -> str:
        if isinstance(objective, str):
            return objective
        while isinstance(objective, partial):
            objective = objective.func
        name = getattr(objective, "__name__", type(objective).__name__)
        return "<python>:" + re.sub(r"[^\w<>]", "_", name)

    @field_serializer("starts")
    def _name_of_rows(self, starts: Any) -> str | None:
        return "<python>" if isinstance(starts, list) else starts

    def cases(self) -> Iterator[ObjectiveCase]:
        function = self._name_of_callable(self.objective).rpartition(":")[2]
        stem = (
            self.name
            or re.sub(r"\W", "_", function, flags=re.A).lstrip("_0123456789").rstrip("_")[:40]
        )
        keys, taken = sorted(self.parameters), dict[str, str]()
        for n, *values in itertools.product(self.variables, *(self.parameters[k] for k in keys)):
            chosen = dict(zip(keys, values, strict=True))
            words = (f"_{re.sub(r'[^A-Za-z0-9_]', '_', k)}={_label(v)}" for k, v in chosen.items())
            name, parameters = f"{stem or 'objective'}_n{n}", json.dumps(chosen)
            if len(name + (suffix := "".join(words))) > _LONGEST_NAME:
                suffix = f"_{_label(parameters)}"
            # As for "L1" and "l1", which some file systems take for one name; or for 1 and "1".
            if taken.setdefault((name + suffix).lower(), parameters) != parameters:
                suffix += f"_{_checksum(parameters)}"
            yield ObjectiveCase(name + suffix, n, parameters)
