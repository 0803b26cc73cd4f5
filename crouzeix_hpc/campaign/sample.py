"""What the display of progress keeps of a case's finished runs."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..arrays import Array
from ..problem import Rows, ranked_f
from ..settings import StopReason

# Runs are independent, so the first ones to finish show the distribution, at any scale of f.
_KEPT_VALUES = 1000
_CURVE_POINTS = 200


@dataclass
class Sample:
    done: int = 0
    lowest: float = math.inf
    values: Array = field(default_factory=lambda: np.zeros(0))
    infeasible: int = 0

    @classmethod
    def of(cls, rows: Rows, never_best: tuple[StopReason, ...] = (StopReason.INFEASIBLE,)) -> Self:
        f = ranked_f(rows, never_best)
        finite = f[np.isfinite(f)]
        infeasible = int(np.sum(rows["stop_reason"] == StopReason.INFEASIBLE.code))
        return cls(len(f), float(finite.min(initial=math.inf)), finite[:_KEPT_VALUES], infeasible)

    def add(self, other: Self) -> None:
        self.done = self.done + other.done
        self.lowest = min(self.lowest, other.lowest)
        self.infeasible += other.infeasible
        if room := _KEPT_VALUES - len(self.values):
            self.values = np.sort(np.append(self.values, other.values[:room]))

    def sorted_curve(self) -> list[float]:
        ranks = (np.arange(_CURVE_POINTS) + 0.5) / _CURVE_POINTS * len(self.values)
        return self.values[ranks.astype(int)].tolist() if len(self.values) else []
