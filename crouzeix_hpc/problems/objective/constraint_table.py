"""A constraint in a job, and how a job names a function."""

import math
import re
from functools import partial
from typing import Annotated, Any, Self

from pydantic import AfterValidator, field_serializer, model_serializer, model_validator

from ...functions.constraints import WithArguments, constraint_of
from ...functions.derivatives import Gradient
from ...functions.model import Constraint
from ...settings import Settings


def check_objective(value: Any) -> Any:
    is_named = isinstance(value, str) and re.fullmatch(r".+:[\w.<>]+", value.strip())
    if not (is_named or callable(value)):
        raise ValueError('should be "FILE.py:NAME", "package.module:NAME" or a function')
    return value.strip() if is_named else value


def name_of(function: Any) -> str:
    if isinstance(function, str):
        return function
    while isinstance(function, partial | WithArguments):
        function = function.func
    name = getattr(function, "__name__", type(function).__name__)
    return "<python>:" + re.sub(r"[^\w<>]", "_", name)


def for_json(value: Any) -> Any:
    """Spell infinities out, since JSON has none."""
    if isinstance(value, list):
        return [for_json(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


class ConstraintTable(Settings):
    """lower ≤ function(x) ≤ upper, or lower ≤ matrix·x ≤ upper."""

    function: Annotated[Any, AfterValidator(check_objective)] | None = None
    matrix: Any = None
    lower: Annotated[Any, AfterValidator(for_json)] = None
    upper: Annotated[Any, AfterValidator(for_json)] = None
    gradient: Gradient | None = None
    vectorized: bool | None = None
    tolerance: Any = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.function is None) == (self.matrix is None):
            raise ValueError("a constraint has either a `function` or a `matrix`")
        if self.lower is None and self.upper is None:
            raise ValueError("a constraint needs `lower`, `upper` or both")
        self.limits("returned", False)
        return self

    def limits(self, gradient: Gradient, vectorized: bool) -> Constraint:
        """Return the constraint for a Model. What it leaves out is as for the objective."""
        given = {key: value for key, value in self if value is not None}
        return constraint_of({"gradient": gradient, "vectorized": vectorized} | given)

    @model_serializer(mode="wrap")
    def _without_unset_tolerance(self, serialize: Any) -> dict[str, Any]:
        """Leave an unset tolerance out, since format 4 does not know that key."""
        keys = serialize(self)
        if self.tolerance is None:
            del keys["tolerance"]
        return keys

    @field_serializer("function")
    def _name_of_callable(self, function: Any) -> str | None:
        return function and name_of(function)
