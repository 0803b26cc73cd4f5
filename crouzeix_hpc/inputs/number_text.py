"""Text that holds one matrix or polynomial. Every character is understood, or it is refused.

Only comments, prompts, titles, a header and an index are skipped, and each gets a note.
"""

import re

from ..errors import InputError
from ..ratio_settings import MAX_ORDER
from .dialects import Line, cell_value
from .displays import parse_display, starts_display
from .exact import Reading, as_array
from .formulas import has_variable, parse_formula
from .literals import parse_literal
from .refusals import export_advice, refuse_lookalikes
from .tables import parse_table, shaped

_MOST_LINES = 4 * MAX_ORDER**2
_MOST_CHARACTERS = 100 * MAX_ORDER**2
_SPACES = str.maketrans(dict.fromkeys("\xa0\u2009\u202f\f\v", " ") | {"−": "-", "–": "-"})
_BLOCK_COMMENT = re.compile(r"\s*([%#]\{|[%#]\})\s*")
# Neither a spreadsheet's #N/A nor 5% opens a comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]{3,6}[!?]|#+(?:[,;\t]|$)(?<=[,;\t]))|(?<![\d.])%")
_ASSIGNMENT = re.compile(r"\s*(?!sep=)[^\W\d]\w{0,60}(?:\([a-zλ]\))?\s*=(?!=)")
_PROMPT = re.compile(r"\s*(?:K?>>>?|julia>|octave:\d+>|>(?= |$))")
_SPOILT_VALUE = re.compile(r"n/?a|null|none|missing|true|false|[lOe]", re.I)
_FOREIGN_HEADER = re.compile(
    r"matrix (coordinate|array) \w+ \w+|^# (nnz|ndims): |^# base, ", re.I | re.M
)
_MOST_TITLES = 100
_MOST_TITLE_CHARACTERS = 5000


def _without_comments(text: str) -> tuple[list[Line], list[str]]:
    if "#=" in text and "=#" in text:
        raise InputError("Julia's #= comments =# are not read; delete them")
    lines = []
    commented = []
    depth = 0
    for number, line in enumerate(text.split("\n"), 1):
        block = _BLOCK_COMMENT.fullmatch(line)
        comment = _COMMENT.search(line)
        if block or depth or comment:
            commented.append(number)
            line = line[: comment.start()] if comment and not depth else ""
        if block:
            depth = max(0, depth + (1 if "{" in block[1] else -1))
        if line.strip(' \t,;"') or line == '""':
            lines.append((number, line))
    shown = ", ".join(map(str, commented[:5])) + (", …" if commented[5:] else "")
    noun = "lines" if len(commented) > 1 else "line"
    notes = [f"skipped the comment on {noun} {shown}"]
    return lines, notes if commented else []


def _without_prompts(lines: list[Line], notes: list[str]) -> list[Line]:
    """Drop the commands before a pasted output, and an empty prompt after it.

    A command with nothing below it, or one that goes on there, is itself the matrix.
    """
    while lines and _PROMPT.fullmatch(lines[-1][1].rstrip()):
        lines = lines[:-1]
    while lines and (prompt := _PROMPT.match(lines[0][1])):
        number = lines[0][0]
        command = lines[0][1][prompt.end() :]
        if not lines[1:] or command.count("[") > command.count("]"):
            return [(number, command), *lines[1:]]
        notes.append(f"skipped line {number} as a command: {command.strip()[:60]!r}")
        lines = lines[1:]
    return lines


def _is_title(text: str) -> bool:
    """Whether the line is words, with nothing of a formula or of a row of values about them."""
    if re.fullmatch(r'"?sep=."?\s*', text):
        return True
    cells = [cell.strip("\"'") for cell in re.split(r"[\s,;]+", text.strip(" \t,;\"'"))]
    if len(text) > _MOST_TITLE_CHARACTERS or not cells[0][:1].isalpha() or starts_display(text):
        return False
    is_value = cell_value(cells[0]) is not None or _SPOILT_VALUE.fullmatch(cells[0])
    is_code = re.search(r"[][{}=^*+]|\w\(\s*(?:[\d-]|$)|\d[eE]-?\d|(?<![\d.])\d+\.\d+\s*$", text)
    is_formula = has_variable(cells[0]) and re.search(r"[-/(²³]", text)
    return not (is_value or is_code or is_formula)


def _has_index_below(lines: list[Line]) -> bool:
    """Whether the first line is a header with an empty corner, which is left to the table's
    reader."""
    corner = r'(""|)[,;\t]'
    header, *others = (re.match(corner, text) for _, text in lines)
    return bool(header) and not any(others)


def _without_titles(lines: list[Line], notes: list[str]) -> tuple[list[Line], str]:
    """Drop the titles, and an assignment such as `A =`. Also returns the last title."""
    title = ""
    for _ in range(min(len(lines), _MOST_TITLES)):
        (number, line), *below = lines
        if assignment := _ASSIGNMENT.match(line):
            value = line[assignment.end() :]
            if value.strip(" \t,;"):
                return [(number, value), *below], title
        elif below and _is_title(line) and not _has_index_below(lines):
            notes.append(f"skipped line {number} as a title: {line.strip()[:60]!r}")
            title = line
        else:
            break
        lines = below
    return lines, title


def _read(lines: list[Line], title: str, is_matrix: bool, decimal: str | None) -> Reading:
    text = "\n".join(line for _, line in lines)
    refuse_lookalikes(text)
    if reading := parse_display(lines, is_matrix):
        return reading
    if re.search(r"[][{}]", text):
        if "[" not in text and "{" not in text:
            raise InputError("the brackets do not match")
        return shaped(parse_literal(text, is_matrix), is_matrix)
    # A formula goes on to another line only after an operator.
    one_line = re.sub(r"(?<=[-+*(])[ \t]*\n|\.\.\.[ \t]*\n", " ", text).rstrip("; \t")
    if not is_matrix and "\n" not in one_line and has_variable(one_line):
        return Reading(as_array(parse_formula(one_line)), [], is_formula=True)
    return parse_table(lines, title, is_matrix, decimal)


def parse_numbers(text: str, is_matrix: bool, decimal: str | None = None) -> Reading:
    """Read a matrix or a polynomial. `decimal` is "." or ",", where the user has said which."""
    try:
        return _parse(text, is_matrix, decimal)
    except InputError as error:
        raise InputError(f"{error}{export_advice(text)}") from None


def _parse(text: str, is_matrix: bool, decimal: str | None) -> Reading:
    if text.count("\n") > _MOST_LINES or len(text) > _MOST_CHARACTERS:
        raise InputError(f"it is too long for a matrix of order {MAX_ORDER}, the limit")
    if header := _FOREIGN_HEADER.search(text):  # its sizes and indices could pass for a matrix
        raise InputError(f"{header[0]!r} belongs to the header of a file whose start is spoilt")
    text = re.sub(r"(?<=[\d.])\*\^(?=[+-]?\d)", "e", text)  # Mathematica's exponent
    lines, notes = _without_comments(re.sub(r" {200,}", " " * 200, text.translate(_SPACES)))
    lines = _without_prompts(lines, notes)
    lines, title = _without_titles(lines, notes)
    if not lines:
        raise InputError("it holds no numbers")
    reading = _read(lines, title, is_matrix, decimal)
    return reading._replace(notes=notes + reading.notes)
