"""Matrix Market files. SciPy's reader stops at the first character that it does not expect."""

import re
from fractions import Fraction

from ..errors import InputError
from .exact import Exact, Number, Reading
from .formulas import REAL, join_parts, real_literal, with_fortrans_e
from .variables import check_size, place

_BANNER = re.compile(
    r"%{1,2} ?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|complex|pattern)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)\s*",
    re.I,
)


def is_matrix_market(text: str) -> bool:
    return bool(re.match(r"\s*%{1,2} ?matrixmarket", text, re.I))


def _numbers(number: int, line: str, count: int) -> list[Number]:
    cells = list(map(with_fortrans_e, line.split()))
    for cell in cells:
        if not re.fullmatch(REAL, cell, re.A):
            raise InputError(f"line {number}: {cell[:40]!r} is not a number")
    if len(cells) != count:
        raise InputError(f"line {number} has {len(cells)} numbers, not {count}")
    return [real_literal(cell) for cell in cells]


def _mirrored(value: Number, symmetry: str) -> Number:
    signs = {"symmetric": (1, 1), "skew-symmetric": (-1, -1), "hermitian": (1, -1)}[symmetry]
    if isinstance(value, Exact):
        return Exact(value.real * Fraction(signs[0]), value.imag * Fraction(signs[1]))
    return complex(value.real * signs[0], value.imag * signs[1])


def with_mirror_images(entries: list[list[Number]], symmetry: str) -> list[list[Number]]:
    """The rows (i, j, value) of a whole matrix, from those of one triangle."""
    if symmetry == "general":
        return entries
    return entries + [[j, i, _mirrored(value, symmetry)] for i, j, value in entries if i != j]


def parse_matrix_market(text: str) -> Reading:
    (_, banner), *rest = [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not (match := _BANNER.fullmatch(banner.strip())):
        raise InputError(f"its first line, {banner[:80]!r}, names no known kind of matrix")
    layout, field, symmetry = (word.lower() for word in match.groups())
    lines = [(number, line) for number, line in rest if not line.lstrip().startswith("%")]
    is_sparse = layout == "coordinate"
    if not lines or not re.fullmatch(
        r"\s*\d{1,12}" + r"\s+\d{1,12}" * (1 + is_sparse) + r"\s*", lines[0][1]
    ):
        raise InputError("the line with its size is missing or wrong")
    rows, columns, *announced = map(int, lines[0][1].split())
    check_size((rows, columns))
    lowest = {"general": -columns, "skew-symmetric": 1}.get(symmetry, 0)
    dense = [[i + 1, j + 1] for j in range(columns) for i in range(max(0, j + lowest), rows)]
    if len(lines) - 1 != (count := announced[0] if is_sparse else len(dense)):
        raise InputError(f"it announces {count} entries, and has {len(lines) - 1}")
    check_size((count,))
    parts, entries = {"complex": 2, "pattern": 0}.get(field, 1), []
    for k, line in enumerate(lines[1:]):
        numbers = _numbers(*line, parts + 2 * is_sparse)
        (i, j), value = numbers[:2] if is_sparse else dense[k], numbers[2 * is_sparse :]
        entry = join_parts(*value) if parts == 2 else value[0] if value else 1 + 0j
        entries.append([i, j, entry])
    entries = with_mirror_images(entries, symmetry)
    skipped = len(rest) - len(lines)
    notes = [f"skipped {skipped} line{'s' * (skipped > 1)} of comments"] if skipped else []
    if repeated := len(entries) - len({(i, j) for i, j, _ in entries}):
        notes.append(f"added {repeated} repeated entries to the first of their place")
    return Reading(place((rows, columns), entries, may_add=symmetry == "general"), notes)
