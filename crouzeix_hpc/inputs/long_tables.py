"""A text table of any length, such as a file of starts, which is read in blocks.

It has the dialects, headers and index of any other table. But it is read only once, so its first
block must show how it is written.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import encoding_of
from .dialects import SPACES, Dialect, Line, cell_value
from .headers import Margins, RowsOfWidth, find_margins

_BLOCK_CHARACTERS = 1 << 20
_PLAIN = re.compile(r"[-+.,;\deE \t]*", re.A)
# A missing value, or a spreadsheet's error, is neither a comment nor a title.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")
_WORD = re.compile(r"""(?!(na|n/a|null|none|missing)$)["']?[^\W\d]""", re.I)


def _content(line: str) -> str:
    line = line.rstrip("\n\x1a").lstrip("\ufeff").replace("\xa0", " ").replace("−", "-")
    return _COMMENT.sub("", line).strip(" \t,;")


def _blocks_of_lines(path: Path) -> Iterator[list[Line]]:
    """Yield the lines in blocks, without comments and empty lines."""
    with path.open("rb") as raw:
        encoding = encoding_of(raw.read(4)) or "utf-8"
    first_number = 1
    with path.open(encoding=encoding, errors="replace") as file:
        while texts := file.readlines(_BLOCK_CHARACTERS):
            if any("\0" in text for text in texts):
                raise InputError("it is not a text file")
            numbered = enumerate(map(_content, texts), first_number)
            first_number += len(texts)
            if lines := [(number, text) for number, text in numbered if text]:
                yield lines


def _dialect_of(lines: list[Line]) -> Dialect:
    _, last = lines[-1]
    separator = next((mark for mark in ";\t," if mark in last), SPACES)
    has_commas_in_numbers = any(re.search(r"\d,\d", text) for _, text in lines)
    has_decimal_commas = separator in (";", "\t") and has_commas_in_numbers
    return Dialect(separator, "," if has_decimal_commas else ".")


def _is_title(cells: list[str], decimal: str) -> bool:
    has_number = any(
        cell not in ("i", "j") and cell_value(cell, decimal) is not None for cell in cells
    )
    return bool(cells and _WORD.match(cells[0])) and not has_number


def _numbers(line: Line, dialect: Dialect, margins: Margins) -> list[complex] | list[float]:
    _, text = line
    first_cell = 1 if margins.has_index else 0
    if dialect.decimal == "." and _PLAIN.fullmatch(text):
        cells = text.split() if dialect.separator == SPACES else text.split(dialect.separator)
        with suppress(ValueError):  # the careful way names the cell
            return list(map(float, cells[first_cell:]))
    (values,) = dialect.values(margins._replace(has_header=False).strip(dialect.rows([line])))
    return list(map(complex, values))


def blocks_of_rows(path: Path, shape: RowsOfWidth) -> Iterator[Array]:
    """Yield the table's numbers, without its titles, header, index, comments and empty lines."""
    blocks = _blocks_of_lines(path)
    head = next(blocks, [])
    if not head:
        return
    dialect = _dialect_of(head)
    title: list[str] = []
    while head and _is_title(cells := dialect.cells(head[0][1]), dialect.decimal):
        title = cells
        del head[0]
    margins = find_margins(dialect.rows(head), title, shape)
    if margins.has_header:
        del head[0]

    width = None
    for lines in chain([head], blocks):
        rows = [_numbers(line, dialect, margins) for line in lines]
        for (number, _), row in zip(lines, rows, strict=True):
            width = width or len(row)
            if len(row) != width:
                raise InputError(f"line {number} has {len(row)} numbers, and the first has {width}")
        if rows:
            yield np.array(rows)
