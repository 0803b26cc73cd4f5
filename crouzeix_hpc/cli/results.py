"""`status`, `summary`, `report`, `export` and `verify`."""

import sys
import textwrap
import time
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..files import check_outside
from .options import (
    COUNT,
    PATH,
    case_option,
    json_option,
    range_options,
    store_argument,
)
from .output import print_json, print_table, say

if TYPE_CHECKING:
    from ..analysis.base import Analysis
    from ..analysis.results import BestRun, CaseSummary

_SILENT_DRIVER_SECONDS = 60


@click.command()
@store_argument
@json_option
def status(store: Path, as_json: bool) -> None:
    """Show how far a campaign has come, and how to reach its dashboard."""
    from ..analysis import status as reading
    from ..campaign.progress_display import describe_pace

    facts = reading.status(store)
    if facts["missing"]:
        say(f"Warning: {facts['missing']}")
    if as_json:
        print_json(facts)
        return
    rows = [
        (name, f"{case['done']:,}", f"{case['total']:,}") for name, case in facts["cases"].items()
    ]
    print_table(("case", "done", "total"), rows, (1, 2))
    driver = facts["driver"]
    state = "running" if driver else "stopped; the same command resumes it"
    if driver and (silence := time.time() - driver["heartbeat"]) > _SILENT_DRIVER_SECONDS:
        state = (
            f"stalled: the driver is silent for {silence:,.0f} s; if it has died, the same "
            "command resumes"
        )
        driver = driver | {"progress": None}
    elif driver and driver.get("progress", {}).get("is_stalled"):
        state = "stalled"
    elif facts["missing"] and not driver:
        state = "parts are missing; see `crouzeix verify`"
    elif facts["failure"] and not driver:
        state = f"failed: {facts['failure']}"
    if facts["complete"]:
        state = "complete"
    click.echo(f"\n{facts['done']:,} of {facts['total']:,} runs: {state}")
    if driver:
        job = f", SLURM job {driver['slurm_job']}" if driver["slurm_job"] else ""
        lines = {
            "Driver": f"process {driver['pid']} on {driver['host']}{job}",
            "Pace": describe_pace(driver["progress"]) if driver.get("progress") else None,
            "Worker jobs": driver.get("worker_jobs"),
            "Dashboard": driver.get("dashboard"),
            "From another computer, first run": driver.get("tunnel"),
        }
        click.echo("\n".join(f"{label}: {text}" for label, text in lines.items() if text))


def _print_best(best: "BestRun", f: str) -> None:
    import numpy as np

    hits = f"{best.hits:,} runs" if best.hits > 1 else "no other run"
    within = f", to within {best.tolerance:.0e}" if best.hits > 1 else ""
    click.echo(f"lowest f {f}, in run {best.run} ({best.stop_reason}); reached by {hits}{within}")
    for name, values in (best.point | best.evidence).items():
        digits: Any = {"all": lambda value: f"{value:.8g}"}
        text = np.array2string(
            values, 100, separator=", ", prefix=f"  {name} = ", formatter=digits, threshold=100
        )
        click.echo(f"  {name} = {text}")


def _print_case(summary: "CaseSummary", analysis: "Analysis") -> str:
    """Print a case's summary, and return the text whose symbols need a legend."""
    from ..analysis.report.blocks import plateau_table

    click.echo(f"{summary.case.name}: {analysis.heading(summary)}")
    if not summary.done:
        return ""
    if summary.best:
        _print_best(summary.best, analysis.job.format_lowest(summary.best.f))
    table = plateau_table(analysis, summary)
    numeric = [k for k, style in enumerate(table.columns.values()) if style]
    print_table(list(table.columns), table.formatted(), numeric)
    unmoved = "needed no step" if analysis.counts_unmoved else "stopped at their start"
    others = {
        "between plateaus": summary.between_plateaus,
        **dict.fromkeys((analysis.above_ceiling or ())[:1], summary.above_ceiling),
        "diverged": summary.diverged,
        "not finite": summary.stop_reasons.get("not_finite", 0),
        "ill-conditioned": summary.stop_reasons.get("ill_conditioned", 0),
        f"of all runs {unmoved}": summary.stopped_at_start,
    }
    shares = [f"{count / summary.done:.1%} {what}" for what, count in others.items() if count]
    lines = ["shares: " + "; ".join(shares)] if shares else []
    click.echo("\n".join([*lines, *(closing := analysis.closing_lines(summary)), ""]))
    return " ".join(["f", *(table.columns if table.rows else ()), *closing])


@click.command()
@store_argument
@case_option
@json_option
@click.pass_obj
def summary(may_spawn: bool, store: Path, cases: tuple[str, ...], as_json: bool) -> None:
    """Show each case's best run and its plateaus, and say which are stationary."""
    from ..analysis.base import analysis_of
    from ..analysis.summary import summarize
    from ..store.reader import StoreReader

    result = summarize(StoreReader(store), cases, may_spawn)
    analysis = analysis_of(result.store)
    if as_json:
        print_json(result.as_json())
        return
    shown = [_print_case(case, analysis) for case in result.cases]
    legend = analysis.legend_for(" ".join(shown))
    width = max(map(len, legend), default=0) + 2
    for symbol, meaning in legend.items():
        click.echo(textwrap.fill(f"{symbol:<{width}}{meaning}", 100, subsequent_indent=" " * width))
    for notice in result.notices:
        click.echo(f"\n{notice}")


@click.command()
@store_argument
@click.option("--out", type=PATH, required=True, help="The folder for index.html and its files.")
@case_option
@click.pass_obj
def report(may_spawn: bool, store: Path, out: Path, cases: tuple[str, ...]) -> None:
    """Write figures and tables: one HTML page, and each as a file of its own."""
    from ..analysis.report.page import write_report
    from ..store.reader import StoreReader

    check_outside(store, out)
    write_report(StoreReader(store), cases, out, may_spawn)
    click.echo(out / "index.html")


@click.command()
@store_argument
@click.option("--out", type=PATH, required=True, help="A .csv, .parquet or .mat file.")
@case_option
@range_options
def export(
    store: Path, out: Path, cases: tuple[str, ...], f_min: float | None, f_max: float | None
) -> None:
    """Write the finished runs as CSV, Parquet or MATLAB data."""
    from ..analysis import export as exporting

    count = exporting.export(store, out, cases, f_min=f_min, f_max=f_max)
    beside = f", and their job to {out}.json" if out.suffix.lower() == ".csv" else ""
    click.echo(f"Wrote {count:,} runs to {out}{beside}")


def _ranges(runs: list[int]) -> str:
    groups = [
        [run for _, run in group] for _, group in groupby(enumerate(runs), lambda p: p[1] - p[0])
    ]
    return ", ".join(f"{group[0]}-{group[-1]}" if group[1:] else str(group[0]) for group in groups)


@click.command()
@store_argument
@click.option(
    "--sample", type=COUNT, default=1000, show_default=True, help="Runs of each case to recompute."
)
@click.option("--all", "everything", is_flag=True, help="Recompute every run.")
@click.option(
    "--certify",
    type=click.IntRange(min=0),
    is_flag=False,
    flag_value=5,
    default=0,
    help="Also prove f for this many runs of each case (5 if no number follows).",
)
@click.option(
    "--mark", is_flag=True, help="Mark bad rows as unfinished, so that a resume redoes them."
)
@click.option(
    "--objective", metavar="FILE:NAME", help="Your own objective, to recompute its store's runs."
)
@click.option(
    "--constraint",
    "constraints",
    metavar="FILE:NAME",
    multiple=True,
    help="Each function among its constraints, in order, to judge those runs too.",
)
@case_option
@json_option
def verify(
    store: Path,
    sample: int,
    everything: bool,
    certify: int,
    mark: bool,
    objective: str | None,
    constraints: tuple[str, ...],
    cases: tuple[str, ...],
    as_json: bool,
) -> None:
    """Read every chunk and recompute f. The exit status is 1 if anything is wrong."""
    from ..analysis import verify as checking

    size = None if everything else sample
    result = checking.verify(
        store,
        cases,
        sample=size,
        certify=certify,
        objective=objective,
        constraints=constraints,
        mark=mark,
    )
    aside = result.set_aside
    faults = [
        {"case": f.case.name, "runs": f.runs.tolist(), "problem": f.problem} for f in result.faults
    ]
    if as_json:
        low_values = [asdict(value) for value in result.low_values]
        extras = {
            "faults": faults,
            "low_values": low_values,
            "ok": result.is_sound,
            "marked": aside is not None,
            "set_aside": aside and str(aside),
        }
        print_json(vars(result) | extras)
    else:
        for fault in faults:
            click.echo(f"{fault['case']}, runs {_ranges(fault['runs'])}: {fault['problem']}")
        for line in (
            *(f"{name} is missing or damaged" for name in result.bad_metadata),
            *(f"The store lacks {gap}" for gap in result.missing),
            *result.low_values,
            *result.remarks,
            *filter(None, [result.not_recomputed]),
        ):
            click.echo(line)
        click.echo(
            f"Read {result.rows:,} runs, recomputed {result.recomputed:,}, "
            f"certified {result.certified:,}."
        )
        advice = "--mark has them redone."
        if aside:
            advice = f"Marked: the campaign's command redoes them. The old files are in {aside}."
        if not all(fault.is_proved for fault in result.faults):
            unproved = "What is only unreadable, or differs by other code, is never marked."
            advice = f"{advice} {unproved}" if aside else unproved
        click.echo("No faults." if result.is_sound else f"There are faults. {advice}")
    sys.exit(0 if result.is_sound else 1)


COMMANDS = (status, summary, report, export, verify)
