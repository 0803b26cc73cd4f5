"""The job file."""

import itertools
import os
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..errors import InputError
from ..files import bundled, read_text
from ..settings import (
    DEFAULT_EPS,
    MAX_DEGREE,
    BfgsSettings,
    Count,
    RefineSettings,
    Settings,
    validated,
)
from ..store.schema import Case

MAX_CAMPAIGN_ORDER = 100
MAX_RUNS = 10**9
MAX_CASES = 500

_AS_LIST = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_NOT_EMPTY = Field(min_length=1)


class CaseTable(Settings):
    """Stands for the product of its lists."""

    n: Annotated[list[Annotated[Count, Field(ge=1, le=MAX_CAMPAIGN_ORDER)]], _NOT_EMPTY, _AS_LIST]
    m: Annotated[list[Annotated[Count, Field(ge=1, le=MAX_DEGREE)]], _NOT_EMPTY, _AS_LIST]
    field: Annotated[list[Literal["real", "complex"]], _NOT_EMPTY, _AS_LIST]


class Job(Settings):
    seed: Count = Field(ge=0, lt=2**63)
    runs: Count = Field(ge=1, le=MAX_RUNS)
    alpha: float = Field(default=2.0, ge=0)
    eps: float = Field(default=DEFAULT_EPS, ge=0, lt=1)
    method: Literal["paper", "normalized"] = "paper"
    bfgs: BfgsSettings = BfgsSettings()
    refine: RefineSettings = RefineSettings()
    cases: Annotated[list[CaseTable], _NOT_EMPTY, _AS_LIST]

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if len(self.all_cases) > MAX_CASES:
            raise ValueError(f"`cases` makes {len(self.all_cases)} cases; the limit is {MAX_CASES}")
        return self

    @property
    def all_cases(self) -> list[Case]:
        products = (itertools.product({*t.n}, {*t.m}, {*t.field}) for t in self.cases)
        return sorted({Case(*values) for values in itertools.chain(*products)}, key=Case.order)

    @property
    def refinement(self) -> RefineSettings | None:
        return self.refine if self.method == "normalized" else None


JobLike = Job | dict[str, Any] | str | os.PathLike[str]


def _lowercase(value: Any) -> Any:
    if isinstance(value, dict):
        lowered = {str(key).lower(): _lowercase(item) for key, item in value.items()}
        if len(lowered) < len(value):
            raise InputError(f"a key is given twice, in different case, among {', '.join(value)}")
        return lowered
    if isinstance(value, list | tuple | range):
        return [_lowercase(item) for item in value]
    return value.strip().lower() if isinstance(value, str) else value


def _locate(path: Path) -> Path:
    """The file; or where there is none, the bundled job that `quick` or `jobs/quick.toml` names."""
    if path.is_file() or path.parent not in (Path(), Path("jobs")):
        return path
    shipped = bundled("jobs") / (path.name.removesuffix(".toml") + ".toml")
    return shipped if shipped.is_file() else path


def load_job(job: JobLike) -> Job:
    """From a TOML file, the name of a bundled job, or a dict with the same keys."""
    if isinstance(job, Job):
        return job
    if isinstance(job, dict):
        return validated(Job, _lowercase(job), "job")
    path = _locate(Path(job))
    try:
        values = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    return validated(Job, _lowercase(values), path)
