"""Matrix Market files. SciPy's reader stops at the first character that it does not expect."""

import io
import re
import warnings
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .exact import Exact, Number, Reading
from .formulas import REAL, join_parts, real_literal, with_fortrans_e
from .sizes import check_size
from .variables import is_large, place, place_sparse

_BANNER = re.compile(
    r"%{1,2} ?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|complex|pattern)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)\s*",
    re.I,
)
_SIGNS = {"symmetric": (1, 1), "skew-symmetric": (-1, -1), "hermitian": (1, -1)}
# A line that is neither empty nor a comment.
_CONTENT = re.compile(r"^(?![ \t]*(%|$)).*", re.M)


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
    signs = _SIGNS[symmetry]
    if isinstance(value, Exact):
        return Exact(value.real * Fraction(signs[0]), value.imag * Fraction(signs[1]))
    return complex(value.real * signs[0], value.imag * signs[1])


def with_mirror_images(entries: list[list[Number]], symmetry: str) -> list[list[Number]]:
    """The rows (i, j, value) of a whole matrix, from those of one triangle."""
    if symmetry == "general":
        return entries
    return entries + [[j, i, _mirrored(value, symmetry)] for i, j, value in entries if i != j]


def _plain_table(body: str, columns: int) -> Array | None:
    """Quickly, if NumPy can read every line. The careful reader names what it cannot."""
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        table = np.loadtxt(io.BytesIO(body.encode()), comments="%", ndmin=2)
        return table if table.shape[1] == columns else None
    return None


def _table(body: str, first_line: int, columns: int) -> list[list[Number]]:
    lines = enumerate(body.split("\n"), first_line)
    return [_numbers(k, line, columns) for k, line in lines if line.lstrip()[:1] not in ("", "%")]


def _large_matrix(shape: tuple[int, int], table: Array, dense: Array | None, symmetry: str) -> Any:
    """The table has a row for each line of the file. For a dense file, `dense` has their places."""
    places, parts = np.split(table, [2], axis=1) if dense is None else (dense, table)
    values = np.ones(len(table), complex)
    if parts.shape[1]:
        values.real, values.imag = parts[:, 0], parts[:, 1:].sum(axis=1)
    entries = np.column_stack([places, values])
    if symmetry != "general":
        mirrored = entries[entries[:, 0] != entries[:, 1]][:, [1, 0, 2]]
        mirrored[:, 2].real *= _SIGNS[symmetry][0]
        mirrored[:, 2].imag *= _SIGNS[symmetry][1]
        entries = np.vstack([entries, mirrored])
    matrix = place_sparse(shape, entries, may_add=symmetry == "general")
    return matrix if dense is None else matrix.toarray(), len(entries) - matrix.nnz


def _small_matrix(
    shape: tuple[int, int], table: list[list[Number]], dense: Array | None, symmetry: str
) -> Any:
    """With its exact numbers."""
    places = [row[:2] for row in table] if dense is None else dense.tolist()
    parts = [row[2:] for row in table] if dense is None else table
    values = (join_parts(*each) if each[1:] else each[0] if each else 1 + 0j for each in parts)
    entries = [[*place, value] for place, value in zip(places, values, strict=True)]
    entries = with_mirror_images(entries, symmetry)
    repeated = len(entries) - len({(i, j) for i, j, _ in entries})
    return place(shape, entries, may_add=symmetry == "general"), repeated


def _dense_places(shape: tuple[int, int], symmetry: str) -> Array:
    """By columns, counted from 1."""
    lowest = {"general": -shape[1], "skew-symmetric": 1}.get(symmetry, 0)
    return np.column_stack(np.triu_indices(shape[1], lowest, shape[0])[::-1]) + 1


def parse_matrix_market(text: str) -> Reading:
    banner = text.lstrip()[:1000].partition("\n")[0]
    if not (match := _BANNER.fullmatch(banner.strip())):
        raise InputError(f"its first line, {banner[:80]!r}, names no known kind of matrix")
    layout, field, symmetry = (word.lower() for word in match.groups())
    is_sparse, sizes = layout == "coordinate", _CONTENT.search(text)
    if not (
        sizes and re.fullmatch(r"\s*\d{1,12}" + r"\s+\d{1,12}" * (1 + is_sparse) + r"\s*", sizes[0])
    ):
        raise InputError("the line with its size is missing or wrong")
    rows, columns, *announced = map(int, sizes[0].split())
    check_size(shape := (rows, columns), is_sparse)
    dense = None if is_sparse else _dense_places(shape, symmetry)
    check_size((count := announced[0] if dense is None else len(dense),))
    body, width = text[sizes.end() :], {"complex": 2, "pattern": 0}.get(field, 1) + 2 * is_sparse
    table: Any = _plain_table(body, width) if is_large(shape) else None
    found = len(table) if table is not None else len(_CONTENT.findall(body))
    if found != count:
        raise InputError(f"it announces {count} entries, and has {found}")
    if table is None:
        table = _table(body, text.count("\n", 0, sizes.end()) + 1, width)
        table = np.array(table, complex).real.reshape(count, width) if is_large(shape) else table
    matrix, repeated = (_large_matrix if is_large(shape) else _small_matrix)(
        shape, table, dense, symmetry
    )
    skipped = len(re.findall(r"\n[ \t]*%", text.lstrip()))
    notes = [f"skipped {skipped} line{'s' * (skipped > 1)} of comments"] if skipped else []
    if repeated:
        notes.append(f"added {repeated} repeated entries to the first of their place")
    return Reading(matrix, notes)
