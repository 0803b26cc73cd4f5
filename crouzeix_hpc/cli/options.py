"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ..errors import InputError

PATH = click.Path(path_type=Path)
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


def check_outside(store: Path, output: Path) -> None:
    if output.resolve().is_relative_to(store.resolve()):
        raise InputError(f"{output} is inside the store {store}; choose a place outside it")
