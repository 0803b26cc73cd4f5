"""Starts from a text file of any length. Its beginning shows how it is written."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files import encoding_of
from ...inputs.tables import cell_value

_BLOCK_CHARACTERS = 1 << 20
_PLAIN = re.compile(r"[-+.,;\deE \t]*", re.A)
# A missing value, or a spreadsheet's error, is neither a comment nor a heading.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")
_HEADING = re.compile(r"""(?!(na|n/a|null|none|missing)$)["']?[^\W\d]""", re.I)


def _is_numbering(cells: list[str]) -> bool:
    return cells == [str(k) for k in range(len(cells))]


def _without_column_numbers(lines: dict[int, list[str]], runs: int) -> dict[int, list[str]]:
    """pandas heads columns with 0, 1, …, which could be a start too. It writes every float with a
    point or an exponent, so that tells the two apart unless the starts are whole numbers."""
    (number, first), *others = lines.items()
    if not (_is_numbering(first) and others):
        return lines
    if not any(re.fullmatch(r"[-+]?\d+", cell) for _, cells in others for cell in cells):
        return dict(others)
    if len(first) > 2 or len(others) >= runs:
        raise InputError(f"line {number} may be column numbers; delete it, or write 0.0")
    return lines


class _Dialect(NamedTuple):
    separator: str | None
    decimal: str
    has_run_numbers: bool = False


def _contents(lines: Iterable[str], first_number: int) -> dict[int, str]:
    """By number, without comments and empty lines."""
    cleaned = (line.rstrip("\n\x1a").lstrip("\ufeff").replace("\xa0", " ") for line in lines)
    stripped = (_COMMENT.sub("", line).strip(" \t,;") for line in cleaned)
    return {k: line.replace("−", "-") for k, line in enumerate(stripped, first_number) if line}


def _cells(line: str, separator: str | None) -> list[str]:
    return [cell.strip() for cell in line.split(separator)]


def _value(cell: str, decimal: str) -> complex | None:
    value = None if cell in ("i", "j") else cell_value(cell, decimal)
    return None if value is None else complex(value)


def _is_heading(cells: list[str], decimal: str) -> bool:
    return bool(_HEADING.match(cells[0])) and all(_value(cell, decimal) is None for cell in cells)


def _examine_head(texts: dict[int, str], variables: int, runs: int) -> tuple[_Dialect, list[int]]:
    """Also returns the numbers of the lines that are headings."""
    last = next(reversed(texts.values()), "")
    separator = next((mark for mark in ";\t," if mark in last), None)
    has_commas = separator in (";", "\t") and re.search(r"\d,\d", " ".join(texts.values()))
    dialect = _Dialect(separator, "," if has_commas else ".")
    lines = {number: _cells(line, separator) for number, line in texts.items()}
    head, *body = lines.values() or [[]]
    has_more_cells = len(head) == variables and {len(cells) for cells in body} == {variables + 1}
    if has_more_cells and _is_numbering([cells[0] for cells in body]):
        return dialect._replace(has_run_numbers=True), list(lines)[:1]
    kept = _without_column_numbers(lines, runs) if lines else lines
    first = next(
        (k for k, cells in kept.items() if not _is_heading(cells, dialect.decimal)), np.inf
    )
    return dialect, [number for number in lines if number < first]


def _row(number: int, line: str, dialect: _Dialect) -> list[complex]:
    cells = _cells(line, dialect.separator)[int(dialect.has_run_numbers) :]
    if dialect.decimal == "." and _PLAIN.fullmatch(line):
        with suppress(ValueError):  # the careful way names the cell
            return list(map(float, cells))
    values = [_value(cell, dialect.decimal) for cell in cells]
    if None in values:
        raise InputError(f"line {number}: {cells[values.index(None)][:40]!r} is not a number")
    return [value for value in values if value is not None]


def blocks_of_text(path: Path, variables: int, runs: int) -> Iterator[Array]:
    """Headings are skipped, as are a column of run numbers below them, comments and empty lines."""
    with path.open("rb") as raw:
        encoding = encoding_of(raw.read(4)) or "utf-8"
    dialect, width, first_number = None, None, 1
    with path.open(encoding=encoding, errors="replace") as file:
        while lines := file.readlines(_BLOCK_CHARACTERS):
            if any("\0" in line for line in lines):
                raise InputError("it is not a text file")
            texts = _contents(lines, first_number)
            first_number += len(lines)
            if dialect is None:
                dialect, headings = _examine_head(texts, variables, runs)
                for number in headings:
                    del texts[number]
            rows = []
            for number, line in texts.items():
                rows.append(row := _row(number, line, dialect))
                if len(row) != (width := width or len(row)):
                    raise InputError(
                        f"line {number} has {len(row)} numbers, and the first has {width}"
                    )
            if rows:
                yield np.array(rows)
