"""The values of the strip and the sectors, against an independent evaluator and known results."""

import math
import re

import numpy as np
import pytest

from crouzeix_hpc.problems.domain.case import MAX_DOMAIN_ORDER, DomainCase
from crouzeix_hpc.problems.domain.job import DomainJob, SmoothBfgsSettings
from crouzeix_hpc.problems.domain.proof import Unproved, prove, rounded_down
from crouzeix_hpc.problems.domain.runs import DomainMinimizer, evaluate
from crouzeix_hpc.settings import StopReason
from tests.problems import domain_reference as reference
from tests.support import ROOT

JOB = DomainJob(seed=1, runs=1, cases=[{"domain": "strip", "n": 2}])


def final_rows(angle, n, count, minus_signs=None):
    case = DomainCase(angle, n, minus_signs or n // 2)
    return JOB.minimizer(case).run(JOB.starts(case, 0, count))


def assert_right(rows, angle):
    for A, zeros, f in zip(rows["A"], rows["zeros"], rows["f"], strict=True):
        assert f * reference.norm(A, zeros, angle) == pytest.approx(1, abs=1e-9)
        assert reference.is_inside(A, angle)
        assert prove(A, zeros, angle).confirms(f)


# From SciPy's BFGS on dense matrices H + iK and R(cos α + iK sin α)R, with NumPy's eigenvectors;
# benchmarks/domains.py has that method for the strip.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("angle", "n", "best"),
    [
        *[(0, 2, 1.5876593), (0, 3, 1.5940071), (0, 4, 1.6723401), (0, 5, 1.6840955)],
        *[(0, 6, 1.7266205), (22.5, 2, 1.5389163), (22.5, 4, 1.5848739), (45, 2, math.sqrt(2))],
        *[(45, 6, math.sqrt(2)), (67.5, 2, 1.2403683), (67.5, 6, 1.2403683), (1e-6, 4, 1.6723401)],
    ],
)
def test_the_best_values_are_those_of_another_method(angle, n, best):
    assert 1 / final_rows(angle, n, 60)["f"].min() == pytest.approx(best, abs=6e-8)


@pytest.mark.slow
@pytest.mark.parametrize("angle", [0, 1e-6, 22.5, 45, 80, 89.9999])
@pytest.mark.parametrize(("n", "count"), [(2, 5), (5, 8), (9, 2)])
def test_final_rows_are_right(angle, n, count):
    assert_right(final_rows(angle, n, count), angle)


@pytest.mark.slow
@pytest.mark.parametrize(("angle", "n"), [(0, 24), (30, 24), (85, 24)])
def test_final_rows_of_a_high_order_are_right(angle, n):
    assert_right(final_rows(angle, n, 1), angle)


@pytest.mark.slow
def test_the_highest_order_is_proved():
    rows = final_rows(10, MAX_DOMAIN_ORDER, 1)
    assert prove(rows["A"][0], rows["zeros"][0], 10).confirms(rows["f"][0])


@pytest.mark.slow
@pytest.mark.parametrize("angle", [0, 45, 88])
def test_runs_that_hunt_for_rounding_errors_find_none(angle):
    """From starts with no order, and with no tolerance, eigenvalues merge and zeros run off."""
    case, rng = DomainCase(angle, 6, 3), np.random.default_rng(2)
    starts = rng.normal(size=(150, case.variables)) * rng.choice([0.01, 1, 8], (150, 1))
    rows = DomainMinimizer(case, SmoothBfgsSettings(gradient_tolerance=0.0)).run(starts)
    rows = {name: values[np.isfinite(rows["f"])] for name, values in rows.items()}
    errors = evaluate(rows["A"], rows["zeros"], angle)[1]
    assert len(errors) > 90 and errors.max() > 1e-10
    worst = np.r_[np.argsort(errors)[-8:], rows["f"].argmin(), abs(rows["zeros"]).max(1).argmax()]
    assert_right({name: values[worst] for name, values in rows.items()}, angle)


def hard_pair(kind, gap, rng):
    """In the strip's coordinates: eigenvalues and zeros."""
    values, zeros = (rng.normal(size=k) * 2 + 1j * rng.uniform(-0.5, 0.5, k) for k in (4, 3))
    if kind in ("double", "triple"):
        values[1] = values[0] + gap
        values[2] = values[0] - 1j * gap if kind == "triple" else values[2]
    elif kind == "boundary":
        values[0], zeros[0] = 0.3 + 1j * (1 - gap), 0.3 + gap + 1j * (1 - 2 * gap)
    elif kind == "far zero":
        zeros[0] = -4 * math.log(gap)
    else:
        values, zeros = values - 3 * math.log(gap), zeros - 3 * math.log(gap)
    return values, zeros


@pytest.mark.parametrize("kind", ["double", "triple", "boundary", "far zero", "all far"])
@pytest.mark.parametrize("angle", [0, 0.01, 60])
def test_the_error_bound_holds_until_doubles_give_out(kind, angle):
    rng, bounds = np.random.default_rng(3), []
    for gap in 10.0 ** -np.arange(1, 17):
        values, zeros = hard_pair(kind, gap, rng)
        A = np.triu(rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4)), 1) / 2
        if alpha := math.radians(angle):
            values, zeros = np.exp(alpha * values), np.exp(alpha * zeros)
            A *= alpha * np.sqrt(abs(np.outer(values, values)))
        A += np.diag(values)
        (f,), (bound,) = evaluate(A[None], zeros[None], angle)
        bounds.append(bound)
        if bound < 0.1:
            assert abs(f * reference.norm(A, zeros, angle) - 1) <= bound, gap
    assert bounds[0] < 1e-11
    assert (bounds[-1] < 1e-10) == ("far" in kind)


@pytest.mark.parametrize(
    ("angle", "n", "minus_signs"), [(0, 2, 1), (0, 5, 2), (30, 2, 1), (30, 6, 2), (80, 5, 1)]
)
def test_the_gradient_agrees_with_differences(angle, n, minus_signs):
    case = DomainCase(angle, n, minus_signs)
    minimizer = DomainMinimizer(case, SmoothBfgsSettings(max_iterations=0))
    x, steps = JOB.starts(case, 0, 1), 1e-5 * np.eye(case.variables)
    differences = (minimizer.run(x + steps)["f"] - minimizer.run(x - steps)["f"]) / 2e-5
    minimizer.run(x)
    assert minimizer.search.gradient[: case.variables] == pytest.approx(differences, abs=1e-7)


def test_a_start_that_has_no_value_is_stored_as_such():
    case = DomainCase(30, 3, 1)
    starts = np.repeat([[0.0], [np.inf], [1e4]], case.variables, axis=1)
    rows = JOB.minimizer(case).run(starts)
    assert np.isnan(rows["f"]).all() and set(rows["stop_reason"]) == {StopReason.NOT_FINITE.code}


@pytest.mark.parametrize("angle", [0, 1e-3, 30, 89])
def test_the_proof_refuses_what_is_barely_outside(angle):
    rows = final_rows(angle, 4, 1)
    A, zeros = rows["A"][0], rows["zeros"][0]
    proof = prove(A, zeros, angle)
    assert proof.lower - 1e-15 <= reference.norm(A, zeros, angle) <= proof.upper + 1e-15
    assert proof.upper - proof.lower < 1e-12 and not proof.confirms(rows["f"][0] * (1 - 3e-9))
    wider = A + 1e-11 * np.triu(A, 1)
    assert not reference.is_inside(wider, angle)
    with pytest.raises(Unproved, match=r"W\(A\) is not inside"):
        prove(wider, zeros, angle)
    outside = np.exp(1.000001j * math.radians(angle)) if angle else 1.000001j
    with pytest.raises(Unproved, match="a zero is not inside"):
        prove(A, np.r_[zeros[1:], outside], angle)
    with pytest.raises(Unproved, match="not triangular"):
        prove(A.T, zeros, angle)


def test_a_printed_bound_is_rounded_down():
    assert str(rounded_down(1.9999999999)) == "1.999999999"


@pytest.mark.slow
def test_the_manuals_bounds_are_proved_by_the_shipped_matrices():
    best, claims = np.load(ROOT / "docs/domains.npz"), []
    for line in (ROOT / "docs/domains.md").read_text().splitlines():
        if match := re.fullmatch(r"\| (\d+) \| (1\.\d+) \| \d+% \|", line):
            claims.append((f"strip_n{match[1]}", 0, match[2]))
        elif match := re.fullmatch(r"\| ([\d.]+)° \| (.*) \|", line):
            bounds = zip((2, 3, 4, 6, 8, 12), match[2].split(" | "), strict=True)
            claims += [(f"sector{match[1]}_n{n}", float(match[1]), bound) for n, bound in bounds]
    assert 2 * len(claims) == len(best) > 200
    for name, angle, bound in claims:
        proof = prove(best[f"{name}_A"], best[f"{name}_zeros"], angle)
        assert str(rounded_down(proof.lower, len(bound) - 2)) == bound, name
        assert len(best[f"{name}_A"]) == int(name.rpartition("_n")[2])
