"""What a store remembers of the checks on a case's objective, and what follows from that."""

from typing import Any, NamedTuple, Self

from .values import Examination


class Checks(NamedTuple):
    """Each is kept for good once it holds, as the rows that it concerns stay in the store."""

    gradient: str = "unchecked"  # or "agrees" with differences, or "differs"
    difference: str = ""
    noise: str = ""
    has_older_rows: bool = False  # of a release that sampled no gradients around a run's end

    @classmethod
    def of(cls, found: Examination) -> Self:
        return cls(*found.gradient, found.noise)

    @classmethod
    def stored(cls, attributes: dict[str, Any], name: str) -> Self:
        recorded = attributes.get("checks", {}).get(name, {"has_older_rows": True})
        return cls(**{key: recorded[key] for key in cls._fields if key in recorded})

    def after(self, earlier: "Checks") -> "Checks":
        is_kept = earlier.gradient == "differs" or self.gradient == "unchecked"
        gradient, difference, *_ = earlier if is_kept else self
        return Checks(gradient, difference, earlier.noise or self.noise, earlier.has_older_rows)

    def warning(self) -> str | None:
        """On the objective itself."""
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

    def doubt(self) -> str | None:
        """Why no plateau of the case can be called stationary, if that is so."""
        if self.has_older_rows and not self.warning():
            return (
                "an earlier release made some or all of these runs. It could stop short of a "
                "minimum and kept no evidence, so nothing is called stationary. For verdicts, run "
                "the job into a new store"
            )
        if self.gradient != "agrees" and not self.warning():
            return (
                "f was flat or not finite at the first starts, so the gradient could not be "
                "checked, and nothing is called stationary"
            )
        return self.warning()


def stored_batch(attributes: dict[str, Any], name: str) -> int:
    """How many runs were made in step. Later ones keep to that, as their bits may depend on it."""
    return attributes.get("fingerprints", {}).get(name, {}).get("batch", 0)
