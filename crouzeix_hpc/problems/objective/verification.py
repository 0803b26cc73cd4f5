"""Whether stored rows have the f that they claim, by an objective that the user names."""

import uuid
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.verify import Verifier
from ...arrays import Array
from ...errors import InputError
from ...problem import Rows
from ...settings import VALUELESS
from ...store.reader import StoreReader
from .bound import BoundObjective
from .case import ObjectiveCase, check_objective
from .checks import Checks
from .identity import naming_run
from .packing import pack
from .process import process_for

_TIMEOUT = 600.0


class ObjectiveVerifier(Verifier):
    def __init__(self, store: StoreReader, cases: list[Any], objective: Any, proofs: int) -> None:
        job: Any = store.job
        self.attributes, self.timeout, self.excuse = store.attributes, job.timeout or _TIMEOUT, None
        if proofs:
            raise InputError("--certify does not apply to your own objective")
        if objective is None:
            self.excuse = (
                "No value was recomputed. For that, name the objective: --objective FILE.py:NAME"
            )
            return
        if len(names := {t.objective for case, t in job.tables().items() if case in cases}) > 1:
            raise InputError(
                f"these cases have several objectives, {sorted(names)}; choose by --case"
            )
        try:
            self.named = pack(check_objective(objective), Path.cwd(), uuid.uuid4().hex)
        except ValueError as error:
            raise InputError(f"--objective: {error}") from None

    def is_conclusive(self, case: ObjectiveCase) -> bool:
        recorded = self.attributes.get("fingerprints", {}).get(case.name, {})
        is_noisy = Checks.stored(self.attributes, case.name).noise
        return bool(self.excuse) or (recorded.get("code") == self.named.files and not is_noisy)

    def wrong_rows(
        self, case: ObjectiveCase, rows: Rows, sampled: Array, proved: Array
    ) -> Iterator[tuple[Array, str]]:
        f, has_value = rows["f"], ~np.isin(rows["stop_reason"], VALUELESS)
        yield has_value & ~(f <= rows["f_start"]), "f is above its value at the start"
        if (sampled := sampled & has_value).any():
            bound = BoundObjective(
                partial(process_for, self.named.shipments[0]), case, self.timeout
            )
            stored, differs = (rows[name][sampled] for name in ("x", "f", "f_variation")), ~sampled
            with naming_run(case.name, rows["run"][sampled]):
                differs[sampled] = bound.recompute(*stored)[1]
            yield sampled & differs, "f does not follow from the stored x"
