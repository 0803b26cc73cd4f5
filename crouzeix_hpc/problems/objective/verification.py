"""Whether stored rows have the f that they claim, by an objective that the user names."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...analysis.verify import Verifier
from ...arrays import Array
from ...errors import InputError
from ...problem import Rows
from ...settings import VALUELESS
from ...store.reader import StoreReader
from .case import ObjectiveCase
from .checks import Checks
from .identity import naming_run
from .named import bind, pack_named


class ObjectiveVerifier(Verifier):
    def __init__(self, store: StoreReader, cases: list[Any], objective: Any, proofs: int) -> None:
        job: Any = store.job
        self.job, self.attributes, self.excuse = job, store.attributes, None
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
        self.named = pack_named([objective])

    def is_conclusive(self, case: ObjectiveCase) -> bool:
        recorded = self.attributes.get("fingerprints", {}).get(case.name, {})
        is_noisy = Checks.stored(self.attributes, case.name).noise
        return bool(self.excuse) or (recorded.get("code") == self.named.files and not is_noisy)

    def wrong_rows(
        self, case: ObjectiveCase, rows: Rows, sampled: Array, proved: Array
    ) -> Iterator[tuple[Array, str]]:
        f, has_value = rows["f"], ~np.isin(rows["stop_reason"], VALUELESS)
        setup = self.job.tables()[case].setup(case)
        if not setup.constraints:  # else f may have to rise, to meet them
            yield has_value & ~(f <= rows["f_start"]), "f is above its value at the start"
        is_outside = (rows["x"] < setup.lower) | (rows["x"] > setup.upper)
        yield is_outside.any(axis=1), "x is outside the bounds"
        if (sampled := sampled & has_value).any():
            bound = bind(self.named, self.job, case, setup)
            x, stored, variation = (rows[name][sampled] for name in ("x", "f", "f_variation"))
            differs = ~sampled
            with naming_run(case.name, rows["run"][sampled]):
                differs[sampled] = bound.recompute(x, stored, variation)[1]
            yield sampled & differs, "f does not follow from the stored x"
