"""The user's own starts: a row for each run."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files import decode, local_path, read_bytes
from ...inputs.tables import cell_value
from .case import ObjectiveCase
from .table import ObjectiveTable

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


def _from_text(text: str, variables: int, runs: int) -> list[list[complex]]:
    """Headings are skipped, as are a column of run numbers below them, comments and empty lines."""
    stripped = (_COMMENT.sub("", line).strip(" \t,;") for line in text.split("\n"))
    texts = {number: line.replace("−", "-") for number, line in enumerate(stripped, 1) if line}
    last = next(reversed(texts.values()), "")
    separator = next((mark for mark in ";\t," if mark in last), None)
    decimal = "," if separator in (";", "\t") and re.search(r"\d,\d", text) else "."
    lines = {k: [cell.strip() for cell in line.split(separator)] for k, line in texts.items()}
    head, *body = lines.values() or [[]]
    is_indexed = len(head) == variables and {len(cells) for cells in body} == {variables + 1}
    if is_indexed and _is_numbering([cells[0] for cells in body]):
        lines = {number: cells[1:] for number, cells in list(lines.items())[1:]}
    elif lines:
        lines = _without_column_numbers(lines, runs)
    rows: list[list[complex]] = []
    for number, cells in lines.items():
        values = [cell_value(cell, decimal) if cell not in ("i", "j") else None for cell in cells]
        if not rows and set(values) == {None} and _HEADING.match(cells[0]):
            continue
        if None in values:
            raise InputError(f"line {number}: {cells[values.index(None)][:40]!r} is not a number")
        if rows and len(values) != len(rows[0]):
            raise InputError(
                f"line {number} has {len(values)} numbers, and the first has {len(rows[0])}"
            )
        rows.append([complex(value or 0) for value in values])
    return rows


def read_starts(given: Any, folder: Path, variables: int, runs: int) -> Array:
    """From a .npy or text file, or from rows of numbers."""
    origin = "`starts`"
    try:
        if isinstance(given, str):
            origin = str(path := local_path(given if given[0] == "~" else folder / given, origin))
            data = read_bytes(path)
            if data.startswith(b"\x93NUMPY"):
                given = np.load(io.BytesIO(data))
            else:
                given = _from_text(decode(data, "it"), variables, runs)
        rows = np.array(given, complex)
    except (ValueError, TypeError, EOFError, MemoryError) as error:
        raise InputError(f"the starts in {origin} cannot be read: {error}") from None
    rows = rows.reshape(-1, 1) if variables == 1 == rows.ndim else np.atleast_2d(rows)
    if rows.shape[1:] != (variables,) or len(rows) < runs:
        raise InputError(
            f"{origin} has the shape {rows.shape}, but {runs} runs of {variables} variables need "
            f"({runs}, {variables}), or more rows"
        )
    if len(wrong := np.flatnonzero((~np.isfinite(rows) | (rows.imag != 0)).any(axis=1))):
        raise InputError(f"the start of run {wrong[0]} in {origin} is not real and finite")
    return rows.real.copy()


def starts_within_bounds(
    table: ObjectiveTable, case: ObjectiveCase, folder: Path, runs: int
) -> Array:
    rows = read_starts(table.starts, folder, case.variables, runs)
    lower, upper = table.box("bounds", case.variables)
    for run, k in np.argwhere((rows[:runs] < lower) | (rows[:runs] > upper))[:1]:
        raise InputError(
            f"the start of run {run} of {case.name} is outside the `bounds`: variable {k} is "
            f"{float(rows[run, k])!r}, not between {lower[k]:g} and {upper[k]:g}"
        )
    return rows
