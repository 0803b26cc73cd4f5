"""What the Campaign page says of a snapshot, as HTML."""

import math
from fractions import Fraction
from html import escape
from typing import Any

from bokeh.palettes import Category10

from ..campaign.progress_display import format_rate, format_seconds

STYLE = """
:host { flex: none !important; }
.bk-clearfix { display: block !important; padding: 0 8px; font-size: 16px; }
span { display: inline-block; margin-right: 2em; overflow-wrap: anywhere; }
.bad { color: #b00020; }
.cases { display: grid; grid-template-columns: repeat(auto-fill, minmax(19em, 1fr)); }
.case { font-size: 13px; margin: 0 24px 8px 0; }
.case span { margin-right: 1em; }
.bar { height: 6px; background: #e8e8e8; }
.bar div { height: 100%; }
"""
LOST = (
    '<span class="bad"><b>Connection lost</b>: the driver has ended or hangs, or the way to it is '
    "cut. What follows is the last that was heard; <code>crouzeix status</code> knows more.</span>"
)


def colour(index: int) -> str:
    return Category10[10][index % 10]


def _lower_bound(f: float, decimals: int) -> str:
    """Return 1/f, rounded down."""
    return f"{math.floor(10**decimals / Fraction(f)) / 10**decimals:.{decimals}f}"


def _labelled(values: dict[str, Any]) -> str:
    return "".join(f"<span>{name} <b>{value}</b></span>" for name, value in values.items())


def state(snapshot: dict[str, Any]) -> str:
    if snapshot["state"] == "complete":
        return "<span><b>Complete</b></span>"
    if snapshot["state"] == "stopped":
        return '<span class="bad"><b>Stopped</b> before the end; the same command resumes.</span>'
    if snapshot["state"] == "failed":
        return f'<span class="bad"><b>Failed</b>: {escape(snapshot["failure"])}</span>'
    left = snapshot["seconds_left"]
    pace = {
        "runs/s": "unknown" if left is None else format_rate(snapshot["runs_per_second"]),
        "time left": "unknown" if left is None else format_seconds(left),
        "cores": snapshot["threads"],
    }
    label = "<span><b>Running</b></span>"
    if snapshot["is_stalled"] or snapshot["trouble"]:
        word = "Stalled" if snapshot["is_stalled"] else "Trouble"
        cause = escape(snapshot["trouble"] or "no results arrive")
        label = f'<span class="bad"><b>{word}</b>: {cause}</span>'
    return label + _labelled(pace)


def facts(snapshot: dict[str, Any]) -> str:
    lowest = snapshot["lowest_f"]
    reciprocal = snapshot["reciprocal_name"]
    recheck = " (unverified: to be rechecked by proof)" if snapshot["needs_recheck"] else ""
    values = {
        "runs done": f"{snapshot['done']:,} of {snapshot['total']:,}",
        "lowest f": "none yet" if lowest is None else f"{lowest:#.13g}{recheck}",
    }
    if snapshot.get("infeasible"):
        values["infeasible runs"] = f"{snapshot['infeasible']:,}"
    if reciprocal and lowest:
        values[f"largest {reciprocal}, not yet proved"] = _lower_bound(lowest, 9)
    names = {key: escape(snapshot[key]) for key in ("job", "store")}
    return f"{_labelled(values)}<br>{_labelled(names)}"


def _case(case: dict[str, Any], index: int, reciprocal: str) -> str:
    f = case["lowest_f"]
    share = case["done"] / case["total"]
    best = (
        ""
        if f is None
        else f"{reciprocal} {_lower_bound(f, 7)}"
        if reciprocal
        else f"lowest f {f:.8g}"
    )
    return (
        f'<div class="case"><span><b>{escape(case["name"])}</b></span>'
        f"<span>{case['done']:,} of {case['total']:,}</span><span>{best}</span>"
        f'<div class="bar"><div style="width:{share:.1%}; background:{colour(index)}"></div></div>'
        "</div>"
    )


def cases(snapshot: dict[str, Any]) -> str:
    boxes = (
        _case(case, k, snapshot["reciprocal_name"]) for k, case in enumerate(snapshot["cases"])
    )
    return f'<div class="cases">{"".join(boxes)}</div>'
