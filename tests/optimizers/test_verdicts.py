"""A success is true however the problem is written, and a failure names its cause."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import odeint
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der

import crouzeix_hpc as cz
from benchmarks import verdicts
from crouzeix_hpc import optimizers
from crouzeix_hpc.kernel.machine.generators import MOST_FRAMES
from crouzeix_hpc.optimizers import Traits
from crouzeix_hpc.optimizers.bfgs import Bfgs

INF = np.inf
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def solve(*arguments, **keywords):
    return minimize(*arguments, method=cz.nonsmooth_bfgs, **keywords)


def assert_true_and_mostly_reported(outcomes):
    assert [each for each in outcomes if each.is_false] == []
    # Ripples have minima of their own, which a verdict may rightly speak of.
    assert [each for each in outcomes if each.is_understated and "ripples" not in each.trial] == []
    solvable = [each for each in outcomes if each.has_solution]
    assert np.mean([each.is_solved for each in solvable]) >= 0.95
    assert np.mean([each.is_success for each in solvable]) >= 0.85


@pytest.mark.parametrize("first_seed", [0, 60])
def test_single_runs_of_disguised_problems(first_seed):
    trials = map(verdicts.Trial.of, range(first_seed, first_seed + 60))
    assert_true_and_mostly_reported([verdicts.single_run(trial)[0] for trial in trials])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::crouzeix_hpc.errors.ObjectiveWarning")
def test_campaigns_and_batches_of_disguised_problems():
    outcomes = []
    for trial in map(verdicts.Trial.of, range(200, 206)):
        is_batch = trial.seed % 2 and not trial.posed().constraints
        outcomes += verdicts.campaign(trial, is_vectorized=bool(is_batch))
    assert_true_and_mostly_reported(outcomes)


def test_a_run_does_not_depend_on_the_runs_before_it():
    for trial in map(verdicts.Trial.of, range(100)):
        posed = trial.posed(runs=3)
        traits = Traits(*posed.bounds.T, trial.is_exact)
        if posed.constraints or "fresh_noise" in str(trial):
            continue
        ends = []
        for starts in (posed.starts, posed.starts[-1:]):
            bfgs = Bfgs(len(posed.bounds), cz.BfgsSettings(), traits)
            for start in starts:
                bfgs.start(start)
                end = bfgs.finish(lambda x, _, posed=posed: posed.objective(x))
            ends.append(np.hstack(end).tobytes())
        assert ends[0] == ends[1], trial


def bowl(x):
    return np.sum((x - [1, 2]) ** 2)


@pytest.mark.parametrize(
    ("function", "start", "bounds", "accuracy"),
    [
        (lambda x: 1e8 + bowl(x), [3, 0.5], None, 1e-3),
        (lambda x: np.float32(bowl(x.astype(np.float32))), [3, 3], None, 1e-5),
        (bowl, [0, 0], [(1e-9, 10)] * 2, 1e-6),
        (bowl, [6e9, -3e9], [(-1e10, 1e10)] * 2, 1e-6),
    ],
)
def test_the_default_differences_reach_the_minimizer(function, start, bounds, accuracy):
    result = solve(function, start, bounds=bounds)
    assert result.success and result.x == pytest.approx([1, 2], abs=accuracy)


def test_a_fit_with_an_amplitude_of_4e_9():
    t, truth = np.linspace(-3, 3, 61), np.array([4e-9, 0.5, 0.6])

    def peak(p):
        return p[0] / (1 + ((t - p[1]) / p[2]) ** 2)

    result = solve(lambda p: np.sum((peak(p) - peak(truth)) ** 2), [2.4e-9, -0.3, 1])
    assert np.abs(result.x) / truth == pytest.approx(1, abs=1e-5)


def test_a_fit_through_an_adaptive_solver_succeeds_at_the_minimum_of_the_accurate_misfit():
    """The data come from the model at (0.8, 0.3), so the accurate misfit is least there."""

    def populations(rates, tolerance):
        def change(y, _):
            return -rates[0] * y[0] ** 2, rates[0] * y[0] ** 2 - rates[1] * y[1]

        return odeint(change, [2, 0], np.linspace(0, 9, 10), rtol=tolerance, atol=tolerance)

    def misfit(rates, tolerance):
        return 1 + np.sum((populations(rates, tolerance) - data) ** 2)

    data = populations([0.8, 0.3], 1e-12)
    for start in np.random.default_rng(0).uniform(0.05, 3, (4, 2)):
        result = solve(misfit, start, (1e-6,), bounds=[(0.01, 5)] * 2)
        assert result.success and misfit(result.x, 1e-12) < 1 + 1e-6


def test_a_root_at_a_bound_does_not_hide_the_other_variable():
    def root(x):
        return np.sqrt(x[0]) + (x[1] - 1) ** 2, [0.5 / np.sqrt(x[0]), 2 * (x[1] - 1)]

    for start in np.random.default_rng(0).uniform(0.1, 3, (10, 2)):
        result = solve(root, start, jac=True, bounds=[(0, 4), (-3, 3)])
        assert result.success and result.fun < 1e-15 and result.x[0] == 0


def test_a_loose_tol_ends_a_run_early_but_gives_no_verdict():
    result = solve(lambda x: rosen(x) + 1e5, [-1.2, 1], jac=rosen_der, tol=1e-3)
    assert not result.success and "`tol`" in result.message and result.f_variation == INF
    assert result.d_norm >= 0.99 * np.linalg.norm(rosen_der(result.x))


def test_a_large_variable_does_not_hide_a_contradiction():
    def cost(x):
        return x[0] ** 2 + (x[1] / 1e8 - 1) ** 2, [2 * x[0], 2e-8 * (x[1] / 1e8 - 1)]

    limits = [LinearConstraint([1, 0], 0.55, INF), LinearConstraint([1, 0], -INF, 0.5)]
    result = solve(cost, [0.3, 7e7], jac=True, constraints=limits)
    assert result.stop_reason == "infeasible" and result.maxcv >= 0.025


@pytest.mark.slow
def test_a_huge_gradient_does_not_make_an_unstable_loop_feasible():
    random = np.random.default_rng(3)
    A = random.normal(size=(8, 8)) / np.sqrt(8) - 0.3 * np.eye(8)
    B, C = random.normal(size=(8, 2)), random.normal(size=(3, 8))

    def abscissa(gains):
        return np.linalg.eigvals(A + B @ gains.reshape(2, 3) @ C).real.max()

    def slope(gains):
        values, left, right = scipy.linalg.eig(A + B @ gains.reshape(2, 3) @ C, left=True)
        u, v = (vectors[:, values.real.argmax()] for vectors in (left.conj(), right))
        return (np.outer(u @ B, C @ v) / (u @ v)).real.ravel()

    limit = NonlinearConstraint(abscissa, -INF, -0.7, slope)
    for start in random.normal(size=(3, 6)):
        result = solve(
            lambda x: (x @ x, 2 * x), start, jac=True, constraints=limit, options={"maxiter": 300}
        )
        is_said_infeasible = "no feasible point" in result.message.lower()
        assert is_said_infeasible == (abscissa(result.x) > -0.7 + 1e-9)


@pytest.mark.parametrize(("tolerance", "is_met"), [(1e-3, True), (1e-5, False)])
def test_a_tolerance_is_in_the_constraints_own_units(tolerance, is_met):
    never_zero = {"type": "eq", "fun": lambda x: x[0] ** 2 + 1e-4, "tolerance": tolerance}
    result = solve(bowl, [1, 1], constraints=never_zero)
    assert (result.stop_reason != "infeasible") == is_met and 1e-4 <= result.maxcv <= 1e-3


def test_an_infeasible_run_that_spent_its_iterations_says_both():
    far = NonlinearConstraint(lambda x: np.exp(x).sum(), -INF, -1)
    result = solve(bowl, [30, 30], constraints=far, options={"maxiter": 2})
    assert result.stop_reason == "iteration_limit" and "no feasible point" in result.message


@pytest.mark.parametrize("jac", [None, lambda x: 2 * (x - [3, 2, 5])])
def test_the_multipliers_balance_the_gradient(jac):
    """At (1.5, 0.5, 1), ∇f is (−3, −3, −8)."""
    limits = [LinearConstraint([1, 1, 0], -INF, 2), LinearConstraint([1, 0, 0], -7, 7)]
    bounds = [(None, None)] * 2 + [(0, 1)]
    result = solve(
        lambda x: np.sum((x - [3, 2, 5]) ** 2),
        [0, 0, 0],
        (),
        jac=jac,
        bounds=bounds,
        constraints=limits,
    )
    assert result.success and result.jac == pytest.approx([-3, -3, -8], rel=1e-5)
    assert result.multipliers == pytest.approx([3, 0], rel=1e-5)
    assert result.bound_multipliers == pytest.approx([0, 0, 8], rel=1e-5)


def test_the_multiplier_of_a_constraint_with_a_kink_is_the_slope_of_the_minimum():
    """Within |x₀| + |x₁| ≤ r, the least f is (3 − r)² + ¼ near r = 1."""
    diamond = NonlinearConstraint(lambda x: np.abs(x).sum(), -INF, 1, np.sign)
    result = solve(
        lambda x: (np.sum((x - [3, 0.5]) ** 2), 2 * (x - [3, 0.5])),
        [0.2, 0.3],
        jac=True,
        constraints=diamond,
    )
    assert result.success and result.multipliers == pytest.approx([4], rel=1e-4)


@pytest.mark.parametrize(
    ("function", "jac", "said"),
    [
        (bowl, lambda x: 0 * x, "The gradient is wrong.*cuts the graph"),
        (bowl, lambda x: [2 * (x[0] - 1), 0], "The gradient is wrong"),
        (bowl, lambda x: 2 * (x - [1, 3]), "The gradient is wrong"),
        (bowl, lambda x: x * np.nan, "gradient.*NaN.*square root of 0"),
        (lambda x: bowl(x) if x[0] > 2 else np.nan, None, "not finite.*bound or a constraint"),
        (lambda x: 7.0, None, "no variable changes f"),
    ],
)
def test_a_failure_names_its_cause(function, jac, said):
    result = solve(function, [3.0, 4.0], jac=jac)
    assert not result.success and re.search(said, result.message), result.message


@pytest.mark.parametrize(
    ("function", "said"),
    [
        (lambda x: np.float32(1 + bowl(x)), "single precision"),
        (lambda x: 1 + bowl(x) + 1e-7 * np.sin(1e12 * x).sum(), "noise of about"),
    ],
)
def test_a_success_names_what_limits_its_digits(function, said):
    result = solve(function, [3.0, 4.0])
    assert result.success and said in result.message and "differs" not in result.message
    assert bowl(result.x) <= 16 * result.f_variation < 1e-2


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({"difference_step": [1e-3, 1e-4]}, [1e-3, 1e-4]),
        ({"eps": 1e-3}, [1e-3, 1e-3]),
        ({"finite_diff_rel_step": 1e-4}, [3e-4, 4e-4]),
    ],
)
@pytest.mark.parametrize("constraints", [(), LinearConstraint([1, 1], -9, 9)])
def test_the_users_steps_are_taken(options, steps, constraints):
    points = []
    result = solve(
        lambda x: points.append(x) or bowl(x), [3.0, 4.0], constraints=constraints, options=options
    )
    assert np.array(points[1:3]) - [3, 4] == pytest.approx(np.diag(steps))
    assert result.success and result.x == pytest.approx([1, 2], abs=1e-6)


def test_a_stated_noise_is_the_least_that_the_verdict_allows_for():
    result = solve(lambda x: 1 + bowl(x), [3.0, 4.0], options={"noise": 1e-6})
    assert result.success and 1e-6 <= result.f_variation < 1e-3


@pytest.mark.slow
def test_a_jax_function_may_slice_by_x():
    def lowest_part(x):
        return ((x - 1) ** 2).sum() + (x[: 1 + (x[0] > 0)] ** 2).sum()

    result = solve(lowest_part, [2.0, 2.0, 2.0], options={"gradient": "jax"})
    assert result.success and result.x == pytest.approx([0.5, 0.5, 1])


@pytest.mark.slow
def test_a_jax_function_that_was_compiled_in_single_precision_is_named_or_works():
    import jax

    X = np.random.default_rng(0).normal(size=(9, 2))
    loss = jax.jit(lambda w: jax.numpy.sum((X @ [1, -2] - X @ w) ** 2))
    loss(np.ones(2))
    try:
        # JAX may keep the constants in single precision, which moves the least value off 0.
        assert solve(loss, [1, 1], options={"gradient": "jax"}).x == pytest.approx([1, -2], 1e-6)
    except cz.InputError as error:
        assert "jax_enable_x64" in str(error)


@pytest.mark.torch
def test_a_torch_function_that_cuts_its_graph_is_named():
    import torch

    def cut(x):
        return ((torch.tensor([x[0], x[1]]) - 1) ** 2).sum()

    result = solve(cut, [3.0, 4.0], options={"gradient": "torch"})
    assert not result.success and "cuts the graph" in result.message


def test_procedures_nest_within_their_frames():
    """Compiled code has no bounds checks, so the depth is counted in the source."""
    callees = {}
    for path in Path(optimizers.__file__).parent.glob("*.py"):
        for function in ast.parse(path.read_text()).body:
            if isinstance(function, ast.FunctionDef):
                calls = (node.func for node in ast.walk(function) if isinstance(node, ast.Call))
                if any(isinstance(node, ast.Yield) for node in ast.walk(function)):
                    assert function.name not in callees
                    callees[function.name] = {getattr(call, "id", None) for call in calls}

    def depth(name):
        return 1 + max(map(depth, callees[name] & callees.keys()), default=0)

    assert 5 < depth("_perform") <= MOST_FRAMES
