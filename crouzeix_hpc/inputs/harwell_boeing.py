"""Harwell–Boeing files. SciPy's reader takes no symmetric matrix, no right-hand side, and no
numbers that touch, and most published files have one of those."""

import re
from collections import deque

import numpy as np

from ..errors import InputError
from .exact import Reading
from .formulas import REAL, join_parts, real_literal
from .matrix_market import with_mirror_images
from .sizes import check_size
from .variables import place

_HEADER = re.compile(
    r".*\n([ \d]+)\n([RCPI])([SUHZR])([AE]) +(\d+) +(\d+) +(\d+).*\n( *\(.*)\n", re.I | re.A
)
# A scale, and so many fields of a width and with so many decimals in each line, as (1P,4D20.12).
_SCALE = r"(?:([+-]?\d{1,2})P,?)?"
_FORMAT = re.compile(
    rf"\({_SCALE}(\d{{0,3}})\(?{_SCALE}(I|E[SN]?|[DFG])([1-9]\d?)(?:\.(\d\d?)(?:E\d)?)?\)?\)"
)
_FIELD = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([+-]?\d{1,4})|([+-]\d{1,4}))?", re.I | re.A
)
_SYMMETRIES = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}


def is_harwell_boeing(text: str) -> bool:
    return bool(_HEADER.match(text))


def _spelt_out(cell: str, scale: int, decimals: int) -> str | None:
    """Return the number that Fortran reads: it ignores blanks, puts a missing point so many
    decimals from the right, and divides by the scale if there is no exponent.

    None if it reads none.
    """
    if not (match := _FIELD.fullmatch(cell.replace(" ", ""))):
        return cell if re.fullmatch(REAL, cell, re.A) else None  # as NaN
    exponent = int(match[2] or match[3] or -scale) - decimals * ("." not in match[1])
    return f"{match[1]}e{exponent}" if exponent else match[1]


def _take(lines: deque[str], layout: str, count: int, is_index: bool = True) -> list[str]:
    """Remove the lines of the next `count` fields, and return those as plain numbers."""
    if not (match := _FORMAT.fullmatch(layout)) or not int(match[2] or 1):
        raise InputError(f"its format {layout} is not read; use the matrix's Matrix Market form")
    per_line = int(match[2] or 1)
    width = int(match[5])
    rules = (0, 0) if match[4] == "I" else (int(match[3] or match[1] or 0), int(match[6] or 0))
    fields: list[str] = []
    while len(fields) < count:
        line = lines.popleft() if lines else ""
        wanted = min(per_line, count - len(fields))
        cells = [line[k * width : (k + 1) * width].strip() for k in range(wanted)]
        numbers = [_spelt_out(cell, *rules) for cell in cells]
        # SciPy's fields are too narrow. Fortran could not read such a line, so its rules are void.
        if len(words := line.split()) == wanted and words != cells:
            numbers = [_spelt_out(word, 0, 0) for word in words]
        if not all(number and (number.isdigit() or not is_index) for number in numbers):
            raise InputError(f"{line[:80]!r} is not {wanted} numbers of the format {layout}")
        fields += map(str, numbers)
    return fields


def parse_harwell_boeing(text: str) -> Reading:
    header = _HEADER.match(text)
    assert header
    line_counts, field, symmetry, storage, *sizes, formats = map(str.upper, header.groups())
    if storage == "E":
        raise InputError("its matrix is a sum of elements; use its Matrix Market form")
    rows, columns, count = map(int, sizes)
    check_size((rows, columns), is_sparse=True)
    check_size((count,))
    layouts = [*re.findall(r"\((?:[^()]|\([^()]*\))*\)", formats.replace(" ", "")), "", ""]
    has_right_side = any(map(int, line_counts.split()[4:]))  # then the header has another line
    lines = deque(text[header.end() :].split("\n")[has_right_side:])
    starts = [int(cell) for cell in _take(lines, layouts[0], columns + 1)]
    if (starts[0], starts[-1]) != (1, count + 1) or starts != sorted(starts):
        raise InputError("its pointers to the columns do not fit its entries")
    places = zip(
        map(int, _take(lines, layouts[1], count)),
        np.repeat(np.arange(1, columns + 1), np.diff(starts)).tolist(),
        strict=True,
    )
    parts = 1 + (field == "C")
    cells = ["1"] * count if field == "P" else _take(lines, layouts[2], count * parts, False)
    values = [real_literal(cell) for cell in cells]
    if field == "C":
        values = list(map(join_parts, values[::2], values[1::2]))
    entries = [[i, j, value] for (i, j), value in zip(places, values, strict=True)]
    entries = with_mirror_images(entries, _SYMMETRIES.get(symmetry, "general"))
    notes = ["skipped its right-hand sides"] if has_right_side else []
    return Reading(place((rows, columns), entries), notes, is_sparse=True)
