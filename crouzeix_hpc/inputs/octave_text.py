"""What Octave's `save` writes by default."""

import math
import re
from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .dialects import cell_value
from .exact import Number, as_array
from .sizes import check_size
from .variables import Variable, place

_NAME = re.compile(r"^[#%] name: *(.*?)[ \t]*$", re.M)
_NUMERIC = re.compile(
    r"(?:global )?(?:float |sparse )?(?:complex |bool |u?int\d+ )?"
    r"(?:scalar|matrix|diagonal matrix)|(?:global )?(?:bool|permutation matrix|(?:double_)?range)"
)


def is_octave_text(text: str) -> bool:
    return bool(re.search(r"^[#%] name: .*\n\s*[#%] type: ", text, re.M))


def expand_range(base: float, limit: float, step: float) -> Array:
    """Expand a range as Octave counts it, which forgives the rounding in 0:0.1:0.3."""
    if not (step and math.isfinite((limit - base) / step)):
        raise InputError("its range has no end")
    count = max(0, math.floor((limit - base) / step * (1 + 3 * 2.0**-52)) + 1)
    check_size((count,))
    values = base + step * np.arange(count)
    return np.minimum(values, limit) if step > 0 else np.maximum(values, limit)


class _Block:
    def __init__(self, text: str) -> None:
        lines = [line.strip() for line in text.split("\n") if line.strip()]
        self.facts = dict(re.findall(r"^[#%] *(\w+): *(.*?)[ \t]*$", text, re.M))
        self.kind = self.facts.get("type", "")
        self.is_counted_range = "base, length" in text
        self.lines = [line for line in lines if line[0] not in "#%"]

    def _count(self, key: str) -> int:
        if not re.fullmatch(r"\d{1,12}", self.facts.get(key, "")):
            raise InputError(f"a variable of type {self.kind!r} has no count of its {key}")
        return int(self.facts[key])

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.facts:
            return tuple(map(int, self.lines[0].split()))
        if "range" in self.kind:
            return (1, len(self._range()))
        if "permutation" in self.kind:
            return (self._count("size"),) * 2
        has_rows = "matrix" in self.kind or "cell" in self.kind
        return (self._count("rows"), self._count("columns")) if has_rows else (1, 1)

    @property
    def children(self) -> int:
        """Count the members of a cell or a struct, which follow it and look like variables."""
        if self.kind.endswith("cell"):
            return math.prod(self.shape)
        is_parent = re.search(r"struct|class|function handle", self.kind) and "length" in self.facts
        return self._count("length") if is_parent else 0

    def _table(self, rows: int, columns: int, first: int = 0) -> list[list[Number]]:
        table = [[_number(cell) for cell in line.split()] for line in self.lines[first:]]
        if len(table) != rows or any(len(row) != columns for row in table):
            raise InputError(f"its {self.kind} should have {rows} lines of {columns} numbers")
        return table

    def _range(self) -> Array:
        base, limit, step = (complex(value).real for value in self._table(1, 3)[0])
        if self.is_counted_range:
            check_size((int(limit),))
            return np.full(int(limit), base)
        return expand_range(base, limit, step)

    def load(self) -> Array:
        shape = self.shape
        if "range" in self.kind:
            return self._range()
        if "ndims" in self.facts:
            return as_array(self._table(math.prod(shape), 1, 1)).reshape(shape, order="F")
        if "sparse" in self.kind:
            return place(shape, self._table(self._count("nnz"), 3))
        if "diagonal" in self.kind:
            diagonal = enumerate(self._table(min(shape), 1), 1)
            return place(shape, [[k, k, value] for k, (value,) in diagonal])
        if "permutation" in self.kind:
            ones = [[row, k, 1] for k, (row,) in enumerate(self._table(shape[0], 1), 1)]
            return place(shape, ones) if self.facts.get("orient") == "c" else place(shape, ones).T
        return as_array(self._table(*shape))


def _number(cell: str) -> Number:
    if (value := cell_value(cell.replace("NA", "NaN"))) is None:
        raise InputError(f"{cell[:40]!r} is not a number")
    return value


def _blocks(text: str) -> Iterator[tuple[str, _Block]]:
    head, *parts = _NAME.split(text)
    if any(line.strip()[:1] not in "#%" for line in head.split("\n")):
        raise InputError("it has text before its first variable")
    members = 0
    for name, body in zip(parts[::2], parts[1::2], strict=True):
        block = _Block(body)
        if not members:
            yield name, block
        members = max(members - 1, 0) + block.children


def octave_variables(text: str) -> dict[str, Variable]:
    """List a file's variables. A later one replaces an earlier one of its name, as after `save
    -append`."""
    return {
        name: Variable(block.shape, block.load, bool(re.search("sparse|diag|perm", block.kind)))
        for name, block in dict(_blocks(text)).items()
        if _NUMERIC.fullmatch(block.kind)
    }
