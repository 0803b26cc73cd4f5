"""Whether a text table has a header above its numbers, or an index to their left.

pandas writes both as 0, 1, 2, …, which could be data too. They are skipped only where that is
plain, and a table that could be read in both ways is refused.
"""

import re
from typing import NamedTuple, Protocol

from ..errors import InputError
from .dialects import Row, cell_value


class Margins(NamedTuple):
    has_header: bool = False
    has_index: bool = False

    def strip(self, rows: list[Row]) -> list[Row]:
        """Return the rows without the header and the index."""
        body = rows[1:] if self.has_header else rows
        if self.has_index:
            return [Row(row.line, row.cells[1:]) for row in body]
        return body


class Shape(Protocol):
    """The shape that the numbers should have. It decides where the cells alone do not."""

    @property
    def width(self) -> int | None:
        """The number of columns, if that is known beforehand."""

    def has_column_numbers(self, rows: list[Row], title: list[str]) -> bool:
        """Whether the first row, which reads 0, 1, 2, …, is a header. Raises if that is open."""

    def has_spare_column(self, rows: list[Row]) -> bool:
        """Whether the rows are too wide by their first column, which reads 0, 1, … or 1, 2, …."""


def _counts_from(start: int, cells: list[str]) -> bool:
    return [cell.strip('"') for cell in cells] == [str(start + k) for k in range(len(cells))]


def _counts(cells: list[str]) -> bool:
    return _counts_from(0, cells) or _counts_from(1, cells)


def _are_labels(cells: list[str]) -> bool:
    are_words = all(cell[:1].isalpha() and cell_value(cell) is None for cell in cells)
    return are_words or _counts(cells)


def _first_column(rows: list[Row]) -> list[str]:
    return [row.cells[0] for row in rows]


def _all_cells(rows: list[Row]) -> list[str]:
    return [cell for row in rows for cell in row.cells]


def _writes_point_zero(rows: list[Row]) -> bool:
    """Whether the writer of these values would have written 0 and 1 as 0.0 and 1.0."""
    cells = _all_cells(rows)
    are_all_floats = all("." in cell or "e" in cell for cell in cells)
    return are_all_floats and any(cell.endswith(".0") for cell in cells)


def _may_be_column_numbers(row: Row) -> InputError:
    return InputError(f"line {row.line} may be column numbers; delete it, or write 0.0")


def _is_header_of_floats(rows: list[Row], has_body_the_shape: bool) -> bool:
    """Whether a first row of whole numbers stands apart from a body of floats."""
    top, *body = rows
    if not _writes_point_zero(body):
        return False
    if not has_body_the_shape:
        raise _may_be_column_numbers(top)
    return True


class SquareMatrix:
    width = None

    def has_column_numbers(self, rows: list[Row], title: list[str]) -> bool:
        is_body_square = len(rows) - 1 == len(rows[1].cells)
        return _is_header_of_floats(rows, is_body_square)

    def has_spare_column(self, rows: list[Row]) -> bool:
        return len(rows) > 1 and len(rows[1].cells) == len(rows) + 1


class Vector:
    width = None

    def has_column_numbers(self, rows: list[Row], title: list[str]) -> bool:
        is_body_one_row = len(rows) == 2 and len(rows[1].cells) > 1
        return _is_header_of_floats(rows, is_body_one_row)

    def has_spare_column(self, rows: list[Row]) -> bool:
        """Whether the first of two columns is an index.

        A column from 1 on might be the powers of a polynomial, and so is no index.
        """
        return len(rows) > 1 and len(rows[1].cells) == 2 and _counts_from(0, _first_column(rows))


class RowsOfWidth(NamedTuple):
    width: int
    least_rows: int

    def has_column_numbers(self, rows: list[Row], title: list[str]) -> bool:
        """Whether the first row is a header.

        pandas gives each float a point or an exponent, so only whole numbers leave doubt.
        """
        top, *body = rows
        if title:
            return False
        has_whole_numbers = any(re.fullmatch(r"[-+]?\d+", cell) for cell in _all_cells(body))
        if not has_whole_numbers:
            return True
        is_plausible_row = len(top.cells) <= 2 and len(body) < self.least_rows
        if not is_plausible_row:
            raise _may_be_column_numbers(top)
        return False

    def has_spare_column(self, rows: list[Row]) -> bool:
        return len(rows[0].cells) == self.width + 1 and _counts_from(0, _first_column(rows))


def _has_header_and_index(rows: list[Row], shape: Shape) -> bool:
    top, *body = rows
    corner, *names = top.cells
    index = _first_column(body)
    width = len(body[0].cells)

    has_empty_corner = corner == "" and len(top.cells) == width
    if has_empty_corner and _are_labels(names) and _are_labels(index):
        return True
    if not _counts_from(0, index):
        return False
    lacks_corner = len(top.cells) == width - 1  # as when pandas prints a table
    if lacks_corner and (_counts_from(0, top.cells) or len(top.cells) == shape.width):
        return True
    is_corner_in_doubt = corner in ("", "i", "j", "I", "J")  # it may name the index, or be √−1
    if is_corner_in_doubt and width > 2 and _counts_from(0, names):
        if _writes_point_zero(Margins(has_index=True).strip(body)):
            return True
        raise InputError(f"line {top.line} may be a header, or begin with √−1; delete one")
    return False


def _has_index_below_title(rows: list[Row], title: list[str], shape: Shape) -> bool:
    width = len(rows[-1].cells)
    if not title or len(title) < width - 1 or not _counts(_first_column(rows)):
        return False
    title_numbers_other_columns = len(title) == width > 2 and _counts_from(0, title[1:])
    return (title_numbers_other_columns and len(rows) > 1) or shape.has_spare_column(rows)


def find_margins(rows: list[Row], title: list[str], shape: Shape) -> Margins:
    """Decide whether these rows have a header and an index.

    `title` has the cells of the line of words just above the rows, if there is one.
    """
    if not (rows and all(row.cells for row in rows)):
        return Margins()
    if len(rows) > 1:
        if _has_header_and_index(rows, shape):
            return Margins(has_header=True, has_index=True)
        if _counts_from(0, rows[0].cells) and shape.has_column_numbers(rows, title):
            return Margins(has_header=True)
    return Margins(has_index=_has_index_below_title(rows, title, shape))


def check_no_column_is_lost(rows: list[Row], title: list[str]) -> None:
    """Refuse numbered rows below a title that names more columns than they have."""
    if len(rows) < 2 or not all(row.cells for row in rows):
        return
    width = len(rows[1].cells)
    if len(title) > width > 1 and _counts(_first_column(rows)):
        raise InputError(
            f"the header names {len(title)} columns, and line {rows[0].line} has {width}"
        )
