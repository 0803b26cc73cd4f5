"""The optimizer's settings, its ways to stop and the limits of size: shared by every layer."""

import reprlib
from collections.abc import Mapping
from difflib import get_close_matches
from enum import StrEnum
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_serializer,
    model_validator,
)

from .errors import InputError

# BFGS keeps half of a dense square matrix of this order: 440 MB.
MAX_VARIABLES = 10_500
# Of variables with bounds or constraints, and of constraints: each step solves a dense program.
MAX_CONSTRAINED = 1000
# The relative error that f may have. A value whose estimated error is larger is refused.
TOLERANCE = 1e-9

_LONGEST_RANGE = 100_000

_Model = TypeVar("_Model", bound=BaseModel)
# People write runs = 1e4.
Count = Annotated[
    int, BeforeValidator(lambda x: int(x) if isinstance(x, float) and x.is_integer() else x)
]


class StopReason(StrEnum):
    """Why a run ended. Each member equals its name in lower case, as ``"converged"``."""

    # A store holds the position in this list, so only ever append.
    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    NOT_DESCENT = "not_descent"
    LINE_SEARCH_FAILED = "line_search_failed"
    NO_BRACKET = "no_bracket"
    NOT_FINITE = "not_finite"
    STATIONARY = "stationary"
    BUDGET_SPENT = "budget_spent"
    STALLED = "stalled"
    ILL_CONDITIONED = "ill_conditioned"
    INFEASIBLE = "infeasible"
    EVALUATION_LIMIT = "evaluation_limit"
    TIME_LIMIT = "time_limit"

    @property
    def code(self) -> int:
        return list(StopReason).index(self)

    @classmethod
    def from_code(cls, code: int) -> Self:
        return list(cls)[code]


# The codes of the runs that have no f.
VALUELESS = (StopReason.NOT_FINITE.code, StopReason.ILL_CONDITIONED.code)


def is_plain_row(value: Any) -> bool:
    """Whether it is a list of Python's real numbers, which needs no look at each of them."""
    return type(value) is list and set(map(type, value)) <= {float, int}


def plain(value: Any) -> Any:
    """Return any library's numbers, arrays and tables, ranges and tuples, as plain numbers and
    lists."""
    if hasattr(value, "to_numpy") and not callable(value):
        value = value.to_numpy()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if is_plain_row(value):
        return value.copy()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, range) and value[_LONGEST_RANGE:]:
        raise InputError(f"{value} has more than {_LONGEST_RANGE:,} values")
    is_list = isinstance(value, list | tuple | range | set | frozenset)
    return [plain(item) for item in value] if is_list else value


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _take_numpys_values(cls, values: Any) -> Any:
        return plain(values)


class BfgsSettings(Settings):
    """The settings of BFGS. The defaults are those of Overton's experiments.

    Attributes
    ----------
    max_iterations : int
        At most 100,000. The default is 1,000.
    gradient_tolerance : float
        It has two meanings, both with the default 1e-8. For the Crouzeix ratio it is absolute: a
        run has converged when the convex hull of its recent gradients comes this near to 0. For
        your own objective it is relative, and gives no verdict: a run goes on while a step could
        lower f by more than the square of it, times ``|f|``.
    gradient_radius : float
        A step longer than this empties the set of recent gradients. The default is 1e-4. For your
        own objective, gradients count as near within this share of the size of x.
    armijo, wolfe : float
        The line search's constants for sufficient decrease and for curvature: 1e-4 and 0.5.
    max_evaluations : int, optional
        For your own objective: the most calls of it in one run, which then keeps its best point.
    max_seconds : float, optional
        Likewise, the wall-clock time of one run. Under this limit alone, results depend on the
        machine.
    """

    max_iterations: Count = Field(default=1000, ge=0, le=100_000)
    gradient_tolerance: float = Field(default=1e-8, ge=0)
    gradient_radius: float = Field(default=1e-4, ge=0)
    armijo: float = Field(default=1e-4, ge=0, lt=1)
    wolfe: float = Field(default=0.5, gt=0, lt=1)
    max_evaluations: Annotated[Count, Field(ge=1, lt=2**62)] | None = None
    max_seconds: Annotated[float, Field(gt=0)] | None = None

    @property
    def has_budget(self) -> bool:
        return self.max_evaluations is not None or self.max_seconds is not None

    def without_budget(self) -> Self:
        return self.model_copy(update={"max_evaluations": None, "max_seconds": None})

    def refuse_budget(self) -> None:
        if self.has_budget:
            raise InputError("`max_evaluations` and `max_seconds` apply only to your own objective")

    @model_serializer(mode="wrap")
    def _without_unset_budgets(self, serialize: Any) -> dict[str, Any]:
        """Leave out the budgets that are not set, since the older formats do not know those
        keys."""
        return {key: value for key, value in serialize(self).items() if value is not None}

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.armijo >= self.wolfe:
            raise ValueError("armijo must be less than wolfe")
        return self


def validated(model: type[_Model], values: Any, origin: object) -> _Model:
    """Return the model of these values, or an error that names each wrong key and why."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems = dict.fromkeys(_describe(problem, model) for problem in error.errors())
        raise InputError(f"{origin}: " + "; ".join(list(problems)[:8])) from None


def _describe(problem: Any, model: type[BaseModel]) -> str:
    path = problem["loc"]
    while path and isinstance(path[-1], int):
        path = path[:-1]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
    if problem["type"] == "missing":
        return f"`{key}` is missing"
    if problem["type"] == "extra_forbidden":
        schema = model.model_json_schema()
        tables = [schema, *schema.get("$defs", {}).values()]
        known = {name for table in tables for name in table.get("properties", ())}
        if path[-1] in known:
            return f"`{key}` is in the wrong table; top-level keys go above the first table"
        guesses = get_close_matches(str(path[-1]), known, n=1)
        return f"`{key}` is not a known key" + "".join(f" (did you mean `{g}`?)" for g in guesses)
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if isinstance(problem["input"], dict):
        return f"`{key}`: {reason}" if key else reason
    return f"`{key}` {reason}, not {reprlib.repr(problem['input'])}"
