"""Tables that fit the line that they are put on, with no LaTeX package."""

import re
from collections.abc import Iterable, Mapping

Cells = list[list[str]]
Wrapped = Mapping[str, float]  # columns of sentences, each with its share of the line
_NORM = r"$\|d\|$"
_EPSILON = r"\epsilon"
# Beyond so many lines another tabular begins, so that the page can break.
_LINES_A_PART = 36
_CHARACTERS_A_LINE = 60
_CHARACTERS_A_BAND = 82  # which fit an article's line in the smallest size
_SIZES = ("small", "footnotesize", "scriptsize", "tiny")


def _escape(cell: str) -> str:
    cell = re.sub(r"\^(\d+)", r"$^{\1}$", re.sub(r"([_%&#])", r"\\\1", cell))
    cell = cell.replace("°", r"$^\circ$").replace("†", r"$^\dagger$")
    return cell.replace("*", r"\allowbreak$\cdot$").replace("‖d‖", _NORM)


def _heading(text: str) -> str:
    """Write a heading in LaTeX. A single letter is a symbol, as is what stands between bars."""
    words = [
        f"${word.replace('ε', _EPSILON)}$" if re.fullmatch(r"[a-z]|\|.+\|", word) else _escape(word)
        for word in text.split()
    ]
    return r"\shortstack{\strut " + r"\cr ".join(words) + "}" if words[1:] else words[0]


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _parts(headings: list[str], rows: Cells, wrapped: Wrapped) -> list[list[list[str]]]:
    parts: list[list[list[str]]] = [[]]
    lines = 0
    for row in rows:
        cells = zip(headings, row, strict=True)
        height = 1 + max(int(len(c) / (_CHARACTERS_A_LINE * wrapped.get(h, 99))) for h, c in cells)
        if lines + height > _LINES_A_PART and parts[-1]:
            parts.append([])
            lines = 0
        parts[-1].append(row)
        lines += height
    return parts


def _bands(headings: list[str], rows: Cells, wrapped: Wrapped) -> list[list[int]]:
    """Group the columns into bands that fit side by side. Each band repeats the first column."""
    widths = [
        _CHARACTERS_A_LINE * wrapped[heading]
        if heading in wrapped
        else max(map(len, [*heading.split(), *(row[k] for row in rows)]))
        for k, heading in enumerate(headings)
    ]
    bands = [[0]]
    for k in range(1, len(headings)):
        if sum(widths[j] for j in [*bands[-1], k]) > _CHARACTERS_A_BAND:
            bands.append([0])
        bands[-1].append(k)
    return bands


def latex_table(columns: dict[str, str], rows: Cells, wrapped: Wrapped) -> str:
    items = list(columns.items())
    return "".join(
        _tabulars(dict(items[k] for k in band), [[row[k] for k in band] for row in rows], wrapped)
        for band in _bands(list(columns), rows, wrapped)
    )


def _tabulars(columns: dict[str, str], rows: Cells, wrapped: Wrapped) -> str:
    """Write a table in parts. TeX measures each part, and sets it in the largest size that fits."""
    alignment = "".join(
        f"p{{{wrapped[heading]}\\linewidth}}" if heading in wrapped else "r" if spec else "l"
        for heading, spec in columns.items()
    )

    def cells(row: list[str]) -> Iterable[str]:
        for heading, cell in zip(columns, row, strict=True):
            ragged = r"\rightskip 0pt plus 1fil "
            yield ragged * (heading in wrapped) + _escape(cell)

    lines = []
    for part in _parts(list(columns), rows, wrapped):
        lines += [
            r"\begingroup\setlength{\tabcolsep}{2.5pt}\def\body{\begin{tabular}{@{}"
            + alignment
            + "@{}}"
        ]
        lines += [r"\hline", _line(map(_heading, columns)), r"\hline"]
        lines += [*(_line(cells(row)) for row in part), r"\hline", r"\end{tabular}}"]
        lines.append(r"\setbox0\hbox{\body}")
        lines += [rf"\ifdim\wd0>\linewidth\setbox0\hbox{{\{size}\body}}\fi" for size in _SIZES]
        lines.append(r"\noindent\box0\endgroup\par\medskip")
    return "\n".join([*lines, ""])
