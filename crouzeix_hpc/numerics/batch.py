"""Stacks of pairs into the kernel and back out. Callers have checked their input."""

import time
from functools import lru_cache
from threading import get_ident
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kernel import entry
from ..kernel.machine.memory import reals
from ..kernel.objective.frame import Frame
from ..kernel.objective.ratio import Ratio
from ..kernel.objective.stationarity import Stationarity
from ..kernel.run import RECORD_FIELDS, Run
from ..settings import BfgsSettings, RefineSettings


class Structure(NamedTuple):
    """Which numbers of a pair are variables."""

    n: int
    m: int
    is_real: bool
    subdiagonals: int

    @classmethod
    def of_run(cls, n: int, m: int, is_real: bool) -> "Structure":
        """Real Hessenberg or complex triangular, as in the paper."""
        return cls(n, m, is_real, int(is_real))


@lru_cache(maxsize=8)
def _ratio_for_thread(structure: Structure, _thread: int) -> Ratio:
    ratio = Ratio(*structure)
    ratio.allows_overflow = True
    return ratio


def to_variables(structure: Structure, c: Array, A: Array) -> Array:
    rows, columns = np.triu_indices(structure.n, -structure.subdiagonals)
    values = np.concatenate([c, A[..., rows, columns]], axis=-1)
    return values.real if structure.is_real else np.concatenate([values.real, values.imag], axis=-1)


def to_pairs(structure: Structure, variables: Array) -> tuple[Array, Array]:
    n, m = structure.n, structure.m
    values = variables
    if not structure.is_real:
        real, imag = np.split(variables, 2, axis=-1)
        values = real.astype(complex)
        values.imag = imag
    rows, columns = np.triu_indices(n, -structure.subdiagonals)
    A = np.zeros((*values.shape[:-1], n, n), values.dtype)
    A[..., rows, columns] = values[..., m + 1 :]
    return values[..., : m + 1].copy(), A


def _load(frame: Frame, variables: Array, results_each: int) -> tuple[entry.Batch, Array]:
    """The batch, and a view of its copy of the variables."""
    entry.load_kernel()
    batch, count = entry.Batch(), len(variables)
    batch.count = count
    batch.pairs, batch.results = reals(count * frame.length), reals(count * results_each)
    rows = batch.pairs.reshape(count, frame.length)[:, : frame.variable_count]
    rows[:] = variables
    return batch, rows


def examine(
    structure: Structure, variables: Array, question: int = entry.VALUE, eps: float = 0.0
) -> tuple[entry.Batch, Array]:
    """The finished batch, whose workspaces describe the last pair, and its rows of variables."""
    ratio = _ratio_for_thread(structure, get_ident())
    batch, rows = _load(ratio.frame, variables, 1)
    batch.ratio = ratio
    if question == entry.STATIONARITY:
        batch.stationarity = Stationarity(ratio.frame.variable_count, structure.n, structure.m, eps)
    entry.examine_batch(batch, question)
    return batch, rows


def ratios(structure: Structure, c: Array, A: Array) -> Array:
    """f for each pair of a stack; NaN where it has none."""
    return examine(structure, to_variables(structure, c, A))[0].results[: len(c)]


class Minimizer:
    """Runs of one structure and method. Without `refine`, the method is the paper's."""

    def __init__(
        self, structure: Structure, eps: float, bfgs: BfgsSettings, refine: RefineSettings | None
    ) -> None:
        self.structure = structure
        self.workspace = Run(Ratio(*structure), eps, bfgs, refine)

    def run(self, starts: Array) -> dict[str, Array]:
        """The final c and A from each row of variables, with RECORD_FIELDS as floats."""
        size = len(RECORD_FIELDS)
        batch, rows = _load(self.workspace.ratio.frame, starts, size)
        began = time.thread_time()
        entry.run_batch(batch, self.workspace)
        records = batch.results[: len(starts) * size].reshape(-1, size)
        for values in (rows, records):  # CPUs differ in the sign of the NaNs that they make
            values[np.isnan(values)] = np.nan
        fields = dict(zip(RECORD_FIELDS, records.T, strict=True))
        if not self.workspace.clock.function:
            work = fields["evaluations"] + 1
            fields["seconds"] = (time.thread_time() - began) * work / work.sum()
        c, A = to_pairs(self.structure, rows)
        return {"c": c, "A": A, **fields}

    def position(self) -> tuple[int, int, str]:
        """Changes with every evaluation. Another thread may ask while `run` works."""
        search = self.workspace.bfgs.search
        return self.workspace.evaluations, search.evaluations, search.f.hex()

    def last_history(self) -> Array:
        """f at the start and after each iteration of the last run."""
        return self.workspace.history[: self.workspace.iterations + 1].copy()
