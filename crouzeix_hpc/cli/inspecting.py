"""`inspect`."""

from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from .options import PATH, decimal_option, json_option, matrix_option, read_argument
from .output import print_json, say


def _check_choices(store: Path | None, options: dict[str, Any]) -> None:
    stored = [options["case"], options["run"]]
    own = [options["matrix"], options["poly"]]
    given, absent = (stored, own) if store else (own, stored)
    if None in given or absent != [None, None]:
        raise InputError("give either STORE with --case and --run, or --matrix and perhaps --poly")


@click.command()
@click.argument("store", type=PATH, required=False)
@click.option("--case", metavar="NAME", help="The stored run's case, as n3_m3_real.")
@click.option("--run", type=int, help="The stored run's index, from 0.")
@matrix_option()
@click.option(
    "--poly",
    metavar="FILE|NUMBERS",
    help="A formula, as z^3-2z+1; or coefficients, constant term first.",
)
@click.option("--descending", is_flag=True, help="The highest power comes first, as in MATLAB.")
@decimal_option
@click.option("--eps", type=float, help="The ε of Z_ε.  [default: the job's, or 1e-4]")
@click.option("--certify", is_flag=True, help="Prove an enclosure of f.")
@click.option("--minimize", is_flag=True, help="Run the paper's method from this pair.")
@click.option("--refine", is_flag=True, help="Minimize from this pair in the normal form.")
@click.option(
    "--fix", type=click.Choice(["p", "A"], case_sensitive=False), help="Hold this half of the pair."
)
@click.option("--multiplicity", type=int, help="Hold a root of p at 0 of this order.")
@click.option("--replay", is_flag=True, help="Repeat the stored run from its seed.")
@click.option("--objective", metavar="FILE:NAME", help="Your own objective, for --replay.")
@click.option(
    "--constraint", metavar="FILE:NAME", multiple=True, help="Each of its constraints, in order."
)
@click.option("--starts", type=PATH, help="Its file or store of starts, if it had one.")
@click.option("--plot", type=PATH, help="Draw the configuration into a .png, .pdf or .svg file.")
@click.option("--convergence", type=PATH, help="Plot f by iteration into such a file.")
@json_option
def inspect(store: Path | None, **options: Any) -> None:
    """Examine a stored run, your own matrix and polynomial, or a matrix's field of values.

    \b
    crouzeix inspect OUT.zarr --case n2_m3_real --run 7 --replay --convergence f.png
    crouzeix inspect --matrix '0 2; 0 0' --poly '0 1' --certify --plot disc.png
    crouzeix inspect --matrix A.csv --plot field.png
    """
    options["constraint"] = options["constraint"] or None
    for_stored_runs = _given(options) & {"objective", "constraint", "starts"}
    if for_stored_runs and not store:
        raise InputError(f"--{min(for_stored_runs)} needs STORE")
    if not store and options["matrix"] is not None and options["poly"] is None:
        facts, text = _inspect_matrix(options)
    else:
        _check_choices(store, options)
        facts, text = _inspect_run(store, options) if store else _inspect_pair(options)
    print_json(facts) if options["as_json"] else click.echo(text)


def _given(options: dict[str, Any]) -> set[str]:
    return {name for name, value in options.items() if value is not None and value is not False}


def _inspect_matrix(options: dict[str, Any]) -> tuple[dict[str, Any], str]:
    from ..analysis.inspector import aligned
    from ..arrays import field_of
    from ..display import format_points
    from ..numerics.field_of_values import field_of_values

    for name in sorted(_given(options) - {"matrix", "decimal", "plot", "as_json"}):
        raise InputError(
            f"--{name} needs {'STORE' if name in ('case', 'run', 'replay') else '--poly'}"
        )
    reading = read_argument(options["matrix"], True, options["decimal"])
    W = field_of_values(reading.values)
    if options["plot"]:
        from ..analysis.report.figures import save
        from ..problems.crouzeix.figures import result_picture

        save(result_picture(W), options["plot"])
    unit = W.radius or 1.0  # digits far below it are rounding
    lines = {
        "A": f"{len(W.A)} × {len(W.A)}, {field_of(W.A)}",
        "radius": f"{W.radius:.10g}, the largest |z| on the field of values W(A)",
        "abscissa": f"{W.abscissa:.10g}, the largest Re z",
        "Crawford number": f"{W.crawford:.10g}, the least |z|",
        "edges": len(W.edges),
        "corners": format_points(((W.corners / unit).round(13) * unit + 0).tolist()) or "none",
    }
    names = ("A", "radius", "abscissa", "crawford", "points", "edges", "corners")
    return {name: getattr(W, name) for name in names} | {"notes": reading.notes}, aligned(lines)


def _inspect_run(store: Path, options: dict[str, Any]) -> tuple[dict[str, Any], str]:
    from ..analysis.inspector import Inspector
    from ..store.reader import StoreReader

    whole = StoreReader(store)
    inspector = whole.job.part(Inspector)(whole)
    for name in sorted(_given(options) - {"case", "run", "as_json", *inspector.options}):
        raise InputError(f"--{name} does not apply to the problem that {store} holds")
    return inspector.inspect(whole.select_one(options["case"]), options["run"], options)


def _inspect_pair(options: dict[str, Any]) -> tuple[dict[str, Any], str]:
    from ..inputs.checks import given_pair
    from ..problems.crouzeix.inspection import inspect_own

    matrix = read_argument(options["matrix"], True, options["decimal"])
    polynomial = read_argument(options["poly"], False, options["decimal"])
    notes = matrix.notes + polynomial.notes
    c = polynomial.values.squeeze()
    if c.ndim > 1:
        raise InputError(f"the polynomial must be one row or one column, not of shape {c.shape}")
    if options["descending"] and polynomial.is_formula:
        notes.append("Polynomial: --descending does not apply to a formula")
        say(notes[-1])
    elif options["descending"]:
        c = c.ravel()[::-1]
    return inspect_own(given_pair(c, matrix.values), notes, options)
