"""What `inspect` asks of a problem."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..settings import StopReason
from ..store.reader import CaseReader, StoreReader


class Inspected(NamedTuple):
    facts: dict[str, Any]  # for JSON
    text: str


def aligned(lines: Mapping[str, Any]) -> str:
    """Write a name and its value in each line. None is left out."""
    values = {name: getattr(v, "tolist", lambda v=v: v)() for name, v in lines.items()}
    return "\n".join(f"{name:<15} {value}" for name, value in values.items() if value is not None)


class Inspector:
    options: tuple[str, ...] = ()  # those of the command that apply

    def __init__(self, store: StoreReader) -> None:
        self.store = store

    def inspect(self, reader: CaseReader, run: int, options: Mapping[str, Any]) -> Inspected:
        row = reader.row(run)
        del row["done"]
        row["stop_reason"] = StopReason.from_code(row["stop_reason"])
        return Inspected(row, aligned(row))
