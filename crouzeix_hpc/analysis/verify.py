"""Checking a store: every chunk is read, and f is computed again from the stored pairs."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..campaign.recheck import LowValue, recheck_low_values
from ..errors import InputError
from ..numerics.batch import Structure, ratios
from ..numerics.certificates import certify
from ..settings import VALUELESS
from ..store.case import Case
from ..store.lock import StoreLock
from ..store.reader import CaseReader, DamagedChunkError, Rows, StoreReader, UnreadableError
from ..store.writer import StoreWriter, restore_metadata, set_aside, wrong_metadata

# The kernel's promise. On the CPU that wrote the store, values come back to the bit.
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Fault:
    case: Case
    chunk: int
    runs: Array
    problem: str
    is_proved: bool = True  # and not a read that failed; only such faults are marked


@dataclass
class Verification:
    rows: int = 0
    recomputed: int = 0
    certified: int = 0
    faults: list[Fault] = field(default_factory=list)
    bad_metadata: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    low_values: list[LowValue] = field(default_factory=list)

    @property
    def is_sound(self) -> bool:
        return not (self.faults or self.bad_metadata or self.missing)


def _read_everything(reader: CaseReader, chunk: int) -> tuple[Rows, Fault | None]:
    """The chunk's finished rows, and what could not be read."""
    span, problems, is_proved = reader.span(chunk), [], True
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


def _differs(stored: Array, computed: Array) -> Array:
    return ~np.isclose(stored, computed, rtol=_TOLERANCE, atol=0)


def _wrong_rows(
    case: Case, rows: Rows, sampled: Array, proved: Array
) -> Iterator[tuple[Array, str]]:
    has_value = ~np.isin(rows["stop_reason"], VALUELESS)
    with np.errstate(all="ignore"):
        quotient = rows["numerator"] / rows["denominator"]
    is_normal = ~(rows["denominator"] < 1e-290)
    yield has_value & is_normal & _differs(rows["f"], quotient), "f is not numerator / denominator"
    structure = Structure.of_run(case.n, case.m, case.is_real)
    computed = rows["f"].copy()
    computed[sampled] = ratios(structure, rows["c"][sampled], rows["A"][sampled])
    # That the kernel has no value for a pair proves nothing against the stored one.
    is_in_doubt = sampled & np.isnan(computed) & np.isfinite(rows["f"])
    wrong, proved = sampled & ~is_in_doubt & _differs(rows["f"], computed), proved | is_in_doubt
    wrong |= np.tril(rows["A"], -1 - structure.subdiagonals).any(axis=(1, 2))
    yield has_value & wrong, "f does not follow from the stored pair"
    held = case.held_coefficients
    yield (
        has_value & (rows["c"][:, : len(held)] != held).any(axis=1),
        "c is not as its case holds it",
    )
    outside = np.zeros(len(has_value), bool)
    for index in np.flatnonzero(proved & has_value):
        try:
            proof = certify(rows["c"][index], rows["A"][index])
            low, high = proof.lower * (1 - _TOLERANCE), proof.upper * (1 + _TOLERANCE)
            outside[index] = not low <= rows["f"][index] <= high
        except InputError:
            outside[index] = True
    yield outside, "f lies outside its proved enclosure"


def _sample(reader: CaseReader, size: int | None) -> Array | None:
    """Finished runs, evenly spread; None for all."""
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
    reader: CaseReader, sample: int | None, proofs: int, is_settled: bool, result: Verification
) -> None:
    sampled_runs, proved_runs = _sample(reader, sample), _sample(reader, proofs)
    for chunk in range(reader.chunk_count) if is_settled else reader.written_chunks():
        rows, fault = _read_everything(reader, chunk)
        runs = rows["run"]
        result.rows += len(runs)
        if fault:
            result.faults.append(fault)
        elif len(runs):
            sampled = np.isin(runs, runs if sampled_runs is None else sampled_runs)
            proved = np.isin(runs, [] if proved_runs is None else proved_runs)
            result.recomputed += int(sampled.sum())
            result.certified += int(proved.sum())
            result.faults += [
                Fault(reader.case, chunk, runs[is_wrong], problem)
                for is_wrong, problem in _wrong_rows(reader.case, rows, sampled, proved)
                if is_wrong.any()
            ]


def verify_store(
    path: Path, sample: int | None, proofs: int = 0, cases: Iterable[str] = ()
) -> Verification:
    """Recompute `sample` rows of each case (None: all), and certify `proofs` of them."""
    store = StoreReader(path)
    result = Verification(bad_metadata=wrong_metadata(store))
    # Only in a store that was once complete is a missing chunk of `done` a loss.
    is_settled = store.attributes.get("complete", False)
    for case in store.match(cases):
        faults_before = len(result.faults)
        if reader := store.cases.get(case):
            _verify_case(reader, sample, proofs, is_settled, result)
        if len(result.faults) == faults_before:
            result.missing += filter(None, [store.gap(case)])
            result.low_values += recheck_low_values([reader] if reader else [])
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
