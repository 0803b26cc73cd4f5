"""Checking a store: every chunk is read, and f is computed again from the stored rows."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import PathLike
from ..problem import Case, Rows
from ..settings import TOLERANCE
from ..store.lock import StoreLock
from ..store.reader import CaseReader, DamagedChunkError, StoreReader, UnreadableError
from ..store.writer import StoreWriter, restore_metadata, set_aside, wrong_metadata
from .base import analysis_of


@dataclass(frozen=True, eq=False)
class Fault:
    case: Case
    chunk: int
    runs: Array
    problem: str
    # Only proved faults are marked: not a read that failed, nor a value by other code.
    is_proved: bool = True


class Verifier:
    """What `verify` asks of a problem. As it stands, it recomputes nothing."""

    proves_lowest = False  # whether the lowest f of each chunk is always proved

    def __init__(self, store: StoreReader, cases: list[Any], objective: Any, proofs: int) -> None:
        if objective is not None:
            raise InputError("--objective applies only to the store of your own objective")
        # Why no value can be recomputed, if that is so.
        self.excuse = "This problem recomputes no value." if type(self) is Verifier else None

    def name_constraints(self, functions: list[Any]) -> None:
        raise InputError("--constraint applies only to the store of your own objective")

    def remarks(self) -> list[str]:
        """Return what the user should know of the rows that were checked, beside their faults."""
        return []

    def wrong_rows(
        self, case: Any, rows: Rows, sampled: Array, proved: Array
    ) -> Iterator[tuple[Array, str]]:
        """Yield which of these finished rows have each fault.

        Those marked are recomputed, or proved.
        """
        yield from ()

    def is_conclusive(self, case: Any) -> bool:
        """Whether a row that recomputes to another value is thereby proved wrong."""
        return True


@dataclass
class Verification:
    """What `verify` returns. ``is_sound`` says whether all is well, and ``faults`` names each
    wrong ``case``, its ``runs`` and the ``problem``. For your own objective, ``remarks`` say what
    the judge found at the runs' points."""

    rows: int = 0
    recomputed: int = 0
    certified: int = 0
    faults: list[Fault] = field(default_factory=list)
    bad_metadata: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    low_values: list[Any] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    not_recomputed: str | None = None  # why no value was
    set_aside: Path | None = None  # the folder with the files that marking has replaced

    @property
    def is_sound(self) -> bool:
        return not (self.faults or self.bad_metadata or self.missing)


def _read_everything(reader: CaseReader, chunk: int) -> tuple[Rows, Fault | None]:
    """Return the chunk's finished rows, and what could not be read."""
    span = reader.span(chunk)
    problems = []
    is_proved = True
    rows = {"run": np.arange(span.start, span.stop)}
    done = np.ones(len(rows["run"]), bool)
    for name in ("done", *(name for name in reader.columns if name != "done")):
        try:
            rows[name] = reader.read_chunk(name, chunk)
        except (DamagedChunkError, UnreadableError) as error:
            problems.append(f"{reader.chunk_key(name, chunk)} is {error.state}")
            is_proved &= isinstance(error, DamagedChunkError)
        done = rows.get("done", done)
        if not done.any():
            break
    rows = {name: values[done] for name, values in rows.items()}
    fault = Fault(reader.case, chunk, rows["run"], "; ".join(problems), is_proved)
    return rows, fault if problems else None


def differs(stored: Array, computed: Array) -> Array:
    """Mark the values that differ beyond the tolerance. On the store's own CPU, no bit differs."""
    return ~np.isclose(stored, computed, rtol=TOLERANCE, atol=0)


def _sample(reader: CaseReader, size: int | None) -> Array | None:
    """Choose evenly spread finished runs, or None for all."""
    if size is None:
        return None
    finished = [np.zeros(0, int)]
    for chunk in reader.written_chunks():
        with suppress(DamagedChunkError, UnreadableError):  # reported with the chunk
            finished.append(
                np.flatnonzero(reader.read_chunk("done", chunk)) + reader.span(chunk).start
            )
    runs = np.concatenate(finished)
    return runs[np.linspace(0, len(runs) - 1, min(size, len(runs))).astype(int)]


def _verify_case(
    verifier: Verifier,
    store: StoreReader,
    reader: CaseReader,
    sample: int | None,
    proofs: int,
    result: Verification,
) -> None:
    # Only in a store that was once complete is a missing chunk of `done` a loss.
    is_settled = store.attributes.get("complete", False)
    is_conclusive = verifier.is_conclusive(reader.case)
    sampled_runs = _sample(reader, sample)
    proved_runs = _sample(reader, proofs)
    chunks = range(reader.chunk_count) if is_settled else reader.written_chunks()
    for chunk in chunks:
        rows, fault = _read_everything(reader, chunk)
        runs = rows["run"]
        result.rows += len(runs)
        if fault:
            result.faults.append(fault)
        elif len(runs):
            sampled = np.isin(runs, runs if sampled_runs is None else sampled_runs)
            proved = np.isin(runs, [] if proved_runs is None else proved_runs)
            proved[np.argsort(rows["f"])[0]] |= verifier.proves_lowest
            result.recomputed += int(sampled.sum())
            result.certified += int(proved.sum())
            result.faults += [
                Fault(reader.case, chunk, runs[is_wrong], problem, is_conclusive)
                for is_wrong, problem in verifier.wrong_rows(reader.case, rows, sampled, proved)
                if is_wrong.any()
            ]


def verify(
    store: PathLike,
    cases: str | Iterable[str] | None = None,
    *,
    sample: int | None = 1000,
    certify: int = 0,
    objective: str | Callable[..., Any] | None = None,
    constraints: Iterable[str | Callable[..., Any]] = (),
    mark: bool = False,
) -> Verification:
    """Read every chunk of a store and compute f again, as ``crouzeix verify`` does.

    Parameters
    ----------
    store, cases
        As for `summary`.
    sample : int or None, optional
        How many runs of each case to recompute; None for all.
    certify : int, optional
        For how many runs of each case to prove f.
    objective : str or callable, optional
        Your own objective, without which none of its values is recomputed. With it, each recomputed
        run is also judged afresh.
    constraints : list of str or callable, optional
        The functions among its constraints, in order. Without them, such runs are not judged.
    mark : bool, optional
        Whether to make the runs with proved faults unfinished, so that a resume redoes them.

    Returns
    -------
    Verification

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> job = {"seed": 1, "runs": 50, "cases": {"n": 2, "m": 2, "field": "real"}}
    >>> cz.verify(cz.run_campaign(job, "fifty.zarr", workers=0).store, certify=1).is_sound
    True
    """
    if not all(isinstance(k, int | np.integer) and k >= 0 for k in (sample or 0, certify)):
        raise InputError("sample and certify must be whole numbers from 0 on")
    whole = StoreReader(store)
    chosen = whole.match(() if cases is None else cases)
    verifier = whole.job.part(Verifier)(whole, chosen, objective, certify)
    if constraints := list(constraints):
        verifier.name_constraints(constraints)
    result = Verification(bad_metadata=wrong_metadata(whole), not_recomputed=verifier.excuse)
    for case in chosen:
        faults_before = len(result.faults)
        if reader := whole.cases.get(case):
            _verify_case(verifier, whole, reader, 0 if verifier.excuse else sample, certify, result)
        if len(result.faults) == faults_before:
            result.missing += filter(None, [whole.gap(case)])
            result.low_values += analysis_of(whole).recheck([reader] if reader else [])
    result.remarks = verifier.remarks()
    result.set_aside = mark_for_redoing(whole.path, result) if mark else None
    return result


def mark_for_redoing(path: Path, result: Verification) -> Path | None:
    """Make rows with proved faults unfinished, so that the campaign's command computes them again.

    Returns the folder with copies of the files that this replaces; None if nothing is to be done.
    """
    faults = [fault for fault in result.faults if fault.is_proved]
    if not (faults or result.bad_metadata or result.missing):
        return None
    StoreReader(path).check_writable()
    with StoreLock(path):
        store = StoreReader(path)
        keys = [
            f"{fault.case.name}/{store.cases[fault.case].chunk_key(name, fault.chunk)}"
            for fault in faults
            for name in store.cases[fault.case].columns
        ]
        folder = set_aside(path, {"zarr.json", *result.bad_metadata, *keys})
        restore_metadata(store)
        writer = StoreWriter(path)
        if faults or result.missing:
            writer.update_attributes(complete=False, done={})
        for fault in faults:
            writer.reopen(fault.case, fault.chunk, fault.runs)
    return folder
