"""Matrices and vectors as MATLAB, NumPy and spreadsheets write them.

Commas and semicolons mean different things to each. Every convention is tried, and the text is
accepted only if all those that give the wanted shape agree.
"""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..settings import MAX_ORDER

_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf)"
_NUMBER = re.compile(rf"[+-]?{_REAL}|[+-]?{_REAL}?j|[+-]?{_REAL}[+-]{_REAL}?j")
_MATLAB_FACTOR = re.compile(rf"\s*({_REAL})\s*\*\s*", re.I)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_WRAPPED_LINE = 40  # NumPy breaks a printed vector only beyond this width
_MOST_LINES = 4 * MAX_ORDER * MAX_ORDER

Line = tuple[int, str]  # its number in the file, and its text


class Reading(NamedTuple):
    values: Array
    notes: list[str]  # what was skipped, for the user to check


class _Misread(Exception):
    """One convention does not fit. The one that got furthest explains the failure best."""

    def __init__(self, message: str, progress: int) -> None:
        super().__init__(message)
        self.progress = progress


def _number(cell: str, decimal: str) -> complex | None:
    text = re.sub(r"\s*([+-])\s*", r"\1", cell.strip("'\" ").lower())
    text = re.sub(r"^\((.*[ij])\)$", r"\1", text)  # a spreadsheet's (2.5) may mean −2.5
    text = re.sub(r"\*?[ij]$", "j", text).replace("+-", "-").replace("d", "e")
    if decimal == ",":
        text = "" if "." in text else text.replace(",", ".")
    return complex(text) if _NUMBER.fullmatch(text) else None


def _cells(text: str, separator: str) -> list[str]:
    if separator.startswith(" "):
        # "1 + 2i" is one number, and so is NumPy's "1. +2.j"; MATLAB's "1 +2i" is two.
        text = re.sub(r"(?<=[\d.])\s*([+-])\s+(?=[\d.,e+-]*[ij]\b)", r"\1", text, flags=re.I)
        text = re.sub(r"(?<=[\d.])\s+(?=[+-][\d.e+-]+j)", "", text)
        return re.split(r"\s*,\s*|\s+" if "," in separator else r"\s+", text.strip().rstrip(","))
    cells = [
        cell.strip()
        for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_heading(text: str) -> bool:
    first = re.split(r"[\s,;]+", text.strip(" \t,;\"'"))[0].strip("\"'")
    is_spoilt_value = re.fullmatch(r"n/?a|null|none", first, re.I) or re.search(
        r"\d\.\d+\s*$", text
    )
    return first[:1].isalpha() and _number(first, ".") is None and not is_spoilt_value


def _bracketed_rows(lines: list[Line]) -> list[Line]:
    """Inner brackets end rows in Python; line ends and semicolons do in MATLAB."""
    text = "\n".join(line for _, line in lines)
    if text.count("[") != text.count("]"):
        raise InputError("the brackets do not match")
    before, inside = text[: text.index("[")], text[text.index("[") + 1 : text.rindex("]")]
    inside = re.sub(r"\.\.\.[ \t]*\n", " ", inside)
    if re.match(r"\s*\.?['’]|\)?\.[TH]\b", after := text[text.rindex("]") + 1 :]):
        raise InputError("a transpose after the bracket is not read; write the matrix out")
    if re.search(r"[*/^]|[-+]\s*$", before.rpartition("\n")[2]) or re.match(r"[ )]*[-+*/^]", after):
        raise InputError("arithmetic around the brackets is not read; write the numbers out")
    if "[" in inside:
        rows = [row.replace("\n", " ") for row in re.findall(r"\[([^][]*)\]", inside)]
    elif ";" in inside or "array" not in before and not re.search(r",\s*\n", inside):
        rows = re.split(r"[;\n]", inside)
    else:
        rows = [inside.replace("\n", " ")]
    return list(enumerate(filter(str.strip, rows), 1))


def _conventions(lines: list[Line]) -> Iterator[tuple[list[Line], str, str]]:
    """Rows, the separator within a row, and the decimal mark."""
    text = "\n".join(line for _, line in lines)
    if "[" in text:
        rows = _bracketed_rows(lines)
        yield rows, " ,", "."
        if text.count("[") == 1 and ";" not in text and len(lines[0][1]) > _WRAPPED_LINE:
            yield [(1, " ".join(row for _, row in rows))], " ,", "."
        return
    for separator in ("\t", ";", ","):
        if separator in text:
            yield lines, separator, "."
            yield lines, separator, ","
    if not re.search(r"[^\t\n]\t *\t[^\t\n]", text):  # else an empty cell would go unseen
        yield lines, " ,", "."
        if not re.search(r",\s", text):
            yield lines, " ", ","
    if ";" in text:
        yield [(n, row) for n, line in lines for row in line.split(";") if row.strip()], " ,", "."


def _table(lines: list[Line], separator: str, decimal: str, is_told: bool) -> list[list[complex]]:
    rows, count = [], 0
    split = [(number, _cells(text, separator)) for number, text in lines]
    if len(split) > 1 and split[0][1] == ["", *map(str, range(len(split[0][1]) - 1))]:
        split = [(number, cells[1:]) for number, cells in split[1:]]  # pandas' header and index
    while split and all(cells[:1] == [""] for _, cells in split):
        split = [(number, cells[1:]) for number, cells in split]
    for number, cells in split:
        row = []
        for cell in cells:
            if (value := _number(cell, decimal)) is None:
                problem = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
                raise _Misread(f"line {number}: {problem}", count)
            row.append(value)
            count += 1
        rows.append(row)
    for (number, _), row in zip(split, rows, strict=True):
        if len(row) != len(rows[0]):
            raise _Misread(
                f"line {number} has {len(row)} numbers, and the first has {len(rows[0])}", count
            )
    with_comma = [cell for _, cells in split for cell in cells if "," in cell]
    if (
        with_comma
        and separator != ";"
        and not is_told
        and all(map(_MAYBE_THOUSANDS.fullmatch, with_comma))
    ):
        hint = "pass --decimal comma, or remove the thousands separators"
        raise _Misread(f"{with_comma[0]!r} is ambiguous; {hint}", count + 2)
    return rows


def _shaped(rows: list[list[complex]], is_matrix: bool) -> Array:
    values = np.array(rows, complex, ndmin=2)
    height, width = values.shape
    if (
        is_matrix
        and height == width + 1
        and np.array_equal(values[0], np.arange(width))
        and width > 1
    ):
        raise _Misread("the first row looks like column numbers; delete it", values.size + 1)
    if (height != width) if is_matrix else (min(height, width) != 1):
        wanted = "a square matrix" if is_matrix else "one row or one column"
        raise _Misread(f"found {height} rows of {width} numbers, not {wanted}", values.size + 1)
    return values if is_matrix else values.ravel()


def _content(text: str) -> tuple[list[Line], float, list[str]]:
    """The lines that hold numbers, MATLAB's common factor, and notes."""
    text = text.replace("−", "-").replace("\u202f", " ")
    if text.count("\n") > _MOST_LINES or len(text) > 100 * MAX_ORDER * MAX_ORDER:
        raise InputError(f"it is too long for a matrix of order {MAX_ORDER}, the limit")
    if re.search(r"^\s*Columns? \d+( through \d+)?:?\s*$", text, re.M):
        raise InputError("MATLAB's display is split into column groups; use writematrix or save")
    numbered = enumerate(
        (re.sub(r"#(?![A-Z/]{3}).*|(?<![\d.])%.*", "", line) for line in text.split("\n")), 1
    )
    lines = [(number, line) for number, line in numbered if line.strip(' \t,;"') or line == '""']
    notes, factor = [], 1.0
    while lines and "[" not in lines[0][1] and _is_heading(lines[0][1]):
        number, heading = lines.pop(0)
        notes.append(f"skipped line {number} as a title: {heading.strip()[:60]!r}")
    if lines and (match := _MATLAB_FACTOR.fullmatch(lines[0][1])):
        factor, lines = float(match[1]), lines[1:]
    if not lines:
        raise InputError("it holds no numbers")
    return lines, factor, notes


def parse_numbers(text: str, is_matrix: bool, decimal: str | None = None) -> Reading:
    """`decimal` is "." or ",", where the user has said which."""
    lines, factor, notes = _content(text)
    readings: dict[bytes, Array] = {}
    misreads = []
    for rows, separator, mark in _conventions(lines):
        if decimal not in (None, mark) and any("," in row or "." in row for _, row in rows):
            continue
        try:
            values = _shaped(_table(rows, separator, mark, decimal is not None), is_matrix)
            readings[values.tobytes()] = values
        except _Misread as misread:
            misreads.append(misread)
        except csv.Error as error:
            misreads.append(_Misread(str(error), 0))
    # "0,1" could be the constant 0.1, but nobody asks for the ratio of a constant.
    found = [values for values in readings.values() if values.size > 1] or list(readings.values())
    if len(found) > 1:
        sizes = " or ".join(str(values.size) for values in found)
        raise InputError(
            f"its commas are ambiguous ({sizes} numbers); pass --decimal point or comma"
        )
    if not found:
        raise InputError(
            str(max(misreads, key=lambda m: m.progress, default="it has no decimal commas"))
        )
    return Reading(found[0] * factor if factor != 1 else found[0], notes)
