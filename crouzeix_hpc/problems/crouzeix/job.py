"""The paper's job: its keys, its starts, and its runs."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_serializer, model_validator

from ...arrays import Array
from ...errors import InputError
from ...inputs.checks import check_polynomial
from ...inputs.formulas import format_polynomial
from ...problem import Choices, Column, Job, Minimizer
from ...ratio_settings import (
    DEFAULT_EPS,
    MAX_DEGREE,
    SUSPICIOUS_BELOW,
    RefineSettings,
    count_variables,
    format_lowest,
)
from ...settings import Count, Settings
from .case import Case, cases_of_table

MAX_CAMPAIGN_ORDER = 100
# In usual evaluations: the search may take the most nodes that it is allowed.
_SLOWEST_EVALUATION = 2000


def _formulas(value: Any) -> list[str]:
    """Return one spelling for each polynomial. A list of numbers is one p, constant term first."""
    is_several = isinstance(value, list) and all(isinstance(item, str | list) for item in value)
    formulas = []
    polynomials = value if is_several else [value]
    for given in polynomials:
        try:
            c = check_polynomial(given)
        except InputError as error:
            raise ValueError(f"should be a polynomial ({error})") from None
        if len(c) < 2:
            raise ValueError("should have degree 1 or more")
        formulas.append(format_polynomial(c, ""))
    return formulas


_Degree = Annotated[Count, Field(ge=1, le=MAX_DEGREE)]
_Multiplicity = Annotated[Count, Field(ge=0, le=MAX_DEGREE)]


class CaseTable(Settings):
    """Stands for the product of its lists."""

    n: Choices[Annotated[Count, Field(ge=1, le=MAX_CAMPAIGN_ORDER)]]
    m: Choices[_Degree] = []
    field: Choices[Literal["real", "complex"]]
    multiplicity: Choices[_Multiplicity] = []
    polynomial: Annotated[list[str], Field(min_length=1), BeforeValidator(_formulas)] = []

    @model_validator(mode="after")
    def _check_what_is_held(self) -> Self:
        if self.polynomial and (self.m or self.multiplicity):
            raise ValueError("a fixed `polynomial` stands in place of `m` and `multiplicity`")
        if not (self.polynomial or self.m):
            raise ValueError("`m` is missing")
        if self.multiplicity:
            for extreme in (max, min):
                if (k := extreme(self.multiplicity)) > (m := extreme(self.m)):
                    raise ValueError(f"`multiplicity` {k} is above the degree, `m` = {m}")
        if "real" in self.field and (complex_ones := [p for p in self.polynomial if "i" in p]):
            raise ValueError(f'`polynomial` {complex_ones[0]} is complex, but `field` is "real"')
        return self

    @model_serializer
    def _given_lists(self) -> dict[str, list[Any]]:
        return {name: list(values) for name, values in self if values}


def starting_points(seed: int, alpha: float, case: Case, first_run: int, count: int) -> Array:
    """Return one row of variables for each run, with what the case holds put in place."""
    from ..seeding import random_starts

    size = count_variables(case.n, case.m, case.is_real)
    key = (case.n, case.m, int(case.is_real))
    starts = random_starts(seed, alpha, key, size, first_run, count)
    held = np.array(case.held_coefficients, complex)
    starts[:, : len(held)] = held.real
    if not case.is_real:
        starts[:, size // 2 :][:, : len(held)] = held.imag
    return starts


def guess_evaluation_seconds(case: Case) -> float:
    n = case.n
    m = case.m
    return (1.2 + 0.13 * n * n + 0.001 * m * n**3 + 3e-5 * n**4) * 1e-6


class RatioJob(Job[Case]):
    """The kernel is imported only where it is needed, so that reading a store does without it."""

    alpha: float = Field(default=2.0, ge=0)
    eps: float = Field(default=DEFAULT_EPS, ge=0, lt=1)
    method: Literal["paper", "normalized"] = "paper"
    refine: RefineSettings = RefineSettings()
    cases: Choices[CaseTable]

    problem: ClassVar = "crouzeix"
    parts: ClassVar = {
        "Plan": f"{__package__}.refinement:RatioPlan",
        "Analysis": f"{__package__}.analysis:RatioAnalysis",
        "Report": f"{__package__}.report:RatioReport",
        "Verifier": f"{__package__}.verification:RatioVerifier",
        "Inspector": f"{__package__}.inspection:RatioInspector",
    }
    suspicious_below: ClassVar = SUSPICIOUS_BELOW

    @property
    def all_cases(self) -> list[Case]:
        cases = {case for table in self.cases for case in cases_of_table(table.model_dump())}
        return sorted(cases, key=Case.order)

    @classmethod
    def of_store(cls, attributes: Mapping[str, Any]) -> "RatioJob":
        return (RefinedJob if "source" in attributes else RatioJob).model_validate(
            attributes["job"]
        )

    @property
    def refinement(self) -> RefineSettings | None:
        return self.refine if self.method == "normalized" else None

    @property
    def format_version(self) -> int:
        """A release that knows only format 1 would overlook held cases."""
        return 2 if any(table.multiplicity or table.polynomial for table in self.cases) else 1

    def starts(self, case: Case, first_run: int, count: int) -> Array:
        return starting_points(self.seed, self.alpha, case, first_run, count)

    def minimizer(self, case: Case) -> Minimizer:
        from ...numerics import kernel_calls

        structure = kernel_calls.Structure.of_run(case.n, case.m, case.is_real, case.hold)
        return kernel_calls.Minimizer(structure, self.eps, self.bfgs, self.refinement)

    def guess_seconds(self, case: Case) -> float:
        """Guess a run's seconds, by a fit to the paper's campaign that is good to a factor of about
        two."""
        evaluations = 700 if case.m <= 3 else max(140, 1600 // case.m)
        evaluations = min(evaluations, 15 + 5 * self.bfgs.max_iterations)
        if self.refinement:
            evaluations = min(case.n, 10) * max(self.bfgs.max_iterations, 1)
        return guess_evaluation_seconds(case) * evaluations * (0.8 if case.is_real else 1.0)

    def longest_evaluation(self, case: Case) -> float:
        return 2 + _SLOWEST_EVALUATION * guess_evaluation_seconds(case)

    def load(self) -> None:
        from ...kernel import entry

        entry.loaded(entry.run_batch)

    def format_lowest(self, f: float) -> str:
        return format_lowest(f)


class RefinedJob(RatioJob):
    """The job of a store whose runs start where those of another, its source, have ended."""

    parts: ClassVar = RatioJob.parts | {"Analysis": f"{__package__}.analysis:RefinedAnalysis"}

    def columns(self, case: Case) -> dict[str, Column]:
        return {
            "source_run": Column("int64", -1, "the run of the source store that this row refines"),
            "source_f": Column("float64", math.nan, "f of that run", may_be_blank=True),
        }

    def planned_rows(self, attributes: Mapping[str, Any]) -> dict[Case, int]:
        """Return the rows of each case. A store of release 0.1.0 does not say."""
        named = attributes.get("rows", {})
        return {case: named[case.name] for case in self.all_cases if case.name in named}
