"""A matrix or a vector in brackets, as in MATLAB, Julia, Python or Mathematica.

    statement = [wrapper, "("], [element type], literal, [", dtype=…"], [")"], [";"]
    literal   = "[", rows, "]" | "[", literal, {[","], literal}, [","], "]"

Anything else, such as arithmetic on the whole, is refused: no part of the text is dropped.
"""

import re

from ..errors import InputError
from .cells import (
    NUMPY_PADDING,
    read_cell,
    split_at_spaces,
    split_outside_brackets,
    without_numpys_padding,
)
from .exact import Number

_WRAPPER = r"(?:(?:np|numpy|sp|sympy|mp|mpmath)\.)?(?:array|asarray|matrix|Matrix)\s*\(\s*"
_ELEMENT_TYPE = (
    r"(?:ComplexF(?:64|32)|Float(?:64|32)|Int64|Real|Number|(?:Complex|Rational)\{\w+\})"
)
_DTYPE = r""",\s*dtype\s*=\s*["']?(?:np\.|numpy\.)?(?:complex|float)\d*["']?\s*"""
_INNER = re.compile(r"\s*\[([^][]*)\]\s*[,;]?")
_ROW = re.compile(r"\s*\[[^][]*\]\s*")
_WRAPPED_LINE = 40  # NumPy breaks a printed vector only beyond this width


def _check_surroundings(before: str, after: str) -> None:
    if re.fullmatch(_WRAPPER, before):
        if re.fullmatch(rf"\s*(?:{_DTYPE})?\)\s*;?\s*", after):
            return
    elif re.fullmatch(rf"{_ELEMENT_TYPE}?", before) and re.fullmatch(r"\s*;?\s*", after):
        return
    if re.match(r"\s*\.?['’]|\)?\.[TH]\b", after):
        raise InputError("a transpose after the bracket is not read; write the matrix out")
    stray = " … ".join(part.strip()[:30] for part in (before, after) if part.strip())
    raise InputError(
        f"{stray!r} round the brackets is not read, nor is any arithmetic or function; write the "
        "numbers out"
    )


def _cells(row: str, is_spaced: bool) -> list[str]:
    parts = split_outside_brackets(row.strip().removesuffix(","), ",")
    if not all(part.strip() for part in parts):
        raise InputError("a cell is empty")
    if not is_spaced:
        return parts
    if len(parts) == 1:
        return split_at_spaces(parts[0])
    groups = [split_at_spaces(NUMPY_PADDING.sub("", part)) for part in parts]
    cells: list[str] = []
    for part, group in zip(parts, groups, strict=True):
        signed = [cell for cell in group[1:] if cell[0] in "+-"]
        if signed and not set(signed) <= {"+", "-"}:  # one number in Python, two in MATLAB
            raise InputError(f"{part.strip()[:40]!r} can be read in two ways; mend its spaces")
        cells += [part] if signed else group
    return cells


def _rows(inside: str, is_matrix: bool) -> list[str]:
    if "[" not in inside and "]" not in inside:
        lines = inside.split("\n")
        is_wrapped = len(lines[0]) > _WRAPPED_LINE or re.search(r",\s*\n", inside)
        if not is_matrix and ";" not in inside and is_wrapped:
            return [" ".join(lines)]
        if re.search(r";\s*;\s*\S", inside):
            raise InputError("a row is empty")
        return [row for row in re.split(r"[;\n]", inside) if row.strip()]
    rows = []
    position = 0
    while inside[position:].strip():
        match = _INNER.match(inside, position)
        if not match or ";" in match[1]:
            raise InputError(f"{inside[position:].strip()[:30]!r} is not a row in brackets")
        rows.append(match[1].replace("\n", " "))
        position = match.end()
    if re.search(r"\][ \t]*\[", inside) and len(rows) > 1 and "\n" not in inside:
        raise InputError("brackets side by side are one row in MATLAB; part rows by commas")
    return rows


def parse_literal(text: str, is_matrix: bool) -> list[list[Number]]:
    is_spaced = "[" in text  # in Mathematica's braces, only commas part numbers
    if not is_spaced:
        text = text.replace("{", "[").replace("}", "]")
    if text.count("[") != text.count("]") or text.index("[") > text.index("]"):
        raise InputError("the brackets do not match")
    if "\n" in text and all(map(_ROW.fullmatch, text.split("\n"))):  # as Sage and mpmath print
        text = f"[{text}]"
    before, _, rest = text.partition("[")
    inside, _, after = rest.rpartition("]")
    _check_surroundings(before.strip(), after)
    is_pythons = re.fullmatch(_WRAPPER, before.strip()) and ";" not in inside
    if is_pythons and "[" not in inside:  # its lines are no rows
        inside = inside.replace("\n", " ")
    rows = _rows(re.sub(r"\.\.\.[ \t]*\n", " ", inside), is_matrix)
    rows = without_numpys_padding(rows)
    return [[read_cell(cell) for cell in _cells(row, is_spaced)] for row in rows]
