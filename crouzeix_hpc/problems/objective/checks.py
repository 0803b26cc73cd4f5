"""What a store remembers of the checks on a case's objective, and what follows from that."""

from typing import Any, NamedTuple, Self

from ...functions.diagnosis import NAN_GRADIENT_ADVICE
from .values import Examination


class Checks(NamedTuple):
    """The findings on a case. Each is kept for good, since the rows that it concerns stay in the
    store."""

    gradient: str = "unchecked"  # or "agrees" with differences, "differs", or "not needed"
    difference: str = ""
    noise: str = ""
    has_older_rows: bool = False  # of a release that sampled no gradients around a run's end
    has_unjudged_rows: bool = False  # of a release whose optimizer gave its own verdicts
    nan_gradient: str = ""

    @classmethod
    def of(cls, found: Examination) -> Self:
        return cls(*found.gradient, found.noise, nan_gradient=found.nan_gradient)

    @classmethod
    def stored(cls, attributes: dict[str, Any], name: str) -> Self:
        recorded = attributes.get("checks", {}).get(name, {"has_older_rows": True})
        recorded = {"has_unjudged_rows": True} | recorded
        return cls(**{key: recorded[key] for key in cls._fields if key in recorded})

    def after(self, earlier: "Checks") -> "Checks":
        """Combine these findings with those that the store already has."""
        is_kept = earlier.gradient == "differs" or self.gradient == "unchecked"
        gradient, difference, *_ = earlier if is_kept else self
        return earlier._replace(
            gradient=gradient,
            difference=difference,
            noise=earlier.noise or self.noise,
            nan_gradient=earlier.nan_gradient or self.nan_gradient,
        )

    def on_nan_gradient(self) -> str | None:
        if not self.nan_gradient:
            return None
        return (
            f"at some starts, {self.nan_gradient}, and such a point counts as outside the domain. "
            f"{NAN_GRADIENT_ADVICE}"
        )

    def warning(self) -> str | None:
        """Return the warning on the objective itself, if there is one."""
        if self.gradient == "differs":
            return (
                f"the gradient DIFFERS from differences of f: {self.difference}. So runs may stop "
                "anywhere, and nothing is called stationary"
            )
        if self.noise:
            return (
                f"the objective is noisy: {self.noise}. So its gradient cannot be checked, a "
                "change of its data would go unseen, and nothing is called stationary"
            )
        return None

    def outcome(self) -> str:
        if self.gradient == "not needed":
            return self.doubt() or "the gradient will be found by differences"
        return self.doubt() or "the gradient agrees with differences"

    def doubt(self) -> str | None:
        """Say why no plateau of the case can be called stationary, if that is so."""
        if self.has_older_rows and not self.warning():
            return (
                "an earlier release made some or all of these runs. It could stop short of a "
                "minimum and kept no evidence, so nothing is called stationary. For verdicts, run "
                "the job into a new store"
            )
        if self.gradient == "unchecked" and not self.warning():
            return (
                "f was flat or not finite at the first starts, so the gradient could not be "
                "checked, and nothing is called stationary"
            )
        return self.warning()


def stored_batch(attributes: dict[str, Any], name: str) -> int:
    """Return the store's batch size. Later runs keep to it, since their bits may depend on it."""
    return attributes.get("fingerprints", {}).get(name, {}).get("batch", 0)
