"""Plateaus and the gradient's check, on functions with known minima."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crouzeix_hpc import StopReason
from crouzeix_hpc.problems.objective.plateaus import find_plateaus, highest_hit, shared_digits
from crouzeix_hpc.problems.objective.shared_state import SharedState
from crouzeix_hpc.problems.objective.values import examine, recompute
from tests.optimizers.functions import (
    SINGLE_MINIMA,
    WELL_DEPTHS,
    cancelling,
    leaking_wells,
    lennard_jones,
    minimize,
    model_of,
    scaled,
    taxicab,
)
from tests.optimizers.test_restarted import SEEDS, normal, powers_of_ten

SCALES = {"x_scale": powers_of_ten(40), "f_scale": powers_of_ten(80), "seed": SEEDS}


def plateaus_of(rows):
    has_diverged = rows["stop_reason"] == StopReason.NO_BRACKET.code
    seen = {"f": np.where(has_diverged, np.nan, rows["f"]), "has_moved": rows["iterations"] > 0}
    return find_plateaus(rows | seen)


@pytest.mark.slow
@settings(max_examples=30)
@given(problem=st.sampled_from(SINGLE_MINIMA), offset=st.sampled_from([0, 1, -1e3]), **SCALES)
def test_one_minimum_is_one_plateau_of_all_runs(problem, offset, x_scale, f_scale, seed):
    function, least = problem
    random = np.random.default_rng(seed)
    starts = x_scale * random.uniform(-1, 1, (20, 2)) * 10 ** random.uniform(-2, 1.7, (20, 1))
    [plateau] = plateaus_of(minimize(scaled(function, x_scale, f_scale, offset), starts))
    assert len(plateau.members) == 20
    assert plateau.value / f_scale - offset == pytest.approx(least, abs=1e-9)


@pytest.mark.slow
@settings(max_examples=30)
@given(centre=st.floats(-1.5, 0.5), **SCALES)
def test_runs_that_diverge_neither_join_nor_split_plateaus(centre, x_scale, f_scale, seed):
    starts = np.random.default_rng(seed).normal([0, centre], [2, 1], (150, 2))
    rows = minimize(scaled(leaking_wells, x_scale, f_scale), x_scale * starts)
    counts = [np.sum(abs(rows["f"] / f_scale - depth) < 1e-9) for depth in WELL_DEPTHS]
    expected = [(depth, n) for depth, n in zip(WELL_DEPTHS, counts, strict=True) if n >= 5]
    found = [(plateau.value / f_scale, len(plateau.members)) for plateau in plateaus_of(rows)]
    assert expected and np.array(found) == pytest.approx(np.array(expected), abs=1e-9)


def test_a_rare_well_is_not_lost_in_a_near_one_beside_a_far_one():
    def wells(x):
        depth, centre = min([(0, 0), (1e-9, 3), (100, 60)], key=lambda w: w[0] + (x[0] - w[1]) ** 2)
        return depth + (x[0] - centre) ** 2, 2 * (x - centre)

    rows = minimize(
        wells, np.repeat([0.01, 3.01, 60.01], [6, 100, 30])[:, None] + normal(136, 1) / 1e3
    )
    found = plateaus_of(rows)
    assert [plateau.value for plateau in found][:2] == pytest.approx([0, 1e-9], abs=1e-15)
    assert [len(plateau.members) for plateau in found] == [
        np.sum(abs(rows["f"] - plateau.value) < 1e-12) for plateau in found
    ]


def test_runs_that_were_cut_short_make_no_plateau():
    assert not plateaus_of(minimize(taxicab, normal(300, 6), max_iterations=8))


@pytest.mark.parametrize(
    ("low", "high", "text"),
    [
        (-44.326801419535, -44.326801419533, "-44.3268014195"),
        (0.4374999999, 0.4375000001, "0.437500000"),
        (1.2341e-200, 1.2344e-200, "1.234e-200"),
        (-4e-16, 4e-16, "0"),
        (0, 3e-29, "0"),
        (0, 0, "0"),
        (181.0, 184.0, "1.8e+02"),
    ],
)
def test_a_plateau_is_printed_with_the_digits_that_its_runs_share(low, high, text):
    assert shared_digits(low, high) == text


def examined(function, starts):
    size = starts.shape[1]
    return examine(model_of(function, size), SharedState(-1, size, 0), starts, 10)


@pytest.mark.slow
@given(problem=st.sampled_from(SINGLE_MINIMA), offset=st.sampled_from([0, 1e3]), **SCALES)
def test_a_right_gradient_agrees_and_a_wrong_one_differs(problem, offset, x_scale, f_scale, seed):
    right = scaled(problem[0], x_scale, f_scale, offset)
    starts = x_scale * np.random.default_rng(seed).normal(size=(10, 2))

    def wrong(x):
        value, gradient = right(x)
        return value, gradient + [0, 0.05 * abs(gradient).max()]

    assert examined(right, starts).gradient.verdict == "agrees"
    assert examined(wrong, starts).gradient.verdict == "differs"


def in_single_precision(x):
    x = x.astype(np.float32)
    return (x**4).sum() + 100, 4 * x**3


@pytest.mark.parametrize(
    ("function", "starts"),
    [
        (lennard_jones, np.random.default_rng(1).uniform(size=(5, 39))),
        (taxicab, np.ones((5, 3))),  # on the kink
        (cancelling, np.ones((5, 3))),  # at the minimum
        (in_single_precision, normal(5, 3)),
        (lambda x: (1e12, 0 * x) if x[0] < 1 else (x @ x, 2 * x), normal(50, 2)),
        (
            lambda x: (abs(x[0]) + 1e-7 * np.sin(1e7 * x[0]), np.sign(x) + np.cos(1e7 * x)),
            normal(5, 1),
        ),
    ],
)
def test_a_right_gradient_agrees_where_differences_are_poor(function, starts):
    assert examined(function, starts).gradient.verdict == "agrees"


def test_a_noisy_function_is_not_checked():
    random = np.random.default_rng(1)
    found = examined(lambda x: (x @ x + 1e-6 * random.normal(), 2 * x), normal(5, 2))
    assert "two calls" in found.noise and found.gradient.verdict == "unchecked"


@pytest.mark.slow
@given(**SCALES)
def test_other_rounding_is_no_change_but_the_ninth_digit_is(x_scale, f_scale, seed):
    def plain(x):
        return (x - 1) @ (x - 1), 2 * (x - 1)

    starts, shared = (
        x_scale * np.random.default_rng(seed).normal(size=(5, 3)),
        SharedState(-1, 3, 0),
    )
    rows, other = (
        minimize(scaled(cancelling, x_scale, f_scale), starts),
        model_of(scaled(plain, x_scale, f_scale), starts.shape[1]),
    )
    assert not recompute(other, shared, 0, starts, rows["f_start"], 0)[1].any()
    assert not recompute(other, shared, 0, rows["x"], rows["f"], rows["f_variation"])[1].any()
    assert recompute(other, shared, 0, starts, rows["f_start"] * (1 + 1e-9), 0)[1].all()


def test_one_low_run_does_not_split_a_plateau():
    """All runs agree with each other, but the lowest agrees with only a third of the others."""
    f = 0.125 + np.append(-3.1e-12, np.linspace(0, 3e-13, 60))
    sample = {
        "run": np.arange(61),
        "f": f,
        "f_variation": np.full(61, 1e-13),
        "d_norm": np.zeros(61),
        "has_moved": np.ones(61, bool),
        "stop_reason": np.full(61, StopReason.CONVERGED.code),
    }
    assert [len(plateau.members) for plateau in find_plateaus(sample)] == [61]
    assert highest_hit(sample, {name: values[0] for name, values in sample.items()}) >= f.max()
