"""The field of values of large matrices: time, memory and peers.

    python -m benchmarks.large [eigsh|orders|dense ...]
    git archive --prefix=old/ 25b4611 | tar -x
    python -m benchmarks.large release old

The first three take convection–diffusion on a grid, whose field of values is known. `release` times
both polygons of several kinds of matrix beside another checkout. Each row of `orders` and `release`
has a process of its own, so that its peak memory is its own.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator, eigsh
from threadpoolctl import threadpool_limits

import crouzeix_hpc as cz
from crouzeix_hpc.threads import available_cores
from tests.numerics.large_matrices import (
    convection_diffusion,
    power_law,
    unstructured,
    variable_coefficients,
)

THETA = np.linspace(0, 2 * np.pi, 2001)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def peak_megabytes() -> float:
    """Not `ru_maxrss`, which a process inherits from its parent."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def reach(corners: np.ndarray) -> np.ndarray:
    return (np.exp(1j * THETA)[:, None] * corners).real.max(axis=1)


def hermitian_part(A: Any, theta: float) -> Any:
    return (np.exp(1j * theta) * A + np.exp(-1j * theta) * A.conj().T) / 2


def beside_eigsh() -> None:
    A, support = convection_diffusion(190, 210)

    def by_eigsh() -> np.ndarray:
        points = []
        v = None
        for theta in np.linspace(0, np.pi, 17):
            v = eigsh(hermitian_part(A, theta), 1, which="LA", v0=v, tol=1e-4)[1][:, 0]
            points.append(np.vdot(v, A @ v))
        return np.append(points, np.conj(points))

    ours, W = timed(lambda: (W := cz.field_of_values(A), W.outer)[0])
    theirs, points = timed(by_eigsh)
    inside = (support(THETA) - reach(W.points)).max()
    outside = reach(W.outer) - support(THETA)
    print(
        f"Order {A.shape[0]:,}: {ours:.1f} s for {len(W.outer)} lines; the inner polygon is off by"
    )
    print(f"{inside:.1e}, and the outer by {outside.min():.1e} to {outside.max():.1e}.")
    print(f"eigsh at 17 angles: {theirs:.1f} s, which is {theirs / ours:.1f} times as long; its")
    print(f"polygon is off by {(support(THETA) - reach(points)).max():.1e}.")


def one_order(side: str, form: str, *names: str) -> None:
    A, support = convection_diffusion(int(side), int(side))
    W = cz.field_of_values(aslinearoperator(A) if form == "operator" else A)
    cells = [f"{A.shape[0]:,}", form]
    for name in names:
        seconds, _ = timed(
            lambda name=name: W.gmres_bound(1) if name == "gmres" else getattr(W, name)
        )
        cells.append(f"{name} {seconds:.1f} s, {peak_megabytes():,.0f} MB")
    assert (reach(W.outer) >= support(THETA)).all()
    if "crawford" in names:
        cells.append(f"its error {abs(W.crawford + support(np.pi)):.0e}")
    print(" | ".join(cells), flush=True)


def orders() -> None:
    whole = "outer", "crawford", "radius", "gmres"
    rows = (100, "sparse", *whole), (100, "operator", *whole), (316, "sparse", *whole)
    for row in (*rows, (1000, "sparse", "outer")):
        subprocess.run(
            [sys.executable, "-m", __spec__.name, "one_order", *map(str, row)], check=True
        )


def dense() -> None:
    A, _ = convection_diffusion(40, 50)
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=A.shape))[0]
    A = Q @ (A @ Q.T)
    ours, W = timed(lambda: (W := cz.field_of_values(A), W.outer)[0])
    angles = W.angles[W.angles <= np.pi]
    top = [len(A) - 1] * 2
    with threadpool_limits(available_cores()):
        theirs, _ = timed(
            lambda: [scipy.linalg.eigh(hermitian_part(A, t), subset_by_index=top) for t in angles]
        )
    print(
        f"Dense, order {len(A):,}: {ours:.1f} s. eigh at its {len(angles)} angles: {theirs:.1f} s."
    )


# It runs in either checkout. The first call loads the compiled code.
POLYGONS = """
import sys, time, scipy.sparse, crouzeix_hpc as cz
A = scipy.sparse.load_npz(sys.argv[1])
cz.field_of_values(A[:300, :300], 0.1).outer
began = time.perf_counter()
cz.field_of_values(A).outer
print(time.perf_counter() - began, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def beside_release(checkout: str) -> None:
    matrices = {
        "stencil": lambda: convection_diffusion(200, 200)[0],
        "complex stencil": lambda: convection_diffusion(200, 200, (0.1 + 0.2j, 0.05))[0],
        "variable coefficients": lambda: variable_coefficients(316),
        "unstructured mesh": lambda: unstructured(100_000),
        "power-law graph": lambda: power_law(100_000),
        "large stencil": lambda: convection_diffusion(1000, 1000)[0],
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "A.npz")
        for name, make in matrices.items():
            scipy.sparse.save_npz(path, A := make(), compressed=False)
            command = [sys.executable, "-c", POLYGONS, path]
            old, new = (
                np.array(subprocess.check_output(command, cwd=where).split(), float)
                for where in (checkout, ".")
            )
            print(
                f"{name} | {A.shape[0]:,} | {old[0]:.1f} → {new[0]:.1f} s | {old[0] / new[0]:.1f} "
                f"times as fast | {old[1] / 1e3:.0f} → {new[1] / 1e3:.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    parts = {"eigsh": beside_eigsh, "orders": orders, "dense": dense}
    if sys.argv[1:2] == ["one_order"]:
        one_order(*sys.argv[2:])
    elif sys.argv[1:2] == ["release"]:
        beside_release(sys.argv[2])
    else:
        for part in sys.argv[1:] or parts:
            parts[part]()
