"""A domain with an order n, and the table of a job that makes such cases."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from ...problem import Choices, Column
from ...settings import Count, Settings

MAX_DOMAIN_ORDER = 40
# Nearer to 0 or 90 degrees than this, doubles cannot hold the best matrices.
_NARROWEST = 1e-6
_WIDEST = 89.9999


class DomainCase(NamedTuple):
    angle: float  # the sector's half-angle in degrees, or 0 for the strip
    n: int
    minus_signs: int  # how many eigenvalues of K are −1

    @property
    def domain(self) -> str:
        return "sector" if self.angle else "strip"

    @property
    def degrees(self) -> str:
        return repr(self.angle).removesuffix(".0")

    @property
    def is_balanced(self) -> bool:
        return self.minus_signs == self.n // 2

    @property
    def name(self) -> str:
        signs = "" if self.is_balanced else f"_minus{self.minus_signs}"
        return f"{self.domain}{self.degrees if self.angle else ''}_n{self.n}{signs}"

    @property
    def described_domain(self) -> str:
        return f"the sector |arg z| ≤ {self.degrees}°" if self.angle else "the strip |Im z| ≤ 1"

    @property
    def variables(self) -> int:
        return 3 * self.n - 2 + 2 * self.n * self.minus_signs

    def attributes(self) -> dict[str, Any]:
        return {"domain": self.domain, **self._asdict()}

    def columns(self) -> dict[str, Column]:
        n = self.n
        nan = complex(math.nan, math.nan)
        return {
            "A": Column("complex128", nan, "the final matrix", (("row", n), ("column", n))),
            "zeros": Column("complex128", nan, "zeros of g, in the domain", (("zero", n - 1),)),
            "f": Column("float64", math.nan, "1 over the 2-norm of g(A)", may_be_zero=False),
            "d_norm": Column("float64", math.nan, "norm of the gradient of f", may_be_blank=True),
        }


def _check_angle(angle: float) -> float:
    if not _NARROWEST <= angle <= _WIDEST:
        limit = 'for the limit at 0, use domain = "strip"' if angle < 45 else "at 90 it is 1"
        raise ValueError(f"should be from {_NARROWEST} to {_WIDEST} degrees ({limit})")
    return float(angle)


class DomainTable(Settings):
    """Stands for the product of its lists."""

    domain: Choices[Literal["strip", "sector"]]
    angle: Choices[Annotated[float, AfterValidator(_check_angle)]] | None = None
    n: Choices[Annotated[Count, Field(ge=2, le=MAX_DOMAIN_ORDER)]]
    minus_signs: Choices[Annotated[Count, Field(ge=1)]] | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if "sector" in self.domain and not self.angle:
            raise ValueError("a sector needs its half-angle in degrees, as `angle`")
        if "sector" not in self.domain and self.angle:
            raise ValueError("the strip has no `angle`")
        if not self.minus_signs:
            return self
        for extreme in (max, min):
            if (count := extreme(self.minus_signs)) > (n := extreme(self.n)) // 2:
                raise ValueError(
                    f"`minus_signs` {count} is more than half of `n` = {n}; more than half only "
                    "gives the mirror image of fewer"
                )
        return self

    def cases(self) -> Iterator[DomainCase]:
        angles = ([0.0] if "strip" in self.domain else []) + (self.angle or [])
        for angle, n in itertools.product(angles, self.n):
            counts = self.minus_signs or [n // 2]
            yield from (DomainCase(angle, n, count) for count in counts if count <= n // 2)
