"""Whole runs, where BFGS has hunted for the evaluator's blind spots."""

import numpy as np
import pytest

import crouzeix_hpc as cz
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.campaign.task import Task, run_task
from crouzeix_hpc.problems.crouzeix.case import Case
from tests.pairs import CONE, disguised, exact_pair, gaussian_pair
from tests.reference import reference_ratio

FIELDS = ["real", "complex"]


def runs(case, first, count, **settings):
    job = load_job({"seed": 5, "runs": 1, "cases": case.attributes(), **settings})
    return run_task(Task(job, case, first, count)).rows


@pytest.mark.slow
@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize(
    ("n", "m"), [(2, 3), (3, 2), (3, 3), (4, 4), (5, 3), (6, 5), (7, 2), (8, 8), (9, 3), (10, 10)]
)
def test_final_pairs_against_the_independent_evaluator(n, m, field):
    rows = runs(Case(n, m, field), 0, 25)
    expected = [reference_ratio(c, A) for c, A in zip(rows["c"], rows["A"], strict=True)]
    assert rows["f"] == pytest.approx(expected, rel=1e-9)
    assert rows["f"].min() >= 0.5 - 1e-10


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("settings", [{}, {"alpha": 60}, {"method": "normalized"}], ids=str)
def test_a_run_does_not_depend_on_its_neighbours(field, settings):
    case = Case(3, 4, field)
    together = runs(case, 0, 30, **settings)
    for run in range(30):
        alone = runs(case, run, 1, **settings)
        for name in together.keys() - {"seconds"}:
            assert alone[name][0].tobytes() == together[name][run].tobytes(), (run, name)


@pytest.mark.parametrize("is_complex", [False, True])
def test_minimize_brings_a_full_matrix_to_the_runs_structure(is_complex):
    c, A = gaussian_pair(2, 4, 3, is_complex)
    result = cz.minimize(c, A)
    assert not np.tril(result.A, -1 if is_complex else -2).any()
    assert result.history[0] == pytest.approx(cz.ratio(c, A).value)
    assert result.f == pytest.approx(cz.ratio(result.c, result.A).value, rel=1e-13)
    assert result.f < result.history[0]
    assert len(result.history) - 1 == result.iterations < result.evaluations


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("s", [1e4, 1e9])
def test_refine_takes_the_exact_pair_to_one_half_where_the_papers_method_stops(s, field):
    assert cz.minimize(*exact_pair(s), field=field).f == pytest.approx(27 / 32)
    result = cz.refine(*exact_pair(s), field=field)
    assert result.f == pytest.approx(0.5, abs=1e-7)
    assert (np.linalg.norm(result.A, 2), np.linalg.norm(result.c)) == pytest.approx((1, 1))
    assert abs(np.trace(result.A)) < 1e-14


def test_refine_leaves_a_stationary_pair_alone_and_respects_its_budget():
    cone = cz.refine([1, 1, 1], disguised(CONE))
    assert (cone.stop_reason, cone.iterations) == ("stationary", 0)
    short = cz.refine(*exact_pair(), bfgs={"max_iterations": 2}, budget={"rounds": 3})
    assert (short.stop_reason, short.iterations) == ("budget_spent", 6)


@pytest.mark.slow
def test_the_normalized_method_gets_below_one_where_the_papers_does_not():
    case = Case(8, 8, "real")
    assert np.mean(runs(case, 0, 10)["f"] < 0.6) == 0
    assert np.mean(runs(case, 0, 10, method="normalized")["f"] < 0.6) >= 0.3
