"""The state of a whole campaign, in memory that does not grow with its runs."""

import math
import time
from collections import deque
from typing import Any

from ..problem import Case
from ..store.reader import StoreReader
from .costs import Costs
from .sample import Sample

_RATE_SECONDS = 20.0


class Progress:
    def __init__(self, store: StoreReader, costs: Costs) -> None:
        self.costs = costs
        self._suspicious_below = store.job.suspicious_below
        self.totals = {case: reader.rows for case, reader in store.cases.items()}
        self.cases = {case: Sample() for case in store.cases}
        self.total = sum(self.totals.values())
        self.done = 0
        self.threads = 0
        self._had_threads = False
        self.trouble: str | None = None  # with some workers, or with all
        self.is_stalled = False
        for case, reader in store.cases.items():
            for block in reader.blocks(["f", "stop_reason"]):
                self.record(case, Sample.of(block, store.job.never_best))
        self.done_before = self.done
        self._samples = deque([(time.monotonic(), self.done, 0.0)])

    def __str__(self) -> str:
        return f"{self.done:,} of {self.total:,}"

    def record(self, case: Case, sample: Sample) -> None:
        self.cases[case].add(sample)
        self.done += sample.done

    @property
    def lowest(self) -> float:
        return min(case.lowest for case in self.cases.values())

    @property
    def infeasible(self) -> int:
        return sum(case.infeasible for case in self.cases.values())

    @property
    def core_seconds_left(self) -> float:
        return sum(
            (self.totals[case] - s.done) * self.costs.expected(case)
            for case, s in self.cases.items()
        )

    def rates(self) -> tuple[float, float | None]:
        """Return the recent runs a second, and the seconds left once that is known."""
        now = time.monotonic()
        if not (self._had_threads or self.done > self.done_before):
            self._samples.clear()  # time in the queue says nothing about speed
        self._had_threads = self.threads > 0
        if not self._samples or self._samples[-1][1] < self.done:
            self._samples.append((now, self.done, self.costs.total_seconds))
        # The window stretches back to the last result, however long runs take.
        while len(self._samples) > 2 and self._samples[1][0] < now - _RATE_SECONDS:
            self._samples.popleft()
        then, done, core_seconds = self._samples[0]
        elapsed = max(now - then, 1e-3)
        work = self.costs.total_seconds - core_seconds
        seconds_left = self.core_seconds_left * elapsed / work if work else None
        return (self.done - done) / elapsed, seconds_left

    def snapshot(self) -> dict[str, Any]:
        """Return plain data, for a progress bar, the driver's note or the dashboard."""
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
            "infeasible": self.infeasible,
            "needs_recheck": self.lowest < self._suspicious_below,
        }

    def by_case(self) -> list[dict[str, Any]]:
        return [
            {
                "name": case.name,
                "done": s.done,
                "total": self.totals[case],
                "lowest_f": s.lowest if s.lowest < math.inf else None,
                "curve": s.sorted_curve(),
            }
            for case, s in self.cases.items()
        ]
