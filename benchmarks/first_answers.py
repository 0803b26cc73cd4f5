"""What a newcomer waits for, beside another release, with no machine code in the cache.

git archive --prefix=old/ e3371c1 | tar -x
python -m benchmarks.first_answers old
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).parent.parent
OPENING = "import crouzeix_hpc as cz; A = [[1, 2], [0, -1]]\n"
FIRST_CALLS = {
    "field_of_values": "cz.field_of_values(A)",
    "ratio": "cz.ratio('z^3 - 2z', A)",
    "a plot, a ratio, ψ, a campaign and its summary": """
cz.field_of_values(A).plot(), cz.ratio("z^3 - 2z", A), cz.extremal(A)
job = {"seed": 1, "runs": 500, "cases": [{"n": 2, "m": 3, "field": "real"}]}
cz.summary(cz.run_campaign(job, "first.zarr").store)
""",
}
EXACT = """
import timeit, numpy as np
A = 5100 * (2 * np.eye(50) - 1.2 * np.eye(50, k=-1) - 0.8 * np.eye(50, k=1))
series = np.polynomial.Chebyshev.basis(20, [0, 20600])
P = np.polynomial.Polynomial
def seconds(p):
    return min(timeit.repeat(lambda: cz.ratio(p, A), number=1, repeat=3))
for p, floats in (("(1-z/20600)^20", P([1, -1 / 20600]) ** 20), (series, series.convert(kind=P))):
    exact, f = seconds(p), cz.ratio(p, A).value
    print(f"{1e3 * exact:.1f} ms, {exact / seconds(floats.coef):.0f} times the floats; f = {f}")
"""


def run(checkout: Path, code: str, is_fresh: bool = True) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as folder:
        settings = {"PYTHONPATH": str(checkout.absolute())}
        settings |= {"NUMBA_CACHE_DIR": folder} if is_fresh else {}
        command = [sys.executable, "-c", OPENING + code]
        began = time.perf_counter()
        finished = subprocess.run(
            command,
            cwd=folder,
            env=os.environ | settings,
            capture_output=True,
            text=True,
            check=True,
        )
        return time.perf_counter() - began, finished.stdout


def main(old: str) -> None:
    for name, code in FIRST_CALLS.items():
        before, after = (run(checkout, code)[0] for checkout in (Path(old), HERE))
        print(
            f"{name}: {before:.0f} s there, {after:.0f} s here, {before / after:.1f} times",
            flush=True,
        )
    for place, checkout in (("there", Path(old)), ("here", HERE)):
        print(f"A formula and a Chebyshev series, {place}:\n{run(checkout, EXACT, False)[1]}")


if __name__ == "__main__":
    main(*sys.argv[1:])
