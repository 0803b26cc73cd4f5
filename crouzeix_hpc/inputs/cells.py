"""One row of numbers that spaces or commas part, as MATLAB, Julia and NumPy mean it."""

import re

from ..errors import InputError
from .exact import Number
from .formulas import parse_constant

_IMAGINARY = re.compile(r"[\d.,eE+/-]*\*?(im|[ijIJ])")
# NumPy pads the parts of complex numbers to common widths, as in [1. +2.j 3.5+1.j].
_NUMPYS_PART = r"\d+\.\d*(?:e[+-]\d+)?"
NUMPY_PADDING = re.compile(rf"(?<=[\d.]) +(?=[+-]{_NUMPYS_PART}j)")
_NUMPYS_COMPLEX = re.compile(r"[+-]?(?<!\d)\d+(\.\d*(?:e[+-]\d+)?)( *)([+-]\d+)\.\d*(?:e[+-]\d+)?j")


def split_outside_brackets(text: str, separators: str) -> list[str]:
    if "(" not in text:
        return re.split(f"[{separators}]", text)
    parts = []
    depth = 0
    start = 0
    for position, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if depth == 0 and character in separators:
            parts.append(text[start:position])
            start = position + 1
    return [*parts, text[start:]]


def split_at_spaces(text: str) -> list[str]:
    """Part a row at its spaces: "1 + 2i" is one number, "1 +2i" is two, and "1 - 2" is refused
    later."""
    cells: list[str] = []
    for piece in filter(None, split_outside_brackets(text, " \t\n")):
        is_imaginary = _IMAGINARY.fullmatch(piece) and piece[0] not in "+-"
        last = cells[-1] if cells else ""
        follows_lone_sign = len(cells) > 1 and last in ("+", "-")
        continues_last = last and (
            last[-1] in "*/^" or piece[0] in "*/^" or (is_imaginary and last[-1] in "+-")
        )
        if follows_lone_sign and is_imaginary:
            cells[-2:] = [cells[-2] + last + piece]
        elif continues_last:
            cells[-1] += piece
        else:
            cells.append(piece)
    return cells


def without_numpys_padding(rows: list[str]) -> list[str]:
    """Remove the spaces within complex numbers, if NumPy has printed them.

    In MATLAB, "1.5 +2.5j" is two numbers. NumPy's print shows itself by its alignment: in every
    entry the two decimal points are equally far apart, or some entry needed no padding.
    """
    entries = [entry for row in rows for entry in _NUMPYS_COMPLEX.findall(row)]
    if not entries or any(_NUMPYS_COMPLEX.sub("", row).strip() for row in rows):
        return rows
    fractions, paddings, integers = ([*map(len, parts)] for parts in zip(*entries, strict=True))
    distances = {sum(widths) for widths in zip(fractions, paddings, integers, strict=True)}
    if min(paddings) == 0 or distances == {max(fractions) + max(integers)}:
        return [NUMPY_PADDING.sub("", row) for row in rows]
    if len(entries) > 1:
        raise InputError(
            "it can be read in two ways, as a+bj or as a and bj; part its numbers by commas"
        )
    return rows


def read_cell(cell: str) -> Number:
    try:
        return parse_constant(cell.strip())
    except InputError as error:
        raise InputError(f"{cell.strip()[:40]!r} is not a number: {error}") from None
