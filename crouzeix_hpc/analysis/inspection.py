"""One pair under the lens."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..campaign.plan import task_of_stored_run
from ..errors import InputError
from ..inputs.checks import GivenPair
from ..numerics.evaluation import RatioResult, StationarityResult, ratio_and_stationarity
from ..numerics.geometry import centre_and_norm
from ..numerics.optimization import MinimizeResult
from ..settings import StopReason
from ..store.reader import StoreReader
from .configuration import Configuration, Geometry, classify


@dataclass(frozen=True, eq=False)
class Inspection:
    pair: GivenPair
    ratio: RatioResult
    stationarity: StationarityResult
    configuration: Configuration

    def geometry(self) -> Geometry:
        """The configuration's picture, back in the pair's own coordinates."""
        normal, (centre, size) = self.configuration.geometry, centre_and_norm(self.pair.A)
        names = ("boundary", "eigenvalues", "roots", "z_eps")
        return replace(normal, **{name: centre + size * getattr(normal, name) for name in names})


def inspect_pair(pair: GivenPair, eps: float) -> Inspection:
    result, peaks = ratio_and_stationarity(pair, eps)
    return Inspection(pair, result, peaks, classify(pair.c, pair.A, result, peaks))


class StoredRun:
    def __init__(self, path: Path, case_name: str, run: int) -> None:
        self.store, self.run = StoreReader(path), run
        readers = self.store.select([case_name])
        if len(readers) > 1:
            raise InputError(f"{case_name!r} matches {len(readers)} cases; name one")
        self.case, self.row = readers[0].case, readers[0].row(run)
        self.eps: float = self.store.attributes["job"]["eps"]
        if np.isnan(self.row["f"]):
            reason = StopReason.from_code(self.row["stop_reason"])
            raise InputError(f"run {run} of {self.case.name} has no f: its start is {reason}")

    def replay(self) -> MinimizeResult:
        """The run again, from its seed or its source run."""
        task = task_of_stored_run(self.store, self.case, self.run)
        return MinimizeResult.of_run(task.minimizer(), task.starts()[0])

    def matches(self, result: MinimizeResult) -> bool:
        return np.array_equal(result.c, self.row["c"]) and np.array_equal(result.A, self.row["A"])


def format_polynomial(c: Array) -> str:
    text = ""
    for power, value in enumerate(c.astype(complex).tolist()):
        if value:
            is_negative = not value.imag and value.real < 0
            size = f"({value:.12g})".replace("j", "i") if value.imag else f"{abs(value.real):.12g}"
            variable = "" if power == 0 else "z" if power == 1 else f"z^{power}"
            term = variable if size == "1" and variable else f"{size} {variable}".strip()
            text += (" - " if is_negative else " + ") + term if text else "-" * is_negative + term
    return text or "0"
