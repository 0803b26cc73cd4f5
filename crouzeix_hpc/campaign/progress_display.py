"""A campaign's progress for a person: in a notebook, on a terminal, or as lines in a log."""

import html
import math
import sys
import time
from datetime import timedelta
from typing import Any

from tqdm import tqdm

from ..display import is_notebook

_LINE_SECONDS = 10.0


def format_rate(rate: float) -> str:
    """Format a rate with at least two digits, however slow."""
    return f"{rate:,.{max(0, 1 - math.floor(math.log10(rate))) if rate > 0 else 0}f}"


def format_seconds(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e12))))


def describe_pace(snapshot: dict[str, Any]) -> str:
    trouble = snapshot.get("trouble")
    if snapshot.get("is_stalled"):
        return f"stalled: {trouble or 'no results arrive'}"
    if not snapshot["threads"]:
        return "waiting for workers"
    if (left := snapshot["seconds_left"]) is None:
        pace = "no run has ended yet"
    else:
        pace = f"{format_rate(snapshot['runs_per_second'])} runs/s, {format_seconds(left)} left"
    return pace + (f"; {trouble}" if trouble else "")


class ProgressDisplay:
    def __init__(self) -> None:
        self._bar: Any = None
        self._cell: Any = None
        self._next_line = math.inf

    def __call__(self, snapshot: dict[str, Any]) -> None:
        done = snapshot["done"]
        total = snapshot["total"]
        text = f"{done:,}/{total:,} runs, {describe_pace(snapshot)}"
        if self._next_line == math.inf:  # the first pace is known a moment after the first call
            self._next_line = time.monotonic() + _LINE_SECONDS / 4
        if is_notebook():
            self._show_in_cell(done, total, text, snapshot.get("dashboard"))
        elif sys.stderr.isatty():
            if self._bar is None:
                layout = "{percentage:3.0f}% |{bar}| {desc}"
                self._bar = tqdm(total=total, bar_format=layout, dynamic_ncols=True)
            self._bar.n = done
            self._bar.set_description_str(text)
        elif time.monotonic() >= self._next_line or done == total:
            self._next_line = time.monotonic() + _LINE_SECONDS
            tqdm.write(text, sys.stderr)

    def _show_in_cell(self, done: int, total: int, text: str, dashboard: str | None) -> None:
        """Show the progress as plain HTML, since a widget needs an extension that not every front
        end has."""
        from IPython.display import DisplayHandle

        bar = f'<progress value="{done}" max="{total}"></progress> {html.escape(text)}'
        if dashboard and done < total:
            bar += f' <a href="{html.escape(dashboard)}" target="_blank">dashboard</a>'
        is_first = self._cell is None
        self._cell = self._cell or DisplayHandle()
        show = self._cell.display if is_first else self._cell.update
        show({"text/html": bar, "text/plain": text}, raw=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
