"""`field-of-values`."""

from pathlib import Path
from typing import Any

import click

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
    "--inner-product", metavar="FILE|lyapunov", help="A positive definite G, or one that is found."
)
@click.option("--mass", metavar="FILE", help="A mass matrix M, for the field of M⁻¹A.")
@click.option("--shift", type=float, help="For lyapunov: the field's distance from 0.")
@click.option("--weighted", is_flag=True, help="Bounds in the inner product's own norm.")
@click.option(
    "--gmres", type=click.IntRange(min=0), metavar="K", help="Bound GMRES's residual after K steps."
)
@click.option(
    "--maximum",
    "--function",
    "function",
    metavar="FORMULA",
    help="Bound g on W(A), and ‖g(A)‖₂, for a g such as 'exp(-2z)' or '(1 - 0.1z)^-9'.",
)
@click.option("--plot", type=PATH, help="Draw the boundary into a .png, .pdf or .svg file.")
@json_option
def field_of_values(
    matrix: str,
    decimal: str | None,
    tolerance: float | None,
    inner_product: Any,
    mass: Any,
    shift: float | None,
    weighted: bool,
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
    from ..display import rounded_up
    from ..inputs.sizes import up_to_the_memory
    from ..numerics.field_of_values import field_of_values as enclose
    from ..numerics.lyapunov import LARGEST_ORDER

    if plot:
        from ..analysis.report.figures import check_suffix, save
        from ..problems.crouzeix.figures import result_picture

        check_suffix(plot)
    with up_to_the_memory():
        reading = read_argument(matrix, True, decimal)
        A: Any = reading.values
        if inner_product and inner_product.lower() == "lyapunov":
            is_small = hasattr(A, "toarray") and A.shape[0] <= LARGEST_ORDER
            if is_small:
                A = A.toarray()
        elif inner_product:
            inner_product = read_argument(inner_product, True, decimal).values
        mass = mass and read_argument(mass, True, decimal).values
    W = enclose(A, tolerance, True, inner_product=inner_product, mass=mass, shift=shift)
    if function is not None:  # first, as it may be refused
        bounds = {
            "maximum": W.maximum(function),
            "norm_bound": W.norm_bound(function, weighted=weighted),
        }
    names = "radius", "abscissa", "crawford", "points", "outer"
    facts: dict[str, Any] = {"order": W.A.shape[0]} | {
        name: getattr(W, name) for name in (*names, "noise", "distortion")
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
    if W.distortion != 1:
        lines["distortion"] = f"{rounded_up(W.distortion, 4)}, at least √cond of the inner product"
    if gmres is not None:
        facts |= {
            "gmres_steps": gmres,
            "gmres_bound": W.gmres_bound(gmres, weighted),
            "gmres_rate": W.gmres_rate,
        }
        lines["GMRES"] = f"‖r_k‖/‖r_0‖ ≤ {rounded_up(facts['gmres_bound'], 4)} for k = {gmres:,}"
        if not W.crawford:
            lines["GMRES"] = "no bound, since W(A) holds 0"
    if function is not None:
        facts |= bounds
        lines["maximum"] = f"|g| ≤ {rounded_up(bounds['maximum'], 7)} on W(A)"
        lines["norm"] = f"‖g(A)‖{'' if weighted else '₂'} ≤ {rounded_up(bounds['norm_bound'], 7)}"
    if plot:
        save(result_picture(W), plot)
    print_json(facts | {"notes": reading.notes}) if as_json else click.echo(aligned(lines))
