"""Results go to standard output; progress and messages, to standard error."""

import json
import logging
import math
import sys
import time
from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Any

import click
from tqdm import tqdm

_LINE_SECONDS = 10.0


def say(message: str) -> None:
    tqdm.write(message, sys.stderr)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def show_log() -> None:
    logger = logging.getLogger("crouzeix_hpc")
    logger.handlers, logger.propagate = [_Messages()], False
    logger.setLevel(logging.INFO)


def _plain(value: Any) -> Any:
    """JSON has no NaN and no complex numbers: they become null and [re, im]."""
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


def format_points(points: Iterable[complex]) -> str:
    return ", ".join(f"{z:.9g}".replace("j", "i") for z in points)


def describe_pace(snapshot: dict[str, Any]) -> str:
    trouble = snapshot.get("trouble")
    if snapshot.get("is_stalled"):
        return f"stalled: {trouble or 'no results arrive'}"
    if not snapshot["threads"]:
        return "waiting for workers"
    left = snapshot["seconds_left"]
    time_left = "unknown time" if left is None else timedelta(seconds=round(left))
    rate = snapshot["runs_per_second"]
    return f"{rate:,.{2 if 0 < rate < 10 else 0}f} runs/s, {time_left} left" + (
        f"; {trouble}" if trouble else ""
    )


class ProgressDisplay:
    """A bar on a terminal, and otherwise a line every few seconds."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._next_line = math.inf

    def __call__(self, snapshot: dict[str, Any]) -> None:
        done, total = snapshot["done"], snapshot["total"]
        text = f"{done:,}/{total:,} runs, {describe_pace(snapshot)}"
        if self._next_line == math.inf:  # the first pace is known a moment after the first call
            self._next_line = time.monotonic() + _LINE_SECONDS / 4
        if sys.stderr.isatty():
            if self._bar is None:
                layout = "{percentage:3.0f}% |{bar}| {desc}"
                self._bar = tqdm(total=total, bar_format=layout, dynamic_ncols=True)
            self._bar.n = done
            self._bar.set_description_str(text)
        elif time.monotonic() >= self._next_line or done == total:
            self._next_line = time.monotonic() + _LINE_SECONDS
            say(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
