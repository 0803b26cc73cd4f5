"""The field of values above order 200, against exact support functions."""

import dataclasses
import os
import pickle
import re
import signal
import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import crouzeix_hpc as cz
from tests.numerics.large_matrices import (
    bordered,
    convection_diffusion,
    helmholtz,
    joined,
    moved,
    normal,
    power_law,
    star,
    toeplitz,
)
from tests.support import wait_for

THETA = np.linspace(0, 2 * np.pi, 1441)
RANDOM = np.random.default_rng(0)
CLOUD = RANDOM.normal(size=600) + 1j * RANDOM.normal(size=600)
GRID, ELLIPSE = convection_diffusion(19, 21), toeplitz(400, 1, 2 + 1j, 0.3j)
MATRICES = {
    "convection-diffusion": GRID,
    "complex ellipse": ELLIPSE,
    "a small block that barely stands out": joined(ELLIPSE, normal(np.array([2.94 + 1.93j]))),
    "two blocks that take turns": joined(toeplitz(300, 1, 3, 0.2), toeplitz(301, -1, 3, 0.2)),
    "normal": normal(CLOUD + 5),
    "clustered": normal(np.repeat([1, 2j, 3 + 3j], 200) + 1e-9 * CLOUD),
    "Hermitian": toeplitz(500, -1, 2, -1),
    "skew": toeplitz(500, -1, 0, 1),
    "a slanting segment": moved(toeplitz(300, 1, 0, 1), 1 + 2j, 1),
    "a disc": toeplitz(300, 0, 0, 1),
    "graded": normal(np.logspace(-12, 0, 300) * np.exp(1j * np.linspace(-1, 1, 300))),
    "huge": moved(GRID, 1e290j),
    "tiny": moved(GRID, 1e-290),
    "far away": moved(ELLIPSE, 1, 1e8),
    "a multiple of I": normal(np.full(300, 2 - 1j)),
    "zero": normal(np.zeros(300)),
}


def reach(corners):
    return (np.exp(1j * THETA)[:, None] * corners).real.max(axis=1)


def assert_enclosed(W, support, tolerance=1e-3):
    """The distance between two convex sets is that between their support functions."""
    true, inner, outer = support(THETA), reach(W.points), reach(W.outer)
    rounding = 1e-13 * np.abs(true).max() + 1e-300
    size = (true + support(THETA + np.pi)).max() / 2
    assert (inner <= true + rounding / 10).all() and (true <= outer).all()
    assert (outer - inner).max() <= tolerance * size + 3 * rounding or not true.any()
    assert (np.diff(W.angles) >= 0).all() and W.angles[0] == 0
    short = support(W.angles) - (np.exp(1j * W.angles) * W.points).real
    assert short.max() <= tolerance * size + 3 * rounding


def largest(function):
    best = THETA[function(THETA).argmax()]
    near = minimize_scalar(
        lambda t: -function(best + t), bounds=(-0.01, 0.01), options={"xatol": 1e-14}
    )
    return max(-near.fun, function(best))


@pytest.mark.slow
@pytest.mark.parametrize("form", [lambda A: A, aslinearoperator], ids=["sparse", "operator"])
@pytest.mark.parametrize("name", MATRICES)
def test_the_polygons_enclose_the_boundary(name, form):
    A, support = MATRICES[name]
    assert_enclosed(cz.field_of_values(form(A)), support)


@pytest.mark.slow
@pytest.mark.parametrize("name", MATRICES)
def test_the_extents_keep_their_accuracy_without_the_boundary(name):
    A, support = MATRICES[name]
    W, radius = cz.field_of_values(A), largest(support)
    assert W.radius == pytest.approx(radius, rel=1e-9, abs=0)
    assert W.abscissa == pytest.approx(support(0.0), rel=0, abs=1e-14 * radius)
    crawford = max(0, largest(lambda theta: -support(theta)))
    assert W.crawford == pytest.approx(crawford, rel=2e-9, abs=5e-14 * radius)
    assert "not yet computed" in repr(W)


@pytest.mark.slow
@pytest.mark.parametrize("form", [lambda A: A, aslinearoperator], ids=["sparse", "operator"])
@pytest.mark.parametrize("turn", [1, np.exp(2j)])
def test_a_field_that_nearly_touches_0(form, turn):
    A, support = moved(convection_diffusion(40, 50), turn)
    least = sum(4 * np.sin(np.pi / (2 * n + 2)) ** 2 for n in (40, 50))
    W = cz.field_of_values(form(moved((A, support), 1, -0.99 * least * turn)[0]))
    assert W.crawford == pytest.approx(0.01 * least, rel=1e-9, abs=1e-13)
    assert W.radius == pytest.approx(8 - 1.99 * least, rel=1e-9)


@pytest.mark.slow
def test_a_dense_matrix_in_a_random_basis():
    A, support = joined(toeplitz(300, 1, 3, 0.2j), normal(CLOUD[:220] / 3 + 3))
    Q = np.linalg.qr(RANDOM.normal(size=A.shape))[0]
    W = cz.field_of_values(Q @ (A @ Q.T), 1e-2)
    assert_enclosed(W, support, 1e-2)
    assert W.abscissa == pytest.approx(support(0.0), rel=1e-14)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 2**32), st.integers(-200, 200), st.sampled_from([1e-1, 1e-2, 1e-4]))
def test_random_blocks_at_any_scale(seed, exponent, tolerance):
    random = np.random.default_rng(seed)
    numbers = random.normal(size=(3, 3)) + 1j * random.normal(size=(3, 3)) * random.integers(2)
    blocks = (toeplitz(n, *row) for n, row in zip((2, 30, 200), numbers, strict=True))
    A, support = moved(joined(*blocks), 10.0**exponent)
    assert_enclosed(cz.field_of_values(A, tolerance), support, tolerance)


def test_the_radius_of_an_operators_disc_comes_with_what_is_not_shown():
    shift = sparse.block_diag([[[0, 2], [0, 0]]] * 101)
    with pytest.warns(cz.AccuracyWarning, match="nearly a disc"):
        assert cz.field_of_values(aslinearoperator(shift)).radius == pytest.approx(1, rel=1e-9)


@pytest.mark.slow
def test_results_repeat_in_any_order_and_leave_the_random_state_alone():
    state, A = np.random.get_state()[1].copy(), GRID[0].copy()
    first, second = cz.field_of_values(A), cz.field_of_values(A)
    A.data[:] = 0
    forwards = first.crawford, first.radius, first.points.tolist(), first.outer.tolist()
    backwards = second.outer.tolist(), second.points.tolist(), second.radius, second.crawford
    assert forwards == backwards[::-1] and (np.random.get_state()[1] == state).all()


@pytest.mark.slow
def test_an_operator_needs_a_fixed_number_of_vectors():
    A, _ = convection_diffusion(100, 100)
    transposed = A.T
    W = cz.field_of_values(LinearOperator(A.shape, A.dot, transposed.dot, dtype=float), 0.1)
    _ = cz.field_of_values(aslinearoperator(GRID[0]), 0.1).points  # for the imports
    tracemalloc.start()
    _, peak = W.points, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * (16 * A.shape[0])


@pytest.mark.slow
def test_an_operator_in_single_precision_is_still_enclosed_and_says_what_is_lost():
    A, support = GRID[0].astype(np.float32), GRID[1]
    products = (lambda x, M=M: M @ x.astype(np.float32) for M in (A, A.T))
    W = cz.field_of_values(LinearOperator(A.shape, *products, dtype=np.float32))
    assert (reach(W.outer) >= support(THETA)).all()
    assert 1e-7 < W.noise < 1e-4 and f"noise={W.noise:.1g}" in repr(W)
    for name, exact in (("abscissa", support(0)), ("crawford", -support(np.pi))):
        with pytest.warns(cz.AccuracyWarning, match="may be off by") as caught:
            error = abs(getattr(W, name) - exact)
        assert error <= float(re.search(r"off by (\S+),", str(caught[0].message))[1]) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("form", [lambda A: A, aslinearoperator], ids=["sparse", "operator"])
@pytest.mark.parametrize("make", [star, bordered, power_law])
def test_a_long_row_raises_the_noise_and_is_not_refused(make, form):
    A = make(2000 if make is star else 800)
    W, dense = cz.field_of_values(form(A), 0.02), A.toarray()
    for theta in (0, 1, np.pi) if make is not star else (0,):
        turned = np.exp(1j * theta) * dense if theta else dense
        height = np.linalg.eigvalsh(turned + turned.conj().T)[-1] / 2
        assert (np.exp(1j * theta) * W.outer).real.max() >= height
        if not theta:
            assert W.abscissa == pytest.approx(height, abs=12 * W.noise)
    assert W.noise < 1e-11 * W.radius and W.crawford == 0


@pytest.mark.parametrize("order", [300, 5000, 50_000])
def test_a_transpose_in_place_of_the_adjoint_is_refused(order):
    A = helmholtz(order)
    with pytest.raises(cz.InputError, match="not the adjoint"):
        _ = cz.field_of_values(LinearOperator(A.shape, A.dot, A.T.dot, dtype=complex)).outer


@pytest.mark.parametrize("order", [5, 300])
def test_the_result_is_one_dataclass_with_its_own_matrix(order):
    A = toeplitz(order, 1, 3, 0.5)[0].toarray()
    W, A[0, 0] = cz.field_of_values(A, 0.1), 99
    assert type(W) is cz.FieldOfValues and W.A[0, 0] == 3
    for copy in (W, dataclasses.replace(W), pickle.loads(pickle.dumps(W))):
        assert dataclasses.asdict(copy)["points"].tolist() == W.points.tolist()
        assert copy.outer.tolist() == W.outer.tolist()
    if order > 200:
        with pytest.raises(AttributeError, match="only up to order 200"):
            _ = W.corners


@pytest.mark.slow
def test_long_work_shows_progress_and_ctrl_c_stops_it(capsys, monkeypatch, request):
    monkeypatch.setattr("crouzeix_hpc.numerics.polygons.solver._SECONDS_BETWEEN_LOG_LINES", 0.1)
    W, shown = cz.field_of_values(convection_diffusion(500, 500)[0], progress=True), []

    def interrupt():
        wait_for(
            lambda: shown.append(capsys.readouterr().err) or "products with A" in shown[-1], 60
        )
        os.kill(os.getpid(), signal.SIGINT)

    # A shell's background job starts with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    with pytest.raises(KeyboardInterrupt):
        threading.Thread(target=interrupt).start()
        _ = W.points
    assert "the boundary" in shown[-1]
    wait_for(lambda: not any("work" in each.name for each in threading.enumerate()), 10)


@pytest.mark.slow
def test_the_plot_needs_no_eigenvalues():
    W = cz.field_of_values(aslinearoperator(GRID[0]), 0.05)
    assert [line.get_label() for line in W.plot().lines] == ["boundary of $W(A)$"]
    assert len(W.plot(eigenvalues=[1, 2]).lines) == 2


def operator(matvec=GRID[0].dot, rmatvec=None, shape=GRID[0].shape):
    return LinearOperator(shape, matvec, rmatvec, dtype=float)


@pytest.mark.parametrize(
    ("A", "named"),
    [
        (operator(), "needs an `rmatvec`"),
        (operator(rmatvec=GRID[0].dot), "not the adjoint"),
        (operator(lambda x: x * np.nan, abs), "gave NaN"),
        (operator(lambda x: 1j * x, lambda x: -1j * x), "dtype is real"),
        (operator(shape=(300, 301)), "must be a square matrix"),
        (operator(shape=(10**12, 10**12)), "GB of memory"),
        (sparse.eye_array(300, 301), "must be a square matrix"),
        (sparse.eye_array(300) * np.inf, "NaN or infinity"),
        (np.full((300, 300), np.nan), "NaN or infinity"),
    ],
)
def test_what_is_no_matrix_is_refused_at_once(A, named):
    with pytest.raises(cz.InputError, match=named):
        cz.field_of_values(A)


def test_the_other_functions_keep_their_limit_and_point_here():
    for call in (cz.extremal, lambda A: cz.ratio("z", A)):
        for A in (GRID[0], np.eye(201)):
            with pytest.raises(cz.InputError, match="field_of_values"):
                call(A)


@pytest.mark.parametrize(
    "part",
    [
        toeplitz(5, 1, 2 + 1j, 0.3j),
        joined(toeplitz(2, 0, 0, 1), normal(np.array([1, 1j]))),
        normal(CLOUD[:30]),
        moved(toeplitz(7, 1, 0, 1), 1 + 2j, 1),
        normal(np.array([3.0])),
    ],
)
@pytest.mark.parametrize("tolerance", [1e-5, 1e-2, 1e-8])
def test_a_small_matrix_has_an_outer_polygon_too(part, tolerance):
    for form in (part[0], aslinearoperator(part[0])):
        assert_enclosed(cz.field_of_values(form, tolerance), part[1], 2 * tolerance)


def test_an_adjoint_that_is_too_little_wrong_for_a_refusal_widens_the_polygon():
    """Its error is 5e-5 of the norm."""
    A = helmholtz(200_000)
    W = cz.field_of_values(LinearOperator(A.shape, A.dot, A.T.dot, dtype=complex))
    with pytest.warns(cz.AccuracyWarning, match="check that its `rmatvec`"):
        assert W.outer.imag.min() <= A[0, 0].imag


def test_rows_in_no_order_give_the_same_field_and_the_right_vectors():
    A, support = convection_diffusion(70, 70)
    order = np.random.default_rng(0).permutation(70**2)
    A = A[order][:, order]
    W = cz.field_of_values(A, 1e-2)
    height, point, v = W.support(1.0)
    assert np.vdot(v, A @ v) == pytest.approx(point)
    assert support(1.0) <= height <= (np.exp(1j) * point).real + 0.05
    assert W.abscissa == pytest.approx(support(0.0), rel=1e-12)
