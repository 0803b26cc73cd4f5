"""A job on the constants of the strip and the sectors: its keys, its starts and its runs."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from ...arrays import Array
from ...problem import Choices, Job, Minimizer
from ...settings import BfgsSettings, Count
from .case import DomainCase, DomainTable


class SmoothBfgsSettings(BfgsSettings):
    """f is smooth at its minima, so one small gradient ends a run. It then has about 12 digits."""

    max_iterations: Count = Field(default=3000, ge=0, le=100_000)
    gradient_tolerance: float = Field(default=1e-7, ge=0)
    gradient_radius: float = Field(default=0.0, ge=0)


def starting_points(normal: Array, case: DomainCase) -> Array:
    """Make starts from standard normal numbers, three more a row than there are variables.

    Eigenvalues and zeros alternate along the domain, and K couples neighbours most. From a start
    with no such order, part of A nearly always decouples, which gives a lower order's value.
    Each run draws its own spacing, disorder and reach of the coupling.
    """
    n = case.n
    count = case.minus_signs
    spacing, disorder, decay = np.exp(normal[:, :3] * [0.3, 0.7, 0.5]).T[:, :, None]
    places = np.r_[np.arange(n), np.arange(n - 1) + 0.5] - (n - 1) / 2
    along, across, y = np.split(normal[:, 3:], [2 * n - 1, 3 * n - 2], axis=1)
    distances = np.abs(np.arange(n) - (np.arange(count)[:, None] + 0.5) * n // count)
    return np.hstack(
        [
            1.8 * spacing * (places + 0.15 * disorder * along),
            0.3 * across,
            y * np.exp(-decay * distances.ravel().repeat(2)),
        ]
    )


class DomainJob(Job[DomainCase]):
    bfgs: SmoothBfgsSettings = SmoothBfgsSettings()
    cases: Choices[DomainTable]

    problem: ClassVar = "domain"
    parts: ClassVar = {
        "Plan": f"{__package__}.plan:DomainPlan",
        "Analysis": f"{__package__}.analysis:DomainAnalysis",
        "Report": f"{__package__}.report:DomainReport",
        "Verifier": f"{__package__}.verification:DomainVerifier",
        "Inspector": f"{__package__}.verification:DomainInspector",
    }

    @property
    def all_cases(self) -> list[DomainCase]:
        return sorted({case for table in self.cases for case in table.cases()})

    def starts(self, case: DomainCase, first_run: int, count: int) -> Array:
        """Return the starts, which all domains share."""
        from ..seeding import random_starts

        key = (case.n, case.minus_signs)
        size = case.variables + 3
        normal = random_starts(self.seed, self.alpha, key, size, first_run, count)
        with np.errstate(all="ignore"):  # such a run is stored as not finite
            return starting_points(normal, case)

    def minimizer(self, case: DomainCase) -> Minimizer:
        from .runs import DomainMinimizer

        return DomainMinimizer(case, self.bfgs)

    def guess_seconds(self, case: DomainCase) -> float:
        n = case.n
        evaluations = min(35 * n, 2 + 2 * self.bfgs.max_iterations)
        return 1e-4 + evaluations * (1 + 0.01 * n**3) * (1.5e-6 if case.angle else 1e-6)

    def longest_evaluation(self, case: DomainCase) -> float:
        return 10.0

    def load(self) -> None:
        from .compiled import load_compiled

        load_compiled()
