"""Matrix Market files. SciPy's reader stops at the first character that it does not expect."""

import io
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .exact import Exact, Number, Reading
from .formulas import REAL, join_parts, real_literal, with_fortrans_e
from .sizes import check_size
from .variables import is_large, place, place_sparse

_BANNER = re.compile(
    r"%{1,2} ?matrixmarket\s+matrix\s+(coordinate|array)\s+"
    r"(real|double|integer|unsigned-integer|complex|pattern)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)\s*",
    re.I,
)
_SIGNS = {"symmetric": (1, 1), "skew-symmetric": (-1, -1), "hermitian": (1, -1)}
# A line that is neither empty nor a comment.
_CONTENT = re.compile(r"^(?![ \t]*(%|$)).*", re.M)
_LONGEST_HEADER = 1 << 16  # for the quick reader


class _Header(NamedTuple):
    shape: tuple[int, int]
    is_sparse: bool
    symmetry: str
    lines: int  # with entries
    width: int  # how many numbers each has
    end: int  # the place in the text at which they begin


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
    """Complete the rows (i, j, value) of one triangle to those of the whole matrix."""
    if symmetry == "general":
        return entries
    return entries + [[j, i, _mirrored(value, symmetry)] for i, j, value in entries if i != j]


def _plain_table(body: str, columns: int) -> Array | None:
    """Read the lines quickly, if NumPy can read them all. The careful reader names what it
    cannot."""
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        table = np.loadtxt(io.BytesIO(body.encode()), comments="%", ndmin=2)
        return table if table.shape[1] == columns else None
    return None


def _table(body: str, first_line: int, columns: int) -> list[list[Number]]:
    lines = enumerate(body.split("\n"), first_line)
    return [_numbers(k, line, columns) for k, line in lines if line.lstrip()[:1] not in ("", "%")]


def _large_matrix(header: _Header, columns: Sequence[Array]) -> tuple[Any, int]:
    """Make a matrix from the columns of the file's lines. Also returns how many entries were
    repeated."""
    i, j = columns[:2] if header.is_sparse else _dense_places(header).T
    parts = columns[2:] if header.is_sparse else columns
    values = parts[0] if len(parts) else np.ones(len(i))
    if len(parts) == 2:
        values = np.column_stack(parts).view(complex).ravel()
    if header.symmetry != "general":
        is_off_diagonal = i != j
        mirrored = values[is_off_diagonal]
        if header.symmetry == "hermitian":
            mirrored = mirrored.conj()
        values = np.append(values, -mirrored if header.symmetry == "skew-symmetric" else mirrored)
        i, j = np.append(i, j[is_off_diagonal]), np.append(j, i[is_off_diagonal])
    matrix = place_sparse(header.shape, i, j, values, may_add=header.symmetry == "general")
    return matrix if header.is_sparse else matrix.toarray(), len(values) - matrix.nnz


def _small_matrix(header: _Header, table: list[list[Number]]) -> tuple[Array, int]:
    """Make a matrix that keeps its exact numbers."""
    places = [row[:2] for row in table] if header.is_sparse else _dense_places(header).tolist()
    parts = [row[2:] for row in table] if header.is_sparse else table
    values = (join_parts(*each) if each[1:] else each[0] if each else 1 + 0j for each in parts)
    entries = [[*place, value] for place, value in zip(places, values, strict=True)]
    entries = with_mirror_images(entries, header.symmetry)
    repeated = len(entries) - len({(i, j) for i, j, _ in entries})
    return place(header.shape, entries, may_add=header.symmetry == "general"), repeated


def _dense_places(header: _Header) -> Array:
    """Return the places of a dense file's entries, by columns and counted from 1."""
    rows, columns = header.shape
    lowest = {"general": -columns, "skew-symmetric": 1}.get(header.symmetry, 0)
    return np.column_stack(np.triu_indices(columns, lowest, rows)[::-1]) + 1


def _read_header(text: str) -> _Header:
    banner = text.lstrip()[:1000].partition("\n")[0]
    if not (match := _BANNER.fullmatch(banner.strip())):
        raise InputError(f"its first line, {banner[:80]!r}, names no known kind of matrix")
    layout, field, symmetry = (word.lower() for word in match.groups())
    is_sparse = layout == "coordinate"
    sizes = _CONTENT.search(text)
    if not (
        sizes and re.fullmatch(r"\s*\d{1,12}" + r"\s+\d{1,12}" * (1 + is_sparse) + r"\s*", sizes[0])
    ):
        raise InputError("the line with its size is missing or wrong")
    rows, columns, *announced = map(int, sizes[0].split())
    check_size((rows, columns), is_sparse)
    if symmetry != "general" and rows != columns:
        raise InputError(f"it is {symmetry}, but not square")
    in_triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    count = announced[0] if is_sparse else rows * columns if symmetry == "general" else in_triangle
    check_size((count,))
    width = {"complex": 2, "pattern": 0}.get(field, 1) + 2 * is_sparse
    return _Header((rows, columns), is_sparse, symmetry, count, width, sizes.end())


def _reading(header: _Header, text: str, matrix: Any, repeated: int) -> Reading:
    skipped = len(re.findall(r"\n[ \t]*%", text.lstrip()))
    notes = [f"skipped {skipped} line{'s' * (skipped > 1)} of comments"] if skipped else []
    if repeated:
        notes.append(f"added {repeated} repeated entries to the first of their place")
    return Reading(matrix, notes, is_sparse=header.is_sparse)


def _arrow_columns(body: Any, header: _Header) -> list[Array] | None:
    """Read the columns by Arrow, which uses all cores, and refuses a cell that is not wholly a
    number."""
    import pyarrow
    from pyarrow import csv

    indices = [pyarrow.int32(), pyarrow.int32()] if header.is_sparse else []
    kinds = indices + [pyarrow.float64()] * (header.width - len(indices))
    names = list("ijxy")[: header.width]
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(body),
            csv.ReadOptions(column_names=names, block_size=1 << 18),
            csv.ParseOptions(delimiter=" ", quote_char=False),
            csv.ConvertOptions(column_types=dict(zip(names, kinds, strict=True)), null_values=[]),
        )
    except pyarrow.ArrowInvalid:
        return None
    return [column.to_numpy() for column in table.columns]


def _with_single_spaces(body: memoryview) -> Array:
    """Remove the padding that aligns the columns."""
    codes = np.frombuffer(body, np.uint8)
    is_blank = codes <= ord(" ")
    is_kept = np.ones(len(codes), bool)
    is_kept[1:] = ~((codes[1:] == ord(" ")) & is_blank[:-1])
    return codes[is_kept]


def read_plain_matrix_market(data: bytes) -> Reading | None:
    """Read a large matrix with plain numbers quickly. The careful reader names any fault."""
    # Latin-1 keeps each byte's place.
    head = data[:_LONGEST_HEADER].rpartition(b"\n")[0].decode("latin-1").replace("\r\n", " \n")
    if not is_matrix_market(head):
        return None
    try:
        header = _read_header(head)
    except InputError:
        return None
    if not (is_large(header.shape) and header.width):
        return None
    body = memoryview(data)[header.end :]
    is_padded = re.search(rb"\s ", body[:_LONGEST_HEADER])
    columns = None if is_padded else _arrow_columns(body, header)
    columns = columns or _arrow_columns(_with_single_spaces(body), header)
    if columns is None or len(columns[0]) != header.lines:
        return None
    return _reading(header, head[: header.end], *_large_matrix(header, columns))


def parse_matrix_market(text: str) -> Reading:
    header = _read_header(text)
    body = text[header.end :]
    table: Any = _plain_table(body, header.width) if is_large(header.shape) else None
    found = len(table) if table is not None else len(_CONTENT.findall(body))
    if found != header.lines:
        raise InputError(f"it announces {header.lines} entries, and has {found}")
    if table is None:
        table = _table(body, text.count("\n", 0, header.end) + 1, header.width)
    if not is_large(header.shape):
        return _reading(header, text, *_small_matrix(header, table))
    if not isinstance(table, np.ndarray):
        table = np.array(table, complex).real
    return _reading(
        header, text, *_large_matrix(header, list(table.reshape(found, header.width).T))
    )
