"""How long a run takes: a guess at first, then what this campaign has measured."""

from collections import Counter

from ..store.case import Case
from .job import Job

# The guess counts for this many runs, so that one odd run does not set the size of the next task.
_WEIGHT_OF_GUESS = 3


def guess_evaluation_seconds(case: Case) -> float:
    n, m = case.n, case.m
    return (1.2 + 0.13 * n * n + 0.001 * m * n**3 + 3e-5 * n**4) * 1e-6


def guess_seconds(job: Job, case: Case) -> float:
    """Fitted to the paper's campaign on one core; good to a factor of about two."""
    n, m = case.n, case.m
    evaluations = 700 if m <= 3 else max(140, 1600 // m)
    evaluations = min(evaluations, 15 + 5 * job.bfgs.max_iterations)
    if job.refinement:
        evaluations = min(n, 10) * max(job.bfgs.max_iterations, 1)
    return guess_evaluation_seconds(case) * evaluations * (0.8 if case.is_real else 1.0)


class Costs:
    def __init__(self, job: Job, cases: list[Case]) -> None:
        self._guesses = {case: guess_seconds(job, case) for case in cases}
        self._runs: Counter[Case] = Counter()
        self._seconds = dict.fromkeys(cases, 0.0)
        self.total_seconds = 0.0

    def record(self, case: Case, runs: int, seconds: float) -> None:
        self._runs[case] += runs
        self._seconds[case] += seconds
        self.total_seconds += seconds

    def per_run(self, case: Case) -> float:
        seconds = self._seconds[case] + _WEIGHT_OF_GUESS * self._guesses[case]
        return seconds / (self._runs[case] + _WEIGHT_OF_GUESS)
