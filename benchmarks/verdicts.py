"""Whether a success is true, on problems of known answer in seeded disguises.

    python -m benchmarks.verdicts [TRIALS [FIRST_SEED]] [--list]

The seed of a trial chooses a problem, one disguise or two, and exact or differenced gradients.
Our single runs and SciPy's method get every trial. Every twentieth is also run as a campaign and,
if it has no limits, as a batch. With --list, our runs that did not succeed truly are named.
"""

import sys
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize
from tabulate import tabulate

import crouzeix_hpc as cz

from .constrained_problems import Function
from .disguises import DISGUISES, Disguise, Posed, can_combine, disguised
from .known_answers import PROBLEMS, Problem

_CAMPAIGN_EVERY = 20
_CAMPAIGN_RUNS = 4
# Runs count as agreeing within so many times their f_variation, so that is what it claims.
VARIATIONS = 16


class Trial(NamedTuple):
    problem: Problem
    disguises: Sequence[Disguise]
    is_exact: bool  # whether the method gets the derivatives
    seed: int

    @classmethod
    def of(cls, seed: int) -> "Trial":
        random = np.random.default_rng([seed, 1])
        problem = PROBLEMS[random.integers(len(PROBLEMS))]
        chosen = random.choice(len(DISGUISES), random.integers(1, 3), replace=False)
        disguises = [DISGUISES[k] for k in chosen]
        return cls(
            problem,
            disguises if can_combine(disguises) else disguises[:1],
            bool(random.integers(2)),
            seed,
        )

    def posed(self, runs: int = 1) -> Posed:
        return disguised(self.problem, self.disguises, self.seed, runs)

    def __str__(self) -> str:
        names = " + ".join(disguise.__name__ for disguise in self.disguises) or "plain"
        gradient = "exact" if self.is_exact else "differences"
        return f"{self.seed}: {self.problem.name}, {names}, {gradient}"


class Outcome(NamedTuple):
    trial: str
    is_exact: bool
    has_solution: bool
    is_solved: bool
    is_success: bool
    is_understated: bool  # a success whose f_variation hides its error
    calls: int
    remark: str

    @property
    def is_false(self) -> bool:
        return self.is_success and not self.is_solved


def _outcome(trial: Trial, posed: Posed, run: Any, calls: int, remark: str) -> Outcome:
    """`run` has `x` and `success`, and ours also `f_variation`."""
    error = posed.error(run["x"])
    claimed = VARIATIONS * run.get("f_variation", np.inf) / posed.f_scale
    unseen = (posed.noise + 1e-15) * posed.size
    is_understated = run["success"] and error > claimed + unseen
    facts = trial.problem.has_solution, posed.is_solved_by(run["x"]), run["success"], is_understated
    remark = f"{remark}; error {error:.1e}, claimed {claimed:.1e}, {calls} calls"
    return Outcome(str(trial), trial.is_exact, *map(bool, facts), calls, remark)


def _part(
    function: Function, which: int, posed: Posed, is_ours: bool = True
) -> Callable[[np.ndarray], Any]:
    """The value or the derivative. Ours must keep within the bounds; SciPy's does not always."""

    def inside(x: np.ndarray) -> Any:
        if is_ours and ((x < posed.bounds[:, 0]).any() or (x > posed.bounds[:, 1]).any()):
            raise AssertionError(f"called outside the bounds, at {x}")
        return function(x)[which]

    return inside


def _by_scipy(trial: Trial, posed: Posed, method: Any) -> Any:
    def value(function: Function) -> Any:
        return _part(function, 0, posed, callable(method))

    def derivative(function: Function) -> Any:
        return _part(function, 1, posed, callable(method)) if trial.is_exact else "2-point"

    constraints = [
        NonlinearConstraint(value(function), lower, upper, derivative(function))
        for function, lower, upper in posed.constraints
    ]
    return minimize(
        value(posed.objective),
        posed.starts[0],
        method=method,
        jac=derivative(posed.objective) if trial.is_exact else None,
        bounds=posed.bounds.tolist(),
        constraints=constraints,
    )


def single_run(trial: Trial) -> list[Outcome]:
    result = _by_scipy(trial, posed := trial.posed(), cz.nonsmooth_bfgs)
    return [_outcome(trial, posed, result, result.nfev, result.message[:70])]


def peer(trial: Trial) -> list[Outcome]:
    posed = trial.posed()
    result = _by_scipy(trial, posed, "SLSQP" if posed.constraints else "L-BFGS-B")
    return [_outcome(trial, posed, result, result.nfev, result.message)]


def campaign(trial: Trial, is_vectorized: bool = False) -> list[Outcome]:
    posed = trial.posed(_CAMPAIGN_RUNS)

    def as_given(function: Function) -> Callable[[np.ndarray], Any]:
        return function if trial.is_exact else _part(function, 0, posed)

    def for_rows(points: np.ndarray) -> Any:
        values, gradients = map(np.array, zip(*map(posed.objective, points), strict=True))
        return (values, gradients) if trial.is_exact else values

    table = {
        "objective": for_rows if is_vectorized else as_given(posed.objective),
        "vectorized": is_vectorized,
        "variables": len(posed.bounds),
        "gradient": "returned" if trial.is_exact else "differences",
        "bounds": posed.bounds,
        "starts": posed.starts,
        "constraints": [
            {"function": as_given(function), "lower": lower, "upper": upper}
            for function, lower, upper in posed.constraints
        ],
    }
    with tempfile.TemporaryDirectory() as folder:
        job = {"seed": 1, "runs": _CAMPAIGN_RUNS, "cases": [table]}
        store = cz.run_campaign(job, f"{folder}/s.zarr", workers=0).store
        (case,) = cz.open_results(store).children.values()
        rows = {name: values.to_numpy() for name, values in case.data_vars.items()}
    outcomes = []
    for run in range(_CAMPAIGN_RUNS):
        row = {name: values[run] for name, values in rows.items()}
        reason = cz.StopReason.from_code(row["stop_reason"])
        row["success"] = reason == "converged"
        outcomes.append(_outcome(trial, posed, row, row["evaluations"], reason))
    return outcomes


def batch(trial: Trial) -> list[Outcome]:
    return campaign(trial, is_vectorized=True)


def _all_methods(seed: int) -> dict[str, list[Outcome]]:
    trial = Trial.of(seed)
    methods = {"single runs": single_run, "L-BFGS-B or SLSQP": peer}
    if seed % _CAMPAIGN_EVERY == 0:
        methods["campaigns"] = campaign
        if not trial.posed().constraints and np.isinf(trial.posed().bounds).all():
            methods["batches"] = batch
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return {name: method(trial) for name, method in methods.items()}


def _figures(outcomes: Sequence[Outcome]) -> list[Any]:
    solvable = [each for each in outcomes if each.has_solution]
    return [
        len(outcomes),
        f"{np.mean([each.is_solved for each in solvable]):.1%}",
        f"{np.mean([each.is_solved and each.is_success for each in solvable]):.1%}",
        sum(each.is_false for each in outcomes),
        sum(each.is_understated for each in outcomes),
        np.median([each.calls for each in outcomes]),
        round(np.mean([each.calls for each in outcomes])),
    ]


def _print_table(outcomes: dict[str, list[Outcome]]) -> None:
    headings = ["method", "gradients", "runs", "solved", "and reported", "false successes"]
    headings += ["errors understated", "median calls", "mean calls"]
    rows = [
        [name, gradients, *_figures(chosen)]
        for name, found in outcomes.items()
        for gradients, is_exact in (("exact", True), ("differences", False))
        if (chosen := [each for each in found if each.is_exact == is_exact])
    ]
    print(tabulate(rows, headings, "github"))


def _plain_trials() -> Iterable[Trial]:
    for problem in filter(lambda problem: problem.has_solution, PROBLEMS):
        for is_exact in (True, False):
            yield from (Trial(problem, (), is_exact, seed) for seed in range(5))


def main(trials: int = 2000, first_seed: int = 1_000_000, lists: bool = False) -> None:
    with np.errstate(all="ignore"):
        plain = [outcome for trial in _plain_trials() for outcome in single_run(trial)]
    outcomes = defaultdict(list, {"single runs, no disguise": plain})
    with ProcessPoolExecutor() as pool:
        for found in pool.map(_all_methods, range(first_seed, first_seed + trials), chunksize=10):
            for name, some in found.items():
                outcomes[name] += some
    _print_table(outcomes)
    for name, found in outcomes.items():
        for each in found:
            is_amiss = each.is_false or each.is_understated or each.has_solution > each.is_success
            if lists and is_amiss and "SLSQP" not in name:
                kind = "FALSE" if each.is_false else "solved" if each.is_solved else "unsolved"
                print(f"{kind:8} {name}, seed {each.trial}: {each.remark}")


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:] if word != "--list"]
    main(*numbers, lists="--list" in sys.argv)
