"""A value below 1/2 is never reported without what a proof makes of it."""

from collections.abc import Iterable
from dataclasses import dataclass

from ...errors import InputError
from ...numerics.certify.certificate import Recheck, certify
from ...ratio_settings import SUSPICIOUS_BELOW
from ...store.reader import CaseReader

# A proof takes seconds, and a broken evaluator may give thousands of such values.
MAX_PROOFS = 20


@dataclass(frozen=True)
class LowValue:
    case: str
    run: int
    f: float
    verdict: Recheck
    lower: float | None = None
    upper: float | None = None

    def __str__(self) -> str:
        proof = f"f is proved to lie in [{self.lower}, {self.upper}]" if self.lower else "no proof"
        return f"{self.case} run {self.run} has f = {self.f!r} below 1/2: {self.verdict} ({proof})"


def recheck_low_values(readers: Iterable[CaseReader]) -> list[LowValue]:
    """Prove or refute the low values, lowest first.

    Beyond MAX_PROOFS of them, the rest stay undecided.
    """
    suspects = [
        (float(f), int(run), reader)
        for reader in readers
        for block in reader.blocks(["f"])
        for f, run in zip(
            *(block[k][block["f"] < SUSPICIOUS_BELOW] for k in ("f", "run")), strict=True
        )
    ]
    suspects.sort(key=lambda suspect: suspect[:2])
    return [_recheck(*suspect) for suspect in suspects[:MAX_PROOFS]] + [
        LowValue(reader.case.name, run, f, Recheck.UNDECIDED)
        for f, run, reader in suspects[MAX_PROOFS:]
    ]


def _recheck(f: float, run: int, reader: CaseReader) -> LowValue:
    pair = reader.take([run], ["c", "A"])
    try:
        proof = certify(pair["c"][0], pair["A"][0])
    except InputError:  # the pair has no ratio at all
        return LowValue(reader.case.name, run, f, Recheck.EVALUATOR_FAULT)
    return LowValue(reader.case.name, run, f, Recheck.of(f, proof), proof.lower, proof.upper)
