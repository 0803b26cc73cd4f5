"""`cz.extremal` on one core: its time by kind of matrix, its speed, and what its search misses.

    python -m benchmarks.extremal kinds [ORDER ...]
    python -m benchmarks.extremal speed CHECKOUT     # beside another release, in turns
    python -m benchmarks.extremal misses [COUNT]     # against ten times the effort

For a checkout: git archive --prefix=old/ 0c73880 | tar -x
"""

import json
import subprocess
import sys
import time
from collections import defaultdict
from typing import Any

import numpy as np
import scipy.linalg
from tabulate import tabulate

import crouzeix_hpc as cz
from tests.pairs import disguised, gaussian_pair, grcar

SERVER = """
import json, sys, time
import numpy as np
from crouzeix_hpc import extremal
extremal([[1, 2], [0, -1]])
for line in sys.stdin:
    A, began = np.array(json.loads(line)) @ [1, 1j], time.process_time()
    psi = extremal(A).psi
    print(json.dumps([time.process_time() - began, psi]), flush=True)
"""


def matrices(n: int) -> dict[str, np.ndarray]:
    noise = gaussian_pair(n, n, 1, True)[1]
    circle = np.exp(2j * np.pi * np.arange(n) / n)
    return {
        "Gaussian": noise,
        "real Gaussian": noise.real,
        "Jordan block": np.eye(n, k=1),
        "Grcar": grcar(n),
        "flat side": np.triu(np.ones((n, n)), 1),
        "corners": scipy.linalg.block_diag(np.diag(circle[2:]), [[0, 1.5], [0, 0]]),
        "thin": np.diag(np.arange(n)) + 1e-3 * noise,
    } | {f"normal + {e:g}": np.diag(circle) + e * np.triu(noise, 1) for e in (1e-2, 1e-4, 1e-6)}


def mixed_matrix(seed: int) -> tuple[str, np.ndarray]:
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 17))
    noise = gaussian_pair(seed, n, 1, seed % 2 == 1)[1]
    k = np.arange(n)
    if seed % 3 == 0:
        return "random", [noise, np.triu(noise), np.triu(noise, -1)][rng.integers(3)]
    if seed % 3 == 1:
        spectrum = [np.exp(2j * np.pi * k / n), noise[0], k][rng.integers(3)]
        return "nearly normal", np.diag(spectrum) + 10 ** rng.uniform(-6, -1) * np.triu(noise, 1)
    classical = [
        grcar(n),
        np.triu(np.ones((n, n))),
        np.eye(n, k=1) + rng.random() * np.eye(n, k=1 - n),
        np.triu(n - np.maximum.outer(k, k), -1),  # Frank's
        0.93 ** k[:, None] * (np.eye(n) - 0.36 * np.triu(np.ones((n, n)), 1)),  # Kahan's
        scipy.linalg.companion(np.append(1, noise[0])),
        sum(entry * np.eye(n, k=band) for band, entry in zip((-1, 1, 2), noise[0], strict=False)),
        np.eye(n, k=1) + rng.random() * np.eye(n, k=-1),
    ]
    return "classical", classical[rng.integers(len(classical))]


def timed(A: np.ndarray, **options: Any) -> tuple[Any, float]:
    began = time.process_time()
    return cz.extremal(A, **options), time.process_time() - began


def kinds(*orders: str) -> None:
    rows = []
    for n in map(int, orders or (4, 10, 16, 30)):
        results = {name: timed(disguised(A)) for name, A in matrices(n).items()}
        median = np.median([seconds for _, seconds in results.values()])
        rows += [
            [n, name, r.psi, r.error, r.upper - r.psi, seconds, seconds / median]
            for name, (r, seconds) in results.items()
        ]
    headings = ["n", "A", "ψ", "error", "upper − ψ", "seconds", "over the median"]
    print(tabulate(rows, headings, "github", ["", "", ".9f", ".0e", ".0e", ".2f", ".1f"]))


def speed(checkout: str) -> None:
    def ask(server: Any, A: np.ndarray) -> list[float]:
        print(json.dumps(np.stack([A.real, A.imag], -1).tolist()), file=server.stdin, flush=True)
        return json.loads(server.stdout.readline())

    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", SERVER]
    rows = []
    with (
        subprocess.Popen(command, cwd=checkout, **pipes) as old,
        subprocess.Popen(command, **pipes) as new,
    ):
        for n in (4, 6, 8, 12, 16, 22, 30):
            samples = [gaussian_pair(seed, n, 1, seed % 2 == 1)[1] for seed in range(8)]
            both = np.array([[ask(server, A) for server in (old, new)] for A in samples])
            before, after = both[:, :, 0].mean(axis=0)
            gains = both[:, 1, 1] - both[:, 0, 1]
            rows.append([n, before, after, before / after, gains.min(), gains.max()])
    headings = ["n", "seconds there", "here", "times as fast", "least change of ψ", "most"]
    print(tabulate(rows, headings, "github", ["", ".2f", ".2f", ".1f", ".0e", ".0e"]))


def misses(count: str = "100") -> None:
    outcomes = defaultdict(list)
    for seed in range(int(count)):
        kind, A = mixed_matrix(seed)
        usual, seconds = timed(A)
        longer = cz.extremal(A, effort=10)
        for group in (kind, "all"):
            outcomes[group].append((longer.psi - usual.psi, usual.is_closed, usual.error, seconds))
    rows = [
        [kind, len(gains), sum(gains > 1e-6), gains.max(), sum(closed), errors.max(), seconds.max()]
        for kind in sorted(outcomes, reverse=True)
        for gains, closed, errors, seconds in [np.transpose(outcomes[kind])]
    ]
    headings = ["kind", "matrices", "missed", "worst", "closed", "largest error", "most seconds"]
    print(tabulate(rows, headings, "github", ["", "", "", ".0e", ".0f", ".0e", ".1f"]))


if __name__ == "__main__":
    cz.extremal([[1, 2], [0, -1]])
    {"kinds": kinds, "speed": speed, "misses": misses}[sys.argv[1]](*sys.argv[2:])
