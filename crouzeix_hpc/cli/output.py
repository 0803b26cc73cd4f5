"""Results go to standard output; progress and messages, to standard error."""

import json
import logging
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import click
from tqdm import tqdm


def say(message: str) -> None:
    tqdm.write(message, sys.stderr)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def show_log() -> None:
    logger = logging.getLogger("crouzeix_hpc")
    logger.handlers = [_Messages()]
    logger.propagate = False
    logger.setLevel(logging.INFO)


def _plain(value: Any) -> Any:
    """Make a value fit for JSON, in which NaN becomes null and a complex number [re, im]."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    click.echo(json.dumps(_plain(value), indent=2))


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[Any]], numeric: Sequence[int]
) -> None:
    from tabulate import tabulate

    if rows := list(rows):
        alignment = ["right" if k in numeric else "left" for k in range(len(headings))]
        click.echo(tabulate(rows, headings, disable_numparse=True, colalign=alignment))
