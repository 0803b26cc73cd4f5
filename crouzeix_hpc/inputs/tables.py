"""Numbers in rows and columns, as spreadsheets and programs write them.

Commas and semicolons mean different things to each. Every convention is tried, and the text is
accepted only if all those that give the wanted shape agree.
"""

import csv
import re
from collections.abc import Iterator

from ..errors import InputError
from .cells import split_at_spaces, split_outside_brackets
from .exact import Number, Reading, as_array
from .formulas import REAL, join_parts, literal, parse_constant, real_literal, with_fortrans_e

Line = tuple[int, str]  # its number in the file, and its text
Row = tuple[int, list[str]]

_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPACED_THOUSANDS = re.compile(
    r"(?:^|\t) *[+-]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d*)? *(?:\t|$)", re.M
)
_FORTRAN_COMPLEX = re.compile(rf"\(\s*({REAL})\s*,\s*({REAL})\s*\)", re.A)
# No sum of plain numbers, which is more likely a date.
_ARITHMETIC = re.compile(r"[+-]?[\d.]+//?[\d.]+|.*(sqrt|pi|π|√|/.*\*i).*")
# The progress of a doubt that no other convention can lift.
_FINAL = 10**9


class Misread(InputError):
    """One convention does not fit. The one that got furthest explains the failure best."""

    def __init__(self, message: str, progress: int) -> None:
        super().__init__(message)
        self.progress = progress


def cell_value(cell: str, decimal: str = ".") -> Number | None:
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


def _cells(text: str, separator: str) -> list[str]:
    if separator == " ":
        return split_at_spaces(text)
    if separator == " ,":
        parts = split_outside_brackets(text.strip().rstrip(","), ",")
        return [cell for part in parts for cell in split_at_spaces(part) or [""]]
    reader = csv.reader([text], delimiter=separator, skipinitialspace=True, strict=False)
    cells = [cell.strip() for cell in next(reader)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _conventions(lines: list[Line]) -> Iterator[tuple[list[Line], str, str]]:
    """Rows, the separator within a row, and the decimal mark."""
    text = "\n".join(line for _, line in lines)
    for separator in ("\t", ";", ","):
        if separator in text:
            yield lines, separator, "."
            yield lines, separator, ","
    # Else an empty cell, or a space within a number, would go unseen.
    if not (
        "\t" in text
        and (re.search(r"[^\t\n]\t *\t[^\t\n]", text) or _SPACED_THOUSANDS.search(text))
    ):
        yield lines, " ,", "."
        if not re.search(r",\s", text):
            yield lines, " ", ","
    if ";" in text and not re.search(r";\s*;\s*[^;\s]", text):
        yield [(n, row) for n, line in lines for row in line.split(";") if row.strip()], " ,", "."


def _counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    cells = [cell.strip('"') for cell in cells]
    return any(cells == [str(k + start) for k in range(len(cells))] for start in starts)


def _are_labels(cells: list[str]) -> bool:
    return _counts(cells) or all(c[:1].isalpha() and cell_value(c) is None for c in cells)


def _stands_apart(header: list[str], body: list[Row]) -> bool:
    """Column numbers above values whose writer would have made them 0.0, 1.0, …"""
    cells = [cell for _, row in body for cell in row]
    is_floating = all("." in cell or "e" in cell for cell in cells)
    return _counts(header, (0,)) and is_floating and any(cell.endswith(".0") for cell in cells)


def _without_frame(
    rows: list[Row], title: list[str], is_header: bool, is_matrix: bool
) -> tuple[list[Row], list[str]]:
    """Without a header and an index, where they plainly are such; and notes."""
    while rows and all(cells[:1] == [""] for _, cells in rows):
        rows = [(number, cells[1:]) for number, cells in rows]
    if len(rows) < 2 or not all(cells for _, cells in rows):
        return rows, []
    (line, top), body = rows[0], rows[1:]
    width, index = len(body[0][1]), [cells[0] for _, cells in body]
    trimmed = [(number, cells[1:]) for number, cells in body]
    has_corner = top[0] == "" and len(top) == width
    is_labelled = has_corner and _are_labels(top[1:]) and _are_labels(index)
    is_printed = len(top) == width - 1 and _counts(top, (0,)) and _counts(index, (0,))
    both = [f"skipped line {line} as a header, and the first column as an index"]
    if is_labelled or is_printed:
        return trimmed, both
    if top[0] in "ijIJ" and width > 2 and _counts(top[1:], (0,)) and _counts(index, (0,)):
        if _stands_apart(top[1:], trimmed):
            return trimmed, both
        raise Misread(f"line {line} may be a header, or begin with √−1; delete one", _FINAL)
    if _stands_apart(top, body):
        if (len(body) == width) if is_matrix else (len(body) == 1 < width):
            return body, [f"skipped line {line} as column numbers"]
        raise Misread(f"line {line} may be column numbers; delete it, or write 0.0", _FINAL)
    index = [top[0], *index]
    if is_header and len(title) > width > 1 and _counts(index):
        raise Misread(f"the header names {len(title)} columns, and line {line} has {width}", _FINAL)
    # For p, an index from 1 might be the powers.
    is_needed = width == len(rows) + 1 if is_matrix else width == 2 and _counts(index, (0,))
    is_announced = len(title) == width > 2 and _counts(title[1:], (0,))
    if len(title) >= width - 1 and title and _counts(index) and (is_needed or is_announced):
        return [(number, cells[1:]) for number, cells in rows], [
            "skipped the first column as an index"
        ]
    return rows, []


def _values(rows: list[Row], decimal: str) -> list[list[Number]]:
    table: list[list[Number]] = []
    for number, cells in rows:
        table.append([])
        for cell in cells:
            if (value := cell_value(cell, decimal)) is None:
                problem = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
                raise Misread(f"line {number}: {problem}", sum(map(len, table)))
            table[-1].append(value)
    return table


def shaped(table: list[list[Number]], is_matrix: bool, lines: list[int] | None = None) -> Reading:
    count = sum(map(len, table))
    if not count:
        raise Misread("it holds no numbers", 0)
    height, width = len(table), len(table[0])
    for k, row in enumerate(table):
        if len(row) != width:
            where = f"line {lines[k]}" if lines else f"row {k + 1}"
            raise Misread(f"{where} has {len(row)} numbers, and the first has {width}", count)
    if (height != width) if is_matrix else (min(height, width) != 1):
        wanted = "a square matrix" if is_matrix else "one row or one column"
        raise Misread(f"found {height} rows of {width} numbers, not {wanted}", count + 1)
    values = as_array(table)
    return Reading(values if is_matrix else values.ravel(), [])


def _check_thousands(rows: list[Row]) -> None:
    cells = [cell for _, row in rows for cell in row]
    with_comma = [cell for cell in cells if "," in cell]
    if with_comma and all(map(_MAYBE_THOUSANDS.fullmatch, with_comma)):
        hint = "pass --decimal comma, or remove the thousands separators"
        raise Misread(f"{with_comma[0]!r} is ambiguous; {hint}", len(cells) + 2)


def parse_table(lines: list[Line], title: str, is_matrix: bool, decimal: str | None) -> Reading:
    """`title` is the skipped line just above, if any."""
    readings: dict[str, Reading] = {}
    misreads = []
    for parts, separator, mark in _conventions(lines):
        if decimal not in (None, mark) and any("," in part or "." in part for _, part in parts):
            continue
        try:
            rows = [(number, _cells(text, separator)) for number, text in parts]
            heading = _cells(title, separator) if title else []
            is_header = separator[0] != " "  # or else its words are not cells
            rows, notes = (
                _without_frame(rows, heading, is_header, is_matrix)
                if parts is lines
                else (rows, [])
            )
            table = _values(rows, mark)
            if separator != ";" and decimal is None:
                _check_thousands(rows)
            if any(re.fullmatch(r"0\d\d([.,]\d*)?", c) for _, cells in rows for c in cells[1:]):
                raise Misread("a number begins with 0, as after a thousands separator", 10**8)
            reading = shaped(table, is_matrix, [number for number, _ in rows])
            readings.setdefault(repr(reading.values.tolist()), reading._replace(notes=notes))
        except Misread as misread:
            if misread.progress == _FINAL:
                raise
            misreads.append(misread)
        except csv.Error as error:
            misreads.append(Misread(str(error), 0))
    # "0,1" could be the constant 0.1, but nobody asks for the ratio of a constant.
    found = [each for each in readings.values() if each.values.size > 1] or list(readings.values())
    if len(found) > 1:
        sizes = " or ".join(str(each.values.size) for each in found)
        raise InputError(
            f"its commas are ambiguous ({sizes} numbers); pass --decimal point or comma"
        )
    if not found:
        best = max(misreads, key=lambda m: m.progress, default="it has no decimal commas")
        raise InputError(str(best))
    return found[0]
