"""Stacks of pairs into the kernel and back out. Callers have checked their input."""

import threading
import time
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kernel import entry
from ..kernel.machine.loading import without_dispatch
from ..kernel.machine.memory import reals
from ..kernel.ratio.frame import Frame
from ..kernel.ratio.ratio import Ratio
from ..kernel.ratio.stationarity import Stationarity
from ..kernel.run import RECORD_FIELDS, RatioRun
from ..ratio_settings import NO_HOLD, Hold, RefineSettings
from ..settings import BfgsSettings

_MOST_WORKSPACES = 32


class Structure(NamedTuple):
    """A description of which numbers of a pair are variables."""

    n: int
    m: int
    is_real: bool
    subdiagonals: int
    hold: Hold = NO_HOLD

    @classmethod
    def of_run(cls, n: int, m: int, is_real: bool, hold: Hold = NO_HOLD) -> "Structure":
        """Return a run's structure: real Hessenberg or complex triangular, as in the paper.

        A fixed A stays full.
        """
        return cls(n, m, is_real, n - 1 if hold.fix == "A" else int(is_real), hold)


class _PerThread(threading.local):
    """Workspaces are reused, as making one costs more than a hundred evaluations."""

    def __init__(self) -> None:
        self.get = lru_cache(_MOST_WORKSPACES)(lambda kind, *arguments: kind(*arguments))


workspaces = _PerThread()


class PairEvaluator:
    """The kernel for one pair at a time, with all of A free.

    Its results stand until its next use.
    """

    def __init__(self, n: int, m: int, is_real: bool) -> None:
        self._examine = without_dispatch(entry.loaded(entry.evaluate_batch))
        self.is_real = is_real
        batch = self._batch = entry.Batch()
        batch.ratio = workspaces.get(_workspace, Structure(n, m, is_real, n - 1))
        batch.count = 1
        batch.has_details = True
        size = m + 1 + n * n
        batch.pairs = reals(batch.ratio.frame.length)
        batch.results = reals(1)
        batch.details = reals(entry.DETAIL_SIZE)
        self.details = batch.details[: entry.DETAIL_SIZE]
        self.variables = batch.pairs[: size if is_real else 2 * size]
        self._real = self.variables[:size]
        self._imag = self.variables[size:]
        self._parts = [
            view
            for part in ([self._real] if is_real else [self._real, self._imag])
            for view in (part[: m + 1], part[m + 1 :].reshape(n, n))
        ]

    def put(self, c: Array, A: Array) -> None:
        parts = self._parts
        parts[0][:] = c.real
        parts[1][:] = A.real
        if not self.is_real:
            parts[2][:] = c.imag
            parts[3][:] = A.imag

    def has_imaginary_part(self) -> bool:
        return bool(np.count_nonzero(self._imag))

    def ask(self, question: int) -> list[float]:
        """Put a question to the kernel, and return its details."""
        self._examine(self._batch, question)
        return self.details.tolist()

    def ask_with_remainders(self, remainders: Array) -> list[float]:
        """Ask for VALUE, with coefficients that are the sums of those that were put and of
        these."""
        frame = self._batch.ratio.frame
        frame.remainders[: len(remainders)] = remainders
        frame.has_remainders = True
        try:
            return self.ask(entry.VALUE)
        finally:
            frame.given_low[:] = 0
            frame.has_remainders = False

    def take(self) -> tuple[Array, Array]:
        """Return the variables, or after GRADIENT the gradient, as c and A."""
        values = self._real.astype(float if self.is_real else complex)
        if not self.is_real:
            values.imag = self._imag
        c, A = self._parts[:2]
        return values[: len(c)], values[len(c) :].reshape(A.shape)


def _workspace(structure: Structure) -> Ratio:
    ratio = Ratio(*structure)
    ratio.allows_overflow = True
    return ratio


@lru_cache(_MOST_WORKSPACES)
def _free_entries(structure: Structure) -> tuple[Array, Array]:
    return np.triu_indices(structure.n, -structure.subdiagonals)


def free_variables(structure: Structure) -> Array:
    """Return the positions of the free variables among all."""
    holding = workspaces.get(_workspace, structure).holding
    return holding.free[: holding.count]


def to_variables(structure: Structure, c: Array, A: Array) -> Array:
    values = np.concatenate([c, A[(..., *_free_entries(structure))]], axis=-1)
    return values.real if structure.is_real else np.concatenate([values.real, values.imag], axis=-1)


def to_pairs(structure: Structure, variables: Array) -> tuple[Array, Array]:
    n = structure.n
    m = structure.m
    values = variables
    if not structure.is_real:
        real, imag = np.split(variables, 2, axis=-1)
        values = real.astype(complex)
        values.imag = imag
    rows, columns = _free_entries(structure)
    A = np.zeros((*values.shape[:-1], n, n), values.dtype)
    A[..., rows, columns] = values[..., m + 1 :]
    return values[..., : m + 1].copy(), A


def _load(frame: Frame, variables: Array, results_each: int) -> tuple[entry.Batch, Array]:
    """Return the batch, and a view of its copy of the variables."""
    batch = entry.Batch()
    count = len(variables)
    batch.count = count
    batch.pairs = reals(count * frame.length)
    batch.results = reals(count * results_each)
    rows = batch.pairs.reshape(count, frame.length)[:, : frame.variable_count]
    rows[:] = variables
    return batch, rows


def examine(
    structure: Structure, variables: Array, question: int = entry.VALUE, eps: float = 0.0
) -> tuple[entry.Batch, Array]:
    """Return the finished batch, whose workspaces describe the last pair, and its rows of
    variables."""
    ratio = workspaces.get(_workspace, structure)
    batch, rows = _load(ratio.frame, variables, 1)
    batch.ratio = ratio
    batch.has_details = True
    batch.details = reals(batch.count * entry.DETAIL_SIZE)
    if question == entry.STATIONARITY:
        batch.stationarity = Stationarity(ratio, eps)
    entry.examine_batch(batch, question)
    return batch, rows


def ratios(structure: Structure, c: Array, A: Array) -> Array:
    """Return f for each pair of a stack; NaN where it has none."""
    return examine(structure, to_variables(structure, c, A))[0].results[: len(c)]


class Minimizer:
    """Runs of one structure and method. Without `refine`, the method is the paper's."""

    def __init__(
        self, structure: Structure, eps: float, bfgs: BfgsSettings, refine: RefineSettings | None
    ) -> None:
        self.structure = structure
        self.workspace = RatioRun(Ratio(*structure), eps, bfgs, refine)

    def run(self, starts: Array) -> dict[str, Array]:
        """Return the final c and A from each row of variables, with RECORD_FIELDS as floats."""
        size = len(RECORD_FIELDS)
        batch, rows = _load(self.workspace.ratio.frame, starts, size)
        run_batch = entry.loaded(entry.run_batch)
        began = time.thread_time()
        run_batch(batch, self.workspace)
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
        """Return something that changes with every evaluation.

        Another thread may ask while `run` works.
        """
        search = self.workspace.bfgs.search
        return self.workspace.evaluations, search.evaluations, search.f.hex()

    def last_history(self) -> Array:
        """Return f at the start and after each iteration of the last run."""
        return self.workspace.history[: self.workspace.iterations + 1].copy()
