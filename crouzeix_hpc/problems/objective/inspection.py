"""`inspect` on a stored run of the user's objective."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.inspector import Inspected, Inspector, aligned
from ...arrays import Array
from ...errors import InputError, ObjectiveError
from ...problem import RunFailed
from ...settings import StopReason
from ...store.reader import CaseReader, StoreReader
from .checks import stored_batch
from .identity import naming_run
from .named import pack_named, proxy_for
from .proxy import ObjectiveProxy
from .starts import read_starts


class ObjectiveInspector(Inspector):
    options = "replay", "convergence", "objective", "constraint", "starts"

    def inspect(self, reader: CaseReader, run: int, options: Mapping[str, Any]) -> Inspected:
        stored = super().inspect(reader, run, options)
        if not options["replay"]:
            for name in filter(options.get, self.options):
                raise InputError(f"--{name} needs --replay")
            return stored
        facts, history = self._replay(reader, run, options)
        if options["convergence"]:
            from ...analysis.report.figures import convergence, save

            save(convergence(history), options["convergence"])
        is_same = facts["is_identical"] = np.array_equal(facts["x"], stored.facts["x"])
        verdict = "The replay ends in the stored point, bit for bit."
        if not is_same:
            verdict = (
                "The replay ends elsewhere. A run's path depends on last bits, which another "
                "release, library or CPU can change."
            )
        shown = aligned({name: facts[name] for name in ("f", "stop_reason", "iterations")})
        text = f"{stored.text}\n\nReplay\n{shown}\n{verdict}"
        return Inspected(stored.facts | {"replay": facts | {"history": history}}, text)

    def _start(
        self, reader: CaseReader, run: int, proxy: ObjectiveProxy, given: Path | None
    ) -> Array:
        job: Any = self.store.job
        case = reader.case
        table = job.tables()[reader.case]
        if not given:
            draw = partial(job.starts_in, table.box_of_starts(case), run, 1)
            try:
                return proxy.redrawn(draw, table.redraw, run)[0]
            except RunFailed as failure:
                raise ObjectiveError(f"{case.name}, run {run}: {failure}") from None
        if (source_run := int(reader.row(run).get("source_run", -1))) < 0:
            return np.array(read_starts(str(given), Path.cwd(), case.variables, run + 1)[run])
        source = self.store.attributes["sources"][case.name]
        return StoreReader(given).select_one(source["case"]).row(source_run)["x"]

    def _replay(
        self, reader: CaseReader, run: int, options: Mapping[str, Any]
    ) -> tuple[dict[str, Any], Array]:
        job: Any = self.store.job
        case = reader.case
        table = job.tables()[reader.case]
        functions = [options["objective"], *(options["constraint"] or ())]
        if not functions[0] or len(functions) != len(table.functions):
            wanted = " --constraint ".join(table.functions)
            raise InputError(
                "nothing that a store names is run, so --replay needs its functions named; the "
                f"job had --objective {wanted}"
            )
        if bool(table.starts) != bool(options["starts"]):
            had = (
                f"the starts {table.model_dump()['starts']}; give their file or store by"
                if table.starts
                else "no use for"
            )
            raise InputError(f"{case.name} had {had} --starts")
        proxy = proxy_for(pack_named(functions), job, case, table.setup(case))
        start = self._start(reader, run, proxy, options["starts"])
        f_start = reader.row(run)["f_start"]
        proxy.batch = stored_batch(self.store.attributes, case.name)
        if not proxy.setup.contains(start):
            raise InputError(f"the start of run {run} in {options['starts']} is outside the bounds")
        if np.isnan(f_start):
            raise InputError(f"run {run} of {case.name} has no f: its start is outside the domain")
        with naming_run(case.name, [run]):
            f, differs = proxy.recompute(start[None], f_start[None])
            if differs[0]:
                raise InputError(
                    f"this is another function or another start: f begins at {float(f[0])!r}, and "
                    f"run {run} began at {float(f_start)!r}"
                )
            result, history = proxy.replay(start, run)
        reason = StopReason.from_code(result.stop_reason)
        return result._asdict() | {"stop_reason": reason}, history
