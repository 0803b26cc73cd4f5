"""How results show themselves: in one line as a repr, and as a table in a notebook."""

import decimal
import html
import json
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

_MOST_SHOWN_ENTRIES = 4


def is_notebook() -> bool:
    """Whether output goes to a Jupyter kernel's front end, and not to a terminal."""
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def readable_json(value: Any) -> str:
    """Write JSON in which only what cannot be printed is escaped, so that α stays α."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in text)


def format_points(points: Iterable[complex]) -> str:
    return ", ".join(f"{z:.9g}".replace("j", "i") for z in points)


def _rounded(value: float, digits: int, rounding: str) -> str:
    return f"{float(decimal.Context(digits, rounding).create_decimal(value)):.{digits}g}"


def rounded_up(value: float, digits: int) -> str:
    """Round up, so that an upper bound is still one as it is printed."""
    return _rounded(value, digits, decimal.ROUND_CEILING)


def brief(value: Any) -> str:
    """Write a value briefly, and a long array as its shape."""
    if not isinstance(value, np.ndarray):
        return str(value)
    if value.size > _MOST_SHOWN_ENTRIES or value.ndim > 2:
        kind = "complex" if value.dtype.kind == "c" else "real"
        return f"<{' × '.join(map(str, value.shape))} {kind} array>"
    text = np.array2string(value, separator=", ", formatter={"all": "{:.6g}".format})
    return text.replace("\n", "")


class Displayed:
    """A base that shows a dataclass with `repr=False` as text and as an HTML table."""

    def _meanings(self) -> dict[str, str]:
        """Return the attributes to show, each with what it means."""
        raise NotImplementedError

    def _shown(self, name: str) -> str:
        return brief(getattr(self, name))

    def __repr__(self) -> str:
        shown = (f"{name}={self._shown(name)}" for name in self._meanings())
        return f"{type(self).__name__}({', '.join(shown)})"

    def _repr_html_(self) -> str:
        def row(*cells: str) -> str:
            style = "text-align:left; padding-right:1.5em"
            return "".join(f'<td style="{style}">{html.escape(x)}</td>' for x in cells)

        rows = "".join(
            f"<tr>{row(name, self._shown(name), meaning)}</tr>"
            for name, meaning in self._meanings().items()
        )
        return f"<table><caption>{type(self).__name__}</caption>{rows}</table>"
