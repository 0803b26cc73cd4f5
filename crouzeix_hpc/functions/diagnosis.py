"""Why a single run ended as it did, in words, with what to try."""

import math

import numpy as np

from ..arrays import Array
from ..optimizers import Finding, Result, Verdict
from ..settings import BfgsSettings, StopReason
from .gradient_check import Scalar, check_at
from .model import Model

FINDINGS = {
    Finding.STATIONARY: "the point is stationary",
    Finding.LOWER: "a point nearby is lower",
    Finding.UNBALANCED: "the slopes near the point do not balance, and yet no value there is lower",
    Finding.DOMAIN_EDGE: "f falls towards points at which it is not finite",
    Finding.LEVELS_OFF: "f only levels off: it is flat to rounding, but its slope keeps its sign",
    Finding.FLAT: "no variable changes f at all",
    Finding.SINGULAR: "f rises from the point as from a pole or at a jump",
    Finding.INFEASIBLE: "the point is not feasible",
}
_REMEDIES = {
    Finding.LOWER: "Run again from x; if that gains as little, look for a jump of f there",
    Finding.UNBALANCED: "Look for a jump of f there",
    Finding.DOMAIN_EDGE: "State the edge of the domain as a bound or a constraint",
    Finding.LEVELS_OFF: "It may have no minimum; a bound would give it one",
    Finding.FLAT: "Try another start",
    Finding.SINGULAR: "It may have no minimum",
}
# Noise is named from this share of f, at the start and at the end. Rounding stays far below it.
_NOTABLE_NOISE = 2.0**-36
NAN_GRADIENT_ADVICE = (
    "A norm or a square root of 0 is the usual cause, even in a term that is then dropped; keep "
    "its argument away from 0, or use differences"
)


def wrong_derivative(model: Model, points: list[Array]) -> str | None:
    """Say how a derivative that the user has supplied differs from differences, if one does."""
    for k, name in enumerate(model.names):
        if model.setup.gradients[k] == "differences":
            continue
        for x in points:
            if (found := check_at(Scalar(model, k), x)).verdict == "differs":
                what = f"The Jacobian of {name}" if k else "The gradient"
                return (
                    f"{what} is wrong: it differs from differences of the values, as "
                    f"{found.detail}. Correct it, or leave it out. With automatic "
                    "differentiation, look for a step that cuts the graph, such as "
                    "`torch.tensor([...])`, `.item()` or `stop_gradient`."
                )
    return None


def _on_noise(result: Result, verdict: Verdict) -> str:
    size = max(abs(result.f), abs(result.f_start))
    is_notable = size > 0 and verdict.noise > _NOTABLE_NOISE * size
    if not is_notable:
        return ""
    if all(float(np.float32(f)) == f for f in (result.f, result.f_start)):
        return (
            f" f seems to be computed in single precision, with errors of about {verdict.noise:.1g}"
            '. For more digits use float64; for JAX, set `jax_enable_x64` or `gradient="jax"`.'
        )
    return (
        f" f has noise of about {verdict.noise:.1g} there, and nothing finer can be seen. For "
        "more digits, compute f more accurately."
    )


def _why_stalled(model: Model, result: Result, verdict: Verdict, settings: BfgsSettings) -> str:
    said = f"The point is not shown to be stationary: {FINDINGS[verdict.finding]}."
    if model.nan_gradient:
        return f"{said} Also, {model.nan_gradient}. {NAN_GRADIENT_ADVICE}."
    if 0 < verdict.gain <= settings.gradient_tolerance**2 * abs(result.f):
        return f"{said} The run ended early, as `tol` allows; for a verdict, lower `tol`."
    remedy = _REMEDIES.get(verdict.finding, "Try another start")
    if "differences" in model.setup.gradients:
        remedy += ". Exact derivatives would help"
    return f"{said} {remedy}."


def explain(model: Model, result: Result, verdict: Verdict, settings: BfgsSettings) -> str:
    reason = result.reason
    is_infeasible = verdict.finding == Finding.INFEASIBLE
    if reason == StopReason.NOT_FINITE and model.nan_gradient:
        return f"At the start, {model.nan_gradient}. {NAN_GRADIENT_ADVICE}."
    if reason == StopReason.NOT_FINITE:
        return "A function is not finite at the start. Choose a start within its domain."
    if reason == StopReason.NO_BRACKET:
        return "f keeps falling: it is unbounded below, or has a pole."
    if reason == StopReason.INFEASIBLE:
        return (
            f"No feasible point was found; the violation is {result.violation:.3g}. Try other "
            "starts, or give the constraint a `tolerance` if that violation is acceptable."
        )
    also = ", and has found no feasible point" if is_infeasible else ""
    if reason in (StopReason.EVALUATION_LIMIT, StopReason.TIME_LIMIT):
        key = "max_seconds" if reason == StopReason.TIME_LIMIT else "max_evaluations"
        return f"The run has used all of `{key}`{also}. x is its best point; run again from there."
    if reason == StopReason.CONVERGED:
        said = "The point is stationary."
    elif reason == StopReason.STALLED:
        said = _why_stalled(model, result, verdict, settings)
    elif result.iterations < settings.max_iterations:
        said = "The run has used all its restarts, and f still falls. Run again from x."
    else:
        said = f"The run has used all its iterations{also}. Raise `maxiter`."
    with np.errstate(all="ignore"):
        return said + (_on_noise(result, verdict) if math.isfinite(result.f) else "")
