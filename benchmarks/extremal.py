"""The time of `cz.extremal` on one core, and what a longer search would add.

    python -m benchmarks.extremal [ORDER ...]

Up to order 10 each matrix is also searched with five times the effort.
"""

import sys
import time

import numpy as np
from scipy.linalg import block_diag
from tabulate import tabulate

import crouzeix_hpc as cz
from tests.pairs import disguised, gaussian_pair, grcar


def matrices(n: int) -> dict[str, np.ndarray]:
    noise, circle = gaussian_pair(n, n, 1, True)[1], np.exp(2j * np.pi * np.arange(n) / n)
    return {
        "Gaussian": noise,
        "Jordan block": np.eye(n, k=1),
        "Grcar": grcar(n),
        "flat side": np.triu(np.ones((n, n)), 1),
        "corners": block_diag(np.diag(circle[2:]), [[0, 1.5], [0, 0]]),
        "nearly normal": np.diag(circle) + 0.01 * np.triu(noise, 1),
        "thin": np.diag(np.arange(n)) + 1e-3 * noise,
    }


def main(*orders: str) -> None:
    rows = []
    cz.extremal([[0, 1], [0, 0]])
    for n in map(int, orders or (3, 10, 50)):
        for name, A in matrices(n).items():
            began = time.perf_counter()
            result = cz.extremal(disguised(A))
            seconds = time.perf_counter() - began
            gain = cz.extremal(A, effort=5).psi - result.psi if n <= 10 else None
            rows.append([n, name, result.psi, result.error, len(result.zeros), seconds, gain])
    headings = ["n", "A", "ψ", "error", "zeros", "seconds", "gain at effort 5"]
    print(tabulate(rows, headings, "github", ["", "", ".9f", ".0e", "", ".1f", ".0e"]))


if __name__ == "__main__":
    main(*sys.argv[1:])
