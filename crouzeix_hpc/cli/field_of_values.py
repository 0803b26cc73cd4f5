"""`field-of-values`."""

from pathlib import Path
from typing import Any

import click

from ..display import rounded_up
from .options import PATH, decimal_option, json_option, matrix_option, read_argument
from .output import print_json


@click.command("field-of-values")
@matrix_option(required=True)
@decimal_option
@click.option(
    "--tolerance",
    type=float,
    help="The gap between the polygons, relative to W(A).  [default: 1e-3; 1e-5 up to order 200]",
)
@click.option(
    "--gmres", type=click.IntRange(min=0), metavar="K", help="Bound GMRES's residual after K steps."
)
@click.option(
    "--maximum",
    "--function",
    "function",
    metavar="FORMULA",
    help="Bound |g| on W(A), and ‖g(A)‖₂, for a g such as 'exp(-2z)' or '(1 - 0.1z)^-9'.",
)
@click.option("--plot", type=PATH, help="Draw the boundary into a .png, .pdf or .svg file.")
@json_option
def field_of_values(
    matrix: str,
    decimal: str | None,
    tolerance: float | None,
    gmres: int | None,
    function: str | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Enclose the field of values W(A) of a dense or sparse matrix of any order.

    \b
    crouzeix field-of-values --matrix A.mtx --gmres 200 --plot field.png
    """
    from ..analysis.inspector import aligned
    from ..inputs.sizes import up_to_the_memory
    from ..numerics.field_of_values import field_of_values as enclose

    if plot:
        from ..analysis.report.figures import check_suffix, save
        from ..problems.crouzeix.figures import result_picture

        check_suffix(plot)
    with up_to_the_memory():
        reading = read_argument(matrix, True, decimal)
    W = enclose(reading.values, tolerance, progress=True)
    if function is not None:  # first, as it may be refused
        bounds = {"maximum": W.maximum(function), "norm_bound": W.norm_bound(function)}
    names = "radius", "abscissa", "crawford", "points", "outer"
    facts: dict[str, Any] = {"order": W.A.shape[0]} | {
        name: getattr(W, name) for name in (*names, "noise")
    }
    kind = ("complex" if W.A.dtype.kind == "c" else "real") + ", sparse" * hasattr(W.A, "nnz")
    lines = {
        "A": f"{facts['order']:,} × {facts['order']:,}, {kind}",
        "radius": f"{W.radius:.10g}, the largest |z| on W(A)",
        "abscissa": f"{W.abscissa:.10g}, the largest Re z",
        "Crawford number": f"{W.crawford:.10g}, the least |z|",
        "polygons": f"{len(W.points):,} corners within W(A), and {len(W.outer):,} around it",
        "noise": f"{W.noise:.1g}, by which rounding may move a point",
    }
    if gmres is not None:
        facts |= {"gmres_steps": gmres, "gmres_bound": W.gmres_bound(gmres)}
        lines["GMRES"] = f"‖r_k‖/‖r_0‖ ≤ {rounded_up(facts['gmres_bound'], 4)} for k = {gmres:,}"
        if not W.crawford:
            lines["GMRES"] = "no bound, since W(A) holds 0"
    if function is not None:
        facts |= bounds
        lines["maximum"] = f"|g| ≤ {rounded_up(bounds['maximum'], 7)} on W(A)"
        lines["norm"] = f"‖g(A)‖₂ ≤ {rounded_up(bounds['norm_bound'], 7)}"
    if plot:
        save(result_picture(W), plot)
    print_json(facts | {"notes": reading.notes}) if as_json else click.echo(aligned(lines))
