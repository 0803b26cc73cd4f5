"""`extremal`."""

import math
from pathlib import Path
from typing import Any

import click

from .options import PATH, decimal_option, json_option, matrix_option, read_argument
from .output import print_json


@click.command()
@matrix_option(required=True)
@decimal_option
@click.option("--degree", type=int, help="Also give a polynomial of this degree that comes close.")
@click.option("--effort", type=float, default=1.0, help="Multiplies the starts.  [default: 1]")
@click.option(
    "--upper/--no-upper", default=None, help="The upper bound.  [default: up to order 16]"
)
@click.option("--plot", type=PATH, help="Draw the worst function into a .png, .pdf or .svg file.")
@json_option
def extremal(
    matrix: str,
    decimal: str | None,
    degree: int | None,
    effort: float,
    upper: bool | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Find ψ(A): the largest 1/f that any polynomial gives with this matrix.

    \b
    crouzeix extremal --matrix '1 2; 0 -1' --degree 15 --plot worst.png
    """
    from ..display import format_points
    from ..inputs.formulas import format_polynomial
    from ..numerics.extremal.psi import extremal as find
    from ..numerics.ratio import ratio

    reading = read_argument(matrix, True, decimal)
    result = find(reading.values, effort=effort, upper=upper)
    names = ("psi", "error", "zeros", "upper", "is_closed", "verdict")
    facts: dict[str, Any] = {name: getattr(result, name) for name in names}
    lines = {
        "ψ": f"{result.psi:.12f}",
        "error": f"{result.error:.1e}",
        "zeros": format_points(result.zeros.tolist()) or "none",
        "upper": "none" if math.isnan(result.upper) else f"{result.upper:.12f}",
        "verdict": result.verdict,
    }
    if degree is not None:
        c = result.polynomial(degree)
        facts |= {"c": c, "polynomial": format_polynomial(c, ""), "f": ratio(c, result.A).value}
        lines |= {"p(z)": facts["polynomial"], "its 1/f": f"{1 / facts['f']:.12f}"}
    if plot:
        from ..analysis.report.figures import save
        from ..problems.crouzeix import figures

        save(figures.result_picture(result), plot)
    if as_json:
        print_json(facts | {"notes": reading.notes})
    else:
        click.echo("\n".join(f"{name:<8} {text}" for name, text in lines.items()))
