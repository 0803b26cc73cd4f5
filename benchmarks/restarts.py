"""Perturbed restarts from whatever refinement left between 0.505 and 1.

    python -m benchmarks.restarts REFINED.zarr [RESTARTS]

A local minimizer draws small perturbations back; from a saddle they escape.
"""

import sys
from typing import Any

import numpy as np
from tabulate import tabulate

import crouzeix_hpc as cz
from crouzeix_hpc.numerics.verdicts import nudged
from crouzeix_hpc.store.reader import StoreReader

SIZES = (1e-6, 1e-4, 1e-2)
# Drops in f.
ESCAPE = 1e-6
PROVABLE = 1e-9


def descend(start: Any, iterations: int = 3000) -> Any:
    return cz.minimize(*start, bfgs={"gradient_tolerance": 0, "max_iterations": iterations})


def distance_to_lower_pair(c: Any, A: Any, start: Any, history: Any, f: float) -> float:
    """To the first iterate that is clearly lower, if its enclosure proves it so."""
    lower = descend(start, int(np.argmax(history < f - PROVABLE)))
    lower_c, lower_A = cz.normalize(lower.c, lower.A)
    is_proved = cz.certify(lower_c, lower_A, 1e-10).upper < cz.certify(c, A, 1e-10).lower
    return (
        np.hypot(np.linalg.norm(lower_c - c), np.linalg.norm(lower_A - A)) if is_proved else np.inf
    )


def follow_up(c: Any, A: Any, f: float, restarts: int) -> list[Any]:
    rng = np.random.default_rng(0)
    escapes = []
    distances = []
    lowest = f
    for size in SIZES:
        starts = [nudged(c, A, size, rng) for _ in range(restarts)]
        ends = [(start, descend(start)) for start in starts]
        escaped = [(start, end) for start, end in ends if end.f < f - ESCAPE]
        escapes.append(len(escaped))
        lowest = min(lowest, *(end.f for _, end in ends))
        distances += [distance_to_lower_pair(c, A, s, end.history, f) for s, end in escaped[:3]]
    return [*escapes, lowest, f"{min(distances, default=np.inf):.0e}"]


def main(path: str, restarts: str = "10") -> None:
    table = []
    for case, reader in StoreReader(path).cases.items():
        rows = reader.finished(["f", "d_norm_normalized", "c", "A"])
        for k in np.flatnonzero((rows["f"] >= 0.505) & (rows["f"] < 0.9995)):
            run, f, d_norm, c, A = (values[k] for values in rows.values())
            table.append([case.name, run, f, f"{d_norm:.0e}", *follow_up(c, A, f, int(restarts))])
    escapes = [f"escapes of {restarts} at {size:g}" for size in SIZES]
    headings = ["case", "run", "f", "‖d‖", *escapes, "lowest", "proved lower at"]
    print(tabulate(table, headings, "github", ".7f", disable_numparse=[3, 8] if table else False))


if __name__ == "__main__":
    main(*sys.argv[1:])
