"""Matrices of any order whose field of values is known exactly."""

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay


def toeplitz(n, below, diagonal, above):
    """With its support function, the largest Re(e^{iθ}z) on W(A). That is an ellipse, since the
    Hermitian parts are tridiagonal Toeplitz matrices too (Eiermann, 1993)."""

    def support(theta):
        turn = np.exp(1j * theta)
        beside = np.abs(turn * above + np.conj(turn * below)) * np.cos(np.pi / (n + 1))
        return (turn * diagonal).real + beside

    bands = [np.full(n - abs(k), x + 0.0) for k, x in ((-1, below), (0, diagonal), (1, above))]
    return sparse.diags_array(bands, offsets=[-1, 0, 1], format="csr"), support


def convection_diffusion(rows, columns, winds=(0.1, 0.05)):
    """Central differences, times h². The field of a Kronecker sum is the sum of the two fields."""
    (A, first), (B, second) = (
        toeplitz(n, -1 - wind, 2, -1 + wind) for n, wind in zip((rows, columns), winds, strict=True)
    )
    return sparse.kronsum(A, B, format="csr"), lambda theta: first(theta) + second(theta)


def normal(eigenvalues):
    def support(theta):
        return (np.exp(1j * np.asarray(theta))[..., None] * eigenvalues).real.max(axis=-1)

    return sparse.diags_array(eigenvalues, format="csr"), support


def joined(*parts):
    def support(theta):
        return np.max([each(theta) for _, each in parts], axis=0)

    return sparse.block_diag([A for A, _ in parts], format="csr"), support


def moved(part, factor=1.0, shift=0.0):
    A, support = part

    def new_support(theta):
        return abs(factor) * support(theta + np.angle(factor)) + (np.exp(1j * theta) * shift).real

    return (factor * A + shift * sparse.eye_array(A.shape[0])).tocsr(), new_support


def laplacian(edges, n):
    weights = sparse.coo_array((np.ones(len(edges)), np.transpose(edges)), (n, n))
    return (sparse.diags_array(weights.sum(axis=1)) - weights).tocsr()


def star(n):
    return laplacian([edge for k in range(1, n) for edge in ((0, k), (k, 0))], n)


def power_law(n):
    """A directed graph, in which node k gets about 1/k of the edges."""
    random = np.random.default_rng(0)
    targets = np.exp(random.uniform(0, np.log(n), 6 * n)).astype(int) - 1
    return laplacian(np.column_stack([targets, random.integers(n, size=6 * n)]), n)


def bordered(n):
    A = toeplitz(n, -1.2, 4, -0.8)[0].tolil()
    A[0, :], A[1:, 0] = 1, 0.9
    return A.tocsr()


def helmholtz(n):
    """With impedance ends, so that only two entries are not real."""
    A = toeplitz(n, -1, 2 - (20 / n) ** 2, -1)[0].astype(complex).tolil()
    A[0, 0] = A[-1, -1] = 1 - 20j / n
    return A.tocsr()


def variable_coefficients(side):
    """Diffusion that varies by a factor of 20 over the grid, in a wind that turns."""
    x = np.linspace(0, 1, side)
    step, identity = sparse.eye_array(side, k=1), sparse.eye_array(side)
    diffusion = sparse.diags_array(np.exp(1.5 * np.outer(np.sin(7 * x), np.cos(5 * x))).ravel())
    winds = np.repeat(x - 0.5, side), np.tile(0.5 - x, side)
    A = sparse.csr_array((side**2, side**2))
    shifts = sparse.kron(identity, step), sparse.kron(step, identity)
    for shift, wind in zip(shifts, winds, strict=True):
        difference = shift - sparse.eye_array(side**2)
        A += difference.T @ diffusion @ difference + sparse.diags_array(wind) @ (shift - shift.T)
    return A.tocsr()


def unstructured(n):
    """A directed Laplacian on the Delaunay mesh of random points, which are in no order."""
    triangles = Delaunay(np.random.default_rng(0).random((n, 2))).simplices
    sides = np.vstack([triangles[:, pair] for pair in ([0, 1], [1, 2], [2, 0])])
    return laplacian(np.vstack([sides, np.sort(sides[::5])]), n)
