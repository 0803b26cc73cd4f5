"""Fields of values in other inner products, against dense generalized eigenvalues and real
GMRES."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, gmres

import crouzeix_hpc as cz

from .large_matrices import convection_diffusion, toeplitz

THETA = np.linspace(0, 2 * np.pi, 9)[:-1] + 0.1


def dense(A):
    return A.toarray() if sparse.issparse(A) else A


def heights(K, G):
    """The largest Re(e^{iθ}·v*Kv / v*Gv), by LAPACK's generalized eigenvalues."""
    turned = (np.exp(1j * theta) * dense(K) for theta in THETA)
    return np.array([scipy.linalg.eigvalsh(H + H.conj().T, dense(G))[-1] / 2 for H in turned])


def reach(corners):
    return (np.exp(1j * THETA)[:, None] * corners).real.max(axis=1)


def pencil(seed, order, is_complex):
    """A sparse K, and a positive definite G whose rows have sizes up to 100 apart."""
    random = np.random.default_rng(seed)

    def scattered():
        entries = sparse.random_array((order, order), density=3 / order, rng=random)
        return entries * np.exp(1j * random.uniform(0, 6)) if is_complex else entries

    weights = sparse.diags_array(10 ** random.uniform(-0.5, 0.5, order))
    B = scattered() / 2
    G = weights @ (B @ B.conj().T + sparse.eye_array(order)) @ weights
    K = weights @ (scattered() - scattered() + 9 * sparse.eye_array(order)) @ weights
    return K.tocsr(), G.tocsr()


def residuals_of_gmres(A, b, steps):
    found = []
    gmres(
        A, b, rtol=1e-12, restart=steps, maxiter=1, callback=found.append, callback_type="pr_norm"
    )
    return np.array(found)


FORMS = {
    "small": (30, dense),
    "dense": (210, dense),
    "sparse": (230, sparse.csr_array),
    "operator": (220, aslinearoperator),
}


@pytest.mark.parametrize("name", ["mass", "inner_product"])
@pytest.mark.parametrize("form", FORMS)
def test_polygons_and_bounds_agree_with_dense_values(form, name):
    order, convert = FORMS[form]
    seed = 2 * list(FORMS).index(form) + (name == "mass")
    K, G = pencil(seed, order, is_complex=seed % 4 in (0, 3))
    unit, unit_of_g = 10.0 ** np.random.default_rng(seed).integers(-60, 60, 2)
    K, G = unit * unit_of_g * K, unit_of_g * G
    A = np.linalg.solve(dense(G), dense(K))
    given = K if name == "mass" else sparse.csr_array(A)
    W = cz.field_of_values(convert(given), 1e-2, **{name: G})

    true = heights(K, G)
    gap = 1e-2 * np.ptp(W.outer.real) * 1.5
    assert (reach(W.points) <= true + 1e-11 * unit).all()
    assert (true <= reach(W.outer)).all()
    assert (reach(W.outer) - reach(W.points) <= gap).all()
    largest = scipy.linalg.eigvalsh(dense(K + K.conj().T) / 2, dense(G))[-1]
    assert W.abscissa == pytest.approx(largest, rel=1e-10)
    assert 1 <= W.distortion / np.sqrt(np.linalg.cond(dense(G))) <= 1.01

    line = W.support(THETA[1])
    assert np.vdot(line.vector, G @ line.vector) == pytest.approx(1)
    assert np.vdot(line.vector, K @ line.vector) == pytest.approx(line.point, rel=1e-9)
    assert true[1] <= line.height <= (np.exp(1j * THETA[1]) * line.point).real + gap

    R = scipy.linalg.cholesky(dense(G / unit_of_g))
    similar = R @ (A / unit) @ np.linalg.inv(R)
    for weighted, matrix in ((False, A / unit), (True, similar)):
        found = residuals_of_gmres(matrix, np.ones(order), 30)
        bounds = W.gmres_bound(1 + np.arange(len(found)), weighted=weighted)
        assert (found <= bounds + 1e-12).all()
        assert bounds[-1] < 0.1
        norm = np.linalg.norm(scipy.linalg.expm(-matrix), 2)
        assert norm <= W.norm_bound(lambda z: np.exp(-z / unit), 1e-2, weighted=weighted)


def test_a_large_sparse_pencil_has_the_known_extents_and_can_be_pickled():
    """Linear elements for −u″ on a line: both matrices have sines as eigenvectors."""
    order = 20_000
    K, M = toeplitz(order, -1, 2.5, -1)[0], toeplitz(order, 1 / 6, 4 / 6, 1 / 6)[0]
    cosine = np.cos(np.pi / (order + 1))
    W = pickle.loads(pickle.dumps(cz.field_of_values(K, mass=M)))
    assert W.abscissa == pytest.approx((2.5 + 2 * cosine) / ((2 - cosine) / 3), rel=1e-11)
    assert W.crawford == pytest.approx((2.5 - 2 * cosine) / ((2 + cosine) / 3), rel=1e-9)
    assert pickle.loads(pickle.dumps(W)).crawford == W.crawford


@pytest.mark.parametrize("order", [4, 300])
def test_a_bad_inner_product_is_refused_with_its_cause(order):
    A, identity = toeplitz(order, -1.1, 2, -0.9)[0], sparse.eye_array(order, format="csr")
    singular = sparse.block_diag([np.ones((2, 2)), sparse.eye_array(order - 2)])
    for G, cause in [
        (A, "not Hermitian"),
        (-identity, "not positive definite"),
        (toeplitz(order, 1, 1, 1)[0], "not positive definite"),
        (singular, "not positive definite"),
        (sparse.eye_array(order + 1), "has order"),
        (np.nan * identity, "NaN"),
        (aslinearoperator(identity), "must be a matrix"),
    ]:
        for name in ("mass", "inner_product"):
            with pytest.raises(cz.InputError, match=f"`{name}`.*{cause}"):
                cz.field_of_values(A, **{name: G})
    with pytest.raises(cz.InputError, match="mass=M"):
        cz.field_of_values(A, identity)
    with pytest.raises(cz.InputError, match="either"):
        cz.field_of_values(A, mass=identity, inner_product=identity)
    with pytest.raises(cz.InputError, match="shift"):
        cz.field_of_values(A, mass=identity, shift=1)


def test_a_mass_matrix_that_would_fill_in_is_refused():
    order = 200_000
    B = sparse.random_array((order, order), density=3 / order, rng=np.random.default_rng(0))
    identity = sparse.eye_array(order)
    with pytest.raises(cz.InputError, match="too large to factorize"):
        cz.field_of_values(identity, mass=B + B.T + 20 * identity)


@pytest.mark.filterwarnings("ignore::crouzeix_hpc.AccuracyWarning")
@pytest.mark.parametrize("order", [12, 240])
def test_an_ill_conditioned_inner_product_never_falsifies_a_bound(order):
    """G = R*R and A = R⁻¹BR hold exactly, as R is bidiagonal with small dyadic entries."""
    B, support = toeplitz(order, -1.25, 3, -0.75)
    answered = []
    for size in (2.0**k for k in (2, 6, 9, 12, 20)):
        N = sparse.diags_array(size * (np.arange(order - 1) % 2 == 0), offsets=1)  # N² = 0
        R, inverse = sparse.eye_array(order) + N, sparse.eye_array(order) - N
        try:
            W = cz.field_of_values(inverse @ B @ R, 1e-2, inner_product=R.T @ R)
            outer = W.outer
        except cz.InputError as error:
            assert "ill-conditioned" in str(error) or "positive definite" in str(error)  # noqa: PT017
            continue
        answered.append(size)
        assert (reach(outer) >= support(THETA)).all()
        assert W.distortion >= np.linalg.cond(R.toarray()) * (1 - 1e-9)
    assert answered[:2] == [4, 64]


def rotations():
    """W(A) holds 0, though the eigenvalues are 1 ± i. Compare Embree, arXiv:2312.15022."""
    blocks = [[[1, -w], [1 / w, 1]] for w in np.linspace(2, 30, 60)]
    return scipy.linalg.block_diag(*blocks) + 0.1 * np.eye(120, k=2)


@pytest.mark.parametrize("factor", [1, -1e-30, 1e40 * np.exp(2j)])
def test_lyapunovs_inner_product_bounds_gmres_in_any_half_plane(factor):
    A = factor * rotations()
    with pytest.warns(cz.AccuracyWarning, match='inner_product="lyapunov"'):
        assert cz.field_of_values(A, 1e-2).gmres_steps(1e-8) == np.inf
    W = cz.field_of_values(A, 1e-2, inner_product="lyapunov")
    found = residuals_of_gmres(A, np.ones(120), 40)
    assert (found <= W.gmres_bound(1 + np.arange(len(found)))).all()
    assert W.gmres_bound(50) < 1e-10
    assert W.crawford >= W.shift > 0


def test_lyapunovs_inner_product_bounds_a_decay_after_its_transient():
    A = -rotations()
    W = cz.field_of_values(A, 1e-2, inner_product="lyapunov", shift=0.5)
    assert W.abscissa <= -0.5
    for t in (0.1, 1.5, 30):
        norm = np.linalg.norm(scipy.linalg.expm(t * A), 2)
        assert norm <= W.norm_bound(f"exp({t}z)", 1e-3) <= 40 * np.exp(-0.5 * t)


def test_lyapunovs_inner_product_says_what_it_cannot_do():
    for A, shift, cause in [
        (np.diag([1.0, -1.0]), None, "half-plane"),
        (np.zeros((2, 2)), None, "half-plane"),
        (np.eye(2), 1, "must be below 1"),
        (np.eye(30) + 10 * np.eye(30, k=1), None, "condition"),
        (sparse.eye_array(4000), None, "at most 3,000"),
    ]:
        with pytest.raises(cz.InputError, match=cause):
            cz.field_of_values(A, inner_product="lyapunov", shift=shift)


def test_the_rate_and_the_steps_fit_the_bound():
    """For the disc of radius 1 about 3, γ is 1/3."""
    W = cz.field_of_values([[3, 2], [0, 3]])
    assert 1 / 3 <= W.gmres_rate <= 1.002 / 3
    for rtol in (0.5, 1e-8, 1e-300):
        steps = W.gmres_steps(rtol)
        assert W.gmres_bound(steps) <= rtol < W.gmres_bound(steps - 1)


def test_a_coarse_tolerance_saves_products_for_gmres():
    A = convection_diffusion(20, 20)[0] + sparse.eye_array(400) / 10

    def products(tolerance):
        calls = []
        counted = sparse.linalg.LinearOperator(
            A.shape, lambda x: calls.append(0) or A @ x, A.T.dot, dtype=float
        )
        return cz.field_of_values(counted, tolerance).gmres_rate, len(calls)

    (rough_rate, few), (rate, many) = products(0.05), products(None)
    assert rate <= rough_rate < 1
    assert few < many / 2
