"""Text that would pass for other numbers than it means, and source code of other systems."""

import re

from ..errors import InputError
from .cells import NUMPY_PADDING

# At the end of a line, three dots may be MATLAB's continuation.
_ELLIPSIS = re.compile(r"[…⋮⋱]|\.\.\.(?![ \t]*\n)|^ {0,200}\.\.\.?\s", re.M)
_SPARSE_ENTRY = re.compile(r"\s*[(\[] *\d+, *\d+[)\]]\s+(?!\([^)]*,)\S.*")
_INTEGERS = re.compile(r"\s*(\d{1,9}) +(\d{1,9}) +(\S+)\s*")
_EXPORTS = {
    r"\\begin\{|\\\\|\\frac": "LaTeX is not read; write the numbers as rows, parted by spaces",
    r"Matrix\(\s*\d|<[^<>]*\|[^<>]*>|:=": 'Maple is not read; use ExportMatrix("A.mtx", '
    "evalf(A), target = MatrixMarket)",
    r"[A-Z][a-z]+\[|\d`": "Mathematica's functions and marks are not read; use "
    'Export["A.mtx", N[A]]',
}


def _lacks_its_banner(lines: list[str]) -> bool:
    """Whether the lines are a Matrix Market file's size, and just the entries that it announces."""
    rows = [_INTEGERS.fullmatch(line) for line in lines]
    if not all(rows) or len(rows) < 2:
        return False
    (order, columns, count), *entries = [row.groups() for row in rows if row]
    places = {(int(i), int(j)) for i, j, _ in entries}
    is_inside = all(1 <= index <= int(order) for place in places for index in place)
    return order == columns and count == str(len(entries)) == str(len(places)) and is_inside


def refuse_lookalikes(text: str) -> None:
    lines = text.split("\n")
    if _ELLIPSIS.search(text):
        raise InputError("the display leaves out entries (…); save the numbers to a file instead")
    halves = NUMPY_PADDING.sub("", text).strip("[] ").split("...") if "..." in text else []
    if len(halves) == 2 and len(halves[0].split()) == len(halves[1].split()) and "," not in text:
        raise InputError("NumPy's ... leaves out entries; if it only continues a line, delete it")
    if all(map(_SPARSE_ENTRY.fullmatch, lines[-2:])):
        raise InputError(
            "it lists a sparse matrix's entries, which leaves its order open; print the full "
            "matrix, or save it to a file"
        )
    if _lacks_its_banner(lines):
        raise InputError(
            "it may be a Matrix Market file without its first line; add `%%MatrixMarket matrix "
            "coordinate real general`, or if these are the rows of a matrix, part them by commas"
        )


def export_advice(text: str) -> str:
    """Return a further sentence for the refusal of this text, or nothing if there is none."""
    for mark, advice in _EXPORTS.items():
        if re.search(mark, text[:2000]):
            return f". {advice}"
    return ""
