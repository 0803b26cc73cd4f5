"""How long a run takes: a guess at first, then what this campaign has measured."""

from collections import Counter

from ..problem import Case

# The guess counts for this many runs, so that one odd run does not set the size of the next task.
_WEIGHT_OF_GUESS = 3


class Costs:
    def __init__(self, guesses: dict[Case, float]) -> None:
        self._guesses = guesses
        self._runs: Counter[Case] = Counter()
        self._seconds = dict.fromkeys(guesses, 0.0)
        self.total_seconds = self._total_guess = 0.0

    def record(self, case: Case, runs: int, seconds: float) -> None:
        self._runs[case] += runs
        self._seconds[case] += seconds
        self.total_seconds += seconds
        self._total_guess += runs * self._guesses[case]

    def expected(self, case: Case) -> float:
        """Return the measured time of a run.

        Until a case has one, its guess is taken to be as wrong as those of the other cases have
        proved.
        """
        if self._runs[case]:
            return self._seconds[case] / self._runs[case]
        factor = self.total_seconds / self._total_guess if self.total_seconds else 1.0
        return factor * self._guesses[case]

    def per_run(self, case: Case) -> float:
        """Return the seconds of a run for sizing a task, where too few do more harm than too
        many."""
        seconds = self._seconds[case] + _WEIGHT_OF_GUESS * self._guesses[case]
        return max(seconds / (self._runs[case] + _WEIGHT_OF_GUESS), self.expected(case))
