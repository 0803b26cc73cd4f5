"""Options that several commands share."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError
from ..files import local_path
from .output import say

if TYPE_CHECKING:
    from ..inputs.exact import Reading


class _Path(click.Path):
    def convert(self, value: Any, param: Any, ctx: Any) -> Path:
        """Make a path, and expand the ~ that the shell leaves in --store=~/out.zarr."""
        path = local_path(value, f"the {param.name}")
        with suppress(InputError):
            if path == Path(value).absolute() == local_path(Path(value), ""):
                return Path(value)  # as typed, for messages
        return path


PATH = _Path()
COUNT = click.IntRange(min=1)


def together(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


store_argument = click.argument("store", type=PATH)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
case_option = click.option(
    "--case",
    "cases",
    multiple=True,
    metavar="NAME",
    help="Only this case, as n3_m3_real or 'n3_*'. May be repeated.",
)
range_options = together(
    click.option("--f-min", type=float, help="Only runs with f at least this."),
    click.option("--f-max", type=float, help="Only runs with f at most this."),
)
matrix_option = partial(
    click.option,
    "--matrix",
    metavar="FILE|NUMBERS",
    help=".npy, .npz, .mat, .mtx or text, with :NAME if need be; or '0 2; 0 0'.",
)
decimal_option = click.option(
    "--decimal", type=click.Choice(["point", "comma"]), help="Where text is ambiguous."
)


def read_argument(argument: str, is_matrix: bool, decimal: str | None) -> "Reading":
    """Read a matrix or a polynomial from an argument, and say what was skipped."""
    from ..inputs.pair_files import read_numbers

    reading = read_numbers(argument, is_matrix, {"point": ".", "comma": ",", None: None}[decimal])
    notes = [f"{'Matrix' if is_matrix else 'Polynomial'}: {note}" for note in reading.notes]
    for note in notes:
        say(note)
    return reading._replace(notes=notes)
