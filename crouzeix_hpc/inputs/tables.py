"""A matrix or a vector in rows and columns, as spreadsheets and programs write them.

Commas and semicolons mean different things to each. Every dialect is tried, and the text is
accepted only if all those that give the wanted shape agree.
"""

import re
from collections.abc import Iterator

from ..errors import InputError
from .dialects import SPACES, SPACES_OR_COMMAS, Dialect, Line, Misread, Row
from .exact import Number, Reading, as_array
from .headers import Margins, SquareMatrix, Vector, check_no_column_is_lost, find_margins

_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPACED_THOUSANDS = re.compile(
    r"(?:^|\t) *[+-]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d*)? *(?:\t|$)", re.M
)
_LEADING_ZERO = re.compile(r"0\d\d([.,]\d*)?")
# More progress than any count of cells, so that this misreading is the one that is reported.
_MOST_TELLING = 10**8


def _dialects(text: str) -> Iterator[Dialect]:
    """Yield the dialects in which this text could be a table with a row on each line."""
    for separator in ("\t", ";", ","):
        if separator in text:
            yield Dialect(separator, ".")
            yield Dialect(separator, ",")
    has_empty_cell = re.search(r"[^\t\n]\t *\t[^\t\n]", text)
    needs_its_tabs = "\t" in text and (has_empty_cell or _SPACED_THOUSANDS.search(text))
    if not needs_its_tabs:
        yield Dialect(SPACES_OR_COMMAS, ".")
        if not re.search(r",\s", text):
            yield Dialect(SPACES, ",")


def _rows_at_semicolons(lines: list[Line], text: str) -> list[Line]:
    """Part the lines as MATLAB does. The result is empty if the text cannot be meant so."""
    has_empty_row = re.search(r";\s*;\s*[^;\s]", text)
    if ";" not in text or has_empty_row:
        return []
    return [(number, row) for number, line in lines for row in line.split(";") if row.strip()]


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    while rows and all(row.cells[:1] == [""] for row in rows):
        rows = [Row(row.line, row.cells[1:]) for row in rows]
    return rows


def _notes_on(margins: Margins, line: int) -> list[str]:
    if margins.has_header and margins.has_index:
        return [f"skipped line {line} as a header, and the first column as an index"]
    if margins.has_header:
        return [f"skipped line {line} as column numbers"]
    return ["skipped the first column as an index"] if margins.has_index else []


def shaped(table: list[list[Number]], is_matrix: bool, lines: list[int] | None = None) -> Reading:
    """Check that the table is a square matrix, or else one row or column, and return it so."""
    count = sum(map(len, table))
    if not count:
        raise Misread("it holds no numbers", 0)
    height = len(table)
    width = len(table[0])
    for k, row in enumerate(table):
        if len(row) != width:
            where = f"line {lines[k]}" if lines else f"row {k + 1}"
            raise Misread(f"{where} has {len(row)} numbers, and the first has {width}", count)
    fits = height == width if is_matrix else min(height, width) == 1
    if not fits:
        wanted = "a square matrix" if is_matrix else "one row or one column"
        raise Misread(f"found {height} rows of {width} numbers, not {wanted}", count + 1)
    values = as_array(table)
    return Reading(values if is_matrix else values.ravel(), [])


def _check_thousands(rows: list[Row]) -> None:
    cells = [cell for row in rows for cell in row.cells]
    with_comma = [cell for cell in cells if "," in cell]
    if with_comma and all(map(_MAYBE_THOUSANDS.fullmatch, with_comma)):
        hint = "pass --decimal comma, or remove the thousands separators"
        raise Misread(f"{with_comma[0]!r} is ambiguous; {hint}", len(cells) + 2)


def _read_rows(rows: list[Row], dialect: Dialect, is_matrix: bool, decimal: str | None) -> Reading:
    table = dialect.values(rows)
    if dialect.separator != ";" and decimal is None:
        _check_thousands(rows)
    if any(_LEADING_ZERO.fullmatch(cell) for row in rows for cell in row.cells[1:]):
        raise Misread("a number begins with 0, as after a thousands separator", _MOST_TELLING)
    return shaped(table, is_matrix, [row.line for row in rows])


def _read_with_margins(
    lines: list[Line], title: str, dialect: Dialect, is_matrix: bool, decimal: str | None
) -> Reading:
    rows = _without_empty_columns(dialect.rows(lines))
    names = dialect.cells(title) if title else []
    margins = find_margins(rows, names, SquareMatrix() if is_matrix else Vector())
    is_title_a_header = dialect.separator not in (SPACES, SPACES_OR_COMMAS)  # or it is a sentence
    if is_title_a_header and not margins.has_header:
        check_no_column_is_lost(rows, names)
    reading = _read_rows(margins.strip(rows), dialect, is_matrix, decimal)
    return reading._replace(notes=_notes_on(margins, rows[0].line))


def _only_reading(readings: list[Reading], misreads: list[Misread]) -> Reading:
    distinct: dict[str, Reading] = {}
    for reading in readings:
        distinct.setdefault(repr(reading.values.tolist()), reading)
    # "0,1" could be the constant 0.1, but nobody asks for the ratio of a constant.
    found = [each for each in distinct.values() if each.values.size > 1] or list(distinct.values())
    if len(found) > 1:
        sizes = " or ".join(str(each.values.size) for each in found)
        raise InputError(
            f"its commas are ambiguous ({sizes} numbers); pass --decimal point or comma"
        )
    if not found:
        best = max(misreads, key=lambda each: each.progress, default="it has no decimal commas")
        raise InputError(str(best))
    return found[0]


def parse_table(lines: list[Line], title: str, is_matrix: bool, decimal: str | None) -> Reading:
    """Read the lines in every dialect, and return the one reading that they allow.

    `title` is the skipped line just above them, if there is one.
    """
    text = "\n".join(line for _, line in lines)
    has_marks = "," in text or "." in text

    def is_allowed(dialect: Dialect) -> bool:
        return decimal in (None, dialect.decimal) or not has_marks

    readings: list[Reading] = []
    misreads: list[Misread] = []
    for dialect in filter(is_allowed, _dialects(text)):
        try:
            readings.append(_read_with_margins(lines, title, dialect, is_matrix, decimal))
        except Misread as misread:
            misreads.append(misread)
    matlab = Dialect(SPACES_OR_COMMAS, ".")
    matlabs_rows = _rows_at_semicolons(lines, text)
    if matlabs_rows and is_allowed(matlab):
        try:
            readings.append(_read_rows(matlab.rows(matlabs_rows), matlab, is_matrix, decimal))
        except Misread as misread:
            misreads.append(misread)
    return _only_reading(readings, misreads)
