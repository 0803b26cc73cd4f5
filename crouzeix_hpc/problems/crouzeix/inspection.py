"""One pair under the lens: a stored run's, or the user's own."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...analysis.inspector import Inspected, Inspector, aligned
from ...arrays import Array, field_of
from ...campaign.task import Task
from ...display import format_points
from ...errors import InputError
from ...inputs.checks import GivenPair, check_hold, given_pair
from ...inputs.formulas import format_polynomial
from ...numerics.certify.certificate import Recheck, certify
from ...numerics.configuration import Geometry, classify
from ...numerics.minimize import MinimizeResult, minimize, refine
from ...numerics.ratio import ratio_and_stationarity
from ...ratio_settings import DEFAULT_EPS, NO_HOLD, SUSPICIOUS_BELOW, Hold
from ...settings import StopReason
from ...store.reader import CaseReader
from ...version import __version__
from .refinement import task_of_stored_run

Options = Mapping[str, Any]
_MOST_POINTS = 8


class Inspection(NamedTuple):
    facts: dict[str, Any]
    text: str
    geometry: Geometry


def inspect_pair(
    pair: GivenPair, eps: float, hold: Hold = NO_HOLD, should_certify: bool = False
) -> Inspection:
    ratio, peaks = ratio_and_stationarity(pair, eps, hold)
    c = pair.c
    A = pair.A
    shape = classify(pair.c, pair.A, ratio, peaks, hold != NO_HOLD)
    facts = {"polynomial": format_polynomial(c), "c": c, "A": A, "f": ratio.value}
    facts |= {"numerator": ratio.numerator, "denominator": ratio.denominator, **vars(peaks)}
    facts["configuration"] = str(shape)
    if should_certify or ratio.value < SUSPICIOUS_BELOW:
        proof = certify(*pair[2:])
        facts |= {"lower": proof.lower, "upper": proof.upper, "enclosure": str(proof)}
        if ratio.value < SUSPICIOUS_BELOW:
            facts["below_half"] = Recheck.of(float(ratio), proof)
    z_eps = peaks.z_eps.tolist()
    points = format_points(z_eps[:_MOST_POINTS]) + (", …" if z_eps[_MOST_POINTS:] else "")
    lines = {
        "p(z)": facts["polynomial"],
        "A": f"{len(A)} × {len(A)}, {field_of(A)}",
        "held": None if hold == NO_HOLD else hold,
        "f": ratio.value,
        "N": ratio.numerator,
        "D": ratio.denominator,
        "Z_ε": f"the whole circle, at {len(z_eps)} samples" if peaks.is_disc else points,
        "‖d‖": f"{peaks.d_norm:.6g}",
        "normalized ‖d‖": f"{peaks.d_norm_normalized:.6g}",
        "configuration": shape,
        "proved": facts.get("enclosure"),
        "below 1/2": facts.get("below_half"),
    }
    return Inspection(facts, aligned(lines), shape.geometry)


def _pair_of_run(c: Array, A: Array) -> GivenPair:
    return given_pair(c, A, field_of(A))


def _outcome(descent: MinimizeResult) -> Inspected:
    names = ("f", "stop_reason", "iterations", "evaluations")
    return Inspected(
        {name: getattr(descent, name) for name in names} | {"start_f": descent.history[0]},
        f"\n\nFrom f = {descent.history[0]:.12g} to {descent.f:.12g} in {descent.iterations} "
        f"iterations and {descent.evaluations} evaluations: {descent.stop_reason}\n",
    )


def _draw(found: list[Inspection], descent: MinimizeResult | None, options: Options) -> None:
    from ...analysis.report.figures import convergence, save  # Matplotlib is slow to import
    from . import figures

    if options["plot"]:
        pictures = [(f"f = {i.facts['f']:.8g}", i.geometry.moved_to(i.facts["A"])) for i in found]
        save(figures.pair_pictures(pictures), options["plot"])
    if options["convergence"] and descent:
        save(convergence(descent.history), options["convergence"])


def _check_options(options: Options) -> None:
    if options["replay"] and (options["fix"] or options["multiplicity"] is not None):
        raise InputError("--replay holds what the run's case does; drop --fix and --multiplicity")
    ways = sum(options[name] for name in ("minimize", "refine", "replay"))
    if ways > 1 or (options["convergence"] and not ways):
        raise InputError("choose one of --minimize, --refine and --replay")


def _inspect(
    pair: GivenPair, eps: float, hold: Hold, options: Options, descent: MinimizeResult | None
) -> Inspected:
    """Inspect a pair.

    The options replace this `eps`, and what is held. A `descent` is one that was replayed.
    """
    if options["eps"] is not None:
        eps = options["eps"]
    given = options["fix"], options["multiplicity"]
    if given != (None, None):
        hold = check_hold(pair.c, *given)
    found = [inspect_pair(pair, eps, hold, options["certify"])]
    facts = found[0].facts | {"notes": list[str](), **hold._asdict()}
    text = found[0].text
    if options["minimize"] or options["refine"]:
        method = refine if options["refine"] else minimize
        descent = method(*pair[2:], field=field_of(pair.A), eps=eps, **hold._asdict())
        found.append(
            inspect_pair(_pair_of_run(descent.c, descent.A), eps, hold, options["certify"])
        )
        facts["minimized"] = _outcome(descent).facts | found[1].facts
        text += _outcome(descent).text + found[1].text
    if options["plot"] or options["convergence"]:
        _draw(found, descent, options)
    return Inspected(facts, text)


def inspect_own(pair: GivenPair, notes: list[str], options: Options) -> Inspected:
    if options["replay"]:
        raise InputError("--replay needs a stored run")
    _check_options(options)
    facts, text = _inspect(pair, DEFAULT_EPS, NO_HOLD, options, None)
    return Inspected(facts | {"notes": notes}, text)


def _replay(task: Task) -> MinimizeResult:
    minimizer: Any = task.minimizer()
    return MinimizeResult.of_run(minimizer, task.starts()[0])


class RatioInspector(Inspector):
    options = (
        "eps",
        "certify",
        "minimize",
        "refine",
        "fix",
        "multiplicity",
        "replay",
        "plot",
        "convergence",
        "descending",
        "decimal",
    )

    def inspect(self, reader: CaseReader, run: int, options: Options) -> Inspected:
        _check_options(options)
        case = reader.case
        row = reader.row(run)
        if np.isnan(row["f"]):
            reason = StopReason.from_code(row["stop_reason"])
            raise InputError(f"run {run} of {case.name} has no f: its start is {reason}")
        again = _replay(task_of_stored_run(self.store, case, run)) if options["replay"] else None
        pair = _pair_of_run(row["c"], row["A"])
        eps = self.store.attributes["job"]["eps"]
        facts, text = _inspect(pair, eps, case.hold, options, again)
        if not again:
            return Inspected(facts, text)
        is_same = np.array_equal(again.c, row["c"]) and np.array_equal(again.A, row["A"])
        executions = self.store.attributes.get("executions", [])
        versions = sorted({each["versions"]["crouzeix-hpc"] for each in executions} - {__version__})
        if is_same:
            verdict = "The replay ends in the stored pair, bit for bit."
        elif versions:
            verdict = (
                f"The replay ends elsewhere, which is no fault: version {', '.join(versions)} made "
                f"runs of this store, and this is {__version__}. A run's path depends on last bits."
            )
        else:
            verdict = (
                "The replay ends elsewhere, though this version made the run: a CPU without FMA "
                "took part, or the store was changed."
            )
        replay = _outcome(again).facts | {"is_identical": is_same, "other_versions": versions}
        return Inspected(facts | {"replay": replay}, text + _outcome(again).text + verdict)
