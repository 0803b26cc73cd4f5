"""Matrices as Julia, MATLAB, Octave and R print them at their prompts."""

import math
import re

from ..errors import InputError
from .cells import read_cell, split_at_spaces
from .dialects import Line
from .exact import Number, Polynomial, Reading
from .formulas import REAL
from .tables import shaped

# Julia's, and that of MATLAB's Live Editor.
_SIZE_HEADER = re.compile(
    r"\s*(?:(\d{1,9})×(\d{1,9})|(\d{1,9})-element)(?: [A-Za-z][^=]*:|(?: [a-z]\w*)*)\s*"
)
_FACTOR = re.compile(rf"\s*({REAL})\s*\*\s*", re.A)
_COLUMNS = re.compile(r"\s*Columns? (\d{1,9})(?: (?:through|and) (\d{1,9}))?:?\s*")
_R_COLUMNS = re.compile(r"\s*\[,(\d{1,9})\](?:.*\[,(\d{1,9})\])?\s*")
_R_ROW = re.compile(r"^\s*\[\d+,\]")


def _numbers(text: str) -> list[Number]:
    return [0j if cell == "⋅" else read_cell(cell) for cell in split_at_spaces(text)]


def _side_by_side(lines: list[Line], heading: re.Pattern[str]) -> list[list[Number]]:
    """Join groups of columns, each of which stands under a heading that numbers them."""
    groups: list[tuple[int, int, list[list[Number]]]] = []
    for _, text in lines:
        if match := heading.fullmatch(text):
            groups.append((int(match[1]), int(match[2] or match[1]), []))
        else:
            groups[-1][2].append(_numbers(_R_ROW.sub("", text)))
    table: list[list[Number]] = [[] for _ in groups[0][2]]
    for first, last, rows in groups:
        widths = {len(row) for row in rows}
        if len(rows) != len(table) or widths != {last - first + 1} or first != len(table[0]) + 1:
            raise InputError(f"its column groups do not fit together at column {first}")
        table = [left + right for left, right in zip(table, rows, strict=True)]
    return table


def _scaled(value: Number, factor: Number) -> Number:
    if not math.isfinite(abs(complex(value)) * abs(complex(factor))):
        return complex(math.nan)
    return complex((Polynomial.of(value) * Polynomial.of(factor)).coefficients()[0])


def parse_display(lines: list[Line], is_matrix: bool) -> Reading | None:
    """Read what a prompt has printed. Returns None if the first line marks it as no such
    display."""
    number, first = lines[0]
    if (match := _SIZE_HEADER.fullmatch(first)) and lines[1:]:
        table = _table(lines[1:])
        size = int(match[1] or match[3]), int(match[2] or 1)
        if len(table) != size[0] or {len(row) for row in table} != {size[1]}:
            raise InputError(f"line {number} announces {size[0]}×{size[1]} numbers; others follow")
        return shaped(table, is_matrix)._replace(
            notes=[f"skipped line {number}, which gives the size"]
        )
    if not any(mark.fullmatch(first) for mark in (_FACTOR, _COLUMNS, _R_COLUMNS)):
        return None
    is_numbered = any(h.fullmatch(text) for h in (_COLUMNS, _R_COLUMNS) for _, text in lines[:2])
    notes = ["skipped the numbers of the rows and columns"] if is_numbered else []
    return shaped(_table(lines), is_matrix)._replace(notes=notes)


def _table(lines: list[Line]) -> list[list[Number]]:
    """Read rows of numbers, perhaps below a common factor and in groups of columns."""
    factor = _FACTOR.fullmatch(lines[0][1])
    if factor and not (lines := lines[1:]):
        raise InputError("no numbers follow the common factor")
    heading = next((h for h in (_COLUMNS, _R_COLUMNS) if h.fullmatch(lines[0][1])), None)
    table = _side_by_side(lines, heading) if heading else [_numbers(text) for _, text in lines]
    if factor:
        table = [[_scaled(value, read_cell(factor[1])) for value in row] for row in table]
    return table


def starts_display(text: str) -> bool:
    return bool(_COLUMNS.fullmatch(text))
