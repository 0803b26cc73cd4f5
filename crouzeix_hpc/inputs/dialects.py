"""How a line of a text table is parted into cells, and how a cell is read as a number."""

import csv
import re
from typing import NamedTuple

from ..errors import InputError
from .cells import split_at_spaces, split_outside_brackets
from .exact import Number
from .formulas import REAL, join_parts, literal, parse_constant, real_literal, with_fortrans_e

Line = tuple[int, str]  # its number in the file, and its text

# Beside a single character, these two may separate the cells.
SPACES = " "
SPACES_OR_COMMAS = " ,"
_FORTRAN_COMPLEX = re.compile(rf"\(\s*({REAL})\s*,\s*({REAL})\s*\)", re.A)
# No sum of plain numbers, which is more likely a date.
_ARITHMETIC = re.compile(r"[+-]?[\d.]+//?[\d.]+|.*(sqrt|pi|π|√|/.*\*i).*")


class Misread(InputError):
    """A table does not fit one dialect. Of several, that with most `progress` explains it best."""

    def __init__(self, message: str, progress: int) -> None:
        super().__init__(message)
        self.progress = progress


class Row(NamedTuple):
    line: int  # its number in the file
    cells: list[str]


def cell_value(cell: str, decimal: str = ".") -> Number | None:
    """Read a cell with this decimal mark. Returns None if it is not a number."""
    text = re.sub(r"""^(["'])(.*)\1$|^'(.*)""", r"\2\3", cell).strip()
    if decimal == ",":
        text = "" if "." in text else text.replace(",", ".")
    text = with_fortrans_e(text)
    if pair := _FORTRAN_COMPLEX.fullmatch(text):
        return join_parts(real_literal(pair[1]), real_literal(pair[2]))
    text = re.sub(r"^\((.*[ij])\)$", r"\1", text)  # a spreadsheet's (2.5) may mean −2.5
    if (value := literal(text)) is not None or not _ARITHMETIC.fullmatch(text[:200]):
        return value
    try:
        return parse_constant(text)
    except InputError:
        return None


class Dialect(NamedTuple):
    separator: str
    decimal: str

    def cells(self, text: str) -> list[str]:
        """Part a line into cells, without the empty ones at its end."""
        if self.separator == SPACES:
            return split_at_spaces(text)
        if self.separator == SPACES_OR_COMMAS:
            parts = split_outside_brackets(text.strip().rstrip(","), ",")
            return [cell for part in parts for cell in split_at_spaces(part) or [""]]
        reader = csv.reader([text], delimiter=self.separator, skipinitialspace=True, strict=False)
        try:
            cells = [cell.strip() for cell in next(reader)]
        except csv.Error as error:
            raise Misread(str(error), 0) from None
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def rows(self, lines: list[Line]) -> list[Row]:
        return [Row(number, self.cells(text)) for number, text in lines]

    def values(self, rows: list[Row]) -> list[list[Number]]:
        """Read every cell as a number, or name the first that is none."""
        table: list[list[Number]] = []
        for row in rows:
            table.append([])
            for cell in row.cells:
                value = cell_value(cell, self.decimal)
                if value is None:
                    problem = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
                    raise Misread(f"line {row.line}: {problem}", sum(map(len, table)))
                table[-1].append(value)
        return table
