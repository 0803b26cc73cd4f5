"""Whether stored rows have the f and the verdict that they claim, by the user's own functions."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...analysis.verify import Verifier
from ...arrays import Array
from ...errors import InputError
from ...functions.diagnosis import FINDINGS
from ...optimizers import Finding
from ...problem import Rows
from ...settings import VALUELESS, StopReason
from ...store.reader import StoreReader
from .case import ObjectiveCase
from .checks import Checks
from .identity import naming_run
from .named import pack_named, proxy_for
from .proxy import ObjectiveProxy
from .values import VARIATIONS


class ObjectiveVerifier(Verifier):
    def __init__(self, store: StoreReader, cases: list[Any], objective: Any, proofs: int) -> None:
        job: Any = store.job
        self.job = job
        self.attributes = store.attributes
        self.excuse = None
        self._tables = {case: table for case, table in job.tables().items() if case in cases}
        self._functions = [objective]
        self._findings = defaultdict[ObjectiveCase, Counter[Finding]](Counter)
        self._largest_violations = defaultdict[ObjectiveCase, float](float)
        if proofs:
            raise InputError("--certify does not apply to your own objective")
        if objective is None:
            self.excuse = (
                "No value was recomputed. For that, name the objective: --objective FILE.py:NAME"
            )
            return
        if len(names := {table.objective for table in self._tables.values()}) > 1:
            raise InputError(
                f"these cases have several objectives, {sorted(names)}; choose by --case"
            )
        self.named = pack_named(self._functions)

    def name_constraints(self, functions: list[Any]) -> None:
        if self.excuse:
            raise InputError("--constraint needs --objective")
        for case, table in self._tables.items():
            if len(table.functions) != 1 + len(functions):
                had = ", ".join(table.functions[1:]) or "none"
                raise InputError(
                    f"--constraint must name each function among the constraints; {case.name} "
                    f"had {had}"
                )
        self._functions += functions
        self.named = pack_named(self._functions)

    def is_conclusive(self, case: ObjectiveCase) -> bool:
        recorded = self.attributes.get("fingerprints", {}).get(case.name, {})
        is_noisy = Checks.stored(self.attributes, case.name).noise
        return bool(self.excuse) or (recorded.get("code") == self.named.files and not is_noisy)

    def _can_judge(self, case: ObjectiveCase) -> bool:
        return len(self._tables[case].functions) == len(self._functions)

    def wrong_rows(
        self, case: ObjectiveCase, rows: Rows, sampled: Array, proved: Array
    ) -> Iterator[tuple[Array, str]]:
        f = rows["f"]
        has_value = ~np.isin(rows["stop_reason"], VALUELESS)
        setup = self._tables[case].setup(case)
        if not setup.constraints:  # else f may have to rise, to meet them
            yield has_value & ~(f <= rows["f_start"]), "f is above its value at the start"
        is_outside = ((rows["x"] < setup.lower) | (rows["x"] > setup.upper)).any(axis=1)
        yield is_outside, "x is outside the bounds"
        if not (sampled := sampled & has_value & ~is_outside).any():
            return
        proxy = proxy_for(self.named, self.job, case, setup)
        x, stored, variation = (rows[name][sampled] for name in ("x", "f", "f_variation"))
        differs = np.zeros(len(f), bool)
        with naming_run(case.name, rows["run"][sampled]):
            differs[sampled] = proxy.recompute(x, stored, variation)[1]
        yield differs, "f does not follow from the stored x"
        judged = sampled & ~differs & (rows["stop_reason"] != StopReason.NO_BRACKET.code)
        if judged.any() and self._can_judge(case):
            yield from self._wrong_verdicts(case, proxy, rows, judged)

    def _wrong_verdicts(
        self, case: ObjectiveCase, proxy: ObjectiveProxy, rows: Rows, judged: Array
    ) -> Iterator[tuple[Array, str]]:
        with naming_run(case.name, rows["run"][judged]):
            results = proxy.judge(rows["x"][judged])
        findings, gains, violations = np.full((3, len(judged)), np.nan)
        findings[judged] = [verdict.finding for _, verdict in results]
        gains[judged] = [verdict.gain for _, verdict in results]
        violations[judged] = [violation for violation, _ in results]
        self._findings[case].update(verdict.finding for _, verdict in results)
        self._largest_violations[case] = max(self._largest_violations[case], *violations[judged])
        # The run's own search ended within its variation, so a smaller gain refutes nothing.
        is_lower = (findings == Finding.LOWER) & (gains > VARIATIONS * rows["f_variation"])
        if (is_wrong := is_lower & (rows["stop_reason"] == StopReason.CONVERGED.code)).any():
            most = gains[is_wrong].max()
            yield is_wrong, f"it is called converged, but f is lower nearby, by up to {most:.2g}"
        is_said_feasible = rows["stop_reason"] != StopReason.INFEASIBLE.code
        if (is_wrong := is_said_feasible & (findings == Finding.INFEASIBLE)).any():
            most = violations[is_wrong].max()
            yield is_wrong, f"it counts as feasible, but violates a constraint by up to {most:.2g}"
        if "violation" in rows and not Checks.stored(self.attributes, case.name).noise:
            rounding = 1e-9 * (1 + np.abs(rows["x"]).max(axis=1) + violations)
            differs = np.abs(violations - rows["violation"]) > rounding
            yield differs, "the violation does not follow from the stored x"

    def remarks(self) -> list[str]:
        lines = []
        for case, table in self._tables.items():
            if counts := self._findings.get(case):
                found = "; ".join(
                    f"in {n:,}, {FINDINGS[each]}" for each, n in sorted(counts.items())
                )
                lines.append(f"{case.name}: {counts.total():,} runs were judged afresh: {found}.")
                if table.constraints:
                    lines[-1] += f" The largest violation is {self._largest_violations[case]:.3g}."
            elif not (self.excuse or self._can_judge(case)):
                wanted = " --constraint ".join(table.functions)
                lines.append(
                    f"{case.name}: no run was judged afresh. For that, name its constraints too; "
                    f"the job had --objective {wanted}"
                )
        return lines
