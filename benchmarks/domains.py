"""The strip at n = 6 on one core, beside SciPy's BFGS; and the best rows of a store, as a file.

python -m benchmarks.domains speed [RUNS]
python -m benchmarks.domains best STORE FILE.npz
"""

import sys
import time
from pathlib import Path

import numpy as np
import scipy.optimize
from tabulate import tabulate

from crouzeix_hpc.analysis.summary import summarize
from crouzeix_hpc.arrays import Array
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.store.reader import StoreReader

N = 6
SIGNS = np.diag(np.resize([1.0, -1.0], N))


def dense_objective(x: Array) -> tuple[float, Array]:
    """1/‖g(H + iK)‖ for K = SIGNS, with the gradient by the Daleckii–Krein formula."""
    M = x[: N * N].reshape(N, N)
    along = x[N * N : 1 - N]
    across = np.tanh(x[1 - N :])
    values, V = np.linalg.eig((M + M.T) / 2 + 1j * ((M - M.T) / 2 + SIGNS))
    inverse = np.linalg.inv(V)
    zeros = along + 1j * across
    above, below = (np.pi / 4 * (values[:, None] - z) for z in (zeros, zeros.conj()))
    g = np.prod(np.sinh(above) / np.cosh(below), axis=1)
    by_zero = -np.pi / 4 / np.tanh(above)
    by_conjugate = np.pi / 4 * np.tanh(below)
    U, sizes, right = np.linalg.svd(V * g @ inverse)
    weights = np.outer(U[:, 0].conj() @ V, inverse @ right[0].conj())
    differences = (g[:, None] - g) / (values[:, None] - values + np.eye(N))
    np.fill_diagonal(differences, -g * (by_zero + by_conjugate).sum(axis=1))
    by_A = inverse.T @ (weights * differences) @ V.T
    at_values = weights.diagonal() * g
    gradient = np.r_[
        ((by_A + by_A.T).real - (by_A - by_A.T).imag).ravel() / 2,
        (at_values @ (by_zero + by_conjugate)).real,
        -(at_values @ (by_zero - by_conjugate)).imag * (1 - across**2),
    ]
    return 1 / sizes[0], -gradient / sizes[0] ** 2


def dense_start(A: Array, zeros: Array) -> Array:
    """The same pair, in the basis in which Im A is SIGNS."""
    basis = np.linalg.eigh((A - A.conj().T) / 2j)[1][:, np.arange(N).reshape(2, -1)[::-1].T.ravel()]
    H = basis.conj().T @ (A + A.conj().T) @ basis / 2
    return np.r_[(H.real + H.imag).ravel(), zeros.real, np.arctanh(zeros.imag)]


def by_scipy(starts: Array) -> Array:
    def minimize(x: Array) -> float:
        try:
            return scipy.optimize.minimize(dense_objective, x, jac=True, method="BFGS").fun
        except np.linalg.LinAlgError:
            return np.nan

    with np.errstate(all="ignore"):
        return np.array([minimize(x) for x in starts])


def speed(runs: int) -> None:
    keys = {"seed": 1, "runs": runs, "cases": {"domain": "strip", "n": N}}
    job = load_job(keys)
    unmoved = load_job(keys | {"bfgs": {"max_iterations": 0}})
    [case] = job.all_cases
    first = unmoved.minimizer(case).run(job.starts(case, 0, runs))
    same = np.array([*map(dense_start, first["A"], first["zeros"])])
    assert np.allclose([dense_objective(x)[0] for x in same], first["f"])
    assert (
        scipy.optimize.check_grad(*(lambda x, k=k: dense_objective(x)[k] for k in (0, 1)), same[0])
        < 1e-5
    )
    methods = {
        "ours": lambda: job.minimizer(case).run(job.starts(case, 0, runs))["f"],
        "SciPy, from our starts": lambda: by_scipy(same),
        "SciPy, from normal starts": lambda: by_scipy(
            np.random.default_rng(1).normal(size=same.shape)
        ),
    }
    results = {}
    for name, method in methods.items():
        began = time.process_time()
        results[name] = method(), runs / (time.process_time() - began)
    best = np.nanmin(results["ours"][0])
    ours = results["ours"][1]
    rows = [
        [name, rate, ours / rate, np.mean(np.abs(f - best) < 1e-6)]
        for name, (f, rate) in results.items()
    ]
    print(tabulate(rows, ["", "starts/s", "ours over that", "share at the best"], floatfmt=".3g"))


def best(path: Path, out: Path) -> None:
    """Prints a line for each case, and keeps the proved rows."""
    store = StoreReader(path)
    arrays = {}
    for summary in summarize(store).cases:
        name = summary.case.name
        facts = summary.facts
        row = store.cases[summary.case].row(facts["best_run"])
        print(name, facts["proved_bound"], f"{facts['best_count'] / summary.done:.2%}")
        if summary.case.is_balanced:
            arrays |= {f"{name}_A": row["A"], f"{name}_zeros": row["zeros"]}
    np.savez_compressed(out, **arrays)


if __name__ == "__main__":
    if sys.argv[1] == "best":
        best(*map(Path, sys.argv[2:]))
    else:
        speed(int(sys.argv[2]) if sys.argv[2:] else 1000)
