"""A case: the sizes and the field of its pairs, and what of them is held."""

import hashlib
import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...inputs.formulas import parse_formula
from ...problem import Column
from ...ratio_settings import Hold


class Case(NamedTuple):
    n: int
    m: int
    field: str
    multiplicity: int = 0
    polynomial: str = ""  # a formula for the fixed p

    @property
    def name(self) -> str:
        return f"n{self.n}_m{self.m}_{self.field}{self.suffix}"

    @property
    def suffix(self) -> str:
        if self.polynomial:
            return f"_p{_digest(self.polynomial)}"
        return f"_k{self.multiplicity}" if self.multiplicity else ""

    @property
    def held(self) -> str:
        """What the case holds, in words; empty if nothing is held."""
        if self.polynomial:
            return f"p = {self.polynomial}"
        return str(self.hold) if self.multiplicity else ""

    @property
    def is_real(self) -> bool:
        return self.field == "real"

    @property
    def hold(self) -> Hold:
        return Hold("p" if self.polynomial else None, self.multiplicity)

    @property
    def held_coefficients(self) -> tuple[complex, ...]:
        """The first so many of c."""
        return _coefficients(self.polynomial) if self.polynomial else (0j,) * self.multiplicity

    def attributes(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value}

    def columns(self) -> dict[str, Column]:
        nan = math.nan
        dtype, fill = ("float64", nan) if self.is_real else ("complex128", complex(nan, nan))
        return {
            "c": Column(dtype, fill, "coefficients of p, ascending", (("power", self.m + 1),)),
            "A": Column(dtype, fill, "the final matrix", (("row", self.n), ("column", self.n))),
            "f": Column("float64", nan, "the Crouzeix ratio", may_be_zero=False),
            "numerator": Column("float64", nan, "max |p| on W(A)", may_be_zero=False),
            "denominator": Column("float64", nan, "2-norm of p(A)"),
            "z_eps_count": Column("int32", -1, "points in Z_eps"),
            "disc": Column(
                "bool",
                False,
                "|p| is nearly constant round a disc, which Z_eps samples",
                may_be_blank=True,
            ),
            "d_norm": Column("float64", nan, "the paper's stationarity measure", may_be_blank=True),
            "d_norm_normalized": Column(
                "float64", nan, "the same in the normal form", may_be_blank=True
            ),
        }

    def problem(self) -> tuple[int, int, str, int]:
        """Return what the real and the complex case share."""
        return self.n, self.m, self.polynomial, self.multiplicity

    def order(self) -> tuple[Any, ...]:
        return *self.problem(), not self.is_real


@cache
def _coefficients(formula: str) -> tuple[complex, ...]:
    return tuple(complex(value) + 0 for value in parse_formula(formula))


@cache
def _digest(formula: str) -> str:
    return hashlib.sha256(np.array(_coefficients(formula), "<c16").tobytes()).hexdigest()[:8]


def cases_of_table(table: dict[str, list[Any]]) -> Iterator[Case]:
    """Yield the product of a checked table's lists, but for multiplicities above the degree."""
    shapes = [
        (m, k, "")
        for m in {*table.get("m", [])}
        for k in {*table.get("multiplicity", [0])}
        if k <= m
    ]
    shapes += [(len(_coefficients(p)) - 1, 0, p) for p in {*table.get("polynomial", [])}]
    for n, (m, k, p), field in itertools.product({*table["n"]}, shapes, {*table["field"]}):
        yield Case(n, m, field, k, p)
