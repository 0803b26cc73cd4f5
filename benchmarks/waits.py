"""What a person waits for, here and in another release's checkout, in turns.

git archive --prefix=old/ 0c73880 | tar -x
python -m benchmarks.waits old [start|analysis|certify|sizes ...]
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from flint import fmpz_poly
from tabulate import tabulate

import crouzeix_hpc as cz
from crouzeix_hpc.files import bundled

HERE = Path(__file__).parent.parent
Row = tuple[str, float, float]
# These run in either checkout, so they keep to what both have.
CERTIFY = """
import sys, time, numpy, scipy.optimize, crouzeix_hpc
pair, certify = numpy.load(sys.argv[1]), crouzeix_hpc.certify
began, proof = time.process_time(), certify(pair["c"], pair["A"], 1e-4)
print(time.process_time() - began, proof.width, proof.converged)
"""
SIZES = """
import sys, timeit, numpy
from benchmarks.peers import numpy_ratio
from crouzeix_hpc.kernel.entry import GRADIENT
from crouzeix_hpc.numerics.batch import Structure, examine, to_variables
from tests.pairs import gaussian_pair
n, m = map(int, sys.argv[1:])
c, A = map(numpy.array, zip(*(gaussian_pair(seed, n, m, True) for seed in range(20))))
structure, A = Structure.of_run(n, m, False), numpy.triu(A)
x = numpy.tile(to_variables(structure, c, A), (10, 1))
calls = lambda: examine(structure, x, GRADIENT), lambda: list(map(numpy_ratio, c[:4], A[:4]))
ours, peer = numpy.min([[timeit.timeit(call, number=1) for call in calls] for _ in range(15)], 0)
print(ours / len(x), (peer / 4) / (ours / len(x)))
"""


def python(checkout: Path, *arguments: Any) -> tuple[float, str]:
    command = [sys.executable, *map(str, arguments)]
    began = time.perf_counter()
    finished = subprocess.run(command, cwd=checkout, capture_output=True, text=True, check=True)
    return time.perf_counter() - began, finished.stdout


def paper_job(folder: Path, runs: int) -> Path:
    text = (bundled("jobs") / "paper.toml").read_text().replace("10000", str(runs))
    (job := folder / "job.toml").write_text(text)
    return job


def start(old: Path, folder: Path) -> Iterator[Row]:
    def seconds(checkout: Path) -> float:
        shutil.rmtree(store := folder / "one.zarr", ignore_errors=True)
        command = "run", paper_job(folder, 1), "--store", store
        return python(checkout, "-m", "crouzeix_hpc", *command)[0]

    turns = [(seconds(old), seconds(HERE)) for _ in range(6)]
    yield "48 cases, one run each", *np.median(turns[1:], axis=0)  # the first may compile


def analysis(old: Path, folder: Path) -> Iterator[Row]:
    store = folder / "paper.zarr"
    python(HERE, "-m", "crouzeix_hpc", "run", paper_job(folder, 500), "--store", store)
    for command, *options in (("summary", "--json"), ("report", "--out", folder / "report")):
        arguments = "-m", "crouzeix_hpc", command, store, *options
        turns = [[python(checkout, *arguments) for checkout in (old, HERE)] for _ in range(3)]
        verdicts = [[x for x in out.splitlines() if '"verdict"' in x] for _, out in turns[0]]
        assert verdicts[0] == verdicts[1]
        seconds = [[each for each, _ in turn] for turn in turns]
        yield f"{command}, 500 runs a case", *np.median(seconds, axis=0)


def pairs_of_degree_50() -> Iterator[tuple[str, Any, Any]]:
    """The hard ones have a thin W(A), on which |p| has some fifty peaks of nearly one height."""
    rng = np.random.default_rng(0)
    chebyshev = np.array(fmpz_poly.chebyshev_t(50).coeffs(), float)
    noise = rng.normal(size=(10, 10))
    segment = (np.eye(10, k=1) + np.eye(10, k=-1)) / 2
    yield "Gaussian", rng.normal(size=51), noise / 4
    yield "near a disc", np.eye(51)[50], (np.eye(10, k=1) + 1e-6 * noise) / np.cos(np.pi / 11)
    yield "slow-certificate.npz", *np.load(HERE / "tests/data/slow-certificate.npz").values()
    yield "Chebyshev, Hermitian", chebyshev, segment
    end = cz.minimize(chebyshev, segment + 1e-3 * noise, bfgs={"max_iterations": 200})
    yield "Chebyshev, after BFGS", end.c, end.A


def certify(old: Path, folder: Path) -> Iterator[Row]:
    for name, c, A in pairs_of_degree_50():
        np.savez(file := folder / "pair.npz", c=c, A=A)
        before, after = (python(each, "-c", CERTIFY, file)[1].split() for each in (old, HERE))
        widths = f"width {float(before[1]):.0e} → {float(after[1]):.0e}"
        yield f"certify, {name}: {widths}", float(before[0]), float(after[0])


def sizes(old: Path, _folder: Path) -> Iterator[Row]:
    for n, m in ((30, 3), (50, 3), (5, 20), (5, 60)):
        before, after = (
            [*map(float, python(each, "-c", SIZES, n, m)[1].split())] for each in (old, HERE)
        )
        name = f"n = {n}, m = {m}: {before[1]:.0f} → {after[1]:.0f} times NumPy's grid"
        yield name, before[0], after[0]


def main(old: str, *names: str) -> None:
    parts = {part.__name__: part for part in (start, analysis, certify, sizes)}
    with tempfile.TemporaryDirectory() as folder:
        rows = [row for name in names or parts for row in parts[name](Path(old), Path(folder))]
    rows = [(*row, row[1] / row[2]) for row in rows]
    print(tabulate(rows, ["", "there, s", "here, s", "times as fast"], "github", ".3g"))


if __name__ == "__main__":
    main(*sys.argv[1:])
