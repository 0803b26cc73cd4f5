"""The state of a whole campaign, in memory that does not grow with its runs."""

import math
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..settings import SUSPICIOUS_BELOW
from ..store.reader import StoreReader
from ..store.schema import Case
from .costs import Costs

# Bins for the live plot of sorted f. Values beyond the ends count in the end bins.
_BIN_EDGES = np.linspace(0.4995, 1.1005, 602)
_CURVE_POINTS = 200
_RATE_SECONDS = 20.0


@dataclass
class CaseProgress:
    total: int
    done: int = 0
    lowest: float = math.inf
    histogram: Array = field(default_factory=lambda: np.zeros(len(_BIN_EDGES) - 1, int))

    def sorted_curve(self) -> list[float]:
        counts = np.cumsum(self.histogram)
        ranks = (np.arange(_CURVE_POINTS) + 0.5) / _CURVE_POINTS * counts[-1]
        centres = (_BIN_EDGES[1:] + _BIN_EDGES[:-1]) / 2
        return centres[np.searchsorted(counts, ranks)].round(4).tolist() if counts[-1] else []


class Progress:
    def __init__(self, store: StoreReader, costs: Costs) -> None:
        self.costs = costs
        self.cases = {case: CaseProgress(reader.rows) for case, reader in store.cases.items()}
        self.total, self.done = sum(case.total for case in self.cases.values()), 0
        self.threads = 0
        self.trouble: str | None = None  # with some workers, or with all
        self.is_stalled = False
        for case, reader in store.cases.items():
            for block in reader.blocks(["f"]):
                self.record(case, block["f"])
        self.done_before = self.done
        self._samples = deque([(time.monotonic(), self.done, 0.0)])

    def record(self, case: Case, f: Array) -> None:
        state, finite = self.cases[case], f[np.isfinite(f)]
        state.done += len(f)
        self.done += len(f)
        state.lowest = float(finite.min(initial=state.lowest))
        state.histogram += np.histogram(finite.clip(_BIN_EDGES[0], _BIN_EDGES[-1]), _BIN_EDGES)[0]

    @property
    def lowest(self) -> float:
        return min(case.lowest for case in self.cases.values())

    @property
    def core_seconds_left(self) -> float:
        return sum((s.total - s.done) * self.costs.per_run(case) for case, s in self.cases.items())

    def rates(self) -> tuple[float, float | None]:
        """Recent runs a second, and the seconds left once that is known."""
        now = time.monotonic()
        if self.done == self.done_before:  # time in the queue says nothing about speed
            self._samples.clear()
        if not self._samples or self._samples[-1][1] < self.done:
            self._samples.append((now, self.done, self.costs.total_seconds))
        # The window stretches back to the last result, however long runs take.
        while len(self._samples) > 2 and self._samples[1][0] < now - _RATE_SECONDS:
            self._samples.popleft()
        then, done, core_seconds = self._samples[0]
        elapsed, work = max(now - then, 1e-3), self.costs.total_seconds - core_seconds
        return (
            self.done - done
        ) / elapsed, self.core_seconds_left * elapsed / work if work else None

    def snapshot(self) -> dict[str, Any]:
        """Plain data, for a progress bar, the driver's note or the dashboard."""
        rate, seconds_left = self.rates()
        is_moving = self.threads > 0 and not self.is_stalled
        return {
            "done": self.done,
            "total": self.total,
            "threads": self.threads,
            "runs_per_second": rate if is_moving else 0.0,
            "seconds_left": seconds_left if is_moving else None,
            "is_stalled": self.is_stalled,
            "trouble": self.trouble,
            "lowest_f": self.lowest if self.lowest < math.inf else None,
            "needs_recheck": self.lowest < SUSPICIOUS_BELOW,
        }

    def by_case(self) -> list[dict[str, Any]]:
        return [
            {"name": case.name, "done": s.done, "total": s.total, "curve": s.sorted_curve()}
            for case, s in self.cases.items()
        ]
