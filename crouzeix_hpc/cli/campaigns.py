"""`run`, `refine`, `doctor` and `examples`."""

import math
import shlex
import shutil
import signal
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

from ..errors import InputError, Interrupted
from ..files import bundled, check_outside
from ..system import signals
from .options import COUNT, PATH, case_option, json_option, range_options, together
from .output import print_json, say

if TYPE_CHECKING:
    from ..campaign.plan import Plan

_REQUEUED = 75  # EX_TEMPFAIL

cluster_options = together(
    click.option("--store", type=PATH, required=True, help="The Zarr store to write or resume."),
    click.option(
        "--workers",
        type=click.IntRange(min=0),
        help="Local worker processes; 0 runs in this one.  [default: one a core]",
    ),
    click.option("--slurm", is_flag=True, help="Submit the workers as SLURM jobs."),
    click.option("--site", type=PATH, help="SLURM settings, as in slurm/site.example.yaml."),
    click.option(
        "--jobs", type=COUNT, help="SLURM worker jobs to keep, whatever the site file says."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Join a Dask cluster, by address or file."),
    click.option("--dashboard-address", metavar="HOST:PORT", help="[default: 127.0.0.1:8787]"),
    click.option(
        "--dry-run", is_flag=True, help="Print the cost and the worker script; run nothing."
    ),
    click.option("--requeue", is_flag=True, help="In a batch job, requeue it before its walltime."),
)


def _stop_on_signals() -> list[int]:
    """Raise Interrupted on a signal to stop. Returns the list that will hold that signal."""
    received: list[int] = []

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        _ignore_signals()  # SLURM and the batch script both send one
        raise Interrupted(number)

    def report_dropped(dropped: Any) -> None:
        if not isinstance(dropped.exc_value, Interrupted):  # that one is raised again later
            sys.__unraisablehook__(dropped)

    sys.unraisablehook = report_dropped
    for number in signals("SIGINT", "SIGTERM", "SIGUSR1"):
        signal.signal(number, stop)
    for number in signals("SIGHUP"):
        if signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, stop)
    return received


def _ignore_signals() -> None:
    for number in signals("SIGTERM", "SIGUSR1", "SIGHUP"):
        signal.signal(number, lambda _number, _frame: None)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C ends it at once, which is safe


def _choose_workers(options: dict[str, Any]) -> Any:
    uses_slurm = options["slurm"] or options["site"] or options["jobs"]
    if sum(map(bool, (uses_slurm, options["scheduler"], options["workers"] is not None))) > 1:
        raise InputError("choose one of --workers, --slurm (with --site, --jobs) and --scheduler")
    if options["workers"] == 0 and not options["dry_run"]:
        return None
    from ..cluster import workers

    if uses_slurm:
        from ..cluster.slurm.walltime import DriverJob
        from ..cluster.slurm.workers import SlurmWorkers

        driver_job = DriverJob() if options["requeue"] else None
        return SlurmWorkers(
            options["site"], options["jobs"], options["dashboard_address"], driver_job
        )
    if options["scheduler"]:
        return workers.ExistingWorkers(options["scheduler"])
    address = options["dashboard_address"] or workers.DEFAULT_DASHBOARD
    return workers.LocalWorkers(options["workers"] or None, address)


def _warm_up_workers(options: dict[str, Any]) -> None:
    """Let local workers do their imports while the driver does its own."""
    others = "slurm", "site", "jobs", "scheduler", "dry_run"
    if options["workers"] != 0 and not any(options[name] for name in others):
        from ..cluster.fork_server import start_method

        start_method()


def _print_dry_run(plan: "Plan", store: Path, workers: Any) -> None:
    from ..cluster.workers import MOST_FED_CORES, usable_cores

    with plan.prepared(workers.patience) as lines:
        for line in lines:
            click.echo(line)
    (core_seconds, size) = plan.estimate()
    runs = sum(plan.rows.values())
    click.echo(f"{runs:,} runs in {len(plan.rows)} cases")
    click.echo(f"About {core_seconds / 3600:,.3g} core-hours, to a factor of two")
    click.echo(f"Store size: at most {size / 1e6:,.1f} MB")
    cores = min(usable_cores(runs, core_seconds), MOST_FED_CORES)
    is_slurm = hasattr(workers, "worker_script")
    jobs = f" (--jobs {-(-cores // workers.options.cores)})" if is_slurm else ""
    fleet = f"{cores:,} cores" if cores > 1 else "1 core"
    click.echo(f"Suggested fleet: up to {fleet}{jobs}, for {core_seconds / cores:,.0f} s")
    if is_slurm:
        workers.expect(runs, core_seconds)
        if workers.usable_jobs < workers.jobs:
            click.echo(f"Only {workers.usable_jobs} of the jobs below would be submitted.")
        click.echo(
            f"{workers.jobs} worker jobs, {workers.cores} cores in all, each with this script:\n"
        )
        click.echo(workers.worker_script(store))


def _execute(make_plan: Any, options: dict[str, Any]) -> None:
    began = time.monotonic()
    store = options["store"]
    received = _stop_on_signals()
    try:
        plan = make_plan()
        workers = _choose_workers(options)
        if options["dry_run"]:
            _print_dry_run(plan, store, workers)
            return
        from ..campaign.progress_display import ProgressDisplay
        from ..launch import launch

        if workers:
            from ..cluster.dask_logging import mute_dask

            mute_dask()  # until the process ends
        with closing(ProgressDisplay()) as display:

            def listener(snapshot: dict[str, Any]) -> None:
                if received:  # Python drops an exception that is raised inside a finalizer
                    raise Interrupted(received[0])
                display(snapshot)

            result = launch(plan, store, workers, listener)
    except Interrupted as interruption:
        _leave(interruption.signal_number, options["requeue"], store)
    has_lowest = math.isfinite(result.lowest_f) and not result.low_values
    lowest = f" The lowest f is {plan.job.format_lowest(result.lowest_f)}." if has_lowest else ""
    if result.infeasible:
        lowest += f" {result.infeasible:,} runs ended infeasible, and do not count."
    click.echo(
        f"{store} is complete: {result.total:,} runs, {result.computed:,} of them just now, "
        f"in {time.monotonic() - began:,.0f} s.{lowest}"
    )
    click.echo(
        f"To see its best runs and plateaus, run: crouzeix summary {shlex.quote(str(store))}"
    )


def _leave(signal_number: int, may_requeue: bool, store: Path) -> NoReturn:
    from ..cluster.slurm.walltime import DriverJob

    _ignore_signals()
    say("Stopped before the end. Finished runs are committed, and the same command resumes.")
    if may_requeue and DriverJob().requeue_after(signal_number, store):
        say("This job is requeued.")
        sys.exit(_REQUEUED)
    sys.exit(128 + signal_number)


@click.command()
@click.argument("job")
@cluster_options
def run(job: str, **options: Any) -> None:
    """Run a job's campaign, or resume or extend it.

    JOB is a TOML file, or a bundled job:
    quick, tables, paper, atlas, greenbaum-overton, nesterov, helicopter or domains.
    The exit status is 0 only if the campaign is complete.
    """

    def make_plan() -> "Plan":
        from ..campaign.job import load_job

        checked = load_job(job)
        _warm_up_workers(options)
        from ..campaign.plan import plan_of

        return plan_of(checked, job)

    _execute(make_plan, options)


@click.command()
@click.argument("source", type=PATH)
@cluster_options
@case_option
@range_options
@click.option("--limit", type=COUNT, help="Only the first so many such runs of each case.")
@click.option("--max-iterations", type=COUNT, help="For each round.  [default: the source's]")
@click.option("--rounds", type=int, help="BFGS runs for each pair, at most.  [default: 20]")
@click.option("--patience", type=int, help="Rounds in a row that may gain nothing.  [default: 5]")
@click.option("--nudge", type=float, help="Size of the step off a ridge.  [default: 1e-5]")
@click.option("--tolerance", type=float, help="The normalized ‖d‖ to reach.  [default: 1e-6]")
def refine(source: Path, **options: Any) -> None:
    """Go on minimizing a store's runs in the normal form, into a new store."""

    def make_plan() -> "Plan":
        from ..problems.crouzeix.refinement import RefinementPlan
        from ..ratio_settings import RefineSettings
        from ..settings import validated

        check_outside(source, options["store"])
        names = ("rounds", "patience", "nudge", "tolerance")
        given = {name: options[name] for name in names if options[name] is not None}
        selection = (
            options[name] for name in ("cases", "f_min", "f_max", "limit", "max_iterations")
        )
        return RefinementPlan(source, validated(RefineSettings, given, "options"), *selection)

    _execute(make_plan, options)


@click.command()
@click.option("--site", type=PATH, help="SLURM settings, as in slurm/site.example.yaml.")
@click.option("--folder", type=PATH, default=".", help="Where stores will lie.  [default: .]")
@click.option("--wait", type=COUNT, default=900, help="Seconds in the queue.  [default: 900]")
@json_option
def doctor(site: Path | None, folder: Path, wait: int, as_json: bool) -> None:
    """Try a SLURM site with one small job. The exit status is 1 if a check fails."""
    _stop_on_signals()
    try:
        from ..cluster.dask_logging import mute_dask
        from ..cluster.slurm.doctor import examine_site
        from ..cluster.slurm.workers import SlurmWorkers

        mute_dask()
        findings = examine_site(SlurmWorkers(site), folder, wait)
    except Interrupted as interruption:
        sys.exit(128 + interruption.signal_number)
    if as_json:
        print_json([finding._asdict() | {"remedy": finding.remedy} for finding in findings])
    else:
        for finding in findings:
            outcome = {True: "ok", False: "FAILED", None: "not tried"}[finding.is_ok]
            click.echo(f"{finding.check:<14} {outcome:<7} {finding.detail}".rstrip())
            if finding.remedy:
                click.echo(f"{'':<14} Remedy: {finding.remedy}.")
    sys.exit(0 if all(finding.is_ok for finding in findings) else 1)


@click.command()
@click.argument("folder", type=PATH, default=".")
def examples(folder: Path) -> None:
    """Copy the bundled jobs/ and slurm/ into FOLDER. Files already there are kept."""
    for name in ("jobs", "slurm"):
        (folder / name).mkdir(parents=True, exist_ok=True)
        for source in sorted(filter(Path.is_file, bundled(name).iterdir())):
            target = folder / name / source.name
            click.echo(
                f"kept {target}" if target.exists() else f"wrote {shutil.copyfile(source, target)}"
            )


COMMANDS = (run, refine, doctor, examples)
